"""The density itself, for all populations on one grid in (v, η).

The inputs are known by now, so each kind of cell is run once more on its own, on a finer grid
than its rate needed. Its mass is then shared out over the common cells, none of it made or lost.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pdm.density.accuracy.network_rates import network_rates
from pdm.density.inputs.dynamics import firing_voltage
from pdm.density.inputs.kinds import Kinds
from pdm.density.inputs.level import Level
from pdm.density.inputs.members import probes_of
from pdm.density.inputs.table import Inputs
from pdm.density.report import result_times
from pdm.density.scheme.density import Density, over_nodes
from pdm.density.scheme.first_guess import new_density
from pdm.density.stepping.network import NetworkSolver
from pdm.density.stepping.population import PopulationSolver
from pdm.model import limits
from pdm.model.checks import Floats
from pdm.runtime.progress import progress
from pdm.runtime.threads import in_threads

MOST_FRAMES = 100  # more times than this are thinned, as far as the rate's accuracy allows
MOST_VALUES = 250_000_000
MOST_CELLS = 20_000  # that have inputs of their own, so that each is solved directly
BINS = 64  # in (θ, q); more cells than this are stood in for by the centres of as many bins
FEW_KINDS = 32  # up to this many, each threshold is an edge of the common grid
KINDS_AT_ONCE, FRAMES_AT_ONCE = 8, 128  # few, so that only the result is large
FEWEST_FRAMES = 2


class _Kind(NamedTuple):
    """One kind of cell, and its share of the population in a row of the result."""

    row: int
    share: float
    solver: PopulationSolver
    cell: Kinds

    def inputs(self) -> Inputs:
        table, substeps = self.solver.input.of(self.cell)
        return Inputs(table[0], substeps)

    def edges(self, density: Density | None = None) -> tuple[Floats, Floats]:
        """The edges of its finite volumes, in rising v and η."""
        if density is None:
            inputs = self.inputs()
            density = new_density(
                inputs, self.solver.time_grid.period, self.solver.scaled_for(self.cell, inputs)
            )
        faces, eta = density.v_grid.faces[::-1], density.eta_grid.eta
        population = self.solver.input.neurons.population
        voltage = firing_voltage(population, self.cell.theta)[0] * (1 - faces) + population.reset * faces
        return voltage, np.append(eta, 2 * eta[-1] - eta[-2]) - (eta[1] - eta[0]) / 2


def refuse_many_frames(beginning: NetworkSolver, duration: float) -> None:
    """Foresee their number from a run's beginning, since the whole will need them no further apart."""
    rates = network_rates(beginning)
    v, eta = _common_edges(_kinds(beginning, rates.level))
    start, end = beginning.resolution.time_grid.window
    frames = (
        (result_times(beginning, rates, FEWEST_FRAMES).values.size - FEWEST_FRAMES - 1)
        * duration
        / (end - start)
    )
    # Thinning halves the frames, so the whole may do with half as many.
    _refuse_values(frames / 2 * len(beginning.problem.stimuli) * v.size * eta.size)


def _refuse_values(count: float) -> None:
    limits.refuse_above(MOST_VALUES, count, "values in the density", "ask for a shorter duration")


def density_variables(
    solver: NetworkSolver, level: Level, times: Floats | None
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The variables ``density`` and ``refractory``, and their coordinates. A Poisson source has 0."""
    kinds = _kinds(solver, level)
    v, eta = _common_edges(kinds)
    frames = np.zeros(1) if times is None else times
    shape = (len(solver.problem.stimuli), frames.size, v.size - 1, eta.size - 1)
    _refuse_values(np.prod(shape, dtype=float))
    mass, refractory = np.zeros(shape), np.zeros(shape[:2])
    with progress("solving densities", len(kinds) * frames.size) as done:
        for start in range(0, len(kinds), KINDS_AT_ONCE):
            some = kinds[start : start + KINDS_AT_ONCE]
            runs = [_frames(kind, frames, v, eta) for kind in some]
            for first in range(0, frames.size, FRAMES_AT_ONCE):
                chunk, parts = (
                    slice(first, first + FRAMES_AT_ONCE),
                    in_threads(next, runs, solver.monitor.stop),
                )
                for kind, (masses, waiting) in zip(some, parts, strict=True):
                    mass[kind.row, chunk] += kind.share * masses
                    refractory[kind.row, chunk] += kind.share * waiting
                    done(waiting.size)
    mass /= np.outer(np.diff(v), np.diff(eta))
    in_time, kept = ((), 0) if times is None else (("time",), slice(None))
    variables = {
        "density": (("population", *in_time, "v", "eta"), mass[:, kept]),
        "refractory": (("population", *in_time), refractory[:, kept]),
    }
    grid = {"v": (v[1:] + v[:-1]) / 2, "eta": (eta[1:] + eta[:-1]) / 2}
    return variables, grid | {"v_width": ("v", np.diff(v)), "eta_width": ("eta", np.diff(eta))}


def _kinds(solver: NetworkSolver, level: Level) -> list[_Kind]:
    kinds, level = [], Level(max(level.time, 1), level.v_grid)
    for name, neurons in solver.problem.populations.items():
        if neurons.cells is None:
            members = solver.members(name, level)
        else:
            binned = len(neurons.cells) > BINS and not neurons.has_individual_inputs
            cells, counts = _binned(neurons.cells) if binned else (neurons.cells, np.ones(len(neurons.cells)))
            members = replace(probes_of(neurons, cells, level), shares=counts / counts.sum())
        limits.refuse_above(MOST_CELLS, len(members.kinds), "cells in a density", "use fewer")
        row, own = (
            list(solver.problem.stimuli).index(name),
            solver.population_solver(name, level, role="density"),
        )
        kinds += [_Kind(row, share, own, members.kinds[k : k + 1]) for k, share in enumerate(members.weights)]
    return kinds


def _binned(cells: Kinds) -> tuple[Kinds, Floats]:
    """The centres and sizes of equally full bins. θ gets more of them, since it cuts the density off."""
    slices = np.array_split(np.argsort(cells.theta), BINS // 4 if np.ptp(cells.q) > 0 else BINS)
    bins = [
        each
        for part in slices
        for each in np.array_split(part[np.argsort(cells.q[part])], BINS // len(slices))
    ]
    theta, q = (np.array([values[each].mean() for each in bins]) for values in (cells.theta, cells.q))
    return replace(cells[:BINS], theta=theta, q=q), np.array([float(each.size) for each in bins])


def _common_edges(kinds: list[_Kind]) -> list[Floats]:
    return [_merged(list(edges)) for edges in zip(*(kind.edges() for kind in kinds), strict=True)]


def _merged(grids: list[Floats]) -> Floats:
    """Edges that span all the grids, and are about as fine as the finest of them at each place."""
    if len(grids) == 1:
        return grids[0]
    edges = np.concatenate(grids)
    widths = np.concatenate([np.diff(grid, append=2 * grid[-1] - grid[-2]) for grid in grids])
    if len(grids) > FEW_KINDS:
        widths = np.maximum(widths, np.median(widths) / 2)  # many thresholds blur each other's thin cells
        ends = {edges.max()}
    else:
        ends = {grid[-1] for grid in grids}
    order = np.argsort(edges)
    kept = [edges[order[0]]]
    for edge, width in zip(edges[order].tolist(), widths[order].tolist(), strict=True):
        if edge - kept[-1] > 0.7 * width:
            kept.append(edge)
        elif edge in ends and edge > kept[-1] and kept[-1] not in ends:
            kept[-1] = edge
        elif edge in ends and edge - kept[-1] > 1e-9 * width:
            kept.append(edge)
    return np.array([*kept[:-1], edges.max()])


def _frames(kind: _Kind, times: Floats, v: Floats, eta: Floats) -> Iterator[tuple[Floats, Floats]]:
    """The mass in each common cell, and the refractory mass, for some of the times at once."""
    solver, time_grid, inputs = kind.solver, kind.solver.time_grid, kind.inputs()
    period, fired = time_grid.period, np.zeros(time_grid.steps)
    density, _ = solver.start(kind.cell, inputs, fired[:period])
    if solver.earlier is None:
        # A period or more of plain steps follows the accelerated ones, which need not keep mass positive.
        past = np.arange(period * math.ceil(1 / (density.dt_over_tau * period))) % period
        again = Inputs(inputs.table[past], inputs.substeps)
        replace(solver, ending=None).run(kind.cell, density, again, np.empty(past.size), 0, past.size)
    (own_v, own_eta), done = kind.edges(density), period if time_grid.future else 0
    steps = done + np.rint(times / time_grid.dt).astype(int)
    for first in range(0, steps.size, FRAMES_AT_ONCE):
        masses, waiting = [], []
        for step in steps[first : first + FRAMES_AT_ONCE].tolist():
            solver.run(kind.cell, density, inputs, fired, done, step)
            masses.append(_cell_masses(density))
            waiting.append(_refractory_mass(density, solver.scaled.refractory_steps))
            done = step
        yield (
            _shared_out(_shared_out(np.array(masses), own_v, v, axis=1), own_eta, eta, axis=2),
            np.array(waiting),
        )


def _cell_masses(density: Density) -> Floats:
    """In rising v. η moves half a step ahead of v, so the state is midway through its diffusion."""
    faces = density.v_grid.faces.size
    moved = density.moved.reshape(-1, faces + 1, density.moved.shape[1]).sum(axis=0)
    return np.diff((over_nodes(density)[:faces] + moved[:faces]) / 2, axis=0)[::-1]


def _refractory_mass(density: Density, steps: float) -> float:
    """The ring's oldest row has partly returned already."""
    ring = over_nodes(density)[density.v_grid.faces.size :]
    return float(ring[1:].sum() + ring[0].sum() * (steps - density.eta_grid.wait))


def _shared_out(masses: Floats, edges: Floats, new_edges: Floats, axis: int) -> Floats:
    """Masses on other cells, from a monotone cubic through their running total."""
    if edges.size == new_edges.size and np.array_equal(edges, new_edges):
        return masses
    from scipy.interpolate import PchipInterpolator

    running = np.insert(np.cumsum(masses, axis=axis), 0, 0, axis=axis)
    with np.errstate(over="ignore"):  # its harmonic mean of slopes overflows, rightly, where mass is tiny
        total = PchipInterpolator(edges, running, axis=axis)
    return np.diff(total(np.clip(new_edges, edges[0], edges[-1])), axis=axis)
