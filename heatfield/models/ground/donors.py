"""What the other days know of a window: its climatology, and each day's departure from it.

The day being filled is never among them, so no regressor holds a trace of the values that it explains.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import fft

from heatfield.kernels.pyramid import step_mismatch
from heatfield.models.ground.pyramid import local_means, smooth

MAX_DONORS = 28
# Donors are kept as hundredths of a degree.
MISSING = np.iinfo(np.int16).min
STEP = 0.01
_GROUP, _SHELF, _SPREAD = 24, 40, 4
_FADE = 50.0


def pack(lst: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(lst), np.rint(lst.clip(-300, 300) / STEP), MISSING).astype(np.int16)


def unlikeness(times: np.ndarray, time: float) -> np.ndarray:
    """Days apart in the season, and ten more for each year apart."""
    years = np.abs(times - time) / 365.25
    return 365.25 * np.abs(years - years.round()) + 10 * years.round()


def shelves(times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each day's group of consecutive days, and as (group, place) the days that each group may borrow from.

    Those are its own, the most alike, and a few from all through the series in case the season is overcast.
    """
    if times.size <= _SHELF:
        return np.zeros(times.size, int), np.arange(times.size)[None]
    order = np.argsort(times, kind="stable")
    spread = order[((np.arange(_SPREAD) + 0.5) / _SPREAD * times.size).astype(int)]
    group, held = np.empty(times.size, int), []
    for number, members in enumerate(np.array_split(order, -(-times.size // _GROUP))):
        group[members] = number
        distance = np.min([unlikeness(times, time) for time in times[members]], axis=0)
        distance[members] = distance[spread] = -1
        held.append(np.sort(np.argsort(distance, kind="stable")[:_SHELF]))
    return group, np.array(held)


def choose(shelf: np.ndarray, seen: np.ndarray, gaps: np.ndarray, apart: np.ndarray) -> np.ndarray:
    """The places on a shelf of the days that saw most of the gaps and clear cells, and are least `apart`."""
    worth = np.zeros(len(shelf))
    for place, day in enumerate(shelf):
        known = day != MISSING
        worth[place] = np.count_nonzero(known & gaps) * np.sqrt(np.count_nonzero(known & seen) + 1)
    best = np.argsort(-worth / np.sqrt(1 + apart / 15), kind="stable")[:MAX_DONORS]
    return np.sort(best[worth[best] > 0])


@dataclass(frozen=True)
class BlindSpots:
    """Where the donors know less than they do at the day's clear cells, at which the errors were measured."""

    unrest: np.ndarray  # each cell's standard deviation, relative to the window's
    unknown: np.ndarray  # at each gap, the variance of the detail that the climatology lacks
    unseen: np.ndarray  # (gap, donor)
    grain: np.ndarray
    own_share: np.ndarray  # of a gap's error, the part that is the day's own and not the climatology's

    def variance(self, coefficients: np.ndarray) -> np.ndarray:
        """The variance that this adds to each gap, given a `Design`'s coefficients."""
        detail, whole = coefficients[-2 * self.grain.size :].reshape(2, -1)
        return self.unknown + np.einsum(
            "gk,k->g", self.unseen, ((whole + detail / 2) ** 2 * self.grain).astype(np.float32)
        )


@dataclass(frozen=True)
class Donors:
    """Maps are (y, x) or (y, x, donor)."""

    climatology: np.ndarray
    anomalies: np.ndarray  # roughly filled
    levels: np.ndarray  # what each donor's anomaly is about, beside the climatology
    seen: np.ndarray
    apart: np.ndarray
    grain: np.ndarray  # the variance of each donor's fine detail
    restlessness: np.ndarray  # how much a cell's fine detail varies from day to day, relative to the rest

    @classmethod
    def unpack(cls, packed: list[np.ndarray], expected: Iterable[np.ndarray], apart: np.ndarray) -> "Donors":
        """From packed days, each less what is `expected` of it."""
        days = np.empty((len(packed), *packed[0].shape), np.float32)
        for into, day, usual in zip(days, packed, expected, strict=True):
            into[:] = np.where(day == MISSING, np.nan, day * np.float32(STEP) - usual)
        days = np.ascontiguousarray(days.transpose(1, 2, 0))
        return cls.of(days, apart)

    @classmethod
    def of(cls, values: np.ndarray, apart: np.ndarray) -> "Donors":
        """From float32 `values`, NaN where unseen, which it overwrites.

        The climatology is a mean in which the calmer days count for more.
        """
        seen = np.isfinite(values)
        weights = seen.astype(np.float32)
        np.copyto(values, 0, where=~seen)
        counts, trust = _totals(weights), np.ones(len(apart), np.float32)
        climatology, work = np.zeros(values.shape[:2], np.float32), values.copy()
        for turn in range(2):
            total = weights @ trust
            change = smooth(work @ trust / (total + 1e-9), total, 0.02)
            if turn:
                change += _mend_edges(values, weights, trust, change)
            climatology += change
            values -= change[..., None]
            values *= weights
            np.copyto(work, values)
            own = local_means(work, weights, 30) if turn else _totals(values) / counts
            np.subtract(values, own, out=work)
            work *= weights
            squares = np.einsum("yxk,yxk->k", work, work)
            trust = (counts + 20) / (squares + 50)
            trust /= trust.mean()
        grain, looks = squares / counts + 1e-6, weights @ np.ones_like(trust)
        restlessness = smooth((np.square(work, out=work) @ (1 / grain) + 2) / (looks + 2), looks + 0.01, 16)
        anomalies = local_means(values, weights, 0.1)
        levels = _totals(anomalies) / climatology.size
        anomalies -= levels
        return cls(climatology, anomalies, levels, seen, apart, grain, restlessness)

    @property
    def looks(self) -> np.ndarray:
        """How many donors saw each cell."""
        return np.einsum("yxk->yx", self.seen.view(np.uint8))

    def blind_spots(self, seen: np.ndarray, gaps: np.ndarray) -> "BlindSpots":
        """What the error bars need to know of the donors, given the day's own clear cells and gaps."""
        looks = self.looks
        detail = self.climatology - smooth(self.climatology, looks > 0, 30)
        # A cell's detail in the climatology is lasting, less the donors' own; and unknown if none saw it.
        lasting = max(np.mean((detail**2 - self.grain.mean() / np.maximum(looks, 1))[looks > 0]), 0)
        unknown = np.where(looks > 0, 0, np.float32(lasting))
        extra = unknown.take(gaps) - (unknown[seen].mean() if seen.any() else 0)
        unseen = ~self.seen.reshape(seen.size, -1)
        usual = unseen[seen.ravel()].mean(0) if seen.any() else 0
        own_share = 1 - (looks > 0) / (looks + np.float32(1))
        unrest = self.restlessness**0.25
        return BlindSpots(
            unrest / unrest.mean(),
            extra.clip(0),
            unseen[gaps],
            self.grain * (1 - usual),
            own_share.take(gaps),
        )

    def typical(self) -> tuple[np.ndarray, float] | None:
        """The best-seen donor's departure from the others, NaN where unknown, and all donors' variance."""
        looks = self.looks.astype(np.float32)
        shared = self.seen & (looks > 1)[..., None]
        counts = shared.sum((0, 1))
        if counts.max() < 30:
            return None
        best, widen = counts.argmax(), looks / np.maximum(looks - 1, 1)
        squares = np.einsum("yxk,yxk,yxk->yx", self.anomalies, self.anomalies, shared)
        departure = np.where(shared[..., best], self.anomalies[..., best] * widen, np.nan)
        return departure, float((squares * widen**2).sum() / counts.sum())


def _mend_edges(values: np.ndarray, weights: np.ndarray, trust: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """What takes the outline of every cloud out of `mean`, whose cells were seen on different days.

    The step from a cell to the next is best told by the days that saw both. The correction makes the steps
    match those, and fades over `_FADE` cells: a screened Poisson equation, solved by cosine transform.
    """
    pull = np.zeros_like(mean)
    step_mismatch(values, weights, trust, mean, pull)
    down, across = (2 - 2 * np.cos(np.pi * np.arange(size, dtype=np.float32) / size) for size in mean.shape)
    return fft.idctn(fft.dctn(pull) / (down[:, None] + across + _FADE**-2))


def _totals(layers: np.ndarray) -> np.ndarray:
    return layers.sum(0).sum(0)
