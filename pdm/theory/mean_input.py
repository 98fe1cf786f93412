"""The time-averaged input of the output populations."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pdm.density.accuracy.cell_rates import cell_rates
from pdm.density.accuracy.network_rates import refined_populations
from pdm.density.full_noise import with_full_noise
from pdm.density.inputs.level import Level
from pdm.density.inputs.problem import Neurons, problem_of
from pdm.density.inputs.projection import Projection
from pdm.density.inputs.stimulus import Stimulus, repeating_stimuli
from pdm.density.report import resolution_attributes
from pdm.density.stepping.network import NetworkSolver
from pdm.density.stepping.resolution import first_resolution
from pdm.model.cells import Cells
from pdm.model.checks import Floats, SpikeNoise
from pdm.model.drives import Drive, Sinusoid
from pdm.model.network import Network, Population, drives_of, neurons, output_populations
from pdm.model.tolerance import Tolerance


class Rates(NamedTuple):
    """Mean rates and their errors (Hz)."""

    mean: Floats
    error: Floats


@dataclass(frozen=True, eq=False)
class Sources:
    """The rates of the populations that are sources, and of the Poisson sources."""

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


def solve_sources(
    network: Network, cells: Mapping[str, Cells], tolerance: Tolerance, spike_noise: SpikeNoise
) -> Sources:
    """Solve the network without its output populations, for mean rates alone."""
    left_out = output_populations(network)
    poisson = {name: rate for name, rate in drives_of(network).items() if name not in neurons(network)}
    known = {name: Rates(np.array(_time_average(rate)), np.array(0.0)) for name, rate in poisson.items()}
    populations = {name: each for name, each in network.populations.items() if name not in left_out}
    if len(populations) == len(poisson):
        return Sources(known, {}, {})
    sources = Network(populations, [c for c in network.connections if c.target in populations])
    problem = problem_of(sources, repeating_stimuli(sources), cells, spike_noise)
    resolution = first_resolution(problem, None, tolerance)
    problem, start = with_full_noise(problem, None, not resolution.is_stationary)
    solver = NetworkSolver(problem, resolution, start=start)
    found = refined_populations(solver, "none", 1.0)
    known |= dict(zip(solver.names, map(Rates, found.mean, found.mean_parts.total), strict=True))
    wired = {c.source for c in network.connections if getattr(c, "connected", None) is not None}
    by_cell = {
        name: _each_cell(solver, name) for name in wired if solver.members(name, Level()).shares.size > 1
    }
    return Sources(known, by_cell, resolution_attributes(solver, found.level))


def _each_cell(solver: NetworkSolver, name: str) -> Rates:
    members = solver.members(name, Level())
    kinds = cell_rates(solver, members.base, with_course=False)
    return Rates(members.at_cells(kinds.mean), members.at_cells(kinds.error))


def mean_drive(drive: Drive) -> float:
    """I₀: as in the paper a sinusoid's offset, rectified or not; and the time average of samples."""
    return drive.offset if isinstance(drive, Sinusoid) else _time_average(drive)


def _time_average(drive: Drive) -> float:
    period = drive.period if callable(drive) and drive.period else 1.0
    return float(Stimulus(drive).areas(np.array([0, period]))[0] / period)


def mean_synaptic_input(projection: Projection, sources: Sources) -> tuple[Floats, Floats]:
    """ḡ = strength · ∫K · ⟨r_source⟩, or the mean current, and its error; cell by cell if wired."""
    mean, error = sources.populations[projection.source]
    if (connected := projection.connected) is not None:
        mean, error = (
            np.einsum("ts,s->t", connected, np.broadcast_to(each, connected.shape[1])) / projection.in_degree
            for each in sources.cells.get(projection.source, (mean, error))
        )
    return projection.area * mean / 1000, abs(projection.area) * error / 1000


def mean_input(target: Neurons, cells: Cells, sources: Sources) -> MeanInput:
    """Sum the drive and the connections that reach the cells."""
    population = target.population
    total, synaptic, leak_error, excess_error = np.zeros((4, cells.q.size))
    for projection in target.projections:
        mean, error = (cells.q * each for each in mean_synaptic_input(projection, sources))
        if projection.reversal is None:
            synaptic, excess_error = synaptic + mean, excess_error + error
        else:
            total += mean
            synaptic += mean * (projection.reversal - population.reset)
            leak_error += error
            excess_error += error * np.abs(projection.reversal - cells.theta)
    drive = mean_drive(population.drive) * _gains(population, cells.q.size) - population.reset
    return MeanInput(cells.theta - population.reset, drive, synaptic, 1 + total, leak_error, excess_error)


def _gains(population: Population, count: int) -> Floats:
    return np.ones(count) if population.drive_gain is None else np.array(population.drive_gain)
