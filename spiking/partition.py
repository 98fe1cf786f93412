"""A partition: the cells that one thread steps together, with the synapses onto them."""

import math
from dataclasses import dataclass

import numpy as np

from pdm.model.checks import Floats
from pdm.model.network import Connection
from spiking import noise, time_loop, time_scales, wiring
from spiking.conductances import response
from spiking.mean_field import MeanField
from spiking.membrane import MOST_SPIKES, RUNAWAY
from spiking.memory_layout import (
    BLOCK,
    CONDUCTANCES,
    LANES,
    PROJECTION,
    RESET,
    SPIKE,
    WAVEFORM,
    Records,
    aligned_zeros,
    from_threshold,
    in_lanes,
)
from spiking.time_scales import Clock
from spiking.topology import Topology


@dataclass(frozen=True, eq=False)
class Trial:
    """All that decides a run's spikes. Trials that differ in `number` share their wiring, but no noise."""

    topology: Topology
    clock: Clock
    mean_field: MeanField | None
    seed: int
    number: int = 0


class Partition:
    """The state of some cells, given as a range for each population.

    With `recurrent` their spikes reach them at once, and not only by way of `advance`'s `presynaptic`.
    """

    def __init__(self, trial: Trial, members: dict[str, range], recurrent: bool) -> None:
        self.trial = trial
        topology, mean_field = trial.topology, trial.mean_field
        self.blocks = aligned_zeros(sum(map(_block_count, members.values())), BLOCK)
        self.waveforms = np.zeros((0, 0), WAVEFORM)
        self.numbers = [n for name in members for n, c in enumerate(topology.connections) if c.target == name]
        self.connections = [topology.connections[number] for number in self.numbers]
        self.projections = np.zeros(len(self.numbers), PROJECTION)
        first_blocks, first = {}, 0
        for name, cells in members.items():
            blocks = self.blocks[first : first + _block_count(cells)]
            _describe_cells(blocks, trial, name, cells)
            _start_cells(blocks, trial, name)
            if projections := [index for index, c in enumerate(self.connections) if c.target == name]:
                blocks["first_projection"], blocks["stop_projection"] = projections[0], projections[-1] + 1
            if mean_field is not None and mean_field.wired == name:
                self.waveforms, blocks["waveform_row"] = mean_field.waveforms(cells), range(len(blocks))
            first_blocks[name], first = first, first + len(blocks)
        for projection, connection in zip(self.projections, self.connections, strict=True):
            _describe_projection(projection, trial, connection)
            projection["recurrent"] = recurrent and connection.source in members
        self._wire(members, first_blocks)
        # Pages are taken only as they are written, so room for the busiest step costs next to nothing.
        self.fired = np.empty(2 * len(self.blocks) * LANES * MOST_SPIKES, SPIKE)

    def _wire(self, members: dict[str, range], first_blocks: dict[str, int]) -> None:
        """List the targets of each source, for the projections whose targets hear different ones."""
        counts: list[wiring.Integers] = [np.zeros(1, np.int64)]
        targets = [np.zeros(0, np.uint32)]
        rows = listed_sources = 0
        for projection, number, connection in zip(
            self.projections, self.numbers, self.connections, strict=True
        ):
            cells = members[connection.target]
            if projection["sparse"]:
                count, reached = wiring.fan_out(self.trial.topology, number, cells, self.trial.seed)
                counts.append(count)
                targets.append((reached + rows * LANES).astype(np.uint32))
                projection["first_offset"] = listed_sources
                projection["synapse_shift"] = rows - first_blocks[connection.target]
                rows, listed_sources = rows + _block_count(cells), listed_sources + count.size
        self.synapses = aligned_zeros(rows, CONDUCTANCES)
        self.offsets, self.targets = np.cumsum(np.concatenate(counts)), np.concatenate(targets)
        # A projection's g is the whole mean where all hear the same, else this partition's part of it.
        has_first_cell = np.array([members[c.target].start == 0 for c in self.connections], dtype=bool)
        self.counts_in_mean = (self.projections["sparse"] > 0) | has_first_cell

    def advance(
        self, first_step: int, inputs: Records, presynaptic: Records, spans: dict[str, tuple[int, int]]
    ) -> tuple[Records, Floats]:
        """Take a step for each row of `inputs`. `spans` locates each source in `presynaptic`.

        Returns:
            The new spikes, and this partition's part of each connection's mean conductance.
        """
        for projection, connection in zip(self.projections, self.connections, strict=True):
            projection["presynaptic_cursor"], projection["presynaptic_stop"] = spans[connection.source]
            projection["own_cursor"] = 0
        state = self.blocks, self.projections, self.synapses, self.offsets, self.targets, self.waveforms
        conductance = np.empty((len(self.projections), len(inputs)))
        done = count = 0
        while True:
            done, count = time_loop.advance(
                *state, inputs, presynaptic, self.fired, count, conductance, first_step, done
            )
            if count == RUNAWAY:
                raise _runaway(self.trial, cell=done)
            if done == len(inputs):
                break
            full, self.fired = self.fired, np.empty(2 * len(self.fired), SPIKE)
            self.fired[:count] = full[:count]
        if not np.isfinite(self.blocks["v"]).all():
            raise ValueError(
                "voltages overflowed; a drive, sigma, strength or reversal is enormous beside the "
                "distance from reset to threshold, so check their units"
            )
        conductance[~self.counts_in_mean] = 0
        return self.fired[:count], conductance


def _block_count(cells: range) -> int:
    return math.ceil(len(cells) / LANES)


def _describe_cells(blocks: Records, trial: Trial, name: str, cells: range) -> None:
    topology, step = trial.topology, trial.clock.step
    population = topology.network.populations[name]
    theta, q, gain = topology.cell_parameters(name, cells)
    unit = population.threshold - population.reset
    blocks["theta"], blocks["q"] = in_lanes(from_threshold(theta, population), np.inf), in_lanes(q)
    # The gain scales the drive about 0, and voltages are measured from the threshold.
    blocks["gain"], blocks["bias"] = in_lanes(gain), in_lanes((gain - 1) * population.threshold / unit)
    blocks["sigma"] = population.sigma / unit
    blocks["step_over_tau"], blocks["refractory"] = step / population.tau_m, population.tau_ref / step
    blocks["eta_decay"] = -math.expm1(-step / population.tau_noise)
    blocks["eta_innovation"] = math.sqrt(-math.expm1(-2 * step / population.tau_noise) / 2)
    blocks["holds_eta"] = population.noise_in_refractory == "held"
    blocks["first_cell"] = topology.first_cells[name] + np.array(cells[::LANES])
    blocks["input_row"], blocks["waveform_row"] = list(topology.sizes).index(name), -1


def _start_cells(blocks: Records, trial: Trial, name: str) -> None:
    """Each cell waits at the reset, with η in its steady distribution, until a time of its own."""
    longest_left = time_scales.start_span(trial.topology.network.populations[name]) / trial.clock.step
    for block in blocks:
        rng = wiring.stream(trial.seed, wiring.NOISE_STREAM, trial.number, int(block["first_cell"]))
        noise.seed_block(block, rng)
        block["v"], block["eta"] = RESET, rng.normal(0, math.sqrt(0.5), LANES)
        block["refractory_left"] = longest_left * rng.random((time_scales.START_TERMS, LANES)).mean(axis=0)


def _describe_projection(projection: np.void, trial: Trial, connection: Connection) -> None:
    topology, step = trial.topology, trial.clock.step
    rise_rate, decay_rate = step / connection.tau_rise, step / connection.tau_decay
    projection["jump"] = connection.alpha * connection.strength / topology.in_degree(connection)
    projection["reversal"] = from_threshold(
        connection.reversal, topology.network.populations[connection.target]
    )
    projection["delay"], projection["delay_steps"] = (
        connection.delay / step,
        trial.clock.delay_steps(connection),
    )
    projection["rise_rate"], projection["decay_rate"] = rise_rate, decay_rate
    projection["rise_decay"], projection["g_decay"] = -math.expm1(-rise_rate), -math.expm1(-decay_rate)
    _, projection["g_from_rise"] = response(1, rise_rate, decay_rate)
    projection["first_source"] = topology.first_cells[connection.source]
    projection["sources"], projection["target_count"] = (
        topology.sizes[connection.source],
        topology.sizes[connection.target],
    )
    projection["sparse"] = topology.is_sparse(connection)


def _runaway(trial: Trial, cell: int) -> ValueError:
    name = [name for name, first in trial.topology.first_cells.items() if first <= cell][-1]
    step = trial.clock.step
    return ValueError(
        f'a cell of population "{name}" fires faster than {1000 * MOST_SPIKES / step:,.0f} Hz, the most that '
        f"steps of {step:g} ms can follow; raise tau_ref, weaken its excitation, or lower dt"
    )
