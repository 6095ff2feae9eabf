"""Newton's method within bounds, for one site's likelihood."""

import numpy as np

from heatfield.kernels.jit import inner
from heatfield.kernels.latent import PARAMETERS, invert
from heatfield.kernels.local_likelihood import Window, evaluate

MAX_EVALUATIONS = 100
# A full Newton step that promises less log-likelihood than this is the last, and is taken unchecked.
TOLERANCE = 0.005
# The most that a, log b, g, h and the log range move in one step.
LONGEST_STEP = np.array([2.0, 0.7, 0.4, 0.3, 1.0])


@inner
def minimise(window: Window, n: int, theta: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> bool:
    """Move `theta` to the optimum, leaving `window.ratio` to match it. Return whether it converged."""
    gradient, hessian = np.empty(PARAMETERS), np.empty((PARAMETERS, PARAMETERS))
    step, trial, factor = np.empty(PARAMETERS), np.empty(PARAMETERS), np.empty((PARAMETERS, PARAMETERS))
    held = np.empty(PARAMETERS, np.bool_)
    value, length = np.inf, 0.0
    for p in range(PARAMETERS):
        trial[p] = theta[p]
    for i in range(n):
        window.ratio[i] = 1.0
    for _ in range(MAX_EVALUATIONS):
        reached = evaluate(window, n, trial, gradient, hessian)
        if reached < value:
            value = reached
            for p in range(PARAMETERS):
                theta[p] = trial[p]
            damping = _bounded_step(gradient, hessian, theta, lower, upper, held, factor, step)
            promise, length = 0.0, 1.0
            for p in range(PARAMETERS):
                promise -= gradient[p] * step[p] / 2
                length = min(length, LONGEST_STEP[p] / abs(step[p]))
            settled = damping == 0 and promise < TOLERANCE
        elif value == np.inf:
            break
        else:
            length *= 0.3
            settled = False
            if length * promise < 1e-5:
                invert(window.y, n, theta, window.ratio)
                return promise < 10 * TOLERANCE
        for p in range(PARAMETERS):
            trial[p] = min(max(theta[p] + length * step[p], lower[p]), upper[p])
        if settled and invert(window.y, n, trial, window.ratio):
            for p in range(PARAMETERS):
                theta[p] = trial[p]
            return True
    invert(window.y, n, theta, window.ratio)
    return False


@inner
def _bounded_step(
    gradient: np.ndarray,
    hessian: np.ndarray,
    theta: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    held: np.ndarray,
    factor: np.ndarray,
    step: np.ndarray,
) -> float:
    """Fill `step` with a way down that stays within the bounds, and return the damping that it needed.

    Walk towards the minimum of the quadratic model. A parameter that meets its bound is held there, and
    the walk goes on with the others.
    """
    direction, damping = np.empty(PARAMETERS), 0.0
    for p in range(PARAMETERS):
        step[p] = 0.0
        held[p] = theta[p] <= lower[p] if gradient[p] > 0 else theta[p] >= upper[p]
    while damping < 1e12:
        for p in range(PARAMETERS):
            direction[p] = -gradient[p] - damping * step[p] / LONGEST_STEP[p] ** 2
            for q in range(PARAMETERS):
                direction[p] -= hessian[max(p, q), min(p, q)] * step[q]
        if not _solve(hessian, damping, held, factor, direction):
            damping = max(3 * damping, 0.1)
            continue
        share, blocked = 1.0, -1
        for p in range(PARAMETERS):
            room = (upper[p] if direction[p] > 0 else lower[p]) - theta[p] - step[p]
            if not held[p] and abs(room) < share * abs(direction[p]):
                share, blocked = abs(room / direction[p]), p
        for p in range(PARAMETERS):
            step[p] += share * direction[p]
        if blocked < 0:
            break
        held[blocked] = True
        # A hair beyond the bound, so that clipping lands on it exactly.
        step[blocked] += 1e-12 if direction[blocked] > 0 else -1e-12
    return damping


@inner
def _solve(hessian: np.ndarray, damping: float, held: np.ndarray, factor: np.ndarray, x: np.ndarray) -> bool:
    """Solve the damped system for the free parameters, in place; fail unless it is positive definite."""
    for p in range(PARAMETERS):
        if held[p]:
            x[p] = 0.0
        for q in range(p + 1):
            entry = 0.0 if held[p] or held[q] else hessian[p, q]
            for k in range(q):
                entry -= factor[p, k] * factor[q, k]
            if q < p:
                factor[p, q] = entry / factor[q, q]
                x[p] -= factor[p, q] * x[q]
            else:
                factor[p, p] = 1.0 if held[p] else np.sqrt(entry + damping / LONGEST_STEP[p] ** 2)
        if not factor[p, p] > 0:
            return False
        x[p] /= factor[p, p]
    for p in range(PARAMETERS - 1, -1, -1):
        for q in range(p + 1, PARAMETERS):
            x[p] -= factor[q, p] * x[q]
        x[p] /= factor[p, p]
    return True
