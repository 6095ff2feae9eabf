"""A quick smooth fill of a map with holes."""

import numpy as np

from heatfield.kernels.jit import kernel


@kernel
def halve(sums: np.ndarray, out: np.ndarray) -> None:
    """Add each cell of `sums` (y, x, layer) to the square of 2 × 2 cells that holds it."""
    for row in range(sums.shape[0]):
        for col in range(sums.shape[1]):
            for layer in range(sums.shape[2]):
                out[row >> 1, col >> 1, layer] += sums[row, col, layer]


@kernel
def refine(coarse: np.ndarray, sums: np.ndarray, weights: np.ndarray, trust: np.float32) -> None:
    """Overwrite `sums` with their weighted means, in which the interpolated `coarse` has weight `trust`."""
    for row in range(sums.shape[0]):
        r, s = row >> 1, min(max((row >> 1) + 2 * (row & 1) - 1, 0), coarse.shape[0] - 1)
        for col in range(sums.shape[1]):
            c, d = col >> 1, min(max((col >> 1) + 2 * (col & 1) - 1, 0), coarse.shape[1] - 1)
            for k in range(sums.shape[2]):
                sides = np.float32(3) * (coarse[s, c, k] + coarse[r, d, k])
                guess = (np.float32(9) * coarse[r, c, k] + sides + coarse[s, d, k]) / np.float32(16)
                sums[row, col, k] = (sums[row, col, k] + trust * guess) / (weights[row, col, k] + trust)
