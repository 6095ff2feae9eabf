"""The likelihood of a g-and-h random field, with its exact first and second derivatives.

With z = τ⁻¹((y − a)/b), the cost is −log L = ½ zᵀC⁻¹z + ½ log|C| + n·log b + Σ log τ′(z), up to a constant.
The parameters are a, log b, g and h, followed by those of the correlation C.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from heatfield.models.tukey import tau_inverse

MARGINAL = 4


class Gaussian(NamedTuple):
    """The cost ½ zᵀC⁻¹z + ½ log|C|, and what its derivatives need. J is ∂z/∂(a, log b, g, h)."""

    cost: float
    solved: np.ndarray  # C⁻¹z
    gram: np.ndarray  # JᵀC⁻¹J
    gradient: np.ndarray  # by C's parameters
    hessian: np.ndarray
    cross: np.ndarray  # of JᵀC⁻¹z, by C's parameters


class Correlation(Protocol):
    """A family of correlation matrices on fixed points, with parameters between `lower` and `upper`."""

    lower: np.ndarray
    upper: np.ndarray

    def gaussian(self, params: np.ndarray, columns: np.ndarray) -> Gaussian:
        """The Gaussian cost of z, where `columns` is z followed by J, as (n, 5)."""
        ...


class Cost(NamedTuple):
    value: float
    gradient: np.ndarray
    hessian: np.ndarray


def differences(
    function: Callable[[np.ndarray], np.ndarray], params: np.ndarray, centre: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The last three fields of `Gaussian`, for a `function` that gives the cost followed by JᵀC⁻¹z."""
    step = 1e-3
    steps = step * np.eye(params.size)
    up, down = (np.array([function(params + sign * move) for move in steps]) for sign in (1, -1))
    slopes = (up - down) / (2 * step)
    hessian = np.diag(up[:, 0] + down[:, 0] - 2 * centre[0])
    for i in range(params.size):
        for j in range(i):
            both = function(params + steps[i] + steps[j])[0] + function(params - steps[i] - steps[j])[0]
            hessian[i, j] = hessian[j, i] = (both - 2 * centre[0] - hessian[i, i] - hessian[j, j]) / 2
    return slopes[:, 0], hessian / step**2, slopes[:, 1:].T


class Likelihood:
    """The cost of `values` as a function of all the parameters. It is None where they rule the values out."""

    def __init__(self, values: np.ndarray, correlation: Correlation) -> None:
        self.values, self.correlation = values, correlation
        self._last: tuple[np.ndarray, np.ndarray] | None = None

    def __call__(self, params: np.ndarray) -> Cost | None:
        with np.errstate(all="ignore"):
            z = self.latent(params)
            if not np.abs(z).max() < 100:
                return None
            transform = _Transform(z, *params[1:MARGINAL])
            columns = np.column_stack([z, transform.slopes.T])
            gaussian = self.correlation.gaussian(params[MARGINAL:], columns)
            gradient, hessian = transform.derivatives(gaussian.solved)
        cost = Cost(
            gaussian.cost + transform.log_jacobian,
            np.concatenate([gradient, gaussian.gradient]),
            np.empty((params.size, params.size)),
        )
        cost.hessian[:MARGINAL] = np.hstack([hessian + gaussian.gram, gaussian.cross])
        cost.hessian[MARGINAL:] = np.hstack([gaussian.cross.T, gaussian.hessian])
        if not np.isfinite(cost.value + cost.hessian.sum()):
            return None
        self._last = params[:MARGINAL].copy(), columns
        return cost

    def latent(self, params: np.ndarray) -> np.ndarray:
        """z, by plain Newton steps from the last answer; the safe inverse takes whatever they leave."""
        a, log_b, g, h = params[:MARGINAL]
        t = (self.values - a) * np.exp(-log_b)
        if self._last is None:
            z = np.arcsinh(t)
        else:
            z = self._last[1] @ np.append(1, params[:MARGINAL] - self._last[0])
        for _ in range(6):
            skewed = np.expm1(g * z) / g if abs(g) > 1e-100 else z
            step = (skewed - t * np.exp(-h / 2 * z * z)) / (1 + (g + h * z) * skewed)
            z = z - step
            if np.abs(step).max() < 1e-6:
                return z
        left = ~(np.abs(step) < 1e-6)
        z[left] = tau_inverse(t[left], g, h)
        return z


class _Transform:
    """Derivatives by (a, log b, g, h) at fixed y, by implicit differentiation of y = a + b·τ(z).

    With S = (exp(gz) − 1)/g and D = exp(gz) + hzS, τ′ = exp(hz²/2)·D. A suffix marks a partial derivative.
    """

    def __init__(self, z: np.ndarray, log_b: float, g: float, h: float) -> None:
        self.z, self.g, self.h, self.square = z, g, h, z * z
        self.growth = np.exp(g * z)
        self.s, self.s_g, self.s_gg = _skew_terms(z, g, self.growth)
        self.d = self.growth + h * z * self.s
        self.log_jacobian = float(z.size * log_b + h / 2 * self.square.sum() + np.log(self.d).sum())
        self.shrink = np.exp(-log_b - h / 2 * self.square)
        self.slopes = np.array([self.shrink, self.s, self.s_g, self.square * self.s / 2]) / -self.d

    def derivatives(self, solved: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The gradient and Hessian of Σ solved·z + log_jacobian, with `solved` held fixed."""
        z, g, h, square, growth, s, s_g = self.z, self.g, self.h, self.square, self.growth, self.s, self.s_g
        hz, inverse = h * z, 1 / self.d
        # The partial derivatives of log D, and then of ℓ = log(b·τ′).
        d_z = ((g + hz) * growth + h * s) * inverse
        d_g, d_h = (z * growth + hz * s_g) * inverse, z * s * inverse
        l_z, l_g, l_h = hz + d_z, d_g, square / 2 + d_h
        l_zz = h + (g * g + 2 * h + g * hz) * growth * inverse - d_z * d_z
        l_zg = ((1 + (g + hz) * z) * growth + h * s_g) * inverse - d_z * d_g
        l_zh = z + (s + z * growth) * inverse - d_z * d_h
        pull = solved + l_z
        _, _, z_g, z_h = slopes = self.slopes
        gradient = slopes @ pull + np.array([0, z.size, l_g.sum(), l_h.sum()])
        # For T = a + b·τ: ∂²z/∂i∂j = −T_ij/T_z − ℓ_i·z_j − ℓ_j·z_i − ℓ_z·z_i·z_j.
        mixed = np.array([np.zeros_like(z), -pull, l_zg - pull * l_g, l_zh - pull * l_h]) @ slopes.T
        direct = np.zeros((MARGINAL, MARGINAL))
        direct[1, 1:] = slopes[1:] @ pull
        direct[2, 2] = (square * growth + (hz - pull) * self.s_gg) @ inverse - d_g @ d_g
        direct[2, 3] = (pull * square) @ z_g / 2 + (z * s_g) @ inverse - d_g @ d_h
        direct[3, 3] = (pull * square) @ z_h / 2 - d_h @ d_h
        hessian = (slopes * (l_zz - pull * l_z)) @ slopes.T + mixed + mixed.T
        return gradient, hessian + direct + direct.T - np.diag(direct.diagonal())


def _skew_terms(z: np.ndarray, g: float, growth: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """S = (exp(gz) − 1)/g and its first two derivatives by g."""
    if abs(g) < 1e-4:
        x, square = g * z, z * z
        return (
            z * (1 + x * (1 / 2 + x / 6)),
            square * (1 / 2 + x * (1 / 3 + x / 8)),
            square * z * (1 / 3 + x / 4),
        )
    s = np.expm1(g * z) / g
    s_g = (z * growth - s) / g
    return s, s_g, (z * z * growth - 2 * s_g) / g
