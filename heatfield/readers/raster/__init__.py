"""Rasters of every format as lists of bands."""

from heatfield.errors import InputError, redact
from heatfield.readers.files import is_zarr, read_bytes, reading, suffix
from heatfield.readers.raster.band import Band
from heatfield.readers.raster.geotiff import gdal_bands

RASTER_SUFFIXES = (
    *(".tif", ".tiff", ".vrt", ".img", ".asc", ".bil", ".hgt", ".jp2"),
    *(".hdf", ".hdf4", ".he4", ".h5", ".he5", ".nc", ".nc4", ".cdf", ".zarr"),
)


def is_raster(url: str) -> bool:
    return suffix(url) in RASTER_SUFFIXES or (not suffix(url) and is_zarr(url))


def open_bands(url: str, date_format: str | None = None) -> list[Band]:
    """Every layer of a file, at each of its times. Only metadata is read."""
    with reading(url):
        if not (start := read_bytes(url, 512)):
            raise InputError(f"{redact(url)} is empty. Download it again.")
        return gdal_bands(url, date_format)
