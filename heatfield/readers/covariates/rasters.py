"""Covariates from rasters: a value's mean, a count's density, or the share of each class."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from heatfield.cube.grid import Grid
from heatfield.errors import InputError
from heatfield.readers.raster.band import Band
from heatfield.readers.raster.lattice import footprint
from heatfield.readers.raster.resample import Classes, Method, Tally, pieces, resample

MAX_CLASSES = 64
# The codes of a class map are listed from this many windows of 1024² cells at most.
MAX_LISTED = 256


@dataclass(frozen=True)
class Resampled:
    """Tiles, each with its fineness against the grid."""

    tiles: list[tuple[Band, float]]
    kind: str
    classes: Classes | None = None

    def __call__(self, window: Grid) -> np.ndarray:
        tally = Tally.empty(window.shape, self.classes)
        for band, ratio in self.tiles:
            read = partial(_density, band) if self.kind == "count" else band.values
            method: Method = "bilinear" if self.kind == "value" and ratio < 1.25 else "average"
            # Counts are spiky, so across CRSs they are sampled twice as finely.
            resample(tally, read, band.grid, window, method, ratio * (2 if self.kind == "count" else 1))
        if self.kind == "count":
            # A cell that the map covers in part gets that part's people, so that the total is kept.
            return np.where(tally.cover > 0, tally.sums, np.nan)
        return tally.mean()


def _density(band: Band, rows: slice, cols: slice) -> np.ndarray:
    # Population maps leave water and empty land blank: nobody lives there.
    return np.nan_to_num(band.values(rows, cols)) / _areas(band.grid.window(rows, cols))


def _areas(grid: Grid) -> np.ndarray:
    """Each cell's area on the ground in km², interpolated between a few of them."""
    knots = [np.linspace(0, length - 1, min(length, 65)) for length in grid.shape]
    rows, cols = np.meshgrid(*knots, indexing="ij")
    with np.errstate(invalid="ignore"):
        down = grid.cartesian(rows + 0.5, cols) - grid.cartesian(rows - 0.5, cols)
        across = grid.cartesian(rows, cols + 0.5) - grid.cartesian(rows, cols - 0.5)
        areas = np.linalg.norm(np.cross(down, across), axis=-1) / 1e6
    for axis, (length, at) in enumerate(zip(grid.shape, knots, strict=True)):
        areas = np.apply_along_axis(
            lambda line, n=length, at=at: np.interp(np.arange(n), at, line), axis, areas
        )
    return areas


def named_classes(
    tiles: list[Band], grid: Grid, classes: Mapping[str, Sequence[int] | int] | None
) -> dict[str, list[float]]:
    """The codes under each name; by default, each code on the grid under its own number."""
    if classes is not None:
        named = {re.sub(r"\W+", "_", str(name)): np.ravel(codes).tolist() for name, codes in classes.items()}
        if not named or not all(named.values()) or len(named) < len(classes):
            raise InputError("classes needs distinct names, each with its codes, as in { forest = [1, 2] }.")
        return named
    codes: set[float] = set()
    for band in tiles:
        window = footprint(grid, band.grid)
        parts = list(pieces(window)) if window else []
        for part in parts[:: len(parts) * len(tiles) // MAX_LISTED + 1]:
            values = band.values(*part)
            codes.update(np.unique(values[np.isfinite(values)])[: MAX_CLASSES + 1].tolist())
            if len(codes) > MAX_CLASSES or any(code % 1 for code in codes):
                raise InputError(
                    f"{band} does not hold up to {MAX_CLASSES} whole-numbered classes. Group its codes with "
                    '`classes`, or set kind = "value".'
                )
    if not codes:
        raise InputError(f"{tiles[0]} has no value on the grid. Check its area and its nodata.")
    return {f"{code:.0f}": [code] for code in sorted(codes)}
