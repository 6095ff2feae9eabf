"""Files of points, lines and polygons."""

from dataclasses import dataclass

import numpy as np
import shapely
from rasterio.features import rasterize

from heatfield.cube.grid import Grid
from heatfield.errors import InputError, redact
from heatfield.readers.files import Paths, find_files, on_disk, reading, some, suffix
from heatfield.readers.raster.lattice import Box, box_of, extent_text, is_geographic, project

VECTOR_SUFFIXES = (".geojson", ".json", ".gpkg", ".shp", ".kml", ".gml", ".fgb", ".zip")
MAX_FEATURES = 2_000_000
_LONGITUDES, _LATITUDES = "lon*,lng,x,stop_lon", "lat*,y,stop_lat"


@dataclass(frozen=True)
class Shapes:
    """A file's geometries and their attributes."""

    url: str
    crs: str
    geometries: np.ndarray
    fields: dict[str, np.ndarray]

    def __str__(self) -> str:
        return redact(self.url)

    @property
    def box(self) -> Box:
        west, south, east, north = shapely.total_bounds(self.geometries)
        return west, south, east, north

    def polygons(self) -> "Shapes":
        kept = shapely.get_dimensions(self.geometries) == 2
        if not kept.any():
            raise InputError(f"{self} holds points or lines only. Give a file of polygons.")
        fields = {name: values[kept] for name, values in self.fields.items()}
        return Shapes(self.url, self.crs, self.geometries[kept], fields)

    def on(self, grid: Grid) -> np.ndarray:
        """The geometries in the grid's CRS; None for those that have no place in it."""
        # A straight edge bends in another CRS.
        shapes = shapely.segmentize(self.geometries, 0.02 if is_geographic(self.crs) else 2000)
        moved = shapely.transform(
            shapes, lambda xy: np.nan_to_num(np.column_stack(project(self.crs, grid.crs, *xy.T)), nan=1e30)
        )
        moved[shapely.bounds(moved).max(axis=1) >= 1e30] = None
        return moved  # type: ignore[no-any-return]


def is_vector(url: str) -> bool:
    return suffix(url) in VECTOR_SUFFIXES


def read_shapes(path: Paths) -> Shapes:
    """The first layer of a vector file, or the points of a CSV with longitude and latitude columns."""
    import pyogrio.raw

    urls = find_files(path)
    urls = [url for url in urls if is_vector(url)] or urls
    if len(urls) > 1:
        raise InputError(redact(f"{path} names several files ({some(urls)}). Name one."))
    url, table = urls[0], suffix(urls[0]) in (".csv", ".tsv")
    options = {"X_POSSIBLE_NAMES": _LONGITUDES, "Y_POSSIBLE_NAMES": _LATITUDES} if table else {}
    with reading(url), on_disk(url) as local:
        meta, _, stored, columns = pyogrio.raw.read(
            local, force_2d=True, max_features=MAX_FEATURES + 1, **options
        )
        geometries = shapely.from_wkb([] if stored is None else stored, on_invalid="fix")
    if len(geometries) > MAX_FEATURES:
        raise InputError(f"{redact(url)} has over {MAX_FEATURES:,} features. Cut it to the study area.")
    kept = ~(shapely.is_missing(geometries) | shapely.is_empty(geometries))
    if not kept.any():
        cure = "Name its columns lon and lat." if table else "Check that it is the right file."
        raise InputError(f"{redact(url)} holds no points, lines or polygons. {cure}")
    if not (crs := "EPSG:4326" if table else meta["crs"]):
        raise InputError(f"{redact(url)} has no CRS. A shapefile needs its .prj file beside it.")
    fields = {name: values[kept] for name, values in zip(meta["fields"], columns, strict=True)}
    shapes = Shapes(url, crs, geometries[kept], fields)
    if is_geographic(crs) and (np.abs(shapes.box) > [360, 90.01, 360, 90.01]).any():
        raise InputError(
            f"{shapes} should hold longitudes and latitudes, but spans {some(f'{v:g}' for v in shapes.box)}. "
            "Save it with its CRS, as a GeoPackage for instance."
        )
    return shapes


@dataclass(frozen=True)
class Outlines:
    """Polygons in a grid's CRS, each with a code above 0."""

    polygons: np.ndarray
    codes: np.ndarray

    @classmethod
    def on(cls, grid: Grid, shapes: Shapes, codes: np.ndarray) -> "Outlines":
        polygons = shapes.on(grid)
        if is_geographic(grid.crs):
            turned = [shapely.transform(polygons, lambda xy, s=s: np.add(xy, [s, 0])) for s in (0, -360, 360)]
            polygons, codes = np.concatenate(turned), np.tile(codes, 3)
        near = shapely.intersects(polygons, shapely.box(*box_of(grid)))
        if not near.any():
            raise InputError(
                f"{shapes} has no polygon on the grid, which spans {extent_text(grid)}. Check its CRS, and that "
                "longitude comes before latitude."
            )
        return cls(polygons[near], codes[near])

    def __call__(self, window: Grid) -> np.ndarray:
        """The code of the polygon that holds each cell's centre, or 0; the last one where they overlap."""
        near = shapely.intersects(shapely.envelope(self.polygons), shapely.box(*box_of(window)))
        codes = np.zeros(window.shape, np.int32)
        if near.any():
            pairs = zip(self.polygons[near], self.codes[near].tolist(), strict=True)
            rasterize(pairs, out=codes, transform=window.transform)
        return codes[None]
