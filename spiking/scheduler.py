"""Running a trial: a chunk of time at once, component after component.

A component is a population, or all those in one loop. Its partitions run side by side.
Cells that cannot hear each other within a chunk need not keep step, so each partition stays in the
processor's cache for many steps. The partitions follow from the model alone, never from the threads.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from pdm.model.checks import Floats
from pdm.runtime.threads import in_threads
from spiking.external_input import ExternalInput
from spiking.memory_layout import LANES, SPIKE, Records
from spiking.partition import Partition, Trial

# Work is counted in steps of one cell, each about a nanosecond.
CHUNK_WORK = 50_000_000  # between chances to show progress and hear Ctrl-C
THREAD_WORK = 500_000  # the least that repays handing a partition to a thread
CONNECTION_WORK = 16  # in each step, apart from its spikes
CHUNK_SPIKES = 100_000
CHUNK_STEPS = range(16, 32_768)
FIRST_CHUNK = 1024  # steps; short, since nothing is known yet of the rates
LEAST_PARTITION = 2 * LANES
MOST_PARTITIONS = 64  # in a component


@dataclass(frozen=True, eq=False)
class Chunk:
    """What happened in some steps. `conductance`, connections × steps, is the mean over the targets."""

    steps: range
    spikes: Records
    conductance: Floats


class Component:
    """Populations that hear each other, or a single one, and their recent spikes in order of step."""

    def __init__(self, trial: Trial, names: list[str]) -> None:
        topology, delay_steps = trial.topology, trial.clock.delay_steps
        self.names, self.size = names, sum(topology.sizes[name] for name in names)
        self.sources = list(dict.fromkeys(c.source for c in topology.into(names)))
        self.input_history = 1 + max(map(delay_steps, topology.into(names)), default=0)
        self.output_history = 1 + max(
            (delay_steps(c) for c in topology.connections if c.source in names), default=-1
        )
        self.recent = np.zeros(0, SPIKE)
        # Partitions in a loop must swap spikes before the shortest delay is over.
        self.min_delay = min(map(delay_steps, topology.loops(names)), default=CHUNK_STEPS.stop)
        width = self._partition_width(trial)
        if self.size <= width:
            self.partitions = [Partition(trial, {name: range(topology.sizes[name]) for name in names}, True)]
            self.min_delay = CHUNK_STEPS.stop
        else:
            parts = [{name: part} for name in names for part in _split(topology.sizes[name], width)]
            self.partitions = [Partition(trial, part, False) for part in parts]

    def _partition_width(self, trial: Trial) -> float:
        topology = trial.topology
        # Every partition reads every spike of its sources, so a spike should find several targets in it.
        widths = [8 * topology.sizes[c.source] / topology.in_degree(c) for c in topology.into(self.names)]
        return max(LEAST_PARTITION, self.size / MOST_PARTITIONS, THREAD_WORK / self.min_delay, *widths)

    def advance(
        self, steps: range, inputs: Records, component_of: dict[str, "Component"], conductance: Floats
    ) -> Records:
        """Take the steps, add to their mean `conductance`, and return their spikes."""
        self.recent = (
            _since(self.recent, steps.start - self.output_history) if self.output_history else self.recent[:0]
        )
        earlier = len(self.recent)
        for row in range(0, len(steps), self.min_delay):
            rows = slice(row, row + self.min_delay)
            self._take_min_delay(steps[row], inputs[rows], component_of, conductance[:, rows])
        return self.recent[earlier:]

    def _take_min_delay(
        self, step: int, inputs: Records, component_of: dict[str, "Component"], conductance: Floats
    ) -> None:
        logs = [_since(component_of[name].recent, step - self.input_history) for name in self.sources]
        edges = np.cumsum([0, *map(len, logs)]).tolist()
        presynaptic, spans = _joined(logs), dict(zip(self.sources, pairwise(edges), strict=True))
        run = in_threads if self.size * len(inputs) >= 2 * THREAD_WORK else map
        outcomes = run(lambda partition: partition.advance(step, inputs, presynaptic, spans), self.partitions)
        fired = []
        for (spikes, part), partition in zip(outcomes, self.partitions, strict=True):
            fired.append(spikes)
            conductance[partition.numbers] += part
        new = _joined(fired)
        if self.output_history and len(fired) > 1:
            new = new.take(np.argsort(new["step"], kind="stable"))
        self.recent = _joined([self.recent, new])


def run_trial(trial: Trial) -> Iterator[Chunk]:
    """Yield the whole of a trial, warm-up included, in chunks of bounded time and memory."""
    topology, remaining = trial.topology, trial.clock.steps
    components = [Component(trial, names) for names in topology.components]
    component_of = {name: component for component in components for name in component.names}
    source = ExternalInput(topology, trial.clock, trial.mean_field)
    cells = sum(max(size, LANES) for size in topology.sizes.values())
    longest = min(CHUNK_WORK // (cells + CONNECTION_WORK * len(topology.connections)), CHUNK_STEPS.stop)
    length = FIRST_CHUNK
    while remaining:
        length = max(min(length, longest), CHUNK_STEPS.start)
        steps, remaining = remaining[:length], remaining[length:]
        inputs, conductance = source.during(steps), np.zeros((len(topology.connections), len(steps)))
        spikes = _joined(
            [component.advance(steps, inputs, component_of, conductance) for component in components]
        )
        yield Chunk(steps, spikes, conductance)
        length = min(2 * length, length * CHUNK_SPIKES // (len(spikes) + 1))


def _split(size: int, width: float) -> list[range]:
    """Nearly equal ranges of whole blocks, about `width` cells each."""
    cells = LANES * math.ceil(size / math.ceil(size / width) / LANES)
    return [range(first, min(first + cells, size)) for first in range(0, size, cells)]


def _since(spikes: Records, step: int) -> Records:
    return spikes[np.searchsorted(spikes["step"], step) :]


def _joined(logs: list[Records]) -> Records:
    # As bytes, since NumPy copies records one field at a time.
    return np.concatenate([np.zeros(0, np.uint8), *(log.view(np.uint8) for log in logs)]).view(SPIKE)
