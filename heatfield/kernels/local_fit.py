"""The local fit of every site that shares one design."""

from enum import IntEnum

import numpy as np

from heatfield.kernels.jit import inlined, kernel
from heatfield.kernels.latent import LOG_B, LOG_RANGE, A, G, H, Z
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
    for i in range(sites.size):
        _fit_site(values, observed, sites[i], steps, shapes[i, 0], shapes[i, 1], window, results[i])


@inlined
def _fit_site(
    values: np.ndarray,
    observed: np.ndarray,
    site: int,
    steps: np.ndarray,
    g: float,
    h: float,
    window: Window,
    result: np.ndarray,
) -> None:
    n, y = steps.size, window.y
    centre = spread = seen = 0.0
    for i in range(n):
        y[i] = values[site + steps[i]]
        centre += y[i] / n
        seen += observed[site + steps[i]]
    for i in range(n):
        spread += abs(y[i] - centre) * np.sqrt(np.pi / 2) / n
    result[OBSERVED_SHARE], result[DESIGN_CELLS] = seen / n, n
    # Below this, the values differ by little more than the rounding of float32.
    if spread <= 2e-7 * abs(centre):
        result[STATUS] = Status.CONSTANT.value
        return
    for i in range(n):
        y[i] = (y[i] - centre) / spread

    theta, lower, upper = _start(window, n), LOWER.copy(), UPPER.copy()
    if not np.isnan(g):
        theta[G] = lower[G] = upper[G] = g
        theta[H] = lower[H] = upper[H] = h
        if h < START_H:
            # Start with b so wide that no value lies beyond τ's bound.
            for i in range(n):
                theta[LOG_B] = max(theta[LOG_B], np.log(max(-1.2 * g * y[i], 1.0)))
    converged = minimise(window, n, theta, lower, upper)

    b = np.exp(theta[LOG_B])
    result[A], result[LOG_B] = centre + spread * theta[A], spread * b
    result[G], result[H], result[LOG_RANGE] = theta[G], theta[H], np.exp(theta[LOG_RANGE])
    result[STATUS] = _judge(theta) if converged else Status.NOT_CONVERGED.value

    for i in range(n):
        window.rows[Z, i] = window.ratio[i] * (y[i] - theta[A]) / b
    x, _, _, k, _, _ = range_terms(theta[LOG_RANGE])
    own = interpolate_diagonal(window.diagonal, n, x)[0]
    result[LATENT_MEAN] = -row_product(window.whitening, n, x, window.vectors) / own
    result[LATENT_SD] = min(1 / (own * np.sqrt(k)), 1.0)


@kernel
def _start(window: Window, n: int) -> np.ndarray:
    """A nearly Gaussian start, with the range at which the innovations have about unit variance."""
    rows = window.rows
    for row in range(rows.shape[0]):
        for i in range(rows.shape[1]):
            rows[row, i] = 0
    for i in range(n):
        window.ratio[i] = 1.0
        rows[Z, i] = window.y[i]
    squares = 0.0
    for i in range(1, n):
        squares += row_product(window.whitening, i, 0.5, window.vectors) ** 2 / (n - 1)
    theta = np.zeros(LOWER.size)
    theta[H] = START_H
    theta[LOG_RANGE] = np.log(-2 / np.log(1 - min(max(squares, 0.05), 0.9)))
    return theta


@kernel
def _judge(theta: np.ndarray) -> int:
    for p in range(LOG_RANGE):
        if theta[p] >= UPPER[p] or (theta[p] <= LOWER[p] and p != H):
            return Status.RUNAWAY.value
    inside = LOWER[LOG_RANGE] < theta[LOG_RANGE] < UPPER[LOG_RANGE]
    return Status.OK.value if inside else Status.RANGE_AT_BOUND.value
