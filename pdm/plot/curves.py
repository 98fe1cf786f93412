"""Rates against time, or against a parameter."""

from __future__ import annotations

from typing import TYPE_CHECKING

from pdm.model import checks
from pdm.plot.axes import axes_or_new, curves_of, label, legend, literal, require
from pdm.plot.states import steady_states

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes


def rates(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Each population's rate over a cycle or a transient; for a steady state, a bar with its error."""
    along = next((dim for dim in ("time", "phase") if dim in getattr(result.get("rate"), "dims", ())), None)
    if along is None:
        return _bars(result, ax)
    rate = require(result, "rate", "use plot.sweep", {"population", along})
    ax = axes_or_new(ax)
    curves = curves_of(rate, along)
    legend(ax, [ax.plot(rate[along], curve)[0] for curve in curves.values()], list(curves))
    ax.set(xlabel=label(rate[along]), ylabel=label(rate))
    ax.margins(x=0)
    ax.set_ylim(bottom=0)
    return ax


def sweep(result: xr.Dataset, ax: Axes | None = None, variable: str = "mean_rate") -> Axes:
    """A variable against a sweep's first parameter, with a curve for each population and other value.

    Args:
        result: From `sweep`.
        ax: Where to draw.
        variable: What to draw, such as ``"rate_sd"`` or ``"cv"``.
    """
    if "failure" not in getattr(result, "data_vars", ()) or not result["failure"].dims:
        raise ValueError("this plot needs a result with a swept parameter; pass one from sweep")
    if variable == "mean_rate" and "stable" in result.data_vars:
        return steady_states(result, ax)
    numeric = [str(name) for name, each in result.data_vars.items() if each.dtype.kind == "f"]
    rate, along = result[checks.choice("variable", variable, numeric)], str(result["failure"].dims[0])
    ax = axes_or_new(ax)
    values = rate[along].values
    if values.dtype.kind in "iuf":
        rate = rate.sortby(along)
    x = rate[along].values if values.dtype.kind in "iuf" else [literal(value) for value in values]
    curves = curves_of(rate, along)
    legend(ax, [ax.plot(x, curve, marker="o", markersize=3)[0] for curve in curves.values()], list(curves))
    ax.set(xlabel=label(rate[along]), ylabel=label(rate))
    if not (rate < 0).any():
        ax.set_ylim(bottom=0)
    return ax


def _bars(result: xr.Dataset, ax: Axes | None) -> Axes:
    rate = require(result, "mean_rate", "use plot.rate_map or plot.sweep", {"population"})
    names = (
        [literal(name) for name in rate["population"].values.flat] if "population" in rate.coords else [""]
    )
    ax = axes_or_new(ax)
    errors = result["mean_rate_error"].values.ravel()
    bars = ax.bar(names, rate.values.ravel(), width=0.6, yerr=errors, capsize=4)
    ax.bar_label(bars, fmt="%.4g", padding=2)
    ax.set(xlabel="population", ylabel=label(rate), xlim=(-1, len(names)))
    ax.margins(y=0.1)
    return ax
