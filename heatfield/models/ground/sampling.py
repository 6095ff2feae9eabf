"""Samples and noise that belong to the grid, and so to no chunk."""

from functools import cache

import numpy as np

from heatfield.models.ground.coarse import BLOCK

_PATCH = 6
_NOISE_PATCH = 128


@cache
def _ranks() -> np.ndarray:
    """The order in which a block's cells are sampled: lone cells see far, and patches see the short lags."""
    rng = np.random.default_rng(0)
    patches = rng.random((BLOCK // _PATCH + 1,) * 2).repeat(_PATCH, 0).repeat(_PATCH, 1)
    priority = np.minimum(rng.random((BLOCK, BLOCK)), patches[:BLOCK, :BLOCK])
    return np.argsort(np.argsort(priority, axis=None, kind="stable")).astype(np.int32).reshape(BLOCK, BLOCK)


def pick(seen: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Up to `size` of a block's seen cells, as flat indices, and their ranks: the lowest are kept first."""
    cells = np.flatnonzero(seen)
    ranks = _ranks()[: seen.shape[0], : seen.shape[1]][seen]
    kept = ranks <= np.partition(ranks, size - 1)[size - 1] if cells.size > size else slice(None)
    return cells[kept], ranks[kept]


def quota(size: int, blocks: int) -> int:
    """What each block offers to a sample of `size`: enough even if three quarters are under cloud."""
    return min(size, max(-(-4 * size // blocks), 64))


def thin(parts: list[np.ndarray], size: int) -> np.ndarray:
    """Join tables whose first row is the rank and whose columns are cells, keeping the `size` lowest."""
    table = np.concatenate(parts, axis=1)
    return table[:, np.argsort(table[0], kind="stable")[:size]]


def white_noise(key: tuple[int, ...], origin: tuple[int, int], shape: tuple[int, int]) -> np.ndarray:
    """Standard normal noise on a window, which may reach past the raster. A cell's value is its own."""
    first = [start // _NOISE_PATCH for start in origin]
    last = [(start + size - 1) // _NOISE_PATCH for start, size in zip(origin, shape, strict=True)]

    def patch(i: int, j: int) -> np.ndarray:
        rng = np.random.default_rng([*key, i % 2**32, j % 2**32, 1])
        return rng.standard_normal((_NOISE_PATCH, _NOISE_PATCH), np.float32)

    noise = np.block(
        [[patch(i, j) for j in range(first[1], last[1] + 1)] for i in range(first[0], last[0] + 1)]
    )
    top, left = (start % _NOISE_PATCH for start in origin)
    return noise[top : top + shape[0], left : left + shape[1]]
