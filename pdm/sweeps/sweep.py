"""Solving a model at every point of a grid of parameters."""

from __future__ import annotations

import itertools
import math
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import closing
from numbers import Real
from typing import TYPE_CHECKING, Any

from pdm.model import checks, limits
from pdm.model.errors import ComputationError, as_lines, warn
from pdm.model.network import Model, as_network
from pdm.model.result import records_warnings
from pdm.model.units import refuse_units_and_masks
from pdm.runtime.progress import progress
from pdm.sweeps.dataset import RESERVED_NAMES, combine, refuse_many_values
from pdm.sweeps.options import cell_count, checked_options
from pdm.sweeps.point import KINDS, Outcome
from pdm.sweeps.store import Store, identity_of
from pdm.sweeps.workers import as_executor, solve_all

if TYPE_CHECKING:
    import xarray as xr

MOST_POINTS = 100_000
# Parameters of our own models that share the name of a result's variable, and the dimension that each gets.
DIMENSIONS = {"rate": "input_rate", "adaptation": "cell_adaptation"}


@records_warnings
def sweep(
    build: Callable[..., Model],
    parameters: Mapping[str, Iterable[Any]],
    *,
    compute: str | Callable[..., xr.Dataset] = "solve",
    executor: Any = None,
    store: str | os.PathLike[str] | None = None,
    **options: Any,
) -> xr.Dataset:
    """Solve ``build(**point)`` at every point of a grid.

    Args:
        build: Makes the model for one point. It runs in this process, so any callable will do.
        parameters: The values of each parameter, under its name. That names its dimension too, except
            that ``rate`` gives ``input_rate``, and ``adaptation`` gives ``cell_adaptation``.
        compute: What to find at each point: `solve`, `evolve`, `intervals`, `spectrum`, `response`
            or `steady_states`, as the function or its name.
        executor: Any `concurrent.futures.Executor`, or a Dask client. The default is a local
            process for each core.
        store: A file that keeps each point as it finishes, and from which the same sweep resumes.
        options: Passed to that function, such as ``cells``, ``duration`` or ``frequency``.

    Returns:
        Its variables, with a leading dimension for each parameter. Where periods differ,
        ``phase`` replaces ``time``. A point that fails has NaN rates and its reason in ``failure``.
    """
    if not callable(build):
        raise ValueError(f"build must be a function that makes a model, such as ell_network; got {build!r}")
    options, executor = checked_options(compute, options), as_executor(executor)
    grid = _checked_grid(parameters, RESERVED_NAMES | ({"theta", "q"} if "cells" in options else set()))
    labels = {DIMENSIONS.get(name, name): _labels(name, values) for name, values in grid.items()}
    count = math.prod(map(len, grid.values()))
    refuse_many_values("cell_rate", count * cell_count(options))
    models, outcomes = _build_all(build, grid)
    if models:
        with closing(Store(store, identity_of(labels, models, options))) as kept:
            outcomes |= kept.outcomes()
            remaining = {index: model for index, model in models.items() if index not in outcomes}
            solved = solve_all(remaining, options, executor)
            with closing(solved), progress("sweep", len(remaining)) as advance:
                for index, outcome in solved:
                    if taken := labels.keys() & _names_in(outcome):
                        kept.clear()
                        raise _name_error(taken.pop())
                    kept.add(index, outcome)
                    _refuse_oversized(outcome, count)
                    outcomes[index] = outcome
                    advance(1)
            if all(outcome.failure for outcome in outcomes.values()):
                kept.clear()
    in_order = [outcomes[index] for index in range(len(outcomes))]
    _report_failures_and_warnings(labels, in_order)
    result = combine(labels, in_order, models)
    return result.assign_attrs(compute=options["compute"]) if "compute" in options else result


def _checked_grid(parameters: Any, reserved: set[str]) -> dict[str, list[Any]]:
    if not isinstance(parameters, Mapping) or not parameters:
        raise ValueError(
            f"parameters must map names to values, as in {{'sigma': [1, 2]}}; got {parameters!r}"
        )
    grid = {}
    for name, values in parameters.items():
        if not isinstance(name, str) or not name.strip() or "/" in name:
            raise _name_error(name)
        if DIMENSIONS.get(name, name) in reserved or DIMENSIONS.get(name) in parameters:
            raise _name_error(name)
        if isinstance(values, str) or not isinstance(values, Iterable) or getattr(values, "ndim", 1) == 0:
            raise ValueError(f"{name} needs a list of values; got {values!r}")
        refuse_many_points(checks.length(values))
        listed = list(itertools.islice(values, MOST_POINTS + 1))
        for given in values, listed:
            refuse_units_and_masks(name, given)
        grid[name] = [_plain(value) for value in listed]
        if not grid[name]:
            raise ValueError(f"{name} needs one or more values; got none")
    refuse_many_points(math.prod(map(len, grid.values())))
    return grid


def _name_error(name: Any) -> ValueError:
    return ValueError(
        f"{name!r} cannot name a dimension of the result, whose variables and dimensions need names of their "
        "own, without a slash; rename that parameter"
    )


def _names_in(outcome: Outcome) -> set[Any]:
    return set() if outcome.result is None else {*outcome.result.variables, *outcome.result.dims}


def refuse_many_points(count: int) -> None:
    """Refuse a grid past the limit."""
    limits.refuse_above(MOST_POINTS, count, "points in a sweep", "use a coarser grid, or several sweeps")


def _refuse_oversized(outcome: Outcome, count: int) -> None:
    """Every point is padded to the largest, so one point can show that the whole will not fit."""
    if outcome.result is not None:
        for name, variable in outcome.result.data_vars.items():
            refuse_many_values(str(name), count * variable.size)


def _plain(value: Any) -> Any:
    return value.item() if getattr(value, "shape", None) == () else value


def _labels(name: str, values: Sequence[Any]) -> list[Any]:
    """A parameter's coordinate: numbers as they are, and anything else as text."""
    numeric = all(isinstance(value, Real) for value in values)
    labels = list(values) if numeric else [str(value) for value in values]
    seen = set()
    for label in labels:
        if label in seen:
            raise ValueError(f"{name} has the value {label} twice; give each once")
        seen.add(label)
    return labels


def _build_all(
    build: Callable[..., Model], grid: Mapping[str, Sequence[Any]]
) -> tuple[dict[int, Model], dict[int, Outcome]]:
    """The models, and the failures to make one, each under its point's place in the flattened grid."""
    models, failures = {}, {}
    for index, values in enumerate(itertools.product(*grid.values())):
        try:
            model = build(**dict(zip(grid, values, strict=True)))
            as_network(model)
        except Exception as error:
            failures[index] = Outcome(failure=as_lines([error]))
        else:
            models[index] = model
    return models, failures


def _report_failures_and_warnings(labels: Mapping[str, Sequence[Any]], outcomes: Sequence[Outcome]) -> None:
    """Warn of points that failed or warned. If none succeeded, there is no result to give."""
    points = list(itertools.product(*labels.values()))

    def report(texts: Sequence[str], verb: str, field: str, category: type[Warning]) -> None:
        if affected := [index for index, text in enumerate(texts) if text]:
            place = ", ".join(f"{name}={x}" for name, x in zip(labels, points[affected[0]], strict=True))
            first = f"At {place}: {texts[affected[0]]}"
            if field == "failure" and len(affected) == len(outcomes):
                kind = ValueError if outcomes[0].final else ComputationError
                raise kind(f"every point of the sweep failed. {first}")
            warn(
                f"{len(affected)} of {len(outcomes)} points {verb}; `{field}` has each reason. {first}",
                category,
            )

    report([outcome.failure for outcome in outcomes], "failed", "failure", RuntimeWarning)
    for category in KINDS:
        report([outcome.warned(category) for outcome in outcomes], "warned", "warning", category)
