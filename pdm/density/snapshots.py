"""The density itself, for all populations on one grid in (v, η).

The conductances are known by now, so each kind of cell is run once more on its own, on a finer mesh
than its rate needed. Its mass is then shared out over the common cells, none of it made or lost.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pdm.density.circuit import Circuit
from pdm.density.ensemble import outline
from pdm.density.envelope import Setting
from pdm.density.group import Group, Surroundings
from pdm.density.plan import Level
from pdm.density.step import Ensemble
from pdm.model import limits
from pdm.model.cells import has_individual_inputs
from pdm.model.checks import Floats
from pdm.runtime.progress import progress
from pdm.runtime.threads import in_threads

MOST_FRAMES = 100  # more times than this are thinned, as far as the rate's accuracy allows
MOST_VALUES = 250_000_000
MOST_CELLS = 20_000  # that have inputs of their own, so that each is solved directly
BINS = 64  # in (θ, q); more cells than this are stood in for by the centres of as many bins
FINER = 2.5  # than the mesh for rates, since a reader sums cells at their centres: a second-order rule
FEW_KINDS = 32  # up to this many, each threshold is an edge of the common grid


class _Kind(NamedTuple):
    """One kind of cell, and its share of the population in a row of the result."""

    row: int
    share: float
    around: Surroundings
    cell: Group

    def problem(self) -> tuple[Floats, Floats, Setting]:
        (push,), (leak,) = self.around.push_and_leak(self.cell)
        (setting,) = self.around.settings(self.cell)
        return push, leak, setting._replace(fineness=FINER * setting.fineness, for_density=True)

    def edges(self, faces: Floats, eta: Floats) -> tuple[Floats, Floats]:
        """The edges of its cells in rising v and η."""
        theta, spacing = self.cell.theta[0], eta[1] - eta[0]
        voltage = theta * (1 - faces[::-1]) + self.around.population.reset * faces[::-1]
        return voltage, np.append(eta, eta[-1] + spacing) - spacing / 2

    def outline(self) -> tuple[Floats, Floats]:
        push, leak, setting = self.problem()
        return self.edges(*outline(push, leak, self.around.clock.period, setting))


def density_variables(
    circuit: Circuit, apart: Mapping[str, Group], level: Level, times: Floats | None
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The variables ``density`` and ``refractory``, and the coordinates of their grid."""
    kinds = _kinds(circuit, apart, Level(max(level.time, 1), level.mesh))
    outlines = [kind.outline() for kind in kinds]
    v, eta = (_merged(list(edges)) for edges in zip(*outlines, strict=True))
    frames = np.zeros(1) if times is None else times
    shape = (len(circuit.network.populations), frames.size, v.size - 1, eta.size - 1)
    limits.refuse_above(
        MOST_VALUES, np.prod(shape, dtype=float), "values in the density", "ask for a shorter duration"
    )
    mass, refractory = np.zeros(shape), np.zeros(shape[:2])
    with progress("solving densities", len(kinds)) as done:
        for start in range(0, len(kinds), 8):  # few at a time, since each holds a whole film
            some = kinds[start : start + 8]
            films = in_threads(lambda kind: _film(kind, frames, v, eta), some, circuit.watch.stop)
            for kind, (masses, waiting) in zip(some, films, strict=True):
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


def _kinds(circuit: Circuit, apart: Mapping[str, Group], level: Level) -> list[_Kind]:
    kinds = []
    for row, name in enumerate(circuit.network.populations):
        group = apart[name] if name in apart else circuit.groups[name]
        counts = np.ones(len(group)) if name in apart else np.bincount(circuit.kinds[name])
        if len(group) > BINS and not has_individual_inputs(circuit.network, name):
            group, counts = _binned(group)
        limits.refuse_above(MOST_CELLS, len(group), "cells in a density", "use fewer")
        around = circuit.surroundings(name, level)
        kinds += [
            _Kind(row, share, around, group[i : i + 1]) for i, share in enumerate(counts / counts.sum())
        ]
    return kinds


def _binned(cells: Group) -> tuple[Group, Floats]:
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


def _film(kind: _Kind, times: Floats, v: Floats, eta: Floats) -> tuple[Floats, Floats]:
    """The mass in each common cell, and the refractory mass, at each time."""
    around, clock = kind.around, kind.around.clock
    push, leak, setting = kind.problem()
    ensemble, _ = around.settle(push, leak, setting, np.empty(clock.period))
    # A period or more of plain steps follows the accelerated ones, which need not keep mass positive.
    past = np.arange(clock.period * math.ceil(1 / (setting.pace * clock.period))) % clock.period
    around.run(ensemble, push[past], leak[past], np.empty(past.size))
    origin, done = clock.period if clock.future else 0, 0
    own_v, own_eta = kind.edges(ensemble.mesh.faces, ensemble.lattice.eta)
    masses, waiting = [], []
    for step in np.rint(times / clock.dt).astype(int):
        steps = slice(origin + done, origin + step)
        around.run(ensemble, push[steps], leak[steps], np.empty(step - done))
        masses.append(_cell_masses(ensemble))
        waiting.append(_refractory_mass(ensemble, setting))
        done = step
    return _shared_out(_shared_out(np.array(masses), own_v, v, axis=1), own_eta, eta, axis=2), np.array(
        waiting
    )


def _cell_masses(ensemble: Ensemble) -> Floats:
    """In rising v. η moves half a step ahead of v, so the state is midway through its diffusion."""
    faces = ensemble.mesh.faces.size
    return np.diff((ensemble.state[:faces] + ensemble.moved[:faces]) / 2, axis=0)[::-1]


def _refractory_mass(ensemble: Ensemble, setting: Setting) -> float:
    """The ring's oldest row has partly returned already."""
    ring = ensemble.state[ensemble.mesh.faces.size :]
    return float(ring[1:].sum() + ring[0].sum() * (setting.refractory_steps % 1))


def _shared_out(masses: Floats, edges: Floats, new_edges: Floats, axis: int) -> Floats:
    """Masses on other cells, from a monotone cubic through their running total."""
    if edges.size == new_edges.size and np.array_equal(edges, new_edges):
        return masses
    from scipy.interpolate import PchipInterpolator

    running = np.insert(np.cumsum(masses, axis=axis), 0, 0, axis=axis)
    with np.errstate(over="ignore"):  # its harmonic mean of slopes overflows, rightly, where mass is tiny
        total = PchipInterpolator(edges, running, axis=axis)
    return np.diff(total(np.clip(new_edges, edges[0], edges[-1])), axis=axis)
