"""The first look at a cube, which both ways of filling it start from."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from heatfield.cube.grid import Grid
from heatfield.cube.tiles import Tile, Tiling
from heatfield.models.ground import sampling
from heatfield.models.ground.coarse import BLOCK, Coarse
from heatfield.models.ground.levels import fit_levels
from heatfield.models.ground.terms import SUMMARY_WIDTH, Tally, Terms, air_column, choose_exponent
from heatfield.stages.blocks import Arrays, Checkpoint, Output, map_days, reduce_tiles

# The rows of a day's sample. The covariates follow.
RANK, ROW, COL, LST, AIR, COVARIATES = range(6)
# One task holds every day's coarse map and sample, so these shrink as the series grows.
_SQUARES, _SAMPLED = 500_000, 200_000
_STRIP = 16_384


@dataclass(frozen=True)
class Scene:
    """The checked inputs, on the working grid. `layers` has lst, and any of mask, air and covariates."""

    layers: dict[str, xr.DataArray]
    coded: tuple[bool, ...]
    grid: Grid
    times: np.ndarray

    @property
    def days(self) -> int:
        return self.times.size

    @property
    def blocks(self) -> Tiling:
        return Tiling(self.grid.shape, (BLOCK, BLOCK))

    @property
    def coarse(self) -> Coarse:
        return Coarse.within(self.grid.shape, min(_SQUARES // self.days, 4096), 16)

    def only(self, *names: str) -> dict[str, xr.DataArray]:
        return {name: self.layers[name] for name in names if name in self.layers}

    def quota(self, size: int) -> int:
        return sampling.quota(size, self.blocks.counts[0] * self.blocks.counts[1])

    def reported(self) -> dict[str, Output]:
        """What either method tells of each day."""
        terms = Output(extra={"term": len(self.coded) + 2})
        numbers = dict.fromkeys(("range", "sill", "nugget", "air_slope"), Output())
        return {"coefficient": terms, "t_value": terms, "status": Output(np.uint8), **numbers}

    def filled(self, draw: int | None) -> dict[str, Output]:
        """The cubes that either method returns."""
        like = Output(self.layers["lst"].dtype)
        cubes = {"lst": like, "lst_sd": Output(), "observed": Output(bool)}
        return cubes if draw is None else {**cubes, "lst_draw": like}


def clear(lst: np.ndarray, mask: np.ndarray | None) -> np.ndarray:
    """The cells that take part in the fit."""
    return np.isfinite(lst) if mask is None else np.isfinite(lst) & mask


def gaps(lst: np.ndarray, mask: np.ndarray | None) -> np.ndarray:
    """The cells to fill."""
    return ~np.isfinite(lst) if mask is None else ~np.isfinite(lst) & mask


def unfilled(lst: np.ndarray) -> dict[str, np.ndarray]:
    """A block's result before any gap is filled."""
    seen = np.isfinite(lst)
    kept = np.where(seen, lst, np.nan)
    sd = np.where(seen, np.float32(0), np.float32(np.nan))
    return {"lst": kept, "lst_draw": kept.copy(), "lst_sd": sd, "observed": seen}


def strips(chosen: np.ndarray) -> Iterator[np.ndarray]:
    """The flat indices of the chosen cells, few enough at a time for their columns to stay in cache."""
    cells = np.flatnonzero(chosen)
    return (cells[start : start + _STRIP] for start in range(0, cells.size, _STRIP))


def take(layers: np.ndarray | None, cells: np.ndarray) -> np.ndarray:
    """Some cells of (layer, y, x), as (layer, cell)."""
    if layers is None:
        return np.empty((0, cells.size), np.float32)
    return layers.reshape(len(layers), -1).take(cells, axis=1)


def air_at(air: np.ndarray | None, cells: np.ndarray) -> np.ndarray:
    return np.full(cells.size, np.nan, np.float32) if air is None else air.take(cells)


def positions(tile: Tile, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The grid's rows and columns of a block's flat indices."""
    rows, cols = np.divmod(cells, tile.shape[1])
    return rows + tile.rows.start, cols + tile.cols.start


def fixed_columns(
    summary: np.ndarray, covariates: np.ndarray, air: np.ndarray, air_mean: float, exponent: float
) -> np.ndarray:
    """The paper's regressors, as (column, cell): a constant, air temperature, then the covariates."""
    first = [np.ones(air.size), air_column(air, float(air_mean), float(exponent))]
    return np.vstack([*first, Terms(summary).columns(covariates)], dtype=np.float32)


def all_days(data: xr.DataArray) -> xr.DataArray:
    """A small table that each day's task gets whole."""
    return data.rename(time="day").chunk(day=-1)


def survey(scene: Scene, checkpoint: Checkpoint) -> xr.Dataset:
    """Summarise the covariates, and find each day's level and forecast, and the exponent of the air term."""
    covariates = len(scene.coded)
    # A spare row, since a store cannot hold the empty table of a cube without covariates.
    summary = Output(float, {"covariate": covariates + 1, "fact": SUMMARY_WIDTH})
    found = reduce_tiles(
        _tally,
        partial(_summarise, coded=scene.coded),
        scene.only("mask", "covariates"),
        {"summary": summary, "cells": Output(np.int64)},
        scene.blocks,
        merge=Tally.join,
    )
    static = checkpoint("covariates", found)
    static = static.isel(covariate=slice(covariates)) if covariates else static.drop_vars("summary")
    if not covariates:
        static["summary"] = ("covariate", "fact"), np.empty((0, SUMMARY_WIDTH))

    size = int(np.clip(_SAMPLED // scene.days, 100, 2000))
    squares = dict(zip(("square_y", "square_x"), scene.coarse.shape, strict=True))
    outputs = dict.fromkeys(("means", "counts", "air"), Output(extra=squares))
    outputs["sample"] = Output(extra={"quantity": COVARIATES + covariates, "point": size})
    outputs |= {"count": Output(np.int64), "air_mean": Output()}
    seen = reduce_tiles(
        _look,
        partial(_mosaic, shape=scene.coarse.shape, size=size),
        scene.layers,
        outputs,
        scene.blocks,
        days=scene.days,
        merge=partial(_join_looks, size=size),
        coarse=scene.coarse,
        size=scene.quota(size),
    )
    seen = checkpoint("survey", seen)

    daily = {"time": scene.days}
    outputs = dict.fromkeys(("level", "forecast"), Output(extra=daily | squares))
    outputs |= {"forecast_variance": Output(extra=daily), "air_slope": Output(), "exponent": Output()}
    inputs = {name: seen[name] for name in ("means", "counts", "air", "sample")}
    levels = map_days(_levels, {**inputs, "summary": static.summary}, outputs, days=None, times=scene.times)
    levels = checkpoint("levels", levels.chunk(time=1))
    return xr.merge([static, seen[["sample", "count", "air_mean"]], levels])


def _tally(tile: Tile, mask: np.ndarray | None = None, covariates: np.ndarray | None = None) -> Tally:
    return Tally.of(take(covariates, np.flatnonzero(np.ones(tile.shape, bool) if mask is None else mask)))


def _summarise(parts: list[Tally], coded: tuple[bool, ...]) -> Arrays:
    tally = Tally.join(parts)
    return {"summary": np.vstack([tally.summary(coded), np.zeros(SUMMARY_WIDTH)]), "cells": tally.gram[-1, -1]}


Look = tuple[list[tuple[tuple[slice, slice], np.ndarray]], np.ndarray]


def _look(
    tile: Tile,
    day: int,
    lst: np.ndarray,
    coarse: Coarse,
    size: int,
    mask: np.ndarray | None = None,
    air: np.ndarray | None = None,
    covariates: np.ndarray | None = None,
) -> Look:
    seen = clear(lst, mask)
    means, counts = coarse.means(np.where(seen, lst, np.nan))
    air_means, air_counts = 0 * means, 0 * counts
    if air is not None:
        air_means, air_counts = coarse.means(air if mask is None else np.where(mask, air, np.nan))
    cells, ranks = sampling.pick(seen, size)
    rows = [ranks, *positions(tile, cells), lst.take(cells), air_at(air, cells), take(covariates, cells)]
    maps = np.stack([means, counts, air_means, air_counts])
    return [(coarse.under(tile.rows, tile.cols), maps)], np.vstack(rows, dtype=np.float32)


def _join_looks(parts: list[Look], size: int) -> Look:
    return [piece for part in parts for piece in part[0]], sampling.thin([part[1] for part in parts], size)


def mosaic(pieces: list[tuple[tuple[slice, slice], np.ndarray]], shape: tuple[int, int]) -> np.ndarray:
    """Put blocks' stacks of coarse maps side by side."""
    maps = np.zeros((len(pieces[0][1]), *shape))
    for (rows, cols), piece in pieces:
        maps[:, rows, cols] = piece
    return maps


def _mosaic(parts: list[Look], shape: tuple[int, int], size: int) -> Arrays:
    pieces, sample = _join_looks(parts, size)
    means, counts, air, air_counts = mosaic(pieces, shape)
    return {
        "means": means,
        "counts": counts,
        "count": counts.sum(),
        "air": np.where(air_counts > 0, air, np.nan),
        "air_mean": np.average(air, weights=air_counts) if air_counts.any() else np.nan,
        "sample": np.pad(sample, ((0, 0), (0, size - sample.shape[1])), constant_values=np.nan),
    }


def sampled_days(sample: np.ndarray) -> Iterator[np.ndarray]:
    """Each day's sample without its padding."""
    return (table[:, np.isfinite(table[RANK])] for table in sample)


def _levels(sample: np.ndarray, summary: np.ndarray, **maps: Any) -> Arrays:
    measured = (table for table in sampled_days(sample) if np.isfinite(table[AIR]).any())
    days = [(table[LST], table[AIR], Terms(summary).columns(table[COVARIATES:])) for table in measured]
    return {**fit_levels(**maps), "exponent": choose_exponent(days)}
