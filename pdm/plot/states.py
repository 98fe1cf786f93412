"""Steady states against a swept parameter: a bifurcation diagram."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from pdm.model.checks import Floats
from pdm.plot.axes import (
    axes_or_new,
    label,
    legend,
    literal,
    mark_failures,
    place_names,
    require_along,
    without_sources,
)

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes

# One steady state: the index of the parameter's value, and its own along `state`.
Place = tuple[int, int]


def steady_states(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """The rates of all steady states against a sweep's first parameter, with unstable ones dashed.

    The result of one `steady_states` is drawn as a mark for each state, hollow where it is unstable.
    """
    require_along(result, "stable", "state", "pass a result of steady_states, or a sweep of it")
    result = without_sources(result)
    swept = [str(dim) for dim in result["stable"].dims if dim != "state"]
    if swept and result[swept[0]].dtype.kind in "iuf":
        result = result.sortby(swept[0])
    rate = (
        result["mean_rate"] if "population" in result.dims else result["mean_rate"].expand_dims("population")
    )
    ax = axes_or_new(ax)
    if swept:
        _draw_diagram(result, rate, swept, ax)
    else:
        present = result["stable"].notnull().values  # A sweep pads each point with NaN.
        _draw_marks(rate.isel(state=present), result["stable"].values[present] == 1, ax)
    ax.set_ylabel(label(rate))
    return ax


def _draw_marks(rate: xr.DataArray, stable: Any, ax: Axes) -> None:
    handles = []
    for number, rates in enumerate(rate.transpose("population", "state").values):
        color, states = f"C{number}", np.arange(stable.size)
        handles += ax.plot(states[stable], rates[stable], "o", color=color)
        ax.plot(states[~stable], rates[~stable], "o", color=color, fillstyle="none")
    _legend(ax, handles, place_names(rate, ["population"]), marker="o", fillstyle="none", linestyle="")
    ax.set(
        xlabel="state", xticks=range(stable.size), xlim=(-0.5, stable.size + 0.5)
    )  # with room for the legend


def _draw_diagram(result: xr.Dataset, rate: xr.DataArray, swept: list[str], ax: Axes) -> None:
    along, *others = swept
    numeric = rate[along].dtype.kind in "iuf"
    x = rate[along].values.astype(float) if numeric else np.arange(float(rate.sizes[along]))
    shape = -1, x.size, rate.sizes["state"]
    rates = rate.transpose(*others, along, "state", "population").values
    stabilities = result["stable"].transpose(*others, along, "state").values.reshape(shape) == 1
    handles: list[Any] = []
    for states, is_stable in zip(rates.reshape(*shape, rates.shape[-1]), stabilities, strict=True):
        branches = _branches(states)
        for one_population in np.moveaxis(states, -1, 0):
            style: dict[str, Any] = {"color": f"C{len(handles)}", "marker": "o", "markersize": 3}
            handles += ax.plot([], [], color=style["color"])
            for branch in branches:
                places = tuple(np.transpose(branch))
                for xs, ys, marked, solid in _runs(x[places[0]], one_population[places], is_stable[places]):
                    face = style["color"] if solid else "white"
                    ax.plot(xs, ys, "-" if solid else "--", markevery=marked, markerfacecolor=face, **style)
    marks = mark_failures(result, along, x, ax)
    _legend(
        ax, [*handles, *marks.values()], [*place_names(rate, [*others, "population"]), *marks], linestyle="--"
    )
    if not numeric:
        ax.set_xticks(x, [literal(value) for value in rate[along].values])
    ax.set_xlabel(label(rate[along]))


def _legend(ax: Axes, handles: list[Any], names: list[str], **unstable: Any) -> None:
    from matplotlib.lines import Line2D

    legend(ax, [*handles, Line2D([], [], color="0.4", **unstable)], [*names, "unstable"])


def _branches(rates: Floats) -> list[list[Place]]:
    """Chains of states, each the nearest to the one before. `rates` is values × states × populations."""
    from scipy.optimize import linear_sum_assignment

    branches: list[list[Place]] = []
    growing: list[list[Place]] = []
    for index, states in enumerate(np.sqrt(np.abs(rates))):  # The root tells low rates apart too.
        found = np.flatnonzero(np.isfinite(states).any(axis=1))
        ends = np.sqrt(np.abs([rates[branch[-1]] for branch in growing])).reshape(-1, 1, rates.shape[-1])
        rows, columns = linear_sum_assignment(np.nansum((ends - states[found]) ** 2, axis=-1))
        continued = {column: growing[row] for row, column in zip(rows, columns, strict=True)}
        growing = [continued.get(column, []) for column in range(found.size)]
        branches += [branch for branch in growing if not branch]
        for branch, state in zip(growing, found, strict=True):
            branch.append((index, int(state)))
    return branches


def _runs(x: Floats, y: Floats, stable: Any) -> Iterator[tuple[Floats, Floats, list[int], bool]]:
    """A branch in runs of one stability, which meet halfway. Each has the indices of its true points."""
    start = 0
    for is_stable, run in itertools.groupby(stable):
        stop = start + len(list(run))
        before, after = [start - 0.5] * (start > 0), [stop - 0.5] * (stop < x.size)
        xs, ys = (np.interp([*before, *range(start, stop), *after], range(x.size), each) for each in (x, y))
        yield xs, ys, [len(before) + i for i in range(stop - start)], bool(is_stable)
        start = stop
