"""What the benchmarks of the g-and-h fits share: scenes, the clock, and where plots go."""

import argparse
import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import rioxarray
import xarray as xr
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits

from heatfield.cube.grid import Grid

CELL = 1000.0


def parser(description: str | None) -> argparse.ArgumentParser:
    made = argparse.ArgumentParser(description=description)
    made.add_argument("--quick", action="store_true", help="a small size, to check that it runs")
    made.add_argument("--plots", type=Path, default=Path(__file__).parent / "results", help="a folder")
    return made


def blank(*shape: int) -> xr.DataArray:
    """Zeros on ([time], y, x), in cells of 1 km."""
    grid = Grid("EPSG:32633", (shape[-2], shape[-1]), 680_000, 5_000_000, CELL, -CELL)
    return grid.label(xr.DataArray(np.zeros(shape, np.float32), dims=("time", "y", "x")[-len(shape) :]))


def heaton() -> xr.DataArray:
    """A nearly complete MODIS scene on its sheared, sinusoidal grid."""
    return _scene("heaton/truth_2016-08-04.tif")


def croatia(date: str = "2006_07_12") -> xr.DataArray:
    """A MODIS composite with its coasts, islands and gaps."""
    packed = _scene(f"croatia/lst/LST{date}.LST_Day_1km.tif")
    return (packed.where(packed > 0) * 0.02 - 273.15).assign_attrs(units="degC")


def _scene(name: str) -> xr.DataArray:
    if not (folder := os.environ.get("HEATFIELD_DATA")):
        raise SystemExit("Set HEATFIELD_DATA to the folder of real data.")
    with rioxarray.open_rasterio(Path(folder) / name, masked=True) as scene:
        return scene.squeeze(drop=True).load()


def timed(function: Callable[..., Any], /, *args: Any, **options: Any) -> tuple[Any, float]:
    """The result of a call on one thread, and its processor time in seconds."""
    import dask

    with threadpool_limits(1), dask.config.set(scheduler="synchronous"):
        start = time.process_time()
        return function(*args, **options), time.process_time() - start


def save(figure: Figure, folder: Path, name: str) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    figure.savefig(folder / f"{name}.png", dpi=110)
    print(f"Plot: {folder / name}.png")
