"""Gaussian random fields on a grid, by circulant embedding."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

Seed = int | Sequence[int] | np.random.Generator

# Cells this many ranges apart count as independent: their correlation is 6e-6.
REACH = 12.0


def reach_in_cells(metric: ArrayLike, distance: float) -> np.ndarray:
    """The rows and the columns that a circle of radius `distance` spans from its centre."""
    return distance * np.linalg.norm(np.linalg.inv(np.asarray(metric, float)), axis=1)


class Embedding:
    """Draws unit-variance fields of correlation exp(−d/range) on a grid of `shape`.

    `metric` is the 2 × 2 matrix that turns a lag (rows, columns) into a displacement in the range's units.
    The grid is laid on a torus, where the FFT diagonalises the covariance. `error` bounds how far any
    covariance is off because negative eigenvalues had to be dropped.
    """

    def __init__(self, shape: tuple[int, int], metric: ArrayLike, range_: float) -> None:
        self.shape = shape
        reach = reach_in_cells(metric, REACH * range_)
        for growth in (1, 2, 4, 8):
            padding = np.minimum(reach, growth * np.maximum(shape, 8)).astype(int) + 1
            self.torus = tuple(fft.next_fast_len(int(n), real=True) for n in np.add(shape, padding))
            spectrum = fft.rfft2(np.exp(-_torus_distance(self.torus, metric) / range_)).real
            self.error = float(-np.minimum(spectrum, 0).mean())
            if self.error < 1e-5:
                break
        self.amplitude = np.sqrt(np.maximum(spectrum, 0))

    def draw(self, seed: Seed) -> np.ndarray:
        """One field."""
        noise = np.random.default_rng(seed).standard_normal(self.torus)
        field = fft.irfft2(self.amplitude * fft.rfft2(noise), self.torus)
        return field[: self.shape[0], : self.shape[1]].copy()


def gaussian_fields(
    shape: tuple[int, int], metric: ArrayLike, range_: float, *, count: int = 1, seed: Seed = 0
) -> np.ndarray:
    """`count` independent fields of an `Embedding`, as (count, rows, columns)."""
    embedding, rng = Embedding(shape, metric, range_), np.random.default_rng(seed)
    return np.stack([embedding.draw(rng) for _ in range(count)])


def _torus_distance(torus: Sequence[int], metric: ArrayLike) -> np.ndarray:
    rows, cols = np.meshgrid(*(fft.fftfreq(n, 1 / n) for n in torus), indexing="ij", sparse=True)
    (north_row, north_col), (east_row, east_col) = np.asarray(metric, float)
    return np.hypot(north_row * rows + north_col * cols, east_row * rows + east_col * cols)
