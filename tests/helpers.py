"""Small tools that many tests share."""

from contextlib import contextmanager

import dask
import numpy as np
import pandas as pd
import xarray as xr

from heatfield.cube.grid import Grid


def make_cube(values, *, cell=1000.0, start="2020-07-01", crs="EPSG:32633", corner=(500_000.0, 5_000_000.0)):
    """A (time, y, x) or (y, x) array as a north-up cube of daily scenes in °C."""
    values = np.asarray(values)
    cube = xr.DataArray(values, dims=("time", "y", "x")[-values.ndim :], attrs={"units": "degC"})
    if values.ndim == 3:
        cube = cube.assign_coords(time=pd.date_range(start, periods=len(values)))
    return Grid(crs, values.shape[-2:], *corner, cell, -cell).label(cube)


def flip_y(data):
    return data.isel(y=slice(None, None, -1))


@contextmanager
def computes_nothing():
    """Fail if dask computes anything inside the block."""

    def refuse(*args, **kwargs):
        raise AssertionError("building a lazy result computed something")

    with dask.config.set(scheduler=refuse):
        yield
