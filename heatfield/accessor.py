"""`cube.heatfield.fill_gaps()` and the rest: the public functions as methods.

Each is the function of the same name, with the object as its first argument. Results on dask are lazy, so
`.compute()` runs them on the active dask client. Nothing heavy is imported until a method is looked up.
"""

from importlib import import_module
from types import MethodType
from typing import Any

import xarray as xr


def _public(name: str) -> Any:
    return getattr(import_module("heatfield"), name)


class _Method:
    """The public function of this attribute's name, bound to the object, with its own signature and help."""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, accessor: Any, owner: type) -> Any:
        return self if accessor is None else MethodType(_public(self.name), accessor._data)


@xr.register_dataarray_accessor("heatfield")
class CubeAccessor:
    """heatfield's functions of a cube.

    Examples
    --------
    >>> import heatfield as hf
    >>> cube = hf.open_run("heatfield-demo/city.zarr")["ground"]["lst"]  # after `heatfield demo`
    >>> cube.heatfield.fit_lmoments().heatfield.exceedance(40).dims
    ('y', 'x')
    """

    def __init__(self, data: xr.DataArray) -> None:
        self._data = data

    fill_gaps = _Method()
    validate = _Method()
    fit_lmoments = _Method()
    fit_exact = _Method()
    fit_lowrank = _Method()
    fit_local = _Method()
    simulate = _Method()
    remove_season = _Method()
    find_heatwaves = _Method()
    assess_risk = _Method()
    exposure = _Method()

    def interpolate_air(
        self, stations: Any, covariates: xr.Dataset | None = None, **options: Any
    ) -> xr.Dataset:
        """`hf.interpolate_air`, onto this cube's grid and times."""
        air: xr.Dataset = _public("interpolate_air")(stations, self._data, covariates, **options)
        return air


@xr.register_dataset_accessor("heatfield")
class FitAccessor:
    """heatfield's functions of fitted parameters, and of the result of `assess_risk`."""

    def __init__(self, data: xr.Dataset) -> None:
        self._data = data

    cluster_zones = _Method()
    exceedance = _Method()
    return_level = _Method()
    mean_beyond = _Method()
    heatwave_chance = _Method()
    exposure = _Method()
