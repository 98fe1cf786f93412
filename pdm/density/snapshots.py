"""The density itself, for all populations on one grid in (v, η).

The conductances are known by now, so each kind of cell is run once more on its own, on a finer grid
than its rate needed. Its mass is then shared out over the common cells, none of it made or lost.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pdm.density.grid.free_voltage import ScaledCell
from pdm.density.scheme.first_guess import grid_edges
from pdm.density.scheme.step import Density
from pdm.density.states.network import NetworkSolver
from pdm.density.states.population import Kinds, PopulationSolver
from pdm.density.states.resolution import Level
from pdm.model import limits
from pdm.model.cells import has_individual_inputs
from pdm.model.checks import Floats
from pdm.runtime.progress import progress
from pdm.runtime.threads import in_threads

MOST_FRAMES = 100  # more times than this are thinned, as far as the rate's accuracy allows
MOST_VALUES = 250_000_000
MOST_CELLS = 20_000  # that have inputs of their own, so that each is solved directly
BINS = 64  # in (θ, q); more cells than this are stood in for by the centres of as many bins
FINER = 2.5  # than the grid for rates, since a reader sums cells at their centres: a second-order rule
FEW_KINDS = 32  # up to this many, each threshold is an edge of the common grid


class _Kind(NamedTuple):
    """One kind of cell, and its share of the population in a row of the result."""

    row: int
    share: float
    around: PopulationSolver
    cell: Kinds

    def problem(self) -> tuple[Floats, Floats, ScaledCell]:
        (drive,), (conductance,) = self.around.drive_and_conductance(self.cell)
        (scaled,) = self.around.scaled_cells(self.cell)
        return drive, conductance, scaled._replace(fineness=FINER * scaled.fineness, for_density=True)

    def edges(self, faces: Floats, eta: Floats) -> tuple[Floats, Floats]:
        """The edges of its cells in rising v and η."""
        theta, spacing = self.cell.theta[0], eta[1] - eta[0]
        voltage = theta * (1 - faces[::-1]) + self.around.population.reset * faces[::-1]
        return voltage, np.append(eta, eta[-1] + spacing) - spacing / 2

    def grid_edges(self) -> tuple[Floats, Floats]:
        drive, conductance, scaled = self.problem()
        return self.edges(*grid_edges(drive, conductance, self.around.time_grid.period, scaled))


def density_variables(
    solver: NetworkSolver, apart: Mapping[str, Kinds], level: Level, times: Floats | None
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The variables ``density`` and ``refractory``, and the coordinates of their grid."""
    kinds = _kinds(solver, apart, Level(max(level.time, 1), level.v_grid))
    all_edges = [kind.grid_edges() for kind in kinds]
    v, eta = (_merged(list(edges)) for edges in zip(*all_edges, strict=True))
    frames = np.zeros(1) if times is None else times
    shape = (len(solver.network.populations), frames.size, v.size - 1, eta.size - 1)
    limits.refuse_above(
        MOST_VALUES, np.prod(shape, dtype=float), "values in the density", "ask for a shorter duration"
    )
    mass, refractory = np.zeros(shape), np.zeros(shape[:2])
    with progress("solving densities", len(kinds)) as done:
        for start in range(0, len(kinds), 8):  # few at a time, since each holds a whole film
            some = kinds[start : start + 8]
            courses = in_threads(
                lambda kind: _masses_in_time(kind, frames, v, eta), some, solver.monitor.stop
            )
            for kind, (masses, waiting) in zip(some, courses, strict=True):
                mass[kind.row] += kind.share * masses
                refractory[kind.row] += kind.share * waiting
                done(1)
    mass /= np.outer(np.diff(v), np.diff(eta))
    in_time, kept = ((), 0) if times is None else (("time",), slice(None))
    variables = {
        "density": (("population", *in_time, "v", "eta"), mass[:, kept]),
        "refractory": (("population", *in_time), refractory[:, kept]),
    }
    grid = {"v": (v[1:] + v[:-1]) / 2, "eta": (eta[1:] + eta[:-1]) / 2}
    return variables, grid | {"v_width": ("v", np.diff(v)), "eta_width": ("eta", np.diff(eta))}


def _kinds(solver: NetworkSolver, apart: Mapping[str, Kinds], level: Level) -> list[_Kind]:
    kinds = []
    for row, name in enumerate(solver.network.populations):
        group = apart[name] if name in apart else solver.groups[name]
        counts = np.ones(len(group)) if name in apart else np.bincount(solver.kinds[name])
        if len(group) > BINS and not has_individual_inputs(solver.network, name):
            group, counts = _binned(group)
        limits.refuse_above(MOST_CELLS, len(group), "cells in a density", "use fewer")
        around = solver.population_solver(name, level)
        kinds += [
            _Kind(row, share, around, group[i : i + 1]) for i, share in enumerate(counts / counts.sum())
        ]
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


def _masses_in_time(kind: _Kind, times: Floats, v: Floats, eta: Floats) -> tuple[Floats, Floats]:
    """The mass in each common cell, and the refractory mass, at each time."""
    around, time_grid = kind.around, kind.around.time_grid
    drive, conductance, scaled = kind.problem()
    density, _ = around.settle(drive, conductance, scaled, np.empty(time_grid.period))
    # A period or more of plain steps follows the accelerated ones, which need not keep mass positive.
    past = (
        np.arange(time_grid.period * math.ceil(1 / (scaled.dt_over_tau * time_grid.period)))
        % time_grid.period
    )
    around.run(density, drive[past], conductance[past], np.empty(past.size))
    origin, done = time_grid.period if time_grid.future else 0, 0
    own_v, own_eta = kind.edges(density.v_grid.faces, density.eta_grid.eta)
    masses, waiting = [], []
    for step in np.rint(times / time_grid.dt).astype(int):
        steps = slice(origin + done, origin + step)
        around.run(density, drive[steps], conductance[steps], np.empty(step - done))
        masses.append(_cell_masses(density))
        waiting.append(_refractory_mass(density, scaled))
        done = step
    return _shared_out(_shared_out(np.array(masses), own_v, v, axis=1), own_eta, eta, axis=2), np.array(
        waiting
    )


def _cell_masses(density: Density) -> Floats:
    """In rising v. η moves half a step ahead of v, so the state is midway through its diffusion."""
    faces = density.v_grid.faces.size
    return np.diff((density.state[:faces] + density.moved[:faces]) / 2, axis=0)[::-1]


def _refractory_mass(density: Density, scaled: ScaledCell) -> float:
    """The ring's oldest row has partly returned already."""
    ring = density.state[density.v_grid.faces.size :]
    return float(ring[1:].sum() + ring[0].sum() * (scaled.refractory_steps % 1))


def _shared_out(masses: Floats, edges: Floats, new_edges: Floats, axis: int) -> Floats:
    """Masses on other cells, from a monotone cubic through their running total."""
    if edges.size == new_edges.size and np.array_equal(edges, new_edges):
        return masses
    from scipy.interpolate import PchipInterpolator

    running = np.insert(np.cumsum(masses, axis=axis), 0, 0, axis=axis)
    with np.errstate(over="ignore"):  # its harmonic mean of slopes overflows, rightly, where mass is tiny
        total = PchipInterpolator(edges, running, axis=axis)
    return np.diff(total(np.clip(new_edges, edges[0], edges[-1])), axis=axis)
