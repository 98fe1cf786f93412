"""What all plots share."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes


def axes_or_new(ax: Axes | None) -> Axes:
    """The axes given, or those of a new pyplot figure."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


def label(variable: xr.DataArray) -> str:
    """A variable's long name, with its unit if it has one."""
    name, units = variable.attrs.get("long_name", variable.name), variable.attrs.get("units", "1")
    return literal(name if units == "1" else f"{name} ({units})")


def literal(text: object) -> str:
    """A user's text, kept from being read as mathematics."""
    return str(text).replace("$", r"\$")


def require(result: xr.Dataset, name: str, remedy: str, dims: set[str]) -> xr.DataArray:
    """A variable of the result, which may have no dimensions but these."""
    if name not in getattr(result, "data_vars", ()):
        raise ValueError(f"this plot needs a result with {name}; {remedy}")
    if extra := [str(dim) for dim in result[name].dims if dim not in dims]:
        raise ValueError(
            f"{name} also varies with {', '.join(extra)}; pick one value with .sel(), or {remedy}"
        )
    return result[name]
