"""The task that fills one day in one window, from the day itself, its donors and the coarse maps."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from heatfield.cube.grid import Grid
from heatfield.cube.tiles import Tile
from heatfield.models.ground.coarse import Coarse
from heatfield.models.ground.covariance import Covariance
from heatfield.models.ground.donors import Donors, choose, unlikeness
from heatfield.models.ground.far import FarField, handover
from heatfield.models.ground.pyramid import smooth
from heatfield.models.ground.regression import Design
from heatfield.models.ground.skew import Skew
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
# The cells in a patch as broad as the coarse squares can tell.
_BROAD = 300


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
    residual: np.ndarray,
    levels: np.ndarray,
    mask: np.ndarray | None = None,
    air: np.ndarray | None = None,
    covariates: np.ndarray | None = None,
    shelf: np.ndarray | None = None,
    **coarse_maps: Any,
) -> Arrays:
    """The window's block of each cube. Only the gaps in which it has a share are filled."""
    result, seen = shared.unfilled(lst), shared.clear(lst, mask)
    wanted, hopeless = shared.gaps(lst, mask) & (plan.windows.weights(tile.index) > 0), np.isnan(residual[0])
    if hopeless or not wanted.any():
        return {**result, "trouble": np.full(lst.shape, DayStatus.NO_DATA if hopeless else 0, np.uint8)}
    rows, cols = spans = plan.windows.spans(tile.index)
    metric = plan.grid.metric((rows.start + rows.stop - 1) / 2, (cols.start + cols.stop - 1) / 2)
    count, cells = int(seen.sum()), lst.size if mask is None else int(mask.sum())
    sparse, gaps = count < min(_SPARSE, max(cells / 20, 10)), np.flatnonzero(wanted)

    expected, donors = usual_effect(lst.shape, covariates, summary, trend), None
    if shelf is not None:
        donors = _donors(plan, day, spans, shelf[0], levels, expected, seen, wanted, sparse)
    expected += 0 if donors is None else donors.climatology
    far = FarField(plan.coarse, **coarse_maps)
    wide = None if plan.windows.apart.counts == (1, 1) else far.at(*spans, metric, outside=True)
    if not sparse:
        level, doubt = np.mean((lst - expected)[seen]), _FREE_LEVEL
    elif wide is None:
        level, doubt = plan.coarse.spread(far.forecast, *spans), float(far.forecast_variance)
    else:
        level, doubt = wide[0], float(wide[1][wanted].mean())

    every = np.arange(lst.size)
    terms = shared.fixed_columns(
        summary, shared.take(covariates, every), shared.air_at(air, every), air_mean, exponent
    )
    design = Design.of(lst.shape, doubt + 1e-6, terms[1:], 1 + Terms(summary).slopes.size, donors)
    thin = sparse or shared.is_thin(count, cells)
    belief = Belief.borrowed(donors, Covariance.exponential(metric, *residual)) if thin else None
    blind = None if donors is None else donors.blind_spots(seen, gaps)
    skew = (
        None if donors is None or plan.draw is None else Skew.of(donors.anomalies, donors.seen, donors.levels)
    )
    del terms, donors
    draw = None if plan.draw is None else ((rows.start, cols.start), (plan.draw, day))
    values = np.where(seen, lst - expected - level, np.nan)
    filled = fill_window(values, gaps, design, metric, belief=belief, blind=blind, draw=draw)

    anomaly, variance = np.zeros(lst.shape, np.float32), filled.variance
    anomaly.put(gaps, filled.mean)
    anomaly += level
    if wide is not None:
        if not sparse:
            anomaly += wide[0] - far.at(*spans, metric, outside=False)[0]
        share = handover(seen)
        anomaly += share * smooth(wide[0] - anomaly, wanted, _BROAD)
        variance = variance + share.take(gaps) * (filled.fine_variance + wide[1].take(gaps) - variance)
    mean = (expected + anomaly).take(gaps)
    result["lst"].put(gaps, mean)
    result["lst_sd"].put(gaps, np.sqrt(variance))
    if filled.wobble is not None:
        wobble = filled.wobble
        if skew is not None:
            wobble = skew.apply(np.where(seen, lst - expected, anomaly), seen, gaps, wobble, filled.variance)
        result["lst_draw"].put(gaps, mean + wobble)
    return {**result, "trouble": np.full(lst.shape, filled.status, np.uint8)}


def _donors(
    plan: Plan,
    day: int,
    spans: tuple[slice, slice],
    shelf: np.ndarray,
    levels: np.ndarray,
    effect: np.ndarray,
    seen: np.ndarray,
    wanted: np.ndarray,
    sparse: bool,
) -> Donors | None:
    """The best of the other days, each less its level and the covariates' usual `effect`."""
    others = plan.held[plan.group[day]]
    apart = np.where(others == day, np.inf, unlikeness(plan.times[others], plan.times[day]))
    if not (chosen := choose(shelf, seen, wanted, apart)).size:
        return None
    # A level's shape owes a little to the day being filled, so only a sparse window may use it.
    expected = (
        effect + (plan.coarse.spread(level, *spans) if sparse else level[plan.coarse.under(*spans)].mean())
        for level in levels[others[chosen]]
    )
    donors = Donors.unpack([shelf[place] for place in chosen], expected, apart[chosen])
    means = [level[plan.coarse.under(*spans)].mean() for level in levels[others[chosen]]]
    return replace(donors, levels=donors.levels + means)
