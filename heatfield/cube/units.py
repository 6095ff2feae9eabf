"""Temperature units, checked where data comes in."""

import re

import numpy as np
import xarray as xr

from heatfield.errors import InputError

CELSIUS = "degC"
ZERO_CELSIUS = 273.15

_SPELLINGS = {
    "C": {"c", "celsius", "centigrade", "℃"},
    "K": {"k", "kelvin", "kelvins"},
    "F": {"f", "fahrenheit", "℉"},
}


def temperature_unit(text: str) -> str | None:
    """Which of "C", "K" and "F" a spelling such as "degrees_Celsius" or "°F" means, if any."""
    bare = re.sub(r"degrees?|deg|[°º_.\s]", "", text.lower())
    return next((unit for unit, spellings in _SPELLINGS.items() if bare in spellings), None)


def celsius_conversion(unit: str) -> tuple[float, float]:
    """The scale and offset that turn values in "C", "K" or "F" into °C."""
    return {"C": (1.0, 0.0), "K": (1.0, -ZERO_CELSIUS), "F": (5 / 9, -160 / 9)}[unit]


def as_celsius(data: xr.DataArray, name: str = "the cube") -> xr.DataArray:
    """Floating-point °C, converted as the `units` attribute says. With no attribute, °C is assumed."""
    stated = str(data.attrs.get("units") or CELSIUS)
    unit = temperature_unit(stated)
    if unit is None:
        raise InputError(
            f"{name} has units {stated!r}, which is no temperature. Set them to degC, K or degF."
        )
    if data.attrs.get("scale_factor", 1) != 1 or data.attrs.get("add_offset", 0) != 0:
        raise InputError(
            f"{name} still holds packed values. Open it with hf.open_lst or mask_and_scale=True."
        )
    values = data if data.dtype in (np.float32, np.float64) else data.astype(np.float32)
    fill = data.attrs.get("_FillValue")
    if fill is not None and not np.isnan(fill):
        values = values.where(data != fill)
    if unit != "C":
        scale, offset = celsius_conversion(unit)
        values = values * scale + offset
    values = values.copy(deep=False)
    values.attrs = {key: value for key, value in data.attrs.items() if key != "_FillValue"} | {
        "units": CELSIUS
    }
    return values
