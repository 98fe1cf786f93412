"""The kinds of steady state over a plane of two parameters."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from pdm.model.errors import NoSteadyStateError
from pdm.plot.axes import axes_or_new, label, legend, literal, require_along

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes

# The common phases have the same colours in every diagram. Others take the spare ones in turn.
COLOURS = {
    "1 stable state": "#cfe3f2",
    "2 stable states": "#56a0d3",
    "3 stable states": "#1f5a94",
    "oscillation": "#e69f00",
    "1 stable state, and oscillation": "#f5d58c",
    "no stable state": "#cc79a7",
    "no steady state": "0.3",
    "failed": "0.65",
}
SPARE_COLOURS = "#009e73", "#d55e00", "#7fd1b9", "#6a3d9a", "#b15928", "#f0e442"


def phase_diagram(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Colour each point of a sweep of `steady_states` over two parameters by its number of stable states.

    "Oscillation" marks a state that departures leave in a growing rhythm. `evolve` shows where that ends.
    """
    from matplotlib.colors import ListedColormap
    from matplotlib.patches import Patch

    require_along(result, "stable", "state", "pass a sweep of steady_states over two parameters")
    x, y = _parameters(result)
    result = result.sortby([dim for dim in (x, y) if result[dim].dtype.kind in "iuf"]).transpose(y, x, ...)
    phases = _phases(result).reshape(result.sizes[y], result.sizes[x])
    names, codes = np.unique(phases, return_inverse=True)
    spare = (SPARE_COLOURS[number % len(SPARE_COLOURS)] for number in range(names.size))
    colours = [COLOURS.get(name) or next(spare) for name in names]
    ax = axes_or_new(ax)
    edges = _edges(result[x], ax.xaxis, ax.set_xscale), _edges(result[y], ax.yaxis, ax.set_yscale)
    ax.pcolormesh(
        *edges, codes.reshape(phases.shape), cmap=ListedColormap(colours), vmin=-0.5, vmax=names.size - 0.5
    )
    patches = [Patch(color=colour) for colour in colours]
    legend(
        ax, patches, names.tolist(), loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, fontsize="small"
    )
    ax.set(xlabel=label(result[x]), ylabel=label(result[y]))
    return ax


def _parameters(result: xr.Dataset) -> list[str]:
    swept = [str(dim) for dim in result["stable"].dims if dim != "state"]
    if len(swept) > 2:
        swept = [dim for dim in swept if result.sizes[dim] > 1]
    if len(swept) != 2:
        remedy = "pick one value of the others with .sel()" if len(swept) > 2 else "or use plot.steady_states"
        raise ValueError(
            f"a phase diagram needs a sweep over two parameters, and this result varies with "
            f"{', '.join(swept) or 'none'}; sweep two, {remedy}"
        )
    return swept


def _phases(result: xr.Dataset) -> Any:
    """The name of each point's phase."""
    stable = (result["stable"] == 1).sum("state")
    oscillates = ((result["stable"] == 0) & (result["frequency"] > 0)).any("state")
    return np.vectorize(_phase, otypes=[object])(stable.values, oscillates.values, result["failure"].values)


def _phase(stable: int, oscillates: bool, failure: str) -> str:
    if failure:
        return "no steady state" if failure.startswith(NoSteadyStateError.__name__) else "failed"
    if not stable:
        return "oscillation" if oscillates else "no stable state"
    return f"{stable} stable state{'s' * (stable > 1)}{', and oscillation' * oscillates}"


def _edges(parameter: xr.DataArray, axis: Any, set_scale: Any) -> Any:
    """The borders between a parameter's values. Its axis is set to suit them: by names, or logarithmic."""
    values = parameter.values
    if values.dtype.kind not in "iuf" or values.size == 1:
        axis.set_ticks(range(values.size), [literal(value) for value in values])
        return np.arange(values.size + 1) - 0.5
    is_log = values.size > 2 and 0 < 10 * values[0] <= values[-1] and np.ptp(np.diff(np.log(values))) < 0.01
    places = np.log(values) if is_log else values.astype(float)
    padded = np.pad(places, 1, "reflect", reflect_type="odd")
    edges = (padded[:-1] + padded[1:]) / 2
    if is_log:
        set_scale("log")
    return np.exp(edges) if is_log else edges
