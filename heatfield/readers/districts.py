"""Named polygons as codes on the grid."""

import re

import numpy as np
import pandas as pd
import xarray as xr

from heatfield.cube.grid import Grid
from heatfield.errors import InputError, suggest
from heatfield.readers.files import PathLike
from heatfield.readers.raster.maps import lazy_layers, map_like
from heatfield.readers.vectors import Outlines, Shapes, read_shapes

NO_DISTRICT = -1


def open_districts(
    path: PathLike, like: xr.DataArray | xr.Dataset, name_field: str | None = None
) -> tuple[xr.DataArray, list[str]]:
    """Each cell's district as a lazy index into the names, or -1, and the names in the file's order.

    A cell belongs to the polygon that holds its centre. Polygons of one name are one district.
    """
    grid, shapes = Grid.of(like), read_shapes(path).polygons()
    codes, names = pd.factorize(np.array(_names(shapes, name_field), object))
    outlines = Outlines.on(grid, shapes, codes + 1)
    district = lazy_layers("district", [outlines], grid, np.int32)[0] + np.int32(NO_DISTRICT)
    return map_like(district, like, long_name="district", units="1"), list(names)


def _names(shapes: Shapes, field: str | None) -> list[str]:
    if field is None:
        texts = [name for name, values in shapes.fields.items() if values.dtype.kind == "O"]
        # The most telling field has the most distinct values; among equals, one that is called a name.
        field = max(
            texts,
            key=lambda name: (
                bool(re.search("name|nom|naziv|district|ward", name, re.IGNORECASE)),
                len(set(map(str, shapes.fields[name]))),
            ),
            default=None,
        )
    elif field not in shapes.fields:
        raise InputError(f"{shapes} has no field {field!r}. {suggest(field, shapes.fields)}")
    values = shapes.fields[field] if field else [None] * len(shapes.geometries)
    return [
        f"district {number}" if pd.isna(value) is True or value == "" else str(value)
        for number, value in enumerate(values, 1)
    ]
