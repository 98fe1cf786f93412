"""Running a trial: a chunk of time at once, stage after stage, with a stage's groups side by side.

Cells that cannot hear each other within a chunk need not keep step, so each group stays in the
processor's cache for many steps. The groups follow from the model alone, never from the threads.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from pdm.model.checks import Floats
from pdm.runtime.threads import in_threads
from spiking.group import Group, Trial
from spiking.inputs import Inputs
from spiking.records import LANES, SPIKE, Records

# Work is counted in steps of one cell, each about a nanosecond.
CHUNK_WORK = 50_000_000  # between chances to show progress and hear Ctrl-C
THREAD_WORK = 500_000  # the least that repays handing a group to a thread
CONNECTION_WORK = 16  # in each step, apart from its spikes
CHUNK_SPIKES = 100_000
CHUNK_STEPS = range(16, 32_768)
FIRST_CHUNK = 1024  # steps; short, since nothing is known yet of the rates
LEAST_GROUP = 2 * LANES
MOST_GROUPS = 64  # in a stage


@dataclass(frozen=True, eq=False)
class Chunk:
    """What happened in some steps. `conductance`, connections × steps, is the mean over the targets."""

    steps: range
    spikes: Records
    conductance: Floats


class Stage:
    """Populations that hear each other, or a single one, and their recent spikes in order of step."""

    def __init__(self, trial: Trial, names: list[str]) -> None:
        circuit, lag = trial.circuit, trial.clock.lag
        self.names, self.size = names, sum(circuit.sizes[name] for name in names)
        self.sources = list(dict.fromkeys(c.source for c in circuit.into(names)))
        self.reach = 1 + max(map(lag, circuit.into(names)), default=0)
        self.memory = 1 + max((lag(c) for c in circuit.connections if c.source in names), default=-1)
        self.recent = np.zeros(0, SPIKE)
        # Groups in a loop must swap spikes before the shortest delay is over.
        self.stride = min(map(lag, circuit.loops(names)), default=CHUNK_STEPS.stop)
        width = self._group_width(trial)
        if self.size <= width:
            self.groups = [Group(trial, {name: range(circuit.sizes[name]) for name in names}, True)]
            self.stride = CHUNK_STEPS.stop
        else:
            parts = [{name: part} for name in names for part in _split(circuit.sizes[name], width)]
            self.groups = [Group(trial, part, False) for part in parts]

    def _group_width(self, trial: Trial) -> float:
        circuit = trial.circuit
        # Every group reads every spike of its sources, so a spike should find several targets in it.
        widths = [8 * circuit.sizes[c.source] / circuit.in_degree(c) for c in circuit.into(self.names)]
        return max(LEAST_GROUP, self.size / MOST_GROUPS, THREAD_WORK / self.stride, *widths)

    def advance(
        self, steps: range, inputs: Records, stage_of: dict[str, "Stage"], conductance: Floats
    ) -> Records:
        """Take the steps, add to their mean `conductance`, and return their spikes."""
        self.recent = _since(self.recent, steps.start - self.memory) if self.memory else self.recent[:0]
        earlier = len(self.recent)
        for row in range(0, len(steps), self.stride):
            rows = slice(row, row + self.stride)
            self._take_stride(steps[row], inputs[rows], stage_of, conductance[:, rows])
        return self.recent[earlier:]

    def _take_stride(
        self, step: int, inputs: Records, stage_of: dict[str, "Stage"], conductance: Floats
    ) -> None:
        logs = [_since(stage_of[name].recent, step - self.reach) for name in self.sources]
        edges = np.cumsum([0, *map(len, logs)]).tolist()
        heard, spans = _joined(logs), dict(zip(self.sources, pairwise(edges), strict=True))
        run = in_threads if self.size * len(inputs) >= 2 * THREAD_WORK else map
        outcomes = run(lambda group: group.advance(step, inputs, heard, spans), self.groups)
        fired = []
        for (spikes, part), group in zip(outcomes, self.groups, strict=True):
            fired.append(spikes)
            conductance[group.numbers] += part
        new = _joined(fired)
        if self.memory and len(fired) > 1:
            new = new.take(np.argsort(new["step"], kind="stable"))
        self.recent = _joined([self.recent, new])


def run_trial(trial: Trial) -> Iterator[Chunk]:
    """Yield the whole of a trial, warm-up included, in chunks of bounded time and memory."""
    circuit, remaining = trial.circuit, trial.clock.steps
    stages = [Stage(trial, names) for names in circuit.stages]
    stage_of = {name: stage for stage in stages for name in stage.names}
    source = Inputs(circuit, trial.clock, trial.mean_field)
    cells = sum(max(size, LANES) for size in circuit.sizes.values())
    longest = min(CHUNK_WORK // (cells + CONNECTION_WORK * len(circuit.connections)), CHUNK_STEPS.stop)
    length = FIRST_CHUNK
    while remaining:
        length = max(min(length, longest), CHUNK_STEPS.start)
        steps, remaining = remaining[:length], remaining[length:]
        inputs, conductance = source.during(steps), np.zeros((len(circuit.connections), len(steps)))
        spikes = _joined([stage.advance(steps, inputs, stage_of, conductance) for stage in stages])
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
