"""The layers in a set of files, and which of them are the temperatures wanted."""

import os
import re
import warnings
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import datetime

from heatfield.cube.units import temperature_unit
from heatfield.errors import HeatfieldWarning, InputError, redact, suggest
from heatfield.readers.files import Paths, file_name, find_files, read_bytes, reading, some, suffix, unbundled
from heatfield.readers.lst.products import (
    LANDSAT,
    Product,
    Role,
    companions,
    has_word,
    identify,
    is_landsat_metadata,
    is_night,
    role_of,
)
from heatfield.readers.raster import is_raster, open_bands
from heatfield.readers.raster.band import Band
from heatfield.readers.raster.dates import find_date

MAX_FILES = 50_000


def note(message: str) -> None:
    warnings.warn(redact(message), HeatfieldWarning, stacklevel=3)


@dataclass(frozen=True)
class Layer:
    """A band and what it is. `instant` is the time of the view in UTC, where a file states one beside a date."""

    band: Band
    product: Product
    role: Role | None
    night: bool | None
    time: datetime | None
    instant: datetime | None = None

    @classmethod
    def of(cls, band: Band, date_format: str | None = None) -> "Layer":
        name = file_name(band.url)
        product = identify(band.product, name, band.name)
        role = role_of(band.name) or (None if band.is_variable else role_of(name))
        if role is None and re.search(
            r"(surface|skin)[ _]temp", f"{band.name} {band.meaning}", re.IGNORECASE
        ):
            role = "lst" if temperature_unit(band.packing.units or "K") else None
        is_temperature = temperature_unit(band.packing.units or "") is not None
        if role in ("qc", "cloud") and is_temperature and not band.is_variable:
            role = "lst"
        # Landsat's other bands, such as level 1 radiances, would pass for temperatures once scaled.
        if (
            role is None
            and not is_temperature
            and (product is LANDSAT or (product.name and band.is_variable))
        ):
            role = "other"
        folder = os.path.basename(os.path.dirname(band.url))
        named = find_date(name, date_format)
        time = band.time or named or find_date(folder, date_format)
        if band.time and named and named.date() == band.time.date() and not band.is_variable:
            time = max(band.time, named)  # the one with a time of day
        return cls(band, product, role, is_night(band.name, band.product, band.meaning, name), time)


def read_layers(paths: Paths, date_format: str | None) -> list[Layer]:
    """Every layer of the rasters that `paths` name, and of their companions."""
    named = unbundled(find_files(paths))
    urls = [url for url in named if is_raster(url)] or [url for url in named if not is_landsat_metadata(url)]
    if not any(map(is_raster, urls)) and (len(urls) != 1 or suffix(urls[0]) in (".zip", ".gz", ".csv")):
        raise InputError(
            f"No raster is among {some(map(file_name, named))}. Give GeoTIFF, HDF, NetCDF or zarr files, and "
            "unpack archives first."
        )
    if len(urls) > MAX_FILES:
        raise InputError(f"{len(urls):,} files are more than the limit of {MAX_FILES:,}. Narrow the pattern.")
    beside = companions(urls)
    metadata = {
        file_name(url).rpartition("_")[0]: url for url in (*named, *beside) if is_landsat_metadata(url)
    }
    layers = []
    for url in sorted({*urls, *filter(is_raster, beside)}):
        found = [Layer.of(band, date_format) for band in open_bands(url, date_format)]
        scene = re.sub(r"(?i)_ST_B\d+\.tiff?$", "", file_name(url))
        layers += [_with_metadata(layer, metadata[scene]) for layer in found] if scene in metadata else found
    return layers


def _with_metadata(layer: Layer, url: str) -> Layer:
    """A Landsat band with the scale and time from its MTL file, be that text, XML or JSON."""
    with reading(url):
        text = read_bytes(url, 2**20).decode("latin-1")

        def stated(key: str) -> str | None:
            match = re.search(rf'{key}["\s=:>]+([-+\d.:eE]+)', text)
            return match[1] if match else None

        scale, offset = stated(r"TEMPERATURE_MULT_BAND_ST_B\d+"), stated(r"TEMPERATURE_ADD_BAND_ST_B\d+")
        date, clock = stated("DATE_ACQUIRED"), stated("SCENE_CENTER_TIME")
        band = layer.band
        if scale and offset and band.dtype.kind != "f":
            band = replace(band, packing=replace(band.packing, scale=float(scale), offset=float(offset)))
        instant = datetime.fromisoformat(f"{date}T{clock[:8]}") if date and clock else None
    time = datetime.fromisoformat(date) if date else layer.time
    return replace(layer, band=band, product=LANDSAT, time=time, instant=instant)


def temperatures(layers: list[Layer], wanted: str | None, product: str | None) -> list[Layer]:
    """The layers that make one series of ground temperatures."""
    if wanted is not None and wanted.lower() not in ("day", "night"):
        found = _named(layers, wanted)
    else:
        found = _by_day_or_night(_likeliest(layers), wanted and wanted.lower())
    found = _of_one_product(found, product)
    shared = Counter((layer.band.url, layer.time) for layer in found if not find_date(layer.band.name))
    crowded = (
        layer for layer in found if shared[layer.band.url, layer.time] > 1 and not layer.band.is_variable
    )
    if undated := [layer for layer in found if layer.time is None] or list(crowded):
        raise InputError(
            f"No date is found for {_files(undated)}. Put one in the name, as in lst_2020-07-31.tif, or set "
            'date_format, such as "%d-%m-%Y". The bands of a stack need their dates as descriptions.'
        )
    variables = {(layer.band.url, layer.band.name) for layer in found if layer.band.is_variable}
    if len(variables) > len({url for url, _ in variables}):
        names = sorted({name for _, name in variables})
        raise InputError(f"{found[0].band} has several temperatures: {some(names)}. Choose one with `layer`.")
    return found


def _files(layers: list[Layer]) -> str:
    return some(dict.fromkeys(str(layer.band) for layer in layers))


def _named(layers: list[Layer], wanted: str) -> list[Layer]:
    found = [layer for layer in layers if layer.band.name == wanted] or [
        layer
        for layer in layers
        if has_word(layer.band.name + ("" if layer.band.is_variable else f" {layer.band}"), re.escape(wanted))
        and layer.role == role_of(wanted)
    ]
    if not found:
        names = dict.fromkeys(
            ["day", "night", *(layer.band.name for layer in layers if layer.band.is_variable)]
        )
        raise InputError(f"No layer {wanted!r} is in {_files(layers)}. {suggest(wanted, names)}")
    return found


def _likeliest(layers: list[Layer]) -> list[Layer]:
    """The layers that say they are ground temperature; failing those, any temperature; failing that, any."""
    candidates = [layer for layer in layers if layer.role in ("lst", None)]
    if not candidates:
        names = some(dict.fromkeys(layer.band.name or str(layer.band) for layer in layers))
        raise InputError(
            f"No ground temperature is among {names}. Add the temperature files, or name one with `layer`."
        )
    found = candidates
    named = {
        (layer.band.url, layer.time) for layer in candidates if layer.role and not layer.band.is_variable
    }
    stacks = {url for url, _ in named}
    tests: list[Callable[[Layer], object]] = [
        lambda layer: layer.time,
        lambda layer: layer.role or (layer.band.url in stacks and (layer.band.url, layer.time) not in named),
        lambda layer: not layer.band.packing.units or temperature_unit(layer.band.packing.units),
        lambda layer: layer.band.packing.units or not layer.band.is_variable,
    ]
    for test in tests:
        found = [layer for layer in found if test(layer)] or found
    used, taken = {layer.band.url for layer in found}, {layer.band for layer in found}
    left = [
        layer
        for layer in candidates
        if layer.band not in taken
        and not (layer.band.url in used and (layer.time or layer.band.is_variable))
        and (layer.role or (layer.time and not layer.product.name))
    ]
    if left:
        note(f"Left out, as they have no date or are not named as ground temperature: {_files(left)}.")
    return found


def _by_day_or_night(layers: list[Layer], wanted: str | None) -> list[Layer]:
    night = [layer for layer in layers if layer.night]
    day = [layer for layer in layers if not layer.night]
    if not (found := {"day": day, "night": night, None: day or night}[wanted]):
        raise InputError(
            f"No {wanted} layer is in {_files(layers)}. Remove the `layer` setting, or add those files."
        )
    return found


def _of_one_product(layers: list[Layer], wanted: str | None) -> list[Layer]:
    products = sorted({layer.product for layer in layers}, key=str)
    if wanted is not None:
        chosen = [
            p for p in products if wanted.lower() in (p.name.lower(), p.satellite.lower(), str(p).lower())
        ]
        if not chosen:
            raise InputError(f"product is {wanted!r}, but the files hold {some(products)}.")
        products = chosen
    if len(products) > 1:
        raise InputError(
            f"The files mix {' and '.join(map(str, products))}, which see the ground at different hours or in "
            f'different ways. Choose one, as in product = "{products[0].name or products[0]}", or narrow the paths.'
        )
    return [layer for layer in layers if layer.product == products[0]]
