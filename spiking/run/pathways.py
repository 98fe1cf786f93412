"""The `Synapses` onto a partition, turned into the arrays that its kernel works on."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pdm.model import limits
from pdm.model.synapses import Synapses
from pdm.runtime.memory import memory_limit
from spiking.kernels.conductances import response
from spiking.kernels.memory_layout import (
    ARRIVALS,
    CHARGES,
    DELAYED,
    JUMP,
    JUMP_SUMS,
    LANES,
    MEAN_ARRIVAL,
    PATHWAY,
    POISSON_SPAN,
    RECEPTOR,
    Records,
    aligned_zeros,
    joined,
    scaled,
    voltage_unit,
)
from spiking.kernels.synapses import SynapseState
from spiking.network import wiring
from spiking.network.topology import pulse_area
from spiking.run.external_input import Inputs
from spiking.run.trial import Trial

LARGEST_WEIGHT = 1e30  # in the kernel's units, whose single precision ends at 3e38
MOST_PLACES = 500_000_000  # in a partition's lists of spikes; each that is used takes up to 16 bytes


@dataclass(frozen=True, eq=False)
class SynapseLists:
    """The drawn synapses of a partition, which all trials share. `pathways` says where each one's are."""

    pathways: Records
    offsets: wiring.Integers
    targets: NDArray[np.uint32]
    weights: NDArray[np.float32]
    delays: NDArray[np.float32]


class Pathways:
    """The `Synapses` onto some cells, which are given as a range for each population."""

    def __init__(
        self, trial: Trial, members: dict[str, range], blocks: dict[str, Records], recurrent: bool
    ) -> None:
        self.trial, self.members = trial, members
        found = [(n, s) for n, s in trial.topology.synapses.items() if s.target in members]
        self.numbers, self.synapses = [n for n, _ in found], [s for _, s in found]
        key = tuple(members.items())
        if key not in trial.wirings:
            trial.wirings[key] = self._draw()
        lists = trial.wirings[key]
        self.records = lists.pathways.copy()
        self.streams = {}
        for index, (pathway, synapses) in enumerate(zip(self.records, self.synapses, strict=True)):
            _describe_pathway(pathway, trial, synapses)
            pathway["recurrent"] = recurrent and synapses.source in members
            if pathway["is_poisson"]:
                place = trial.number, self.numbers[index], members[synapses.target].start
                self.streams[index] = rng = wiring.stream(trial.seed, wiring.POISSON_STREAM, *place)
                pathway["a"], pathway["b"], pathway["c"] = rng.integers(2**64, size=3, dtype=np.uint64)
        self.state = self._state(lists, blocks)

    def _draw(self) -> SynapseLists:
        topology, pathways = self.trial.topology, np.zeros(len(self.synapses), PATHWAY)
        draws = [
            wiring.Draw.begin(topology, synapses, number, self.members[synapses.target], self.trial.seed)
            for number, synapses in zip(self.numbers, self.synapses, strict=True)
        ]
        # How many targets, weights and delays each has to list.
        counts = np.array([np.multiply(d.count, topology.listed(d.synapses)) for d in draws], int).reshape(
            -1, 3
        )
        firsts = np.cumsum(counts, axis=0) - counts
        targets = np.empty(counts[:, 0].sum(), np.uint32)
        weights, delays = (np.empty(total, np.float32) for total in counts[:, 1:].sum(axis=0))
        offsets: list[wiring.Integers] = [np.zeros(0, np.int64)]
        for pathway, draw, count, first in zip(pathways, draws, counts, firsts, strict=True):
            own = [slice(*ends) for ends in zip(first, first + count, strict=True)]
            pathway["first_offset"] = sum(map(len, offsets))
            offsets.append(
                draw.finish(targets[own[0]], weights[own[1]], delays[own[2]], self.trial.clock.step)
            )
            pathway["first_target"] = first[0]
            pathway["first_weight"], pathway["first_delay"] = np.where(count > 0, first, -1)[1:]
            in_degrees = np.concatenate(draw.in_degrees)
            pathway["cells"], pathway["most_synapses"] = in_degrees.size, in_degrees.max()
            pathway["alike"] = np.ptp(in_degrees) == 0 and not count[1:].any()
        return SynapseLists(pathways, np.concatenate(offsets), targets, weights, delays)

    def _state(self, lists: SynapseLists, blocks: dict[str, Records]) -> SynapseState:
        """Give each population a receptor for each kind of pulse that it gets, and sums for its jumps."""
        receptors: list[Records] = []
        rows = jump_rows = 0
        for name in self.members:
            kinds: dict[tuple[float, float, float | None], list[int]] = {}
            for index, synapses in enumerate(self.synapses):
                if synapses.target == name:
                    kinds.setdefault((synapses.tau, synapses.tau_rise, synapses.reversal), []).append(index)
            own, jumps = blocks[name], kinds.pop((0, 0, None), [])
            own["first_receptor"], own["stop_receptor"] = len(receptors), len(receptors) + len(kinds)
            # A block's receptors lie side by side, which lets one vectorised loop step two of them.
            own["first_row"] = rows + len(kinds) * np.arange(len(own))
            for place, indices in enumerate(kinds.values()):
                self.records["first_row"][indices] = rows + place
                self.records["rows_per_block"][indices] = len(kinds)
                self.records["receptor"][indices] = len(receptors)
                receptors.append(_receptor(self.trial, self.synapses[indices[0]]))
            own["jump_row"] = jump_rows + np.arange(len(own)) if jumps else -1
            self.records["first_row"][jumps] = jump_rows
            rows, jump_rows = rows + len(kinds) * len(own), jump_rows + bool(jumps) * len(own)
        # How many steps after the one that sends it on a spike may arrive, less a rounding error.
        ahead = (self.records["delay"] - self.records["lag"]).max(initial=0)
        farthest = math.ceil(ahead - 1e-9)
        ring = 2 ** math.ceil(math.log2(1 + farthest + bool(receptors)))  # A pulse needs its step's end too.
        longer_ring = 2 ** math.ceil(math.log2(3 + lists.delays.max())) if lists.delays.size else 1
        arrivals = aligned_zeros(ring * rows, ARRIVALS).reshape(ring, rows)
        return SynapseState(
            self.records,
            joined(receptors, RECEPTOR),
            lists.offsets,
            lists.targets,
            lists.weights,
            lists.delays,
            aligned_zeros(rows, CHARGES),
            arrivals,
            np.zeros((ring, len(self.records)), MEAN_ARRIVAL),
            aligned_zeros(ring * jump_rows * LANES, JUMP_SUMS).reshape(ring, jump_rows * LANES),
            np.zeros((ring, 1), JUMP),
            np.zeros(ring, np.int64),
            farthest,
            np.zeros((longer_ring, 0), DELAYED),
            np.zeros(longer_ring, np.int64),
        )

    def prepare(self, inputs: Inputs, spans: dict[str, tuple[int, int]]) -> Records:
        """Point each pathway to its source's spikes, and draw how many the Poisson sources send."""
        drawn, filled = [], 0
        self.records["own_cursor"] = 0
        for index, (pathway, synapses) in enumerate(zip(self.records, self.synapses, strict=True)):
            if index not in self.streams:
                pathway["cursor"], pathway["stop"] = spans[synapses.source]
                continue
            own, expected = inputs.poisson(self.numbers[index])
            own["count"] = self.streams[index].poisson(
                expected * (pathway["cells"] * pathway["most_synapses"])
            )
            pathway["cursor"], pathway["stop"] = filled, filled + len(own)
            drawn.append(own)
            filled += len(own)
        return joined(drawn, POISSON_SPAN)

    def make_room(self, jumps: int, delayed: int) -> None:
        """Widen the lists of jumps and of delayed spikes to at least these lengths."""
        state = self.state
        self.state = state._replace(
            jumps=_widened(state.jumps, state.jump_counts + 1, jumps),
            delayed=_widened(state.delayed, state.delayed_counts, delayed),
        )


def _widened(lists: Records, lengths: NDArray[np.int64], room: int) -> Records:
    if room <= lists.shape[1]:
        return lists
    remedy = "lower delay, delay_sd or in_degree, or weaken the excitation"
    most = min(MOST_PLACES, memory_limit() / (6 * lists.itemsize))  # with the old lists, and other threads'
    limits.refuse_above(most, room * len(lists), "places for spikes on their way", remedy)
    wider = np.empty((len(lists), room + room // 2), lists.dtype)  # Pages are taken only as they are written.
    for slot, length in enumerate(lengths):
        wider[slot, :length] = lists[slot, :length]
    return wider


def _describe_pathway(pathway: np.void, trial: Trial, synapses: Synapses) -> None:
    topology, step = trial.topology, trial.clock.step
    target = topology.populations[synapses.target]
    unit = voltage_unit(target) if synapses.reversal is None else 1
    # A pulse's weight is its charge over the step, so that what leaves a receptor is the step's mean.
    charge = synapses.weight * pulse_area(synapses, target.tau_m) / step
    weight = (charge if synapses.tau else synapses.weight) / unit
    if abs(weight) > LARGEST_WEIGHT:
        raise ValueError(
            f"the weight of {synapses.source}->{synapses.target}, {synapses.weight:g}, is enormous beside "
            "the distance from reset to threshold, so check its unit"
        )
    pathway["weight"] = weight
    pathway["mean_weight"] = charge / topology.sizes[synapses.target]
    pathway["is_jump"], pathway["is_poisson"] = synapses.tau == 0, synapses.source not in topology.sizes
    if not pathway["is_poisson"]:
        pathway["first_source"] = topology.first_cells[synapses.source]
        pathway["sources"] = topology.sizes[synapses.source]
        pathway["delay"] = 0 if synapses.delay_sd else synapses.delay / step
        pathway["lag"] = max(trial.clock.delay_steps(synapses), topology.is_in_loop(synapses))


def _receptor(trial: Trial, synapses: Synapses) -> Records:
    receptor, step = np.zeros(1, RECEPTOR), trial.clock.step
    fast, slow = sorted([synapses.tau_rise, synapses.tau])
    receptor["left"] = -math.expm1(-step / slow)
    receptor["passed"], receptor["direct"] = 1, receptor["left"]
    if fast:
        passed = -math.expm1(-step / fast)
        receptor["passed"], receptor["direct"] = (
            passed,
            passed - slow / fast * response(step, 1 / fast, 1 / slow)[1],
        )
    receptor["rises"] = fast > 0
    receptor["opens"], receptor["pull"] = 0, 1
    if synapses.reversal is not None:
        target = trial.topology.populations[synapses.target]
        receptor["opens"], receptor["pull"] = 1, scaled(synapses.reversal, target)
    return receptor
