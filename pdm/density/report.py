"""From solved rates to a labelled result."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from pdm.density.accuracy.adaptation import mean_adaptation
from pdm.density.accuracy.distribution import Distribution
from pdm.density.accuracy.network_rates import NetworkRates
from pdm.density.inputs.level import GRID_RATIO, Level
from pdm.density.inputs.time_grid import TimeGrid
from pdm.density.inputs.working_point import MEAN
from pdm.density.stepping.network import NetworkSolver
from pdm.model.checks import Floats
from pdm.model.result import QUANTILES
from pdm.model.tolerance import warn_if_missed

Variables = dict[str, tuple[tuple[str, ...], Any]]


def resolution_attributes(solver: NetworkSolver, level: Level) -> dict[str, Any]:
    """The finest resolution that was used."""
    resolution = solver.resolution
    return {
        "method": "density",
        "rtol": resolution.tolerance.rtol,
        "atol": resolution.tolerance.atol,
        "dt": resolution.time_grid.refined(level.time).dt,
        "mesh_fineness": resolution.fineness * GRID_RATIO**level.v_grid,
    }


def courses(solver: NetworkSolver, rates: NetworkRates, times: Floats) -> Floats:
    """Populations × times, in the model's order."""
    time_grid, rows = solver.resolution.time_grid, []
    for name, stimulus in solver.problem.stimuli.items():
        if own := rates.populations.get(name):
            rows.append(time_grid.refined(own.level.time).course(own.series, times))
        else:
            rows.append(stimulus.at(times + time_grid.origin))
    return np.array(rows)


class Times(NamedTuple):
    """Those of a result."""

    values: Floats
    course_errors: Floats  # of each population's rate, read between them by linear interpolation


def result_times(solver: NetworkSolver, rates: NetworkRates, most: int) -> Times:
    """Every step's, or every half step's if the tolerance needs that; beyond `most`, as few as will do."""
    time_grid = solver.resolution.time_grid.refined(rates.level.time)
    times, halves = time_grid.times(), time_grid.refined(1).times()
    own = [rates.populations.get(name) for name in solver.problem.stimuli]
    errors = np.array([each.course_error if each else 0.0 for each in own])
    whole = courses(solver, rates, halves)
    assessed = np.outer([each is not None for each in own], time_grid.refined(-1).is_clear(halves))
    # The estimates hold the quarter of this that lines over half steps leave.
    of_lines = 0.75 * (_gaps(solver, rates, times, halves, whole) * assessed).max(axis=1)
    allowed = solver.resolution.tolerance.for_course(whole.max(axis=1))
    if ((errors <= allowed) & (errors + of_lines > allowed)).any():
        return Times(halves, errors)
    return Times(_thinned(solver, rates, time_grid, most), errors + of_lines)


def _gaps(solver: NetworkSolver, rates: NetworkRates, fewer: Floats, times: Floats, whole: Floats) -> Floats:
    """Between the whole courses at some times, and straight lines through fewer."""
    time_grid = solver.resolution.time_grid
    period = None if time_grid.future else time_grid.window[1]
    return np.abs(
        [np.interp(times, fewer, row, period=period) for row in courses(solver, rates, fewer)] - whole
    )


def _thinned(solver: NetworkSolver, rates: NetworkRates, time_grid: TimeGrid, most: int) -> Floats:
    times = kept = time_grid.times()
    if times.size <= most:
        return times
    whole = courses(solver, rates, times)
    allowed = 0.05 * solver.resolution.tolerance.for_course(whole.max(axis=1))
    intervals = times.size - bool(time_grid.future)
    while intervals > most and (time_grid.future or intervals % 2 == 0):
        intervals = -(-intervals // 2)
        fewer = np.linspace(*time_grid.window, intervals + 1)[: None if time_grid.future else -1]
        if (_gaps(solver, rates, fewer, times, whole).max(axis=1) > allowed).any():
            break
        kept = fewer
    return kept


def rate_variables(solver: NetworkSolver, rates: NetworkRates, given: Times | None) -> tuple[Variables, bool]:
    """The populations' rates, and whether they meet the tolerance."""
    time_grid, tolerance = solver.resolution.time_grid, solver.resolution.tolerance
    rows = {name: (own.mean, own.error) for name, own in rates.populations.items()}
    rows |= {name: (solver.problem.stimuli[name].mean(time_grid), 0.0) for name in solver.problem.poisson}
    mean, error = np.array([rows[name] for name in solver.problem.stimuli]).T
    variables: Variables = {"mean_rate": (("population",), mean), "mean_rate_error": (("population",), error)}
    met = warn_if_missed("mean_rate", error, tolerance.for_mean(mean))
    if given is None:
        return variables | {"rate": (("population",), mean)}, met
    times, course_error = given
    rate, dims = courses(solver, rates, times), ("population", "time")
    variables |= {
        "rate": (dims, rate),
        "rate_error": (dims, np.repeat(course_error[:, None], times.size, axis=1)),
    }
    return variables, met & warn_if_missed("rate(t)", course_error, tolerance.for_course(rate.max(axis=1)))


def cell_variables(solver: NetworkSolver, rates: NetworkRates, names: list[str]) -> tuple[Variables, bool]:
    """The rates of the cells of these populations, end to end, and whether they meet the tolerance."""
    mean = np.concatenate([rates.cells[name].mean for name in names])
    error = np.concatenate([rates.cells[name].error for name in names])
    met = warn_if_missed("cell_rate", error, solver.resolution.tolerance.for_mean(mean))
    return {"cell_rate": (("cell",), mean), "cell_rate_error": (("cell",), error)}, met


def distribution_variables(
    solver: NetworkSolver, distributions: Mapping[str, Distribution], variables: Variables
) -> Variables:
    """A population whose cells are alike has no spread: each quantile is its mean rate."""
    means = np.array([variables["mean_rate"][1], variables["mean_rate_error"][1]])
    both = means[..., None] * (np.arange(QUANTILES.size + 1) > 0)
    for row, name in enumerate(solver.problem.stimuli):
        both[:, row] = distributions.get(name, both[:, row])
    spread: Variables = {}
    for suffix, values in zip(("", "_error"), both, strict=True):
        spread["rate_sd" + suffix] = ("population",), values[:, 0]
        spread["rate_quantile" + suffix] = ("population", "quantile"), values[:, 1:]
    return spread


def synaptic_variables(solver: NetworkSolver, rates: NetworkRates, times: Floats | None) -> Variables:
    """Each connection's mean conductance or drive, before q; under `connected`, that of each cell."""
    projections, level = solver.problem.projections, rates.source_level
    time_grid, rows = solver.resolution.time_grid.refined(level.time), solver.problem.wired_cells
    names = [
        "conductance",
        *(["synaptic_drive"] if any(each.reversal is None for each in projections) else []),
    ]
    values = np.zeros((len(names), len(projections), rows, 1 if times is None else times.size))
    for index, each in enumerate(solver.afferents(level)):
        scale = each.projection.area * rates.extrapolation.get(each.projection.source, 1.0)
        series = scale * each.felt_by(np.arange(rows))[..., MEAN]
        read = series if times is None else np.sign(scale) * time_grid.course(np.abs(series), times)
        values[int(each.projection.reversal is None), index] = read
    is_wired = any(each.connected is not None for each in projections)
    dims = ("connection", *(["cell"] if is_wired else []), *([] if times is None else ["time"]))
    kept = (slice(None), slice(None) if is_wired else 0, 0 if times is None else slice(None))
    return {name: (dims, own[kept]) for name, own in zip(names, values, strict=True)}


def adaptation_variables(solver: NetworkSolver, rates: NetworkRates, times: Floats | None) -> Variables:
    """The mean of w, which is 0 in a population that does not adapt."""
    both = np.zeros((2, len(solver.problem.stimuli), 1 if times is None else times.size))
    for row, name in enumerate(solver.problem.stimuli):
        if name in rates.populations and solver.problem.populations[name].population.adaptation:
            both[0, row], both[1, row] = mean_adaptation(solver, name, rates.populations[name], times)
    dims, values = (("population",), both[..., 0]) if times is None else (("population", "time"), both)
    return {"adaptation": (dims, values[0]), "adaptation_error": (dims, values[1])}
