"""Temperature units, checked where data comes in."""

import re
import warnings

import numpy as np
import xarray as xr

from heatfield.errors import HeatfieldWarning, InputError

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
    if unit == "K" or not data.attrs.get("units"):
        values = xr.apply_ufunc(
            _check_kelvin,
            values,
            kwargs={"name": name, "stated": unit == "K"},
            dask="parallelized",
            output_dtypes=[values.dtype],
            keep_attrs=True,
        )
    if unit != "C":
        scale, offset = celsius_conversion(unit)
        values = values * scale + offset
    values = values.copy(deep=False)
    values.attrs = {key: value for key, value in data.attrs.items() if key != "_FillValue"} | {
        "units": CELSIUS
    }
    return values


def _check_kelvin(values: np.ndarray, name: str, stated: bool) -> np.ndarray:
    """Xarray keeps attributes through arithmetic, so `kelvin - 273.15` still claims to be in K."""
    if not np.size(values):
        return values
    least, most = np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)
    if stated and least < most < 100:
        raise InputError(
            f"{name} has units K, but values up to {most:.3g}, which look like °C. If you converted it, "
            'say so with .assign_attrs(units="degC").'
        )
    if not stated and least > 200 and most < 370:
        warnings.warn(
            f"{name} has no units, so it is taken as °C, but its values look like kelvin. Say which with "
            '.assign_attrs(units="K") or units="degC".',
            HeatfieldWarning,
            stacklevel=2,
        )
    return values
