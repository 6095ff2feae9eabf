"""Smoothing and rough filling of (y, x, layer) maps, at a few operations a cell."""

import numpy as np

from heatfield.kernels.pyramid import halve, refine


def _halved(sums: np.ndarray) -> np.ndarray:
    half = np.zeros((-(-sums.shape[0] // 2), -(-sums.shape[1] // 2), sums.shape[2]), np.float32)
    halve(sums, half)
    return half


def local_means(sums: np.ndarray, weights: np.ndarray, trust: float, growth: float = 1.0) -> np.ndarray:
    """Means of the weighted values `sums`, which it overwrites, over the smallest area that weighs `trust`.

    `trust` is multiplied by `growth` at each doubling of the scale. A layer with no weight becomes 0.
    """
    if sums.shape[0] * sums.shape[1] == 1:
        return np.divide(sums, weights + np.float32(1e-20), out=sums)
    coarse = local_means(_halved(sums), _halved(weights), trust * growth, growth)
    refine(coarse, sums, weights, np.float32(trust))
    return sums


def smooth(values: np.ndarray, weights: np.ndarray, trust: float, growth: float = 1.0) -> np.ndarray:
    """`local_means` of one map. Values without weight may be NaN."""
    weights = weights.astype(np.float32)
    sums = np.where(weights > 0, values * weights, 0).astype(np.float32, copy=False)
    return local_means(sums[..., None], weights[..., None], trust, growth)[..., 0]
