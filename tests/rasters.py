"""Small files of each kind that users download."""

import netCDF4
import numpy as np
import pandas as pd
import pyogrio.raw
import rasterio
import shapely
import xarray as xr
from affine import Affine
from pyhdf.SD import SD, SDC

UTM = "EPSG:32633"
SINUSOIDAL = "+proj=sinu +R=6371007.181 +units=m"
TILE = 1111950.51977


def write_tif(path, values, *, crs=UTM, cell=1000.0, corner=(500_000, 5_000_000), tags=None, **settings):
    """`settings` are set on the open file: nodata, scales, units, descriptions."""
    values = np.asarray(values)
    values = values.reshape(-1, *values.shape[-2:])
    path.parent.mkdir(parents=True, exist_ok=True)
    transform = Affine(cell, 0, corner[0], 0, -cell, corner[1])
    count, height, width = values.shape
    with rasterio.open(path, "w", "GTiff", width, height, count, crs, transform, values.dtype) as raster:
        for name, value in settings.items():
            setattr(raster, name, value)
        raster.update_tags(**(tags or {}))
        raster.write(values)
    return path


def write_scene(path, celsius, **grid):
    return write_tif(path, np.asarray(celsius, np.float32), tags={"units": "degC"}, **grid)


def packed(celsius):
    """As MODIS stores it."""
    return np.nan_to_num((np.asarray(celsius) + 273.15) / 0.02).round().astype(np.uint16)


def weather(*shape, seed=0):
    """Temperatures that MODIS packing keeps exactly."""
    return np.random.default_rng(seed).integers(14_000, 15_500, shape) * 0.02 - 273.15


def _structure(shape, h, v):
    west, north = -20015109.3558 + h * TILE, 10007554.6779 - v * TILE
    return (
        f'GROUP=GridStructure\n\tGridName="Grid"\n\tXDim={shape[1]}\n\tYDim={shape[0]}\n'
        f"\tUpperLeftPointMtrs=({west:f},{north:f})\n\tLowerRightMtrs=({west + TILE:f},{north - TILE:f})\n"
        "\tProjection=GCTP_SNSOID\n\tProjParams=(6371007.181000,0,0,0,0,0,0,0,0,0,0,0,0)\nEND_GROUP\n"
    )


def _attributes(name):
    if name.startswith("LST"):
        return {"units": "K", "scale_factor": 0.02, "valid_range": [7500, 65535]}
    return {"scale_factor": 0.1, "valid_range": [0, 240]} if "time" in name.lower() else {}


def write_modis(path, layers, *, product="MOD11A1", date="2020-07-01", h=18, v=4, swath=False):
    """An HDF4 tile with as few cells as the layers have."""
    file = SD(str(path), SDC.WRITE | SDC.CREATE)
    for name, values in layers.items():
        layer = file.create(name, getattr(SDC, values.dtype.name.upper()), values.shape)
        layer[:] = values
        for key, value in _attributes(name).items():
            setattr(layer, key, value)
        layer.endaccess()
    core = "".join(
        f'OBJECT = {key}\n NUM_VAL = 1\n VALUE = "{value}"\nEND_OBJECT = {key}\n'
        for key, value in {
            "ASSOCIATEDSENSORSHORTNAME": "MODIS",
            "SHORTNAME": product,
            "RANGEBEGINNINGDATE": date,
        }.items()
    )
    setattr(file, "CoreMetadata.0", core)
    setattr(file, "StructMetadata.0", 'SwathName="Swath"' if swath else _structure(values.shape, h, v))
    file.end()
    return path


def day_layers(celsius, qc=0, view_time=10.5):
    shape = np.shape(celsius)
    return {
        "LST_Day_1km": packed(celsius),
        "QC_Day": np.full(shape, qc, np.uint8),
        "Day_view_time": np.full(shape, round(view_time * 10), np.uint8),
    }


def write_viirs(path, layers, *, product="VNP21A1D", date="2020-07-01"):
    with netCDF4.Dataset(path, "w") as file:
        file.ShortName, file.RangeBeginningDate = product, date
        fields = file.createGroup("HDFEOS/GRIDS/Grid/Data Fields")
        shape = next(iter(layers.values())).shape
        dims = [
            fields.createDimension(name, size) for name, size in zip(("YDim", "XDim"), shape, strict=True)
        ]
        for name, values in layers.items():
            layer = fields.createVariable(name, values.dtype, dims)
            layer[:] = values
            layer.setncatts(_attributes(name))
        information = file.createGroup("HDFEOS INFORMATION")
        information.createVariable("StructMetadata.0", str)[...] = np.array(_structure(shape, 18, 4), object)
    return path


def lonlat_cube(celsius, lon=None, lat=None, units="degC"):
    """A plain CF dataset, north up."""
    days, rows, cols = np.shape(celsius)
    coords = {
        "time": pd.date_range("2020-07-01", periods=days),
        "lat": 46 - 0.1 * np.arange(rows) if lat is None else lat,
        "lon": 15 + 0.1 * np.arange(cols) if lon is None else lon,
    }
    return xr.Dataset({"ts": (("time", "lat", "lon"), celsius, {"units": units})}, coords)


def write_shapes(path, geometries, crs=UTM, **fields):
    columns = [np.array(values, object) for values in fields.values()]
    kind = geometries[0].geom_type
    pyogrio.raw.write(
        str(path), shapely.to_wkb(geometries), columns, list(fields), crs=crs, geometry_type=kind
    )
    return path
