"""Maps in their proportions on the ground."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from heatfield.cube.grid import Grid

_DOTS = 480


@dataclass(frozen=True)
class Canvas:
    """Square dots that each show a cell of a north-up grid. Shear and oblong cells come out as they lie.

    `to_ground` turns (row, column) into (down, right), in metres if there is a `grid`, from `corner`.
    """

    grid: Grid | None
    to_ground: np.ndarray
    corner: np.ndarray
    size: np.ndarray
    cells: np.ndarray

    @classmethod
    def of(cls, data: xr.Dataset | xr.DataArray) -> "Canvas":
        shape = np.array([data.sizes["y"], data.sizes["x"]])
        grid = Grid.of(data) if data.rio.crs is not None and {"y", "x"} <= set(data.indexes) else None
        to_ground = np.eye(2) if grid is None else _level_metric(grid)
        corners = to_ground @ (np.array([[0, 0, 1, 1], [0, 1, 0, 1]]) * shape[:, None] - 0.5)
        corner, size = corners.min(axis=1), np.ptp(corners, axis=1)
        # A whole number of dots for each cell, where the cells are square.
        dots = shape.max() * max(_DOTS // shape.max(), 1)
        counts = np.maximum(np.round(size / size.max() * dots), 1).astype(int)
        places = (np.indices(counts).reshape(2, -1).T + 0.5) * size / counts + corner
        cell = np.floor(places @ np.linalg.inv(to_ground).T + 0.5).astype(int)
        inside = ((cell >= 0) & (cell < shape)).all(axis=1)
        cells = np.where(inside, cell[:, 0] * shape[1] + cell[:, 1], -1).reshape(counts)
        return cls(grid, to_ground, corner, size, cells)

    @property
    def aspect(self) -> float:
        """Height over width."""
        return float(self.size[0] / self.size[1])

    def paint(self, values: ArrayLike) -> np.ndarray:
        """A (y, x) map as dots, NaN outside the grid."""
        return np.append(np.asarray(values, np.float32).ravel(), np.float32(np.nan))[self.cells]

    def place(self, lon: ArrayLike, lat: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """How far right and how far down points lie."""
        assert self.grid is not None
        down, right = self.to_ground @ np.stack(self.grid.locate(lon, lat)) - self.corner[:, None]
        return right, down

    def scale_bar(self) -> tuple[float, str]:
        """A round length of about a quarter of the width, in metres and in words."""
        most = 0.3 * self.size[1]
        length = max(step for step in np.array([1, 2, 5]) * 10 ** np.floor(np.log10(most)) if step <= most)
        return length, f"{length / 1000:,g} km" if length >= 1000 else f"{length:g} m"


def _level_metric(grid: Grid) -> np.ndarray:
    """The metric at the centre, turned so that the rows run level."""
    down, right = grid.metric(*grid.centre).T
    width = np.linalg.norm(right)
    shear = down @ right / width
    height = np.sqrt(down @ down - shear**2)
    return np.array([[height, 0], [shear if abs(shear) > 0.005 * height else 0, width]])
