"""Neighbours at every scale among the seen cells of a window, and sparse products with them.

The search runs on a quadtree. Each square that holds a seen cell is represented by one of them, and a cell's
depth is the last level that it represents. A row of neighbours ends with the cell itself; −1 pads it.
"""

import numpy as np

from heatfield.kernels.jit import kernel
from heatfield.kernels.vecchia_factor import LANES


@kernel
def find_neighbours(
    tree: np.ndarray,
    layout: np.ndarray,
    depth: np.ndarray,
    spiral: np.ndarray,
    cells: np.ndarray,
    per_level: int,
    out: np.ndarray,
) -> None:
    """Fill `out` with the seen cells near each of `cells`, up to `per_level` from each level in turn.

    A seen cell gets only those before it, in the order deepest first. `layout` has each level's start in
    `tree`, its rows and its columns; `spiral` lists the steps to the nearby squares, nearest first.
    """
    most, width = out.shape[1] - 1, layout[0, 2]
    for i in range(cells.size):
        cell = cells[i]
        own, row, col = depth[cell], cell // width, cell % width
        found = 0
        for level in range(max(own, 0), layout.shape[0]):
            start, rows, cols = layout[level, 0], layout[level, 1], layout[level, 2]
            before, enough = found, min(found + per_level, most)
            for step in range(spiral.shape[0]):
                r, c = (row >> level) + spiral[step, 0], (col >> level) + spiral[step, 1]
                if r < 0 or r >= rows or c < 0 or c >= cols:
                    continue
                other = tree[start + r * cols + c]
                if other < 0 or (other >= cell and depth[other] == own):
                    continue
                new = True
                for k in range(before):
                    new &= out[i, k] != other
                if new:
                    out[i, found] = other
                    found += 1
                    if found == enough:
                        break
            if found == most:
                break
        for k in range(found, most):
            out[i, k] = -1
        out[i, most] = cell


@kernel
def pair_lags(neighbours: np.ndarray, places: np.ndarray, centre: int, out: np.ndarray) -> None:
    """Fill `out` (block, pair, lane) with where each pair's lag lies in a table, or 0 if there is no pair.

    `places` holds each cell's position on a grid as wide as the table, whose lag 0 is at `centre`.
    """
    size = neighbours.shape[1]
    at = np.empty((size, LANES), np.int32)
    for block in range(out.shape[0]):
        for lane in range(LANES):
            i = min(block * LANES + lane, neighbours.shape[0] - 1)
            for k in range(size):
                at[k, lane] = places[neighbours[i, k]] if neighbours[i, k] >= 0 else -1
        pair = 0
        for row in range(size):
            for col in range(row):
                for lane in range(LANES):
                    p, q = at[row, lane], at[col, lane]
                    out[block, pair, lane] = centre + abs(p - q) if (p | q) >= 0 else 0
                pair += 1


@kernel
def combine_rows(neighbours: np.ndarray, weights: np.ndarray, values: np.ndarray, out: np.ndarray) -> None:
    """Add to `out` (row, column) the weighted sum of `values` (cell, column) over each row's neighbours."""
    for i in range(neighbours.shape[0]):
        for k in range(neighbours.shape[1]):
            cell, weight = np.uint64(max(neighbours[i, k], 0)), weights[i, k]
            for column in range(values.shape[1]):
                out[i, column] += weight * values[cell, column]


@kernel
def apply_precision(neighbours: np.ndarray, weights: np.ndarray, values: np.ndarray, out: np.ndarray) -> None:
    """Add WᵀW·values to `out`, where the sparse W has `weights` in the columns `neighbours`."""
    for i in range(neighbours.shape[0]):
        total = np.float32(0)
        for k in range(neighbours.shape[1]):
            total += weights[i, k] * values[np.uint64(max(neighbours[i, k], 0))]
        for k in range(neighbours.shape[1]):
            out[np.uint64(max(neighbours[i, k], 0))] += weights[i, k] * total
