"""Rates against time, or against a parameter."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from pdm.model import checks
from pdm.plot.axes import (
    axes_or_new,
    curves_of,
    label,
    legend,
    literal,
    mark_failures,
    note_failures,
    require,
    without_sources,
)
from pdm.plot.states import steady_states

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes

MOST_COLOURS = 10  # that matplotlib's cycle tells apart


def rates(result: xr.Dataset, ax: Axes | None = None, variable: str = "rate") -> Axes:
    """Each population's rate over a cycle or a transient; for a steady state, a bar with its error.

    Args:
        result: From `solve`, `evolve` or ``spiking.simulate``.
        ax: Where to draw.
        variable: ``"adaptation"`` draws that in place of the rate.
    """
    result = without_sources(result)
    along = _time_of(result, checks.choice("variable", variable, ["rate", "adaptation"]))
    if along is None:
        return _bars(result, "mean_rate" if variable == "rate" else variable, ax)
    return _courses(require(result, variable, "use plot.sweep", {"population", along}), along, ax)


def sweep(result: xr.Dataset, ax: Axes | None = None, variable: str = "mean_rate") -> Axes:
    """A variable against a sweep's first parameter, with a curve for each population and other value.

    Args:
        result: From `sweep`.
        ax: Where to draw.
        variable: What to draw, such as ``"rate_sd"`` or ``"cv"``. One that varies in time, as ``"rate"``
            may, is drawn against that, with a curve for each point.
    """
    if "failure" not in getattr(result, "data_vars", ()) or not result["failure"].dims:
        raise ValueError("this plot needs a result with a swept parameter; pass one from sweep")
    if variable == "mean_rate" and "stable" in result.data_vars:
        return steady_states(result, ax)
    numeric = [str(name) for name, each in result.data_vars.items() if each.dtype.kind == "f"]
    result = without_sources(result)
    along = str(result["failure"].dims[0])
    if time := _time_of(result, checks.choice("variable", variable, numeric)):
        ax = _courses(result[variable], time, ax)
        note_failures(result, ax)
        return ax
    ax = axes_or_new(ax)
    if is_numeric := result[along].dtype.kind in "iuf":
        result = result.sortby(along)
    x = result[along].values if is_numeric else [literal(value) for value in result[along].values]
    curves = curves_of(result[variable], along)
    lines = {name: ax.plot(x, curve, marker="o", markersize=3)[0] for name, curve in curves.items()}
    marks = mark_failures(result, along, x, ax)
    legend(ax, [*lines.values(), *marks.values()], [*lines, *marks])
    ax.set(xlabel=label(result[along]), ylabel=label(result[variable]))
    if not (result[variable] < 0).any():
        ax.set_ylim(bottom=0)
    return ax


def _time_of(result: xr.Dataset, name: str) -> str | None:
    """The dimension along which a variable runs in time, if it does."""
    return next((dim for dim in ("time", "phase") if dim in getattr(result.get(name), "dims", ())), None)


def _courses(variable: xr.DataArray, time: str, ax: Axes | None) -> Axes:
    """A named curve for each population and point. Many points are told by a scale of colours instead."""
    from matplotlib.collections import LineCollection

    ax = axes_or_new(ax)
    first = variable[variable.dims[0]]
    curves = curves_of(variable, time)
    if len(curves) > MOST_COLOURS and first.name != time and first.dtype.kind in "iuf":
        rows = variable.transpose(..., time).values.reshape(-1, variable.sizes[time])
        lines = LineCollection([np.column_stack([variable[time], row]) for row in rows], linewidths=1)
        lines.set_array(np.repeat(first.values, len(rows) // first.size))
        ax.add_collection(lines)
        ax.autoscale_view()
        ax.figure.colorbar(lines, ax=ax, label=label(first))
    else:
        legend(ax, [ax.plot(variable[time], curve)[0] for curve in curves.values()], list(curves))
    ax.set(xlabel=label(variable[time]), ylabel=label(variable))
    ax.margins(x=0)
    if variable.name == "rate" or not (variable < 0).any():
        ax.set_ylim(bottom=0)
    return ax


def _bars(result: xr.Dataset, name: str, ax: Axes | None) -> Axes:
    values = require(result, name, "use plot.rate_map or plot.sweep", {"population"})
    names = (
        [literal(each) for each in values["population"].values.flat]
        if "population" in values.coords
        else [""]
    )
    ax = axes_or_new(ax)
    errors = result[f"{name}_error"].values.ravel() if f"{name}_error" in result else None
    bars = ax.bar(names, values.values.ravel(), width=0.6, yerr=errors, capsize=4)
    ax.bar_label(bars, fmt="%.4g", padding=2)
    ax.set(xlabel="population", ylabel=label(values), xlim=(-1, len(names)))
    ax.margins(y=0.1)
    return ax
