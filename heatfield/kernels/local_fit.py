"""The local fit of every site that shares one design."""

from enum import IntEnum

import numpy as np

from heatfield.kernels.jit import inner, kernel
from heatfield.kernels.latent import LOG_B, LOG_RANGE, PARAMETERS, A, G, H, Z
from heatfield.kernels.local_likelihood import Window, range_terms
from heatfield.kernels.local_newton import minimise
from heatfield.kernels.local_whitening import (
    LONGEST_RANGE,
    SHORTEST_RANGE,
    interpolate_diagonal,
    row_product,
)


class Status(IntEnum):
    """How a site's fit went. The first five come with values, and the others with NaN."""

    OK = 0
    SMALL_DESIGN = 1
    RANGE_AT_BOUND = 2
    RUNAWAY = 3
    NOT_CONVERGED = 4
    CONSTANT = 5
    TOO_FEW_CELLS = 6
    SKIPPED = 7
    NO_DATA = 8


FIELDS = ("a", "b", "g", "h", "range", "latent_mean", "latent_sd", "observed_share", "design_cells", "status")
LATENT_MEAN, LATENT_SD, OBSERVED_SHARE, DESIGN_CELLS, STATUS = range(5, 10)

# Bounds on a, log b, g, h and the log range. a and b are in units of the design's spread, about its mean.
LOWER = np.array([-10, np.log(0.01), -2, 0, np.log(SHORTEST_RANGE)])
UPPER = np.array([10, np.log(10), 2, 1.5, np.log(LONGEST_RANGE)])
START_H = 0.05
# A fit has run away when a, log b, g or h has gone this share of the way to its bound.
RUNAWAY_SHARE = 0.85


@kernel
def fit_sites(
    values: np.ndarray,
    observed: np.ndarray,
    sites: np.ndarray,
    steps: np.ndarray,
    shapes: np.ndarray,
    window: Window,
    results: np.ndarray,
) -> None:
    """Fit the cells `site + steps` of each site, and fill its row of `results` with `FIELDS`.

    A row of `shapes` is the g and h to hold, or NaN. The window's whitening has the site itself as its last
    row, which gives the prediction.
    """
    n, y = steps.size, window.y
    theta, lower, upper = np.empty(PARAMETERS), np.empty(PARAMETERS), np.empty(PARAMETERS)
    for i in range(sites.size):
        result, g, h = results[i], shapes[i, 0], shapes[i, 1]
        centre, spread, seen = _gather(values, observed, sites[i], steps, y)
        result[OBSERVED_SHARE], result[DESIGN_CELLS] = seen / n, n
        # Below this, the values differ by little more than the rounding of float32.
        if spread <= 2e-7 * abs(centre):
            result[STATUS] = Status.CONSTANT.value
            continue

        # Starting from the fit to the west saves a third of the steps. If that goes badly, start afresh.
        warm = i > 0 and sites[i - 1] == sites[i] - 1 and results[i - 1, STATUS] < Status.RUNAWAY.value
        while True:
            if warm:
                _start_from(results[i - 1], centre, spread, theta)
            else:
                _start(window, n, theta)
            _bound(y, n, g, h, theta, lower, upper)
            converged = minimise(window, n, theta, lower, upper)
            result[STATUS] = _judge(theta) if converged else Status.NOT_CONVERGED.value
            if not warm or result[STATUS] < Status.RUNAWAY.value:
                break
            warm = False

        result[A], result[LOG_B] = centre + spread * theta[A], spread * np.exp(theta[LOG_B])
        result[G], result[H], result[LOG_RANGE] = theta[G], theta[H], np.exp(theta[LOG_RANGE])
        result[LATENT_MEAN], result[LATENT_SD] = _predict(window, n, theta)


@inner
def _gather(
    values: np.ndarray, observed: np.ndarray, site: int, steps: np.ndarray, y: np.ndarray
) -> tuple[float, float, float]:
    """Fill `y` with the design's standardised values. Return their centre, spread and count observed."""
    n = steps.size
    centre = spread = seen = 0.0
    for i in range(n):
        y[i] = values[site + steps[i]]
        centre += y[i] / n
        seen += observed[site + steps[i]]
    for i in range(n):
        spread += abs(y[i] - centre) * np.sqrt(np.pi / 2) / n
    for i in range(n):
        y[i] = (y[i] - centre) / spread
    return centre, spread, seen


@inner
def _start(window: Window, n: int, theta: np.ndarray) -> None:
    """A nearly Gaussian start, with the range at which the innovations have about unit variance."""
    rows = window.rows
    for row in range(rows.shape[0]):
        for i in range(rows.shape[1]):
            rows[row, i] = 0
    for i in range(n):
        rows[Z, i] = window.y[i]
    squares = 0.0
    for i in range(1, n):
        squares += row_product(window.whitening, i, 0.5, window.vectors) ** 2 / (n - 1)
    theta[A], theta[LOG_B], theta[G], theta[H] = 0.0, 0.0, 0.0, START_H
    theta[LOG_RANGE] = np.log(-2 / np.log(1 - min(max(squares, 0.05), 0.9)))


@inner
def _start_from(fit: np.ndarray, centre: float, spread: float, theta: np.ndarray) -> None:
    theta[A], theta[LOG_B] = (fit[A] - centre) / spread, np.log(fit[LOG_B] / spread)
    # A trace of h keeps the new cells within τ's reach.
    theta[G], theta[H], theta[LOG_RANGE] = fit[G], max(fit[H], 0.002), np.log(fit[LOG_RANGE])


@inner
def _bound(
    y: np.ndarray, n: int, g: float, h: float, theta: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> None:
    """Fill in the bounds, which pin g and h unless those are NaN, and bring `theta` within them."""
    for p in range(PARAMETERS):
        lower[p], upper[p] = LOWER[p], UPPER[p]
    if not np.isnan(g):
        lower[G], upper[G], lower[H], upper[H] = g, g, h, h
        if h < START_H:
            # Start with b so wide that no value lies beyond τ's bound.
            b = np.exp(theta[LOG_B])
            for i in range(n):
                b = max(b, -1.2 * g * (y[i] - theta[A]))
            theta[LOG_B] = np.log(b)
    for p in range(PARAMETERS):
        theta[p] = min(max(theta[p], lower[p]), upper[p])


@inner
def _predict(window: Window, n: int, theta: np.ndarray) -> tuple[float, float]:
    """The mean and standard deviation of the site's latent value."""
    precision = np.exp(-theta[LOG_B])
    for i in range(n):
        window.rows[Z, i] = window.ratio[i] * (window.y[i] - theta[A]) * precision
    x, _, _, k, _, _ = range_terms(theta[LOG_RANGE])
    own = interpolate_diagonal(window.diagonal, n, x)[0]
    return -row_product(window.whitening, n, x, window.vectors) / own, min(1 / (own * np.sqrt(k)), 1.0)


@inner
def _judge(theta: np.ndarray) -> int:
    for p in range(LOG_RANGE):
        if theta[p] >= RUNAWAY_SHARE * UPPER[p] or (theta[p] <= RUNAWAY_SHARE * LOWER[p] and p != H):
            return Status.RUNAWAY.value
    inside = LOWER[LOG_RANGE] < theta[LOG_RANGE] < UPPER[LOG_RANGE]
    return Status.OK.value if inside else Status.RANGE_AT_BOUND.value
