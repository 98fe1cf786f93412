"""Joining the results of a sweep's points, whose axes may differ, into one Dataset."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from pdm.model import limits
from pdm.model.checks import Floats
from pdm.model.document import to_document
from pdm.model.network import LONE, Model, as_network, drive_period
from pdm.model.result import VARIABLES, labelled
from pdm.sweeps.point import Outcome

if TYPE_CHECKING:
    import xarray as xr

MEANINGS = {
    "phase": ("1", "share of the period"),
    "period": ("ms", "period of the drives"),
    "v_center": VARIABLES["v"],
    "eta_center": VARIABLES["eta"],
    "interval_center": VARIABLES["interval"],
    "failure": ("1", "why the point has no result"),
    "warning": ("1", "what the solver warned of"),
    "model": ("1", "the point's model, as JSON"),
    "details": ("1", "the attributes of the point's result that not all share, as JSON"),
}
# No parameter may have these names. The first result shows which others are taken.
RESERVED_NAMES = {*MEANINGS, "population", "connection", "time", "mean_rate"}
MOST_VALUES = 1_000_000_000

_UNITS = {
    "frequency": "Hz",
    "rate": "Hz",
    "input_rate": "Hz",
    "period": "ms",
    "delay": "ms",
    "delay_sd": "ms",
    "tau": "ms",
}
# What a lone population's result says of the whole model, and not of its one population.
_OF_THE_MODEL = {"cell_rate", "stable", "growth_rate", "frequency"}

# The result at each point that has one, under the point's place in the flattened grid.
Results = dict[int, "xr.Dataset"]


class _LongText(str):
    """Text of which a notebook shows only the start."""

    def __repr__(self) -> str:
        return repr(self[:200]) + "..." * (len(self) > 200)


def combine(
    labels: Mapping[str, Sequence[Any]], outcomes: Sequence[Outcome], models: Mapping[int, Model]
) -> xr.Dataset:
    """One Dataset, with a leading dimension for each parameter."""
    grid = {name: len(values) for name, values in labels.items()}
    results = {index: outcome.result for index, outcome in enumerate(outcomes) if outcome.result is not None}
    periods = {index: drive_period(as_network(model)) or math.nan for index, model in models.items()}
    results = _on_one_time_axis(_with_populations(results), periods)
    for dim in "population", "connection":
        results = _with_all_labels(results, dim)
    for dim in "v", "eta", "interval":
        results = _with_own_centers(results, dim)

    shared = _shared_attrs(results)
    notes = {
        "failure": [outcome.failure for outcome in outcomes],
        "warning": [outcome.warning for outcome in outcomes],
        "model": [
            _LongText(json.dumps(to_document(models[i]))) if i in models else "" for i in range(len(outcomes))
        ],
        "details": [_details(outcome.result, shared) for outcome in outcomes],
    }
    names = dict.fromkeys(str(name) for result in results.values() for name in result.data_vars)
    variables = {name: _stacked(results, name, grid) for name in names}
    for name, texts in notes.items():
        variables[name] = tuple(grid), np.array(texts, dtype=object).reshape(list(grid.values()))
    coords: dict[str, Any] = {name: np.array(values) for name, values in labels.items()}
    by_state_count = sorted(results.values(), key=lambda result: result.sizes.get("state", 0))
    coords |= {str(name): x.variable for result in by_state_count for name, x in result.coords.items()}
    meanings = MEANINGS | {
        str(name): (variable.attrs["units"], variable.attrs["long_name"])
        for result in results.values()
        for name, variable in result.variables.items()
        if "units" in variable.attrs
    }
    meanings |= {name: (_unit_of(name), name) for name in labels}
    return labelled(variables, coords, meanings, **shared | {"kind": "sweep"})


def refuse_many_values(name: str, count: int) -> None:
    """Refuse a variable past the limit."""
    limits.refuse_above(MOST_VALUES, count, f"values of {name}", "sweep fewer points at a time")


def _unit_of(parameter: str) -> str:
    path, _, name = parameter.rpartition(".")
    if path.endswith(".rate"):  # the offset or amplitude of a Poisson source's sinusoid
        return _UNITS.get(name, "Hz")
    return "ms" if name.startswith("tau_") else _UNITS.get(name, "1")


def _shared_attrs(results: Results) -> dict[str, Any]:
    first, *rest = (result.attrs for result in results.values())
    return {
        name: value
        for name, value in first.items()
        if name != "model" and all(name in attrs and np.array_equal(attrs[name], value) for attrs in rest)
    }


def _details(result: xr.Dataset | None, shared: Mapping[str, Any]) -> str:
    attrs = {} if result is None else result.attrs
    own = {name: np.asarray(x).tolist() for name, x in attrs.items() if name not in {"model", *shared}}
    return json.dumps(own)


def _with_populations(results: Results) -> Results:
    """Among networks, a lone population is a network of one."""
    if not any("population" in result.dims for result in results.values()):
        return results

    def named(result: xr.Dataset) -> xr.Dataset:
        names = [name for name in result.data_vars if str(name).removesuffix("_error") not in _OF_THE_MODEL]
        return result.assign({name: result[name].expand_dims(population=[LONE]) for name in names})

    return {i: result if "population" in result.dims else named(result) for i, result in results.items()}


def _with_all_labels(results: Results, dim: str) -> Results:
    """Give every point each population or connection that any has, with NaN where it lacks it."""
    own = {index: result[dim].values.tolist() for index, result in results.items() if dim in result.dims}
    labels = list(dict.fromkeys(label for some in own.values() for label in some))
    return results | {i: results[i].reindex({dim: labels}) for i, some in own.items() if some != labels}


def _differ(results: Results, dim: str) -> bool:
    axes = [result[dim].values for result in results.values() if dim in result.coords]
    return any(not np.array_equal(axis, axes[0]) for axis in axes)


def _with_own_centers(results: Results, dim: str) -> Results:
    """Where grids differ, each point keeps its own: a density survives no interpolation."""
    if not _differ(results, dim):
        return results
    own = {}
    for index, result in results.items():
        widths = [name for name in result.coords if name == f"{dim}_width"]
        centers = {f"{dim}_center": (dim, result[dim].values)}
        own[index] = result.assign(centers).reset_coords(widths).drop_vars(dim)
    return own


def _on_one_time_axis(results: Results, periods: Mapping[int, float]) -> Results:
    """Put all courses on their finest axis: in time, or in phase if they are cycles of unlike periods."""
    if not _differ(results, "time"):
        return results
    timed = {index: result for index, result in results.items() if "time" in result.dims}
    finest = max(timed, key=lambda index: timed[index].sizes["time"])
    time = timed[finest]["time"].values
    if timed[finest].attrs.get("kind") == "evolve":
        return {
            index: _resampled(result, result["time"].values, time).assign_coords(time=time)
            for index, result in timed.items()
        }
    phase = time / periods[finest]
    cycles = {
        index: _resampled(result, np.append(result["time"].values / periods[index], 1), phase)
        for index, result in timed.items()
    }
    if len({periods[index] for index in timed}) == 1:
        return results | {index: cycle.assign_coords(time=time) for index, cycle in cycles.items()}
    return results | {
        index: cycle.rename_dims(time="phase").assign_coords(phase=phase).assign(period=periods[index])
        for index, cycle in cycles.items()
    }


def _resampled(result: xr.Dataset, own: Floats, wanted: Floats) -> xr.Dataset:
    """A course at other times. For a cycle, `own` ends with the start of the next.

    Interpolation is linear, which keeps both mass and sign. Its error is added to the course's.
    """
    import xarray as xr

    position = np.interp(wanted, own, np.arange(own.size)).round(9)
    before = np.floor(position).astype(int)
    share = xr.Variable("time", position - before)
    count = result.sizes["time"]

    def sample(name: Any, step: int) -> xr.Variable:
        index = (before + step) % count if own.size > count else np.clip(before + step, 0, count - 1)
        return result[name].variable.isel(time=index)

    resampled = result.drop_dims("time")
    courses = [str(name) for name, values in result.data_vars.items() if "time" in values.dims]
    for name in courses:
        earlier = sample(name, 0)
        values = earlier + (sample(name, 1) - earlier) * share
        if name.endswith("_error") and name.removesuffix("_error") in courses:
            a, b, c, d = (sample(name.removesuffix("_error"), step) for step in (-1, 0, 1, 2))
            left = a - 2 * b + c
            right = b - 2 * c + d
            smooth = np.maximum(abs(left), abs(right)) * share * (1 - share) / 2
            at_jump = np.maximum(abs(left) * share, abs(right) * (1 - share))
            values = values + xr.where((left * right < 0) & (share > 0), at_jump, smooth)
        resampled[name] = earlier.dims, values.values, result[name].attrs
    return resampled[list(result.data_vars)]


def _stacked(results: Results, name: str, grid: Mapping[str, int]) -> tuple[tuple[Any, ...], Floats]:
    """A variable at all points, padded with NaN. A steady value holds throughout the others' cycle."""
    parts = {index: result[name].variable for index, result in results.items() if name in result}
    dims = max((part.dims for part in parts.values()), key=len)
    sizes = {dim: max(part.sizes.get(dim, 1) for part in parts.values()) for dim in dims}
    shape = math.prod(grid.values()), *sizes.values()
    refuse_many_values(name, math.prod(shape))
    stack = np.full(shape, np.nan)
    for index, part in parts.items():
        values = part.set_dims({dim: part.sizes.get(dim, size) for dim, size in sizes.items()}).values
        stack[index, ...][tuple(map(slice, values.shape))] = values
    return (*grid, *dims), stack.reshape(*grid.values(), *sizes.values())
