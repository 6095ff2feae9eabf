"""Gaussian random fields on a grid, by circulant embedding."""

from collections.abc import Sequence
from itertools import product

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
        # A range of 0 becomes one so short that all cells are independent.
        range_ = max(range_, 1e-3 * float(np.linalg.norm(np.asarray(metric), -2)))
        reach = reach_in_cells(metric, REACH * range_)
        pads = [np.minimum(reach, growth * np.maximum(shape, 8)) for growth in (1, 2)]
        # Cutting off would pad a strip's short side by the length of its long one.
        if reach.max() < max(shape) and (reach > pads[-1]).any():
            pads.append(reach)
        for pad in pads:
            self._pad(pad)
            lags = np.ix_(*(fft.fftfreq(n, 1 / n) for n in self.torus))
            self._diagonalise(np.exp(-_distance(lags[0], lags[1], metric) / range_))
            if self.error < 1e-5:
                return
        self._cut_off(metric, range_)

    def _pad(self, cells: np.ndarray) -> None:
        self.torus = tuple(fft.next_fast_len(int(n) + 1, real=True) for n in self.shape + cells)

    def _diagonalise(self, covariance: np.ndarray) -> None:
        spectrum = fft.rfft2(covariance).real
        self.error = float(-np.minimum(spectrum, 0).mean())
        self.amplitude = np.sqrt(np.maximum(spectrum, 0))

    def _cut_off(self, metric: ArrayLike, range_: float) -> None:
        """Embed a range that is long for the grid, after Gneiting and others (2006).

        Past the grid's diameter, where no two cells can tell, the correlation levels off along a spherical
        model's tail. It is then a constant plus a covariance of bounded reach, which fits a torus.
        """
        rows, cols = self.shape
        diameter = float(_distance(np.array([rows, -rows]), np.array(cols), metric).max())
        end = min(np.sqrt(diameter * (diameter + 2 * range_)), 3 * diameter)
        last = np.exp(-diameter / range_)

        def tail(d: np.ndarray | float) -> np.ndarray:
            return last / range_ * np.maximum(end - d, 0) ** 2 * (2 * end + d) / (3 * (end**2 - diameter**2))

        level = last - tail(diameter)
        self._pad(reach_in_cells(metric, end))
        covariance = np.full(self.torus, level)
        for lags in product(*((np.arange(n), np.arange(n) - n) for n in self.torus)):
            d = _distance(lags[0][:, None], lags[1], metric)
            covariance += np.where(d < diameter, np.exp(-d / range_) - level, tail(d))
        self._diagonalise(covariance)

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


def _distance(rows: np.ndarray, cols: np.ndarray, metric: ArrayLike) -> np.ndarray:
    (north_row, north_col), (east_row, east_col) = np.asarray(metric, float)
    return np.hypot(north_row * rows + north_col * cols, east_row * rows + east_col * cols)
