"""Values that would lose their meaning as plain numbers: those with units, and those under a mask."""

import datetime
from typing import Any

import numpy as np

from pdm.model.errors import warn

_PLAIN = (float, int)
# How each library takes a unit off; {unit} is the one that the parameter is in.
_RECIPES = {
    "brian2": "x / {unit}",
    "pint": 'x.m_as("{unit}")',
    "astropy": 'x.to_value("{unit}")',
    "unyt": 'x.to_value("{unit}")',
    "quantities": 'x.rescale("{unit}").magnitude',
}


def refuse_units_and_masks(name: str, value: Any) -> None:
    """numpy would drop a unit or a mask in silence, from an array or from the members of a list."""
    if type(value) in _PLAIN:
        return
    if hasattr(value, "dims"):  # xarray wraps the array that carries the unit
        value = getattr(value, "data", value)
    dtype = getattr(value, "dtype", None)
    if np.ma.is_masked(value):
        first = int(np.argmax(np.ma.getmaskarray(value)))
        raise ValueError(
            f"{name} must have no masked values; entry {first} (counting from 0) is masked, "
            "so leave it out, as x.compressed() does"
        )
    if isinstance(value, datetime.timedelta) or getattr(dtype, "kind", "") == "m":
        recipe = 'x / np.timedelta64(1, "ms")'
    elif _has_unit(value):
        libraries = (kind.__module__.partition(".")[0] for kind in type(value).__mro__)
        recipe = next((_RECIPES[each] for each in libraries if each in _RECIPES), "x / {unit}")
    else:
        if isinstance(value, list | tuple) or (getattr(dtype, "kind", "") == "O" and np.ndim(value) == 1):
            for member in {type(each): each for each in value}.values():
                refuse_units_and_masks(name, member)
        return
    time, voltage = recipe.format(unit="ms"), recipe.format(unit="mV")
    also = "" if time == voltage else f", or {voltage} for a voltage"
    raise ValueError(
        f"{name} must be plain numbers, with times in ms and rates in Hz, but has a unit that would be "
        f"lost; type {time} for a time{also}"
    )


def _has_unit(value: Any) -> bool:
    if hasattr(getattr(value, "dim", None), "is_dimensionless"):  # Brian2, which keeps no scale factors
        return not value.dim.is_dimensionless
    if hasattr(getattr(value, "dtype", None), "units"):  # a pandas column of pint's
        return True
    for attribute in "dimensionality", "unit", "units":
        if hasattr(type(value), attribute) and getattr(value, attribute) is not None:
            unit = (
                getattr(value, "units", None) if attribute == "dimensionality" else getattr(value, attribute)
            )
            return str(unit) not in ("", "dimensionless", "1.0 dimensionless")
    return False


def warn_if_seconds(name: str, value: float, shortest: float) -> None:
    """A time under `shortest` (ms) is far more often typed in seconds than meant."""
    if 0 < value < shortest:
        warn(f"{name} is {value:g} ms, which looks like seconds; if so, type {1000 * value:g}", UserWarning)
