"""Vecchia's approximation on a window: each cell is conditioned on a few seen cells, from coarse to fine."""

from dataclasses import dataclass

import numpy as np

from heatfield.kernels.grid_neighbours import combine_rows, find_neighbours, pair_lags
from heatfield.kernels.vecchia_factor import LANES, whitening_weights

# Rows factorised at a time: their pairs stay in cache.
_PIECE = 1024


@dataclass(frozen=True)
class Quadtree:
    """The seen cells of a window, ordered so that the first few cover all of it. Cells are flat indices."""

    shape: tuple[int, int]
    tree: np.ndarray
    layout: np.ndarray
    depth: np.ndarray
    spiral: np.ndarray
    places: np.ndarray

    @classmethod
    def of(cls, seen: np.ndarray, metric: np.ndarray) -> "Quadtree":
        rows, cols = seen.shape
        levels = [np.where(seen, np.arange(seen.size, dtype=np.int32).reshape(rows, cols), np.int32(-1))]
        while levels[-1].size > 1:
            below = np.pad(levels[-1], [(0, size % 2) for size in levels[-1].shape], constant_values=-1)
            above = below[::2, ::2]
            for child in (below[1::2, 1::2], below[::2, 1::2], below[1::2, ::2]):
                above = np.where(above < 0, child, above)
            levels.append(above)
        depth = np.full(seen.size, -1, np.int8)
        for number, level in enumerate(levels):
            depth[level[level >= 0]] = number
        starts = np.cumsum([0, *(level.size for level in levels[:-1])])
        layout = np.column_stack([starts, [level.shape for level in levels]])
        steps = np.mgrid[-5:6, -5:6].reshape(2, -1).T
        lengths = np.linalg.norm(steps @ metric.T, axis=1) / np.sqrt(abs(np.linalg.det(metric)))
        spiral = steps[np.argsort(lengths.round(2), kind="stable")[:49]]
        places = np.add.outer(np.arange(rows) * (2 * cols - 1), np.arange(cols)).astype(np.int32).ravel()
        return cls((rows, cols), np.concatenate(levels, axis=None), layout, depth, spiral, places)

    def earlier(self, cells: np.ndarray, count: int) -> np.ndarray:
        """For seen cells: the nearest `count` that come before each, then itself."""
        return self._search(cells, count, count, self.spiral)

    def around(self, cells: np.ndarray, count: int) -> np.ndarray:
        """For gaps: `count` seen cells, some near and some farther off, then the gap itself."""
        return self._search(cells, count, count // 2, self.spiral[:21])

    def _search(self, cells: np.ndarray, count: int, per_level: int, spiral: np.ndarray) -> np.ndarray:
        found = np.empty((cells.size, count + 1), np.int32)
        find_neighbours(self.tree, self.layout, self.depth, spiral, cells, per_level, found)
        return found

    def sample(self, per_level: int) -> np.ndarray:
        """Up to `per_level` seen cells of each depth, evenly spread, so that every scale has a say."""
        each = (np.flatnonzero(self.depth == level) for level in range(len(self.layout)))
        return np.concatenate([cells[evenly(cells.size, per_level)] for cells in each])

    def lags(self, neighbours: np.ndarray) -> np.ndarray:
        """Where each pair of a row's cells is found in the flattened `lag_grid`. Place 0 means no pair."""
        size = neighbours.shape[1]
        found = np.empty((-(-len(neighbours) // LANES), size * (size - 1) // 2, LANES), np.int32)
        pair_lags(neighbours, self.places, self.shape[1] - 1, found)
        return found

    def whitening(self, neighbours: np.ndarray, correlation: np.ndarray) -> np.ndarray:
        """The weights that turn each row's values into its last cell's standardised kriging error."""
        table = correlation.astype(float).ravel()
        table[0] = 0
        weights = np.empty(neighbours.shape, np.float32)
        for start in range(0, len(neighbours), _PIECE):
            piece = neighbours[start : start + _PIECE]
            weights[start : start + _PIECE] = factorise(table.take(self.lags(piece)), piece.shape)
        return weights


def lag_grid(shape: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
    """The lags in a window, as a column of rows and a row of columns. The other half mirrors them."""
    return np.arange(shape[0])[:, None], np.arange(1 - shape[1], shape[1])[None, :]


def factorise(pairs: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Whitening weights of the given shape, from correlations laid out as by `Quadtree.lags`."""
    weights = np.empty(shape)
    whitening_weights(pairs, weights)
    return weights


def combine(neighbours: np.ndarray, weights: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Each row's weighted sum of the float32 `values` (cell, column)."""
    sums = np.zeros((len(neighbours), values.shape[1]), np.float32)
    combine_rows(neighbours, weights.astype(np.float32, copy=False), values, sums)
    return sums


def evenly(size: int, most: int) -> np.ndarray:
    """Up to about `most` of `size` indices. The golden ratio keeps them from lining up with the grid."""
    if size <= most:
        return np.arange(size)
    return np.unique((np.arange(most) * 0.6180339887498949 % 1 * size).astype(int))
