"""Running a trial: a chunk of time at once, component after component.

A component is a population, or all those in one loop. Its partitions run side by side.
Cells that cannot affect each other within a chunk need not keep step, so each partition stays in the
processor's cache for many steps. The partitions follow from the model alone, never from the threads.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from pdm.model import limits
from pdm.model.checks import Floats
from pdm.model.network import Connection
from pdm.runtime.threads import in_threads
from spiking.kernels.memory_layout import ADAPTATION_SETS, LANES, SPIKE, Records, joined
from spiking.network import wiring
from spiking.network.time_scales import poisson_rate
from spiking.run.external_input import ExternalInput, Inputs
from spiking.run.initial_state import WaitingCells
from spiking.run.partition import Partition
from spiking.run.trial import Trial

# Work is counted in steps of one cell, each about a nanosecond.
CHUNK_WORK = 50_000_000  # between chances to show progress and notice Ctrl-C
THREAD_WORK = 500_000  # the least that repays handing a partition to a thread
CONNECTION_WORK = 16  # in each step, apart from its spikes
USUAL_RATE = 5  # Hz, of cells whose spikes are yet to be seen; each synapse that they cross is as much work
CHUNK_SPIKES = 100_000  # so that a chunk's arrays stay small
CHUNK_STEPS = range(16, 32_768)
FIRST_CHUNK = 1024  # steps; short, since nothing is known yet of the rates
LEAST_PARTITION = 2 * LANES
MOST_PARTITIONS = 64  # in a component
LEAST_TARGETS = 8  # of a spike in a partition, since every partition reads every spike of its sources
AVALANCHE_SHARE = 0.1  # of a loop's cells firing in each step, past which the step sets their rate
MOST_SPIKES_DELAYED = 20_000_000  # that a component holds until their delay is over


@dataclass(frozen=True, eq=False)
class Chunk:
    """What happened in some steps.

    Attributes:
        means: The input averaged over the targets, as connections × steps.
        w_sums: The scaled adaptation at each step's end, summed, as steps × adapting populations × sets.
    """

    steps: range
    spikes: Records
    means: Floats
    w_sums: Floats


class Component:
    """The populations of a loop, or a single one, and their recent spikes in order of step."""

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
        self.min_delay = max(min(map(delay_steps, topology.loops(names)), default=CHUNK_STEPS.stop), 1)
        self.longest_delay = max((c.delay for c in topology.connections if c.source in names), default=0)
        self.work, self.avalanche = _work(trial, names), _avalanche(trial, names)
        width = self._partition_width(trial)
        if self.size <= width:
            self.partitions = [Partition(trial, {name: range(topology.sizes[name]) for name in names}, True)]
            self.min_delay = CHUNK_STEPS.stop
        else:
            parts = [{name: part} for name in names for part in _split(topology.sizes[name], width)]
            self.partitions = [Partition(trial, part, False) for part in parts]
        self.waiting = self._waiting_cells(trial)

    def _waiting_cells(self, trial: Trial) -> list[WaitingCells]:
        """Those that fire at a given state's rates until they start."""
        if trial.initial is None or not self.output_history:
            return []
        waits = np.concatenate([partition.blocks["refractory_left"] for partition in self.partitions])
        firsts = np.concatenate([partition.blocks["first_cell"] for partition in self.partitions])
        waiting = []
        for name in self.names:
            first, size = trial.topology.first_cells[name], trial.topology.sizes[name]
            own = waits[(firsts >= first) & (firsts < first + size)].ravel()[:size].astype(float)
            spikes_per_step = trial.initial.rates[name] * trial.clock.step / 1000
            rng = wiring.stream(trial.seed, wiring.INITIAL_STREAM, trial.number, first)
            waiting.append(WaitingCells(first, trial.clock.steps.start + own, spikes_per_step, rng))
        return waiting

    def _partition_width(self, trial: Trial) -> float:
        topology = trial.topology
        widths = [
            LEAST_TARGETS * topology.sizes[c.source] / max(in_degree, 1)
            for c in topology.into(self.names)
            if (in_degree := topology.in_degree(c) if isinstance(c, Connection) else c.in_degree)
        ]
        for_a_thread = THREAD_WORK / self.min_delay * (self.size / self.work)
        return max(LEAST_PARTITION, self.size / MOST_PARTITIONS, for_a_thread, *widths)

    def advance(
        self, inputs: Inputs, component_of: dict[str, "Component"], means: Floats, w_sums: Floats
    ) -> Records:
        """Take the steps, add to their mean inputs and their sums of w, and return their spikes."""
        oldest = inputs.steps.start - self.output_history
        self.recent = _since(self.recent, oldest) if self.output_history else self.recent[:0]
        earlier = len(self.recent)
        limits.refuse_above(
            MOST_SPIKES_DELAYED,
            earlier,
            f"spikes on their way through a delay of {self.longest_delay:g} ms",
            "shorten the delay",
        )
        for row in range(0, len(inputs.steps), self.min_delay):
            rows = slice(row, row + self.min_delay)
            self._take_min_delay(inputs.part(rows), component_of, means[:, rows], w_sums[rows])
        if self.avalanche and len(self.recent) - earlier > AVALANCHE_SHARE * self.size * len(inputs.steps):
            raise ValueError(self.avalanche)
        return self.recent[earlier:]

    def _take_min_delay(
        self, inputs: Inputs, component_of: dict[str, "Component"], means: Floats, w_sums: Floats
    ) -> None:
        self.waiting = [cells for cells in self.waiting if cells.last_start > inputs.steps.start]
        earlier, fired = self.recent, [cells.during(inputs.steps) for cells in self.waiting]
        if fired:
            self.recent = joined([earlier, _in_order(fired)], SPIKE)
        logs = [
            _since(component_of[name].recent, inputs.steps.start - self.input_history)
            for name in self.sources
        ]
        edges = np.cumsum([0, *map(len, logs)]).tolist()
        presynaptic, spans = joined(logs, SPIKE), dict(zip(self.sources, pairwise(edges), strict=True))
        run = in_threads if self.work * len(inputs.steps) >= 2 * THREAD_WORK else map
        outcomes = run(lambda partition: partition.advance(inputs, presynaptic, spans), self.partitions)
        for (spikes, part, w_part), partition in zip(outcomes, self.partitions, strict=True):
            fired.append(spikes)
            means[partition.numbers] += part
            if partition.adapting:
                w_sums[:, partition.adapting] += w_part
        new = [_in_order(fired)] if self.output_history and len(fired) > 1 else fired
        self.recent = joined([earlier, *new], SPIKE)


def _avalanche(trial: Trial, names: list[str]) -> str | None:
    """What to say if jumps set each other off with only the step to slow them, where they can."""
    step = trial.clock.step
    for link in trial.topology.loops(names):
        excites = not isinstance(link, Connection) and link.tau == 0 and link.weight > 0
        if excites and max(link.delay, trial.topology.populations[link.target].tau_ref) < step:
            return (
                f"the jumps of {link.source}->{link.target} set each other off without end, as fast as steps "
                f"of {step:g} ms allow; give them a delay or a lower weight, or raise tau_ref"
            )
    return None


def _work(trial: Trial, names: list[str]) -> float:
    """That of one step of these populations, with the spikes that their `Synapses` carry."""
    topology, work = trial.topology, 0.0
    for synapses in topology.synapses.values():
        if synapses.target in names:
            rate = (
                poisson_rate(topology.rates[synapses.source])
                if synapses.source in topology.rates
                else USUAL_RATE
            )
            work += topology.sizes[synapses.target] * synapses.in_degree * rate * trial.clock.step / 1000
    return work + sum(topology.sizes[name] for name in names)


def run_trial(trial: Trial) -> Iterator[Chunk]:
    """Yield the whole of a trial, warm-up included, in chunks of bounded time and memory."""
    topology, remaining = trial.topology, trial.clock.steps
    components = [Component(trial, names) for names in topology.components]
    component_of = {name: component for component in components for name in component.names}
    source = ExternalInput(topology, trial.clock, trial.mean_field)
    work = sum(max(each.work, LANES * len(each.names)) for each in components)
    work += CONNECTION_WORK * len(topology.connections)
    longest, length = int(min(CHUNK_WORK / work, CHUNK_STEPS.stop, source.longest)), FIRST_CHUNK
    while remaining:
        length = max(min(length, longest), CHUNK_STEPS.start)
        steps, remaining = remaining[:length], remaining[length:]
        inputs, means = source.during(steps), np.zeros((len(topology.connections), len(steps)))
        w_sums = np.zeros((len(steps), len(topology.adapting), ADAPTATION_SETS))
        spikes = joined([each.advance(inputs, component_of, means, w_sums) for each in components], SPIKE)
        yield Chunk(steps, spikes, means, w_sums)
        length = min(2 * length, length * CHUNK_SPIKES // (len(spikes) + 1))


def _split(size: int, width: float) -> list[range]:
    """Nearly equal ranges of whole blocks, about `width` cells each."""
    cells = LANES * math.ceil(size / math.ceil(size / width) / LANES)
    return [range(first, min(first + cells, size)) for first in range(0, size, cells)]


def _in_order(lists: list[Records]) -> Records:
    spikes = joined(lists, SPIKE)
    return spikes.take(np.argsort(spikes["step"], kind="stable"))


def _since(spikes: Records, step: int) -> Records:
    return spikes[np.searchsorted(spikes["step"], step) :]
