"""From a circuit to a labelled result."""

from typing import Any

import numpy as np
import xarray as xr

from pdm.density.accuracy.budget import Budget
from pdm.density.accuracy.cell_rates import cell_rates
from pdm.density.accuracy.refinement import Goal, refine
from pdm.density.inputs.stimulus import Stimulus
from pdm.density.inputs.time_grid import TimeGrid
from pdm.density.snapshots import MOST_FRAMES, density_variables
from pdm.density.states.network import NetworkSolver
from pdm.density.states.population import Kinds
from pdm.density.states.resolution import Level
from pdm.model import limits
from pdm.model.cells import Cells
from pdm.model.checks import Floats
from pdm.model.network import Model, Network, as_network
from pdm.model.result import model_result
from pdm.model.tolerance import Tolerance, warn_if_missed

FEW_TIMES = 8192  # a longer time course is thinned, as far as its accuracy allows
MOST_VALUES = 250_000_000  # in one variable


def cell_group(network: Network, cells: Cells) -> Kinds:
    gain = network.populations[cells.population].drive_gain
    gains = np.ones(cells.q.size) if gain is None else np.array(gain)
    return Kinds(cells.population, cells.theta, cells.q, gains, np.arange(cells.q.size))


def resolution_attributes(solver: NetworkSolver, level: Level) -> dict[str, Any]:
    """The finest resolution that was used."""
    tolerance = solver.resolution.tolerance
    fineness = solver.resolution.scaled(next(iter(solver.network.populations.values())), level).fineness
    dt = solver.resolution.time_grid.refined(level.time).dt
    return {
        "method": "density",
        "rtol": tolerance.rtol,
        "atol": tolerance.atol,
        "dt": dt,
        "mesh_fineness": fineness,
    }


def _groups_apart(network: Network, cells: Cells | None) -> dict[str, Kinds]:
    """The populations that are solved cell by cell: the one with cells, and any with fixed wiring."""
    groups = {}
    for name in {connection.target for connection in network.connections if connection.connected is not None}:
        population = network.populations[name]
        alike = Cells(name, np.full(population.size, population.threshold), np.ones(population.size))
        groups[name] = cell_group(network, alike)
    return groups | ({cells.population: cell_group(network, cells)} if cells else {})


class _Rates:
    """The rates of all populations in the network's order, and of the cells, in Hz."""

    def __init__(self, solver: NetworkSolver, apart: dict[str, Kinds]) -> None:
        self.solver, names = solver, list(solver.network.populations)
        self.mean, self.error, self.course_error = np.empty((3, len(names)))
        self.series: dict[str, tuple[Floats, Level]] = {}
        self.extrapolation: dict[str, float] = {}
        self.source_level = Level()
        if solver.names:
            noiseless = any(solver.network.populations[name].sigma == 0 for name in solver.names)
            budget = Budget(solver.monitor, len(solver.names))
            found = refine(solver.populations, solver.resolution, Goal("each", 0.99, noiseless, budget))
            rows = [names.index(name) for name in solver.names]
            self.mean[rows], self.error[rows] = found.mean, found.mean_parts.total
            self.course_error[rows], self.source_level = found.course_parts.total, found.level
            self.series = {
                name: (row, found.level) for name, row in zip(solver.names, found.series, strict=True)
            }
            self.extrapolation = dict(zip(solver.names, found.extrapolation, strict=True))
        self.cells = {name: cell_rates(solver, group, with_course=True) for name, group in apart.items()}
        for name, each in self.cells.items():
            row = names.index(name)
            self.mean[row], self.error[row], self.course_error[row] = (
                each.mean.mean(),
                each.error.mean(),
                each.course_error,
            )
            self.series[name] = each.series, each.level
        self.level = Level(*map(max, zip(*(level for _, level in self.series.values()), strict=True)))

    def time_grid(self, level: Level) -> TimeGrid:
        return self.solver.resolution.time_grid.refined(level.time)

    def courses(self, times: Floats) -> Floats:
        rows = (self.series[name] for name in self.solver.network.populations)
        return np.array([self.time_grid(level).course(series, times) for series, level in rows])

    def conductances(self, times: Floats | None, rows: int) -> Floats:
        """Connections × rows of the wiring × times; without times, their means."""
        time_grid, values = self.time_grid(self.source_level), []
        for each in self.solver.afferents(self.source_level):
            series = np.atleast_2d(each.felt_by(np.arange(rows))) * self.extrapolation[each.connection.source]
            read = series if times is None else time_grid.course(series, times)
            values.append(np.broadcast_to(read, (rows, read.shape[1])))
        return np.array(values)


def _thinned(rates: _Rates, most: int, tolerance: Tolerance) -> Floats:
    """Times for the result: every step's, or beyond `most` as few as linear interpolation allows."""
    time_grid = rates.time_grid(rates.level)
    times = kept = time_grid.times()
    if times.size <= most:
        return times
    courses = rates.courses(times)
    allowed = 0.05 * tolerance.for_course(courses.max(axis=1))
    period = None if time_grid.future else time_grid.window[1]
    intervals = times.size - bool(time_grid.future)
    while intervals > most and (time_grid.future or intervals % 2 == 0):
        intervals = -(-intervals // 2)
        fewer = np.linspace(*time_grid.window, intervals + 1)[: None if time_grid.future else -1]
        lines = [np.interp(times, fewer, row, period=period) for row in rates.courses(fewer)]
        if (np.abs(lines - courses).max(axis=1) > allowed).any():
            break
        kept = fewer
    return kept


def report(
    model: Model,
    stimuli: dict[str, Stimulus],
    window: tuple[float, float] | None,
    cells: Cells | None,
    tolerance: Tolerance,
    density: bool,
    **attrs: Any,
) -> xr.Dataset:
    """Solve a model under these stimuli: for its periodic state, or over a window of time."""
    network = as_network(model)
    apart = _groups_apart(network, cells)
    solver = NetworkSolver(network, stimuli, window, tolerance, list(apart))
    wired = [np.shape(c.connected)[0] for c in network.connections if c.connected is not None]
    size = solver.resolution.time_grid.steps * max(
        len(network.connections) * max(wired, default=1), len(network.populations)
    )
    limits.refuse_above(MOST_VALUES, size, "values in the result", "shorten the duration or use fewer cells")
    rates = _Rates(solver, apart)
    times = (
        _thinned(rates, MOST_FRAMES if density else FEW_TIMES, tolerance)
        if solver.resolution.time_grid.has_time
        else None
    )
    in_time, coords = ((), {}) if times is None else (("time",), {"time": times})
    courses = rates.mean if times is None else rates.courses(times)
    variables: dict[str, tuple[tuple[str, ...], Any]] = {
        "mean_rate": (("population",), rates.mean),
        "mean_rate_error": (("population",), rates.error),
        "rate": (("population", *in_time), courses),
    }
    met = warn_if_missed("mean_rate", rates.error, tolerance.for_mean(rates.mean))
    if times is not None:
        met &= warn_if_missed("rate(t)", rates.course_error, tolerance.for_course(courses.max(axis=1)))
        variables["rate_error"] = (
            ("population", "time"),
            np.repeat(rates.course_error[:, None], times.size, axis=1),
        )
    if network.connections:
        conductance = rates.conductances(times, max(wired, default=1))
        kept = (slice(None), slice(None) if wired else 0, slice(None) if in_time else 0)
        variables["conductance"] = (
            ("connection", *(("cell",) if wired else ()), *in_time),
            conductance[kept],
        )
    if cells is not None:
        each = rates.cells[cells.population]
        variables |= {"cell_rate": (("cell",), each.mean), "cell_rate_error": (("cell",), each.error)}
        met &= warn_if_missed("cell_rate", each.error, tolerance.for_mean(each.mean))
    if density:
        more, grid = density_variables(solver, apart, rates.level, times)
        variables, coords = variables | more, coords | grid
    if solver.unstable:
        attrs["unstable_start"] = ", ".join(solver.unstable)
    attrs |= resolution_attributes(solver, rates.level) | {"tolerance_met": int(met)}
    return model_result(model, variables, coords, cells, **attrs)
