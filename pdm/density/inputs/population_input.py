"""From a population's drive and its sources' rates to the inputs of its kinds of cell."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from pdm.density.inputs.afferent import Activity, Afferent, afferent
from pdm.density.inputs.dynamics import firing_voltage
from pdm.density.inputs.kinds import Kinds
from pdm.density.inputs.noise_spectrum import RATE_GAIN, SIGMA_GAIN
from pdm.density.inputs.problem import Neurons, Problem
from pdm.density.inputs.substeps import Signal, Substeps, cut_steps
from pdm.density.inputs.table import (
    COLUMNS,
    CONDUCTANCE,
    DRIVE,
    FIRST_SUBSTEP,
    NOISE_RATE,
    SIGMA,
    WHITE,
    Inputs,
    uncut,
)
from pdm.density.inputs.time_grid import TimeGrid
from pdm.density.inputs.working_point import add_means, add_synaptic_inputs, cell_table, total_scatter
from pdm.model.checks import Floats
from pdm.model.lazy import cached_property
from pdm.runtime.jit import kernel, uncounted

LARGEST_INPUT = 1e9  # in units of the way from reset to threshold
UNFILTERED = 0.25  # a synapse shorter than this share of a step passes on what changes within the step
# These two shrink with the step, as its own error does. The benchmark `error_estimates` checks them.
SUBSTEP_ERROR = 1e-3  # as a share of the free voltage's SD
LONGEST_SUBSTEP = 0.05  # in x
LEAST_DEVIATION = 0.03  # in x; weaker noise counts as this


@dataclass(frozen=True, eq=False)
class PopulationInput:
    """All that the cells of one population receive, on one time grid."""

    neurons: Neurons
    time_grid: TimeGrid
    drive: Floats
    substeps: Substeps  # of three signals: the drive, and the synapses' drive and white noise before q
    sources: Mapping[str, Activity]
    perturbation: Floats | float = 0.0  # added to every kind's drive, in units of x

    @cached_property
    def afferents(self) -> list[Afferent]:
        return [
            afferent(each, self.sources[each.source], self.time_grid) for each in self.neurons.projections
        ]

    def with_sources(self, sources: Mapping[str, Activity]) -> "PopulationInput":
        return replace(self, sources={name: sources.get(name, own) for name, own in self.sources.items()})

    def in_the_past(self, steps: int = 0) -> "PopulationInput":
        """The past alone: one period of it, and then so many more steps of the same."""
        period = self.time_grid.period
        index = np.arange(period + steps) % period
        sources = {
            name: each.on_steps(lambda series: series[:, index]) for name, each in self.sources.items()
        }
        substeps = self.substeps.before(period)
        return PopulationInput(
            self.neurons, replace(self.time_grid, future=steps), self.drive[index], substeps, sources
        )

    def averaged(self) -> "PopulationInput":
        """The time average of the past."""
        if self.time_grid.constant:
            return self

        def mean(series: Floats) -> Floats:
            return series[..., : self.time_grid.period].mean(axis=-1, keepdims=True)

        sources = {name: each.on_steps(mean) for name, each in self.sources.items()}
        time_grid = replace(self.time_grid, period=1, future=0, constant=True)
        substeps = self.substeps.before(0)
        return PopulationInput(self.neurons, time_grid, mean(self.drive), substeps, sources)

    def cell_table(self, kinds: Kinds) -> Floats:
        """What `add_synaptic_input` needs to know of each kind."""
        spectrum = self.neurons.spectrum
        gains = (
            np.ones((len(kinds), 2))
            if spectrum is None
            else spectrum.shapes(kinds)[:, [SIGMA_GAIN, RATE_GAIN]]
        )
        return cell_table(self.neurons.population, kinds, gains)

    def signals(self, kinds: Kinds) -> Floats:
        """Kinds, or one for all of them, × steps × projections × signals."""
        felt = np.broadcast_arrays(*(each.felt_by(kinds.rows) for each in self.afferents))
        return np.ascontiguousarray(np.stack(felt, axis=2))

    def intrinsic(self, kinds: Kinds, steps: int) -> Inputs:
        """The inputs without what synapses add to each step's means."""
        cell = self.neurons.population
        table = np.zeros((len(kinds), steps, COLUMNS + self.neurons.jump_columns))
        top = firing_voltage(cell, kinds.theta)[:, None]
        span = top - cell.reset
        drive = kinds.gain[:, None] * self.drive + kinds.q[:, None] * self.neurons.drive_shift
        table[..., DRIVE] = (drive - top) / span + self.perturbation
        table[..., CONDUCTANCE], table[..., NOISE_RATE] = 1.0, cell.tau_m / self._idle_tau_noise
        table[..., SIGMA], table[..., WHITE] = cell.sigma / span, (cell.white / span) ** 2
        step, end, (of_drive, of_synapses, of_noise) = self.substeps
        if step.size == 0:
            return uncut(table)
        cut, first = np.unique(step, return_index=True)
        table[:, cut, FIRST_SUBSTEP] = 1 + first + step.size * np.arange(len(kinds))[:, None]
        extra = (kinds.gain[:, None] * of_drive + kinds.q[:, None] * of_synapses) / span
        white = (kinds.q[:, None] / span) ** 2 * of_noise
        rows = np.column_stack([np.tile(end, len(kinds)), extra.ravel(), white.ravel()])
        return Inputs(table, np.concatenate([uncut(table).substeps, rows]))

    @property
    def _idle_tau_noise(self) -> float:
        """The cell's own τ_n; with no noise of its own, one that its synapses' noise will have."""
        return self.neurons.noise_times[0] if self.neurons.noise_times else self.neurons.population.tau_noise

    def of(self, kinds: Kinds) -> Inputs:
        """The inputs of these kinds. Where nothing changes in time, the sources' steps may be any trials."""
        if not self.afferents:
            return self._checked(self.intrinsic(kinds, self.drive.size))
        signals = self.signals(kinds)
        inputs = self.intrinsic(kinds, signals.shape[1])
        add = add_synaptic_inputs if any(each.power for each in self.neurons.projections) else add_only_means
        add(inputs.table, self.cell_table(kinds), self.neurons.synapses, signals)
        return self._checked(inputs)

    def _checked(self, inputs: Inputs) -> Inputs:
        table = inputs.table
        if not (largest := np.abs(table[..., DRIVE]).max() + table[..., CONDUCTANCE].max()) < LARGEST_INPUT:
            raise ValueError(
                f'the input to population "{self.neurons.name}" is {largest:.2g} times its distance from '
                "reset to threshold, which is past what can be resolved; check the units"
            )
        return inputs


@uncounted
@kernel
def add_only_means(table: Floats, cells: Floats, synapses: Floats, signals: Floats) -> None:
    """`add_synaptic_inputs` for synapses without noise, which a first run then need not compile."""
    for kind in range(len(table)):
        for step in range(table.shape[1]):
            own = signals[kind % len(signals), step]
            add_means(
                table[kind, step], cells[kind], synapses, own, total_scatter(cells[kind], synapses, own)
            )


def population_input(
    problem: Problem, name: str, time_grid: TimeGrid, natural_step: float, sources: Mapping[str, Activity]
) -> PopulationInput:
    neurons = problem.populations[name]
    own = {each.source: sources[each.source] for each in neurons.projections}
    substeps = _substeps(problem, neurons, time_grid, time_grid.dt / natural_step)
    return PopulationInput(neurons, time_grid, problem.stimuli[name].step_means(time_grid), substeps, own)


def poisson_activity(problem: Problem, time_grid: TimeGrid) -> dict[str, Activity]:
    rates = {name: problem.stimuli[name].step_means(time_grid) / 1000 for name in problem.poisson}
    return {name: Activity(np.array([each, each])) for name, each in rates.items()}


def _substeps(problem: Problem, neurons: Neurons, time_grid: TimeGrid, coarseness: float) -> Substeps:
    cell = neurons.population
    top = float(firing_voltage(cell, np.array(cell.threshold)))
    per_ms, span = 1 / cell.tau_m, top - cell.reset
    signals, factors = [Signal(problem.stimuli[neurons.name], 0.0, per_ms / span)], []
    for each in neurons.projections:
        if (
            each.source in problem.poisson
            and each.jump is None
            and each.rise + each.decay + each.delay_sd < UNFILTERED * time_grid.dt
        ):
            drive = each.area / 1000 * (1 if each.reversal is None else each.reversal - cell.threshold)
            factors.append((drive, each.power / 1000 * per_ms * (each.decay == 0)))
            signals.append(Signal(problem.stimuli[each.source], each.delay, drive * per_ms / span))
    variance = (cell.sigma**2 * cell.tau_noise / (cell.tau_noise + cell.tau_m) + cell.white**2) / 2
    error = SUBSTEP_ERROR * max(math.sqrt(variance) / span, LEAST_DEVIATION) * coarseness**1.5
    step, end, extra = cut_steps(signals, time_grid, error, LONGEST_SUBSTEP * coarseness)
    synaptic = np.einsum("sf,st->ft", np.reshape(factors, (-1, 2)), extra[1:])
    return Substeps(step, end, np.vstack([extra[0], synaptic]))
