"""The task that fills one day in one window, from the day itself, its donors and the coarse maps."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from heatfield.cube.grid import Grid
from heatfield.cube.tiles import Tile
from heatfield.models.ground.coarse import Coarse
from heatfield.models.ground.covariance import Covariance
from heatfield.models.ground.donors import Donors, choose, unlikeness
from heatfield.models.ground.far import FarField
from heatfield.models.ground.regression import Design
from heatfield.models.ground.status import DayStatus
from heatfield.models.ground.terms import Terms
from heatfield.models.ground.window import Belief, fill_window
from heatfield.stages import ground_survey as shared
from heatfield.stages.blocks import Arrays
from heatfield.stages.ground_levels import usual_effect
from heatfield.stages.overlap import Windows

# A window with under this many clear cells, and under a twentieth, takes its level from the coarse maps.
_SPARSE = 200
_FREE_LEVEL = 100.0


@dataclass(frozen=True)
class Plan:
    """What every window's task is told. `group` and `held` are the result of `shelves`."""

    grid: Grid
    windows: Windows
    coarse: Coarse
    times: np.ndarray
    group: np.ndarray
    held: np.ndarray
    draw: int | None


def fill_one_window(
    tile: Tile,
    day: int,
    plan: Plan,
    lst: np.ndarray,
    summary: np.ndarray,
    air_mean: float,
    exponent: float,
    trend: np.ndarray,
    variance: float,
    levels: np.ndarray,
    mask: np.ndarray | None = None,
    air: np.ndarray | None = None,
    covariates: np.ndarray | None = None,
    shelf: np.ndarray | None = None,
    **coarse_maps: Any,
) -> Arrays:
    """The window's block of each cube. Only the gaps in which it has a share are filled."""
    result, seen = shared.unfilled(lst), shared.clear(lst, mask)
    wanted = shared.gaps(lst, mask) & (plan.windows.weights(tile.index) > 0)
    if np.isnan(variance) or not wanted.any():
        status = DayStatus.NO_DATA if np.isnan(variance) else DayStatus.CLEAN
        return {**result, "trouble": np.full(lst.shape, status, np.uint8)}
    rows, cols = plan.windows.spans(tile.index)
    metric = plan.grid.metric((rows.start + rows.stop - 1) / 2, (cols.start + cols.stop - 1) / 2)
    count, cells = int(seen.sum()), lst.size if mask is None else int(mask.sum())
    sparse = count < min(_SPARSE, max(cells / 20, 10))

    expected, donors = usual_effect(lst.shape, covariates, summary, trend), None
    if shelf is not None:
        others = plan.held[plan.group[day]]
        apart = np.where(others == day, np.inf, unlikeness(plan.times[others], plan.times[day]))
        chosen = choose(shelf[0], seen, wanted, apart)
        # A level's shape owes a little to the day being filled, so only a sparse window may use it.
        usual = (
            expected
            + (
                plan.coarse.spread(level, rows, cols)
                if sparse
                else level[plan.coarse.under(rows, cols)].mean()
            )
            for level in levels[others[chosen]]
        )
        donors = (
            Donors.unpack([shelf[0, place] for place in chosen], usual, apart[chosen])
            if chosen.size
            else None
        )
    if donors is not None:
        expected += donors.climatology

    far, alone = FarField(plan.coarse, **coarse_maps), plan.windows.apart.counts == (1, 1)
    if not sparse:
        level, level_variance = np.mean((lst - expected)[seen]), _FREE_LEVEL
    elif alone:
        level, level_variance = plan.coarse.spread(far.forecast, rows, cols), float(far.forecast_variance)
    else:
        level, doubt = far.at(rows, cols, metric, outside=True)
        level_variance = float(doubt[wanted].mean())
    expected += level

    every, gaps = np.arange(lst.size), np.flatnonzero(wanted)
    terms = shared.fixed_columns(
        summary, shared.take(covariates, every), shared.air_at(air, every), air_mean, exponent
    )
    design = Design.of(lst.shape, level_variance + 1e-6, terms[1:], 1 + Terms(summary).slopes.size, donors)
    thin = sparse or shared.is_thin(count, cells)
    belief = Belief.borrowed(donors, Covariance.usual(metric, float(variance))) if thin else None
    blind = None if donors is None else donors.blind_spots(seen, gaps)
    del terms, donors
    filled = fill_window(
        np.where(seen, lst - expected, np.nan),
        gaps,
        design,
        metric,
        belief=belief,
        blind=blind,
        draw=None if plan.draw is None else ((rows.start, cols.start), (plan.draw, day)),
    )
    mean, spread = expected.take(gaps) + filled.mean, filled.variance
    if not (sparse or alone):
        (wide, wide_doubt), (own, own_doubt) = (
            far.at(rows, cols, metric, outside) for outside in (True, False)
        )
        # The far side of the cloud moves the mean, and may cut the variance but not add to it.
        mean += (wide - own).take(gaps)
        spread = spread * np.minimum((spread + wide_doubt.take(gaps)) / (spread + own_doubt.take(gaps)), 1)
    result["lst"].put(gaps, mean)
    result["lst_sd"].put(gaps, np.sqrt(spread))
    if filled.wobble is not None:
        result["lst_draw"].put(gaps, mean + filled.wobble)
    return {**result, "trouble": np.full(lst.shape, filled.status, np.uint8)}
