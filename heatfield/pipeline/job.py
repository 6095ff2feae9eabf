"""What a stage of a run is given to work with."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import xarray as xr

from heatfield.pipeline.inputs import Inputs
from heatfield.pipeline.settings.root import Settings
from heatfield.pipeline.settings.section import FitTo


class Writer(Protocol):
    """Where a stage's data goes: to the store in a run, and nowhere in a plan."""

    def checkpoint(self, name: str, data: xr.Dataset) -> xr.Dataset: ...

    def publish(self, data: xr.Dataset, name: str = "result") -> xr.Dataset: ...


@dataclass(frozen=True)
class Job:
    """`result(stage)` opens what an earlier stage stored."""

    settings: Settings
    inputs: Inputs
    result: Callable[[str], xr.Dataset]
    writer: Writer

    def covariates(self) -> xr.Dataset | None:
        return None if self.inputs.covariates is None else self.result("input")[list(self.inputs.covariates)]

    def observed(self) -> xr.DataArray:
        return self.cube("observed").notnull()

    def cube(self, fit_to: FitTo) -> xr.DataArray:
        """The temperatures that a g-and-h stage is fitted to, NaN outside the mask."""
        if fit_to == "observed":
            return self.result("input")["lst"]
        return self.result("ground")["lst" if fit_to == "filled" else "lst_draw"]
