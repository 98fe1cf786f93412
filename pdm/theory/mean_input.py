"""The time-averaged input of the populations that project nowhere."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pdm.density.accuracy.budget import Budget
from pdm.density.accuracy.cell_rates import cell_rates
from pdm.density.accuracy.refinement import Goal, refine
from pdm.density.inputs.synapse import area
from pdm.density.report import resolution_attributes
from pdm.density.states.network import NetworkSolver
from pdm.density.steady import repeating_stimuli
from pdm.model.cells import Cells
from pdm.model.checks import Floats
from pdm.model.drives import Drive, Sinusoid
from pdm.model.network import Connection, Network, Population, output_populations
from pdm.model.tolerance import Tolerance


class Rates(NamedTuple):
    """Mean rates and their errors (Hz)."""

    mean: Floats
    error: Floats


@dataclass(frozen=True, eq=False)
class Sources:
    """The density solution of the populations that project somewhere."""

    populations: dict[str, Rates]
    cells: dict[str, Rates]  # cell by cell, where fixed wiring tells them apart
    attrs: dict[str, Any]


@dataclass(frozen=True, eq=False)
class MeanInput:
    """Each cell's constant input, with voltages measured from the reset."""

    span: Floats  # θ
    drive: Floats  # I₀
    synaptic: Floats  # q Σ ḡ_c E_c
    leak: Floats  # b = 1 + q Σ ḡ_c
    # The most by which the sources' errors can move `leak` and `excess`.
    leak_error: Floats
    excess_error: Floats

    @property
    def excess(self) -> Floats:
        """a − b θ at η = 0."""
        return self.drive + self.synaptic - self.leak * self.span


def solve_sources(network: Network, tolerance: Tolerance) -> Sources:
    """Solve the network without the populations that project nowhere, for mean rates alone."""
    repeating_stimuli(network)  # a drive that never repeats has no average, even in a population left out
    left_out = output_populations(network)
    populations = {name: each for name, each in network.populations.items() if name not in left_out}
    if not populations:
        return Sources({}, {}, {})
    sources = Network(populations, [c for c in network.connections if c.target in populations])
    solver = NetworkSolver(sources, repeating_stimuli(sources), None, tolerance)
    noiseless = any(each.sigma == 0 for each in populations.values())
    goal = Goal("none", 1.0, noiseless, Budget(solver.monitor, len(solver.names)))
    found = refine(solver.populations, solver.resolution, goal)
    rates = map(Rates, found.mean, found.mean_parts.total)
    wired = {c.source for c in network.connections if c.connected is not None}
    return Sources(
        dict(zip(solver.names, rates, strict=True)),
        {name: _each_cell(solver, name) for name in wired if populations[name].drive_gain is not None},
        resolution_attributes(solver, found.level),
    )


def _each_cell(solver: NetworkSolver, name: str) -> Rates:
    kinds = cell_rates(solver, solver.groups[name], with_course=False)
    return Rates(kinds.mean[solver.kinds[name]], kinds.error[solver.kinds[name]])


def mean_drive(drive: Drive) -> float:
    """I₀: as in the paper a sinusoid's offset, rectified or not; and the time average of samples."""
    if not callable(drive):
        return drive
    if isinstance(drive, Sinusoid):
        return drive.offset
    if drive.period is None:
        return float(drive.value[0])  # constant, or it would have no steady state
    knots = np.append(drive.time, drive.time[0] + drive.period)
    # The midpoint rule is exact both for held values and for straight lines.
    return float(np.diff(knots) @ drive((knots[:-1] + knots[1:]) / 2)) / drive.period


def mean_conductance(connection: Connection, sources: Sources) -> tuple[Floats, Floats]:
    """ḡ = strength · ∫K · ⟨r_source⟩ and its error; under fixed wiring, for each target cell."""
    mean, error = sources.populations[connection.source]
    if connection.connected is not None:
        connected = np.asarray(connection.connected)
        mean, error = (
            np.einsum("ts,s->t", connected, np.broadcast_to(each, connected.shape[1]))
            / (connection.in_degree or connected.shape[1])
            for each in sources.cells.get(connection.source, (mean, error))
        )
    return area(connection) * mean / 1000, area(connection) * error / 1000


def mean_input(network: Network, cells: Cells, sources: Sources) -> MeanInput:
    """Sum the drive and the connections that reach the cells."""
    population = network.populations[cells.population]
    total, synaptic, leak_error, excess_error = np.zeros((4, cells.q.size))
    for connection in network.connections:
        if connection.target == cells.population:
            conductance, error = (cells.q * each for each in mean_conductance(connection, sources))
            total += conductance
            synaptic += conductance * (connection.reversal - population.reset)
            leak_error += error
            excess_error += error * np.abs(connection.reversal - cells.theta)
    drive = mean_drive(population.drive) * _gains(population, cells.q.size) - population.reset
    return MeanInput(cells.theta - population.reset, drive, synaptic, 1 + total, leak_error, excess_error)


def _gains(population: Population, count: int) -> Floats:
    return np.ones(count) if population.drive_gain is None else np.array(population.drive_gain)
