"""One day in one window: fit the regression and the covariance, krige, and say how far to trust it."""

from dataclasses import dataclass

import numpy as np

from heatfield.models.ground.covariance import Covariance, Likelihood, Prior
from heatfield.models.ground.donors import BlindSpots, Donors
from heatfield.models.ground.kriging import TOLERANCE, Kriging, simulate
from heatfield.models.ground.pyramid import smooth
from heatfield.models.ground.quadtree import Quadtree, combine
from heatfield.models.ground.regression import Design
from heatfield.models.ground.status import DayStatus

_STEPS, _PIECE = 25, 8192
_ROWS_A_LEVEL, _ROW_NEIGHBOURS, _GAP_NEIGHBOURS = 3000, 10, 14
# Coefficients drift between the clear and the cloudy parts, so their variance counts this many times.
_DRIFT = 5.0
# The usual distance between two cells of a coarse square.
_SQUARE_LAG = 16
# The weight, in cells, of the wider surroundings at each step of smoothing the local variance.
LOCAL_CELLS = 3.0


@dataclass(frozen=True)
class Filled:
    """Values at the gaps. `wobble` turns the mean into a conditional simulation."""

    mean: np.ndarray
    variance: np.ndarray
    fine_variance: np.ndarray  # what would be left if the mean of the surrounding square were known
    wobble: np.ndarray | None
    status: DayStatus


@dataclass(frozen=True)
class Belief:
    """What is expected of a window's residual before its own clear cells are seen."""

    covariance: Covariance
    level_sd: float  # of the log of its variance

    @classmethod
    def borrowed(cls, donors: Donors | None, usual: Covariance) -> "Belief":
        """The covariance of the other days' anomalies, or else `usual`."""
        if donors is None or (typical := donors.typical()) is None:
            return cls(usual, 1.5)
        departure, variance = typical
        seen, own = np.isfinite(departure), float(np.nanvar(departure)) + 1e-6
        start = Covariance.usual(usual.metric, own)
        likelihood = Likelihood(Quadtree.of(seen, usual.metric))
        fit, _ = likelihood.improve(
            start, (departure - np.nanmean(departure)).ravel(), Prior.around(start, 2), 4
        )
        # The total is the donors' together: it is all that a wholly cloudy day's error bar rests on.
        return cls(fit.scaled(variance / own).scaled(np.sqrt(own / fit.variance)), 0.8)


def fit_window(
    tree: Quadtree, values: np.ndarray, design: Design, belief: Belief | None, metric: np.ndarray
) -> tuple[Covariance, np.ndarray, np.ndarray, DayStatus]:
    """The covariance, and the coefficients' mean and covariance, each fitted in turn given the other."""
    seen = tree.depth >= 0
    belief = belief or Belief(Covariance.usual(metric, values[seen].var()), 2.0)
    if not seen.any():
        return (
            belief.covariance,
            np.zeros_like(design.variance, np.float32),
            np.diag(design.variance),
            DayStatus.CLEAN,
        )
    likelihood, prior = Likelihood(tree), Prior.around(belief.covariance, belief.level_sd)
    rows = tree.earlier(tree.sample(_ROWS_A_LEVEL), _ROW_NEIGHBOURS)

    def regress(covariance: Covariance) -> tuple[np.ndarray, np.ndarray]:
        weights = tree.whitening(rows, covariance.table(tree.shape)) / np.float32(
            np.sqrt(covariance.variance)
        )
        return design.fit(
            combine(rows, weights, design.columns), combine(rows, weights, values[:, None])[:, 0]
        )

    covariance, _ = likelihood.improve(belief.covariance, values - values[seen].mean(), prior, 1)
    residual = values - design.columns @ regress(covariance)[0]
    covariance, settled = likelihood.improve(covariance, residual, prior, _STEPS)
    status = (
        DayStatus.AT_BOUND if covariance.at_bound else DayStatus.CLEAN if settled else DayStatus.NOT_CONVERGED
    )
    if status:
        covariance = Covariance.usual(metric, residual[seen].var())
    return covariance, *regress(covariance), status


def fill_window(
    values: np.ndarray,
    gaps: np.ndarray,
    design: Design,
    metric: np.ndarray,
    *,
    belief: Belief | None = None,
    blind: BlindSpots | None = None,
    draw: tuple[tuple[int, int], tuple[int, int]] | None = None,
) -> Filled:
    """Predict the flat indices `gaps` of a map that is NaN where unseen. `draw` is its origin and a key.

    The field is stationary once divided by each cell's unrest, as the design's columns are, in place.
    """
    seen = np.isfinite(values)
    unrest = np.ones(seen.shape, np.float32) if blind is None else blind.unrest
    np.divide(design.columns, unrest.reshape(-1, 1), out=design.columns)
    tree, values = Quadtree.of(seen, metric), np.where(seen, values / unrest, 0).astype(np.float32).ravel()
    covariance, beta, spread, status = fit_window(tree, values, design, belief, metric)
    trend, root = design.columns @ beta, _root(spread)
    kriging = Kriging(tree, covariance)
    fields = [values - trend]
    if draw is not None:
        shock = design.columns @ (
            root @ np.random.default_rng(draw[1]).standard_normal(beta.size, np.float32)
        )
        fields.append(simulate(covariance, seen.shape, *draw) + shock)
    solved = [
        kriging.predict(field, limit)
        for field, limit in zip(fields, (TOLERANCE, 10 * TOLERANCE), strict=False)
    ]
    kriged = np.stack(
        [np.zeros(gaps.size, np.float32) if field is None else field[gaps] for field in solved], 1
    )
    failed = any(field is None for field in solved)

    variance, drift = np.empty(gaps.size, np.float32), 1 + (_DRIFT - 1) * seen.sum() / (seen.sum() + 200)
    for start in range(0, gaps.size, _PIECE):
        part = slice(start, start + _PIECE)
        near = tree.around(gaps[part], _GAP_NEIGHBOURS)
        weights = tree.whitening(near, kriging.table)
        variance[part] = covariance.variance / weights[:, -1] ** 2
        weights /= weights[:, -1:]
        unexplained = combine(near, weights, design.columns) @ root
        variance[part] += drift * np.einsum("ik,ik->i", unexplained, unexplained)
        if failed:
            kriged[part] = -combine(near[:, :-1].copy(), weights[:, :-1].copy(), np.stack(fields, 1))

    errors = kriging.innovations(fields[0]) / np.sqrt(covariance.variance)
    scale = (_local_scale(seen, errors) * unrest**2).take(gaps)
    hidden = 0 if blind is None else blind.variance(beta)
    wobble = (
        None
        if draw is None
        else (fields[1][gaps] - kriged[:, 1]) * np.sqrt(scale * (1 if blind is None else blind.own_share))
    )
    status = DayStatus.NOT_CONVERGED if failed else status
    return Filled(
        (trend[gaps] + kriged[:, 0]) * unrest.take(gaps),
        scale * variance + hidden,
        scale * covariance.variogram(_SQUARE_LAG) + hidden,
        wobble,
        status,
    )


def _root(covariance: np.ndarray) -> np.ndarray:
    """A triangular root, so that the first shock alone moves the constant, alike in every window."""
    sd = np.sqrt(np.abs(covariance.diagonal()))
    values, vectors = np.linalg.eigh(covariance / np.outer(sd, sd))
    return (sd[:, None] * np.linalg.cholesky(vectors * values.clip(1e-12) @ vectors.T)).astype(np.float32)


def _local_scale(seen: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """How many times the model's variance each cell has, by the standardised errors near it."""
    squares = np.zeros(seen.shape, np.float32)
    squares[seen] = np.minimum(errors**2, 36)
    # Twenty imagined errors of the usual size keep a handful of cells from settling the matter.
    trust = errors.size / (errors.size + 20)
    half = seen & np.equal.outer(np.arange(seen.shape[0]) // 2 % 2, np.arange(seen.shape[1]) // 2 % 2)
    rest = seen & ~half

    def misfit(cells: float) -> float:
        scale = trust * smooth(squares, half, cells / 2)[rest] + (1 - trust)
        return float(np.sum(np.log(scale) + squares[rest] / scale))

    # Where the variance is even, its local estimate is mere noise: half the errors judge the other half's.
    return trust * smooth(squares, seen, min((LOCAL_CELLS, 1000.0), key=misfit)) + (1 - trust)
