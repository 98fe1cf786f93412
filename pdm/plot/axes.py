"""What all plots share."""

from __future__ import annotations

import itertools
import json
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from pdm.model.result import unpacked

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes

# How many curves a legend can name at all, and without covering them.
MOST_NAMED, MOST_NAMED_INSIDE = 16, 4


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


def legend(ax: Axes, artists: Sequence[Any], names: Sequence[str], **placing: Any) -> None:
    """Name these artists, after any that the axes already name."""
    earlier = [pair for pair in zip(*ax.get_legend_handles_labels(), strict=True) if pair[0] not in artists]
    for artist, name in zip(artists, names, strict=True):
        artist.set_label(name)
    named = [*earlier, *(pair for pair in zip(artists, names, strict=True) if pair[1])]
    if not any(names) or len(named) > MOST_NAMED:
        return
    if len(named) > MOST_NAMED_INSIDE and not placing:
        placing = {"fontsize": "small", "loc": "upper left", "bbox_to_anchor": (1, 1)}
    # matplotlib leaves out a name that starts with an underscore, so the names are put in afterwards.
    box = ax.legend([artist for artist, _ in named], ["name"] * len(named), frameon=False, **placing)
    for text, (_, name) in zip(box.get_texts(), named, strict=True):
        text.set_text(name)


def require(result: xr.Dataset, name: str, remedy: str, dims: set[str]) -> xr.DataArray:
    """A variable of the result, which may have no dimensions but these."""
    if name not in getattr(result, "data_vars", ()):
        raise ValueError(f"this plot needs a result with {name}; {remedy}")
    if extra := [str(dim) for dim in result[name].dims if dim not in dims]:
        raise ValueError(
            f"{name} also varies with {', '.join(extra)}; pick one value with .sel(), or {remedy}"
        )
    return result[name]


def require_along(result: xr.Dataset, name: str, dim: str, remedy: str) -> xr.DataArray:
    """A variable of the result that has this dimension, and any others."""
    if name not in getattr(result, "data_vars", ()) or dim not in result[name].dims:
        raise ValueError(f"this plot needs a result with {name} along {dim}; {remedy}")
    return result[name]


def place_names(variable: xr.DataArray, dims: Sequence[Any]) -> list[str]:
    """A name for each combination of labels along these dimensions."""

    def names(dim: Any) -> list[str]:
        if dim == "population":
            return variable[dim].values.ravel().tolist() if dim in variable.coords else [""]
        return [f"{dim} = {value}" for value in variable[dim].values]

    return [literal(", ".join(filter(None, place))) for place in itertools.product(*map(names, dims))]


def curves_of(variable: xr.DataArray, along: str) -> dict[str, Any]:
    """The variable's values along one dimension, under a name for each place in the others that has any."""
    others = [dim for dim in variable.dims if dim != along]
    rows = variable.transpose(*others, along).values.reshape(-1, variable.sizes[along])
    named = zip(place_names(variable, others), rows, strict=True)
    return {name: row for name, row in named if not np.isnan(row).all()}


def without_sources(result: xr.Dataset) -> xr.Dataset:
    """A result less its Poisson sources, whose rates are given. They stay where nothing else is left."""
    if "population" not in getattr(result, "dims", ()):
        return result
    models = result["model"].values.flat if "model" in result else [unpacked(result.attrs.get("model"))]
    tables = json.loads(next(filter(None, models), "{}")).get("populations", {})
    has_cells = np.array(["rate" not in tables.get(name, ()) for name in result["population"].values])
    return result.isel(population=has_cells) if has_cells.any() else result


def failed_points(result: xr.Dataset) -> xr.DataArray | None:
    """Whether each point of a sweep has failed; or None, if none has."""
    failed = result["failure"] != "" if "failure" in result else None
    return failed if failed is not None and failed.any() else None


def mark_failures(result: xr.Dataset, along: str, x: Any, ax: Axes) -> dict[str, Any]:
    """A cross on the axis under each value at which a point has failed. Gives the marks under their name."""
    if (failed := failed_points(result)) is None:
        return {}
    places = np.asarray(x)[failed.any([dim for dim in failed.dims if dim != along]).values]
    style: dict[str, Any] = {"color": "red", "clip_on": False, "zorder": 3}
    (marks,) = ax.plot(places, np.zeros(places.size), "x", transform=ax.get_xaxis_transform(), **style)
    return {"failed": marks}


def note_failures(result: xr.Dataset, ax: Axes) -> None:
    """Where each point of a sweep is a curve, say which curves are missing."""
    if (failed := failed_points(result)) is not None:
        first, *others = np.array(place_names(failed, failed.dims))[failed.values.ravel()]
        note = f"failed: {first or 'this point'}" + (f", and {len(others)} more" if others else "")
        ax.set_title(note, loc="right", color="red", fontsize="small")
