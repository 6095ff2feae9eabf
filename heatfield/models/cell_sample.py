"""Seeded samples of cells that can be drawn tile by tile.

Each cell has a pseudo-random priority that depends on its place in the grid alone, and a sample is the cells
of lowest priority. So it is uniform, comes out in random order, and is the same however the grid is cut.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np


def priority(cells: np.ndarray, seed: int) -> np.ndarray:
    """SplitMix64's finaliser of the cells' numbers. It is one to one, so there are no ties."""
    key = np.random.SeedSequence(seed).generate_state(1, np.uint64)
    x = cells.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15) + key
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))


def cell_numbers(rows: slice, cols: slice, width: int) -> np.ndarray:
    """The place of each cell of a block in the row-major order of a grid `width` cells wide."""
    return np.arange(rows.start, rows.stop, dtype=np.int64)[:, None] * width + np.arange(
        cols.start, cols.stop
    )


@dataclass(frozen=True)
class CellSample:
    """The numbers of some cells in order of priority, a row of `values` for each, and how many they stand for."""

    cells: np.ndarray
    values: np.ndarray
    population: int

    @classmethod
    def draw(cls, cells: np.ndarray, values: np.ndarray | None, size: int, seed: int) -> "CellSample":
        priorities = priority(cells, seed)
        kept = np.arange(cells.size) if cells.size <= size else np.argpartition(priorities, size)[:size]
        kept = kept[np.argsort(priorities[kept])]
        return cls(cells[kept], np.empty((kept.size, 0)) if values is None else values[kept], cells.size)


def merge_samples(parts: Sequence[CellSample], size: int, seed: int) -> CellSample:
    """The sample of the union of the parts' cells. They are folded in turn, which keeps memory small."""
    merged = parts[0]
    for part in parts[1:]:
        if part.population:
            cells, values = np.append(merged.cells, part.cells), np.vstack([merged.values, part.values])
            drawn = CellSample.draw(cells, values, size, seed)
            merged = CellSample(drawn.cells, drawn.values, merged.population + part.population)
    return merged
