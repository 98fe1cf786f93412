"""Populations that are solved together, laid out in flat arrays.

Their `moments` are the mean and the rms rate (per ms) of each population, in one row. The kinds of cell
of all populations stand in one row too, and so do the projections onto them.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pdm.density.inputs.afferent import Activity, afferent
from pdm.density.inputs.members import Members
from pdm.density.inputs.population_input import PopulationInput
from pdm.density.inputs.projection import Projection
from pdm.density.inputs.synapse import Channel, channels_of
from pdm.density.inputs.table import Inputs, constant_inputs, joined
from pdm.density.inputs.working_point import SIGNALS, add_synaptic_input
from pdm.model.checks import Floats, Indices
from pdm.model.errors import NoSteadyStateError, listed
from pdm.model.lazy import cached_property
from pdm.runtime.jit import kernel, uncounted

RUNAWAY = 1000  # spikes per τ_m
SIGNAL_STEP, LEAST_STEP = 1e-7, 1e-12  # for a slope: a share of the signal, and per ms
GOLDEN = (5**0.5 - 1) / 2  # its multiples fill the unit interval most evenly


class Targets(NamedTuple):
    """The kinds of cell, and the projections onto each population."""

    population: Indices
    weight: Floats  # in its population
    cells: Floats
    synapses: Floats
    first_synapse: Indices  # of each population, and then their number


class Pairs(NamedTuple):
    """Each kind of cell with each of some causes that reach it, in the order of the causes."""

    kind: Indices
    cause: Indices
    projection: Indices  # through which it acts


@dataclass(frozen=True, eq=False)
class Circuit:
    inputs: Sequence[PopulationInput]  # only their sources outside the circuit count
    members: Sequence[Members]

    @cached_property
    def index(self) -> dict[str, int]:
        return {each.neurons.name: index for index, each in enumerate(self.inputs)}

    @property
    def names(self) -> list[str]:
        return list(self.index)

    @cached_property
    def projections(self) -> list[Projection]:
        return [projection for each in self.inputs for projection in each.neurons.projections]

    @cached_property
    def channels(self) -> list[Channel]:
        """Those whose source is within the circuit."""
        return [each for each in channels_of(self.projections) if each.source in self.index]

    @cached_property
    def origins(self) -> Indices:
        """The moment that each channel follows."""
        return np.array([2 * self.index[each.source] + each.moment for each in self.channels], np.int64)

    @cached_property
    def first_kind(self) -> Indices:
        """Of each population, and then their number."""
        return np.cumsum([0, *(len(each.kinds) for each in self.members)])

    @cached_property
    def targets(self) -> Targets:
        pairs = zip(self.inputs, self.members, strict=True)
        return Targets(
            np.repeat(np.arange(len(self.inputs)), np.diff(self.first_kind)),
            np.concatenate([each.weights for each in self.members]),
            np.concatenate([own.cell_table(each.kinds) for own, each in pairs]),
            np.concatenate([own.neurons.synapses for own in self.inputs]),
            np.cumsum([0, *(len(own.neurons.projections) for own in self.inputs)]),
        )

    @cached_property
    def tau_m(self) -> Floats:
        return np.array([each.neurons.population.tau_m for each in self.inputs])

    @property
    def asymmetry(self) -> Floats:
        """A number from 0 to 1 for each population, which no symmetry of the circuit keeps."""
        return 1 - GOLDEN * np.arange(len(self.inputs)) % 1

    @cached_property
    def intrinsic(self) -> Inputs:
        """The inputs of all kinds, without what synapses add."""
        pairs = zip(self.inputs, self.members, strict=True)
        return joined([own.intrinsic(each.kinds, own.time_grid.steps) for own, each in pairs])

    @cached_property
    def _outside(self) -> dict[int, Floats]:
        return {
            index: afferent(each, own.sources[each.source], own.time_grid).signals[0]
            for index, each in enumerate(self.projections)
            if each.source not in self.index
            for own in [self.inputs[self.index[each.target]]]
        }

    def outside_signals(self, steps: Indices) -> Floats:
        """Steps × projections × signals, with 0 for the projections within the circuit."""
        signals = np.zeros((steps.size, len(self.projections), SIGNALS))
        for index, series in self._outside.items():
            signals[:, index] = series[steps]
        return signals

    def inputs_at(self, moments: Floats) -> Iterator[PopulationInput]:
        """What each population receives if the circuit fires at these moments × steps."""
        within = dict(zip(self.index, map(Activity, np.split(moments, len(self.index))), strict=True))
        return (each.with_sources(within) for each in self.inputs)

    def split(self, rates: Floats) -> list[Floats]:
        """From the rates of all kinds to those of each population's."""
        return np.split(rates, self.first_kind[1:-1])

    def moments(self, rates: Floats) -> Floats:
        """From kinds × steps to moments × steps."""
        weighted = self.targets.weight[:, None] * rates
        mean, square = (np.add.reduceat(each, self.first_kind[:-1]) for each in (weighted, weighted * rates))
        return np.hstack([mean, np.sqrt(np.maximum(square, mean**2))]).reshape(-1, rates.shape[1])

    def runaway(self) -> NoSteadyStateError:
        return NoSteadyStateError(
            f"the rates of {listed(self.names)} run away without bound, so there is no steady state; "
            "weaken the excitation or lengthen tau_ref. evolve can follow the rise only briefly, and from a "
            "quiet start"
        )

    def pairs(self, projections: Indices) -> Pairs:
        """For causes that act through these projections."""
        population = np.searchsorted(self.targets.first_synapse, projections, side="right") - 1
        counts = np.diff(self.first_kind)[population]
        cause = np.repeat(np.arange(counts.size), counts)
        place = np.arange(cause.size) - (np.cumsum(counts) - counts)[cause]
        return Pairs(self.first_kind[population][cause] + place, cause, projections[cause])

    def steady_inputs(self, signals: Floats) -> Floats:
        """Trials × kinds × inputs, under trials of constant signals."""
        kinds = np.arange(self.first_kind[-1])
        unchanged = np.zeros((len(signals), kinds.size, SIGNALS))
        return self._displaced(signals, Pairs(kinds, 0 * kinds, 0 * kinds), unchanged)

    def slopes(self, signals: Floats, pairs: Pairs, directions: Floats) -> Floats:
        """Trials × pairs × inputs: how they change as each cause moves its signals in its direction."""
        step = SIGNAL_STEP * signals.max(axis=2, keepdims=True)[:, pairs.projection] + LEAST_STEP
        moved = self._displaced(signals, pairs, step * directions[pairs.cause])
        return (moved - self.steady_inputs(signals)[:, pairs.kind]) / step

    def _displaced(self, signals: Floats, pairs: Pairs, changes: Floats) -> Floats:
        table = np.tile(self.intrinsic.table[pairs.kind, 0], (len(signals), 1, 1))
        add_displaced_inputs(
            table, self.targets, signals, signals.copy(), pairs, np.ascontiguousarray(changes)
        )
        return constant_inputs(table)


@uncounted
@kernel
def add_displaced_inputs(
    table: Floats, targets: Targets, signals: Floats, scratch: Floats, pairs: Pairs, changes: Floats
) -> None:
    """Add the synapses' part to trials × pairs of inputs, each with one projection's signals changed.

    `scratch` is a copy of the signals.
    """
    for trial in range(len(table)):
        for pair, kind in enumerate(pairs.kind):
            population, moved = targets.population[kind], pairs.projection[pair]
            own = slice(targets.first_synapse[population], targets.first_synapse[population + 1])
            for signal in range(SIGNALS):
                scratch[trial, moved, signal] += changes[trial, pair, signal]
            add_synaptic_input(
                table[trial, pair], targets.cells[kind], targets.synapses[own], scratch[trial][own]
            )
            for signal in range(SIGNALS):
                scratch[trial, moved, signal] = signals[trial, moved, signal]
