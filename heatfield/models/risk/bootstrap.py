"""A circular block bootstrap of each pixel's fit. All pixels share the resampled days."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr, stdtrit

from heatfield.kernels.resample import weighted_lmoments
from heatfield.models.lmoments import PARAMETERS, match_lmoments
from heatfield.models.risk.tails import Law, Seasonal

ESTIMATES = (*PARAMETERS, "exceedance")
SUMMARIES = ("se", "lower", "upper")


def default_block(scenes: int) -> int:
    """The length with the least error for an AR(1) of correlation about one half."""
    return max(1, min(round(1.5 * scenes ** (1 / 3)), scenes // 4))


@dataclass(frozen=True)
class Bootstrap:
    scenes: int
    block: int
    resamples: int
    seed: int

    @cached_property
    def weights(self) -> np.ndarray:
        """How often each scene occurs in each resample, as (scene, resample)."""
        blocks = -(-self.scenes // self.block)
        starts = np.random.default_rng(self.seed).integers(self.scenes, size=(self.resamples, blocks, 1))
        days = (starts + np.arange(self.block)).reshape(self.resamples, -1)[:, : self.scenes] % self.scenes
        return np.stack([np.bincount(row, minlength=self.scenes) for row in days], axis=1).astype(float)

    def uncertainty(
        self, ordered: np.ndarray, order: np.ndarray, fitted: Seasonal, threshold: np.ndarray
    ) -> dict[str, np.ndarray]:
        """A standard error and a 95% interval of each of ESTIMATES, from sorted series (pixel, rank)."""
        moments = np.empty((4, len(ordered), self.resamples))
        weighted_lmoments(ordered, order, self.weights, moments)
        fits = match_lmoments(moments.reshape(4, -1))
        law = Law(*(fits[name].reshape(moments.shape[1:]) for name in PARAMETERS))
        chance = sum(
            share * law.rough_exceedance((threshold - offset)[:, None])
            for share, offset in zip(fitted.shares, fitted.offsets, strict=True)
        )
        return {
            f"{name}_{kind}": value
            for name, draws in zip(ESTIMATES, (*law, np.asarray(chance)), strict=True)
            for kind, value in zip(SUMMARIES, self._summarise(draws), strict=True)
        }

    def _summarise(self, draws: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        # Few blocks understate the spread and leave it uncertain: widen as Student's t would.
        blocks = self.scenes / self.block
        inflation = np.sqrt(blocks / (blocks - 1))
        tail = ndtr(inflation * stdtrit(1.5 * (blocks - 1), 0.025))
        draws = np.sort(draws.astype(np.float32), axis=1)
        count = np.isfinite(draws).sum(axis=1)
        rank = np.maximum(np.round(tail * (count + 1)).astype(int) - 1, 0)
        lower, upper = (draws[np.arange(len(draws)), at] for at in (rank, count - 1 - rank))
        shifted = np.nan_to_num(draws - lower[:, None], copy=False)
        with np.errstate(all="ignore"):
            squares = np.einsum("pr,pr->p", shifted, shifted) - shifted.sum(axis=1) ** 2 / count
            error = inflation * np.sqrt(np.maximum(squares, 0) / (count - 1))
        enough = count > self.resamples / 2
        return (
            np.where(enough, error, np.nan),
            np.where(enough, lower, np.nan),
            np.where(enough, upper, np.nan),
        )
