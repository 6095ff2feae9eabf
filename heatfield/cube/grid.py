"""The grid as one value, and distance on the ground."""

from dataclasses import dataclass
from functools import lru_cache
from typing import TypeVar

import numpy as np
import pyproj
import rioxarray  # noqa: F401  (registers the .rio accessor)
import xarray as xr
from affine import Affine
from numpy.typing import ArrayLike

from heatfield.errors import InputError
from heatfield.models.earth import to_cartesian

Labelled = TypeVar("Labelled", xr.DataArray, xr.Dataset)


@lru_cache(maxsize=32)
def _transformer(source: str, target: str) -> pyproj.Transformer:
    return pyproj.Transformer.from_crs(source, target, always_xy=True)


@dataclass(frozen=True)
class Grid:
    """A regular raster. Rows and columns may be fractional; whole numbers are the cells' centres."""

    crs: str
    shape: tuple[int, int]
    x0: float
    y0: float
    dx: float
    dy: float

    @classmethod
    def of(cls, data: xr.DataArray | xr.Dataset, name: str = "the cube") -> "Grid":
        """The grid of an xarray object with `y` and `x` coordinates and a CRS."""
        if not {"y", "x"} <= set(data.indexes):
            raise InputError(f"{name} needs coordinates called y and x; it has {list(data.indexes)}.")
        if data.rio.crs is None:
            raise InputError(
                f"{name} has no CRS, so distances on the ground cannot be told. Set one with "
                '.rio.write_crs("EPSG:...") or, for a zarr or NetCDF file, open it with decode_coords="all".'
            )
        x, y = data["x"].values.astype(float), data["y"].values.astype(float)
        dx, dy = _step(x, "x", name), _step(y, "y", name)
        if dx is None or dy is None:
            # A single row or column has no spacing of its own: trust the stored transform, or square cells.
            stored = data["spatial_ref"].attrs.get("GeoTransform") if "spatial_ref" in data.coords else None
            size = abs(dx or dy or 1.0)
            terms = [float(term) for term in stored.split()] if stored else [0, size, 0, 0, 0, size]
            dx, dy = dx or abs(terms[1]), dy or -abs(terms[5])
        return cls(data.rio.crs.to_wkt(), (y.size, x.size), float(x[0]), float(y[0]), dx, dy)

    @classmethod
    def from_transform(cls, crs: str, shape: tuple[int, int], transform: Affine) -> "Grid":
        """The grid of a GDAL geotransform without rotation."""
        dx, dy = transform.a, transform.e
        return cls(crs, shape, transform.c + dx / 2, transform.f + dy / 2, dx, dy)

    @property
    def transform(self) -> Affine:
        return Affine(self.dx, 0, self.x0 - self.dx / 2, 0, self.dy, self.y0 - self.dy / 2)

    @property
    def x(self) -> np.ndarray:
        return self.x0 + self.dx * np.arange(self.shape[1])

    @property
    def y(self) -> np.ndarray:
        return self.y0 + self.dy * np.arange(self.shape[0])

    @property
    def centre(self) -> tuple[float, float]:
        return (self.shape[0] - 1) / 2, (self.shape[1] - 1) / 2

    def window(self, rows: slice, cols: slice) -> "Grid":
        """The grid of a block of cells, which may reach past this grid's edge."""
        shape = (rows.stop - rows.start, cols.stop - cols.start)
        x0, y0 = self.x0 + cols.start * self.dx, self.y0 + rows.start * self.dy
        return Grid(self.crs, shape, x0, y0, self.dx, self.dy)

    def label(self, data: Labelled) -> Labelled:
        """Give an object with `y` and `x` dimensions this grid's coordinates, CRS and transform."""
        data = data.assign_coords(y=self.y, x=self.x).rio.write_crs(self.crs)
        return data.rio.write_transform(self.transform).rio.write_coordinate_system()

    def lonlat(self, rows: ArrayLike, cols: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """Longitude and latitude in degrees; `rows` and `cols` broadcast."""
        x, y = np.broadcast_arrays(self.x0 + self.dx * np.asarray(cols), self.y0 + self.dy * np.asarray(rows))
        lon, lat = _transformer(self.crs, "EPSG:4326").transform(x, y)
        return np.asarray(lon), np.asarray(lat)

    def locate(self, lon: ArrayLike, lat: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """The fractional row and column of points given in degrees."""
        x, y = _transformer("EPSG:4326", self.crs).transform(np.asarray(lon, float), np.asarray(lat, float))
        if pyproj.CRS(self.crs).is_geographic:
            middle = self.x0 + self.dx * self.centre[1]
            x = middle + (np.asarray(x) - middle + 180) % 360 - 180
        return (np.asarray(y) - self.y0) / self.dy, (np.asarray(x) - self.x0) / self.dx

    def cartesian(self, rows: ArrayLike, cols: ArrayLike) -> np.ndarray:
        """Earth-centred positions in metres, on a last axis of 3: their distances are chords."""
        return to_cartesian(*self.lonlat(rows, cols))

    def metric(self, row: float, col: float) -> np.ndarray:
        """The 2 × 2 matrix J that turns a lag (rows, columns) near a cell into metres (north, east).

        The distance on the ground is the length of `J @ lag`. Where the cell lies off the globe, as in the
        corners of a sinusoidal tile, the metric is that of the first place on the way to the grid's centre.
        """
        for share in np.linspace(0, 1, 21):
            at_row, at_col = (1 - share) * np.array([row, col]) + share * np.array(self.centre)
            lon, lat = self.lonlat(at_row + _PROBE[0], at_col + _PROBE[1])
            if np.isfinite(lon).all() and np.isfinite(lat).all():
                break
        else:
            raise InputError("The grid lies off the globe: its CRS does not fit its coordinates.")
        points = to_cartesian(lon, lat)
        steps = np.stack([points[2] - points[1], points[4] - points[3]], axis=1)
        lam, phi = np.radians(lon[0]), np.radians(lat[0])
        north = [-np.sin(phi) * np.cos(lam), -np.sin(phi) * np.sin(lam), np.cos(phi)]
        east = [-np.sin(lam), np.cos(lam), 0.0]
        return np.array([north, east]) @ steps

    @property
    def cell_size(self) -> float:
        """The side, in metres, of a square with the area of the central cell."""
        return float(np.sqrt(abs(np.linalg.det(self.metric(*self.centre)))))


# A cell's centre and the middles of its four sides, as offsets in rows and in columns.
_PROBE = np.array([[0, -0.5, 0.5, 0, 0], [0, 0, 0, -0.5, 0.5]])


def _step(values: np.ndarray, axis: str, name: str) -> float | None:
    if values.size == 0:
        raise InputError(f"{name} has no cells along {axis}. Check the order of the slice that selected it.")
    if values.size == 1:
        return None
    step = (values[-1] - values[0]) / (values.size - 1)
    if step == 0 or not np.abs(values - values[0] - step * np.arange(values.size)).max() < 0.05 * abs(step):
        raise InputError(f"{name} is not evenly spaced along {axis}. Resample it onto a regular grid first.")
    return float(step)
