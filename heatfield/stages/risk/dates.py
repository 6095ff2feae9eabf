"""What a cube's dates allow: which scenes are consecutive days, and how much of the year they cover."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from heatfield.errors import InputError
from heatfield.models.risk.season import YEAR


@dataclass(frozen=True)
class Dates:
    """Each scene's start in days since the first, and its length in days."""

    days: np.ndarray
    lengths: np.ndarray

    @classmethod
    def of(cls, cube: xr.DataArray) -> "Dates":
        index = cube.indexes.get("time")
        if not isinstance(index, pd.DatetimeIndex | xr.CFTimeIndex):
            raise InputError(
                "The cube needs a time dimension of dates. Set them with .assign_coords(time=...)."
            )
        days = np.asarray((index - index[0]) / pd.Timedelta(days=1), float)
        if not (np.diff(days) >= 0).all():
            raise InputError('The cube\'s dates are missing or out of order. Use .sortby("time").')
        return cls(days, np.broadcast_to(cube.coords.get("period_days", 1), days.shape).astype(float))

    @property
    def follows(self) -> np.ndarray:
        """True for each one-day scene that comes a day after another. Overpass times may wander."""
        single = self.lengths <= 1
        return np.append(False, (np.round(np.diff(self.days)) == 1) & single[1:] & single[:-1])

    def why_no_spells(self, min_days: int) -> str | None:
        """Why no spell of `min_days` could be seen in these scenes, if that is so."""
        if (self.lengths > 1).all():
            return f"the scenes are composites of {np.median(self.lengths):g} days"
        if (np.round(np.diff(self.days)) == 0).any():
            return "some days have more than one scene"
        if np.bincount(np.cumsum(~self.follows)).max() < min_days:
            return f"no {min_days} scenes are on consecutive days"
        return None

    @property
    def season_days(self) -> int:
        """The length of the part of the year that the scenes span: 92 for any number of Junes to Augusts."""
        span = (self.days + self.lengths).max()
        if span <= YEAR:
            return round(span)
        order = np.argsort(self.days % YEAR)
        starts = (self.days % YEAR)[order]
        unseen = (np.append(starts[1:], starts[0] + YEAR) - starts - self.lengths[order]).max()
        # Leap days shift the years against each other by up to a day.
        return 365 if unseen < 2 else max(int(YEAR - unseen + 0.01), 1)
