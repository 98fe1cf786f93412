"""A partition: the cells that one thread steps together, with the synapses onto them."""

import math

import numpy as np

from pdm.model.checks import Floats
from pdm.model.network import Connection, beyond_leaky
from spiking.kernels import time_loop
from spiking.kernels.conductances import response
from spiking.kernels.membrane import MOST_SPIKES, RUNAWAY
from spiking.kernels.memory_layout import (
    ADAPTATION_SETS,
    ADEX,
    BLOCK,
    CONDUCTANCES,
    LANES,
    PROJECTION,
    SPIKE,
    WAVEFORM,
    Records,
    aligned_zeros,
    block_count,
    scaled,
)
from spiking.network import wiring
from spiking.run import cell_state
from spiking.run.external_input import Inputs
from spiking.run.pathways import Pathways
from spiking.run.trial import Trial


class Partition:
    """The state of some cells, given as a range for each population.

    With `recurrent` their spikes reach them at once, and not only by way of `advance`'s `presynaptic`.
    """

    def __init__(self, trial: Trial, members: dict[str, range], recurrent: bool) -> None:
        self.trial = trial
        topology, mean_field = trial.topology, trial.mean_field
        self.blocks = aligned_zeros(sum(map(block_count, members.values())), BLOCK)
        self.waveforms = np.zeros((0, 0), WAVEFORM)
        self.numbers = [n for name in members for n, c in topology.projections.items() if c.target == name]
        self.connections = [topology.projections[number] for number in self.numbers]
        self.projections = np.zeros(len(self.numbers), PROJECTION)
        first_blocks, own_blocks, first = {}, {}, 0
        for name, cells in members.items():
            own_blocks[name] = blocks = self.blocks[first : first + block_count(cells)]
            cell_state.describe_cells(blocks, trial, name, cells)
            cell_state.start_cells(blocks, trial, name)
            if projections := [index for index, c in enumerate(self.connections) if c.target == name]:
                blocks["first_projection"], blocks["stop_projection"] = projections[0], projections[-1] + 1
            if mean_field is not None and mean_field.wired == name:
                self.waveforms, blocks["waveform_row"] = mean_field.waveforms(cells), range(len(blocks))
            first_blocks[name], first = first, first + len(blocks)
        for projection, connection in zip(self.projections, self.connections, strict=True):
            _describe_projection(projection, trial, connection)
            projection["recurrent"] = recurrent and connection.source in members
        self._wire(members, first_blocks)
        self.adapting = [index for index, name in enumerate(topology.adapting) if name in members]
        self.adex = self._adex(members, first_blocks)
        self.pathways = Pathways(trial, members, own_blocks, recurrent)
        self.numbers += self.pathways.numbers
        # Pages are taken only as they are written, so room for the busiest step costs next to nothing.
        self.fired = np.empty(2 * len(self.blocks) * LANES * MOST_SPIKES, SPIKE)

    def _adex(self, members: dict[str, range], first_blocks: dict[str, int]) -> Records | None:
        """The upswing and the adaptation of each block, unless none has either."""
        populations = self.trial.topology.populations
        if not any(beyond_leaky(populations[name]) for name in members):
            return None
        adex = aligned_zeros(len(self.blocks), ADEX)
        adapting = [name for name in self.trial.topology.adapting if name in members]
        for name, cells in members.items():
            own = adex[first_blocks[name] :][: block_count(cells)]
            own["sum_row"] = adapting.index(name) if name in adapting else -1
            cell_state.describe_adaptation(own, self.trial, name, cells)
            cell_state.describe_upswing(own, self.trial, name, cells)
        return adex

    def _wire(self, members: dict[str, range], first_blocks: dict[str, int]) -> None:
        """List the targets of each source, for the projections whose targets have different ones."""
        counts: list[wiring.Integers] = [np.zeros(1, np.int64)]
        targets = [np.zeros(0, np.uint32)]
        rows = listed_sources = 0
        for projection, number, connection in zip(
            self.projections, self.numbers, self.connections, strict=True
        ):
            cells = members[connection.target]
            if projection["sparse"]:
                count, reached = wiring.fan_out(
                    self.trial.topology, connection, number, cells, self.trial.seed
                )
                counts.append(count)
                targets.append((reached + rows * LANES).astype(np.uint32))
                projection["first_offset"] = listed_sources
                projection["synapse_shift"] = rows - first_blocks[connection.target]
                rows, listed_sources = rows + block_count(cells), listed_sources + count.size
        self.synapses = aligned_zeros(rows, CONDUCTANCES)
        self.offsets, self.targets = np.cumsum(np.concatenate(counts)), np.concatenate(targets)
        # A projection's g is the whole mean where all share their sources, else this partition's part of it.
        has_first_cell = np.array([members[c.target].start == 0 for c in self.connections], dtype=bool)
        self.counted_elsewhere = np.flatnonzero((self.projections["sparse"] == 0) & ~has_first_cell)

    def advance(
        self, inputs: Inputs, presynaptic: Records, spans: dict[str, tuple[int, int]]
    ) -> tuple[Records, Floats, Floats]:
        """Take the steps of `inputs`. `spans` locates each source in `presynaptic`.

        Returns:
            The new spikes; this partition's part of each connection's mean input; and its sums of w, as
            steps × `adapting` × sets.
        """
        for projection, connection in zip(self.projections, self.connections, strict=True):
            projection["presynaptic_cursor"], projection["presynaptic_stop"] = spans[connection.source]
            projection["own_cursor"] = 0
        cells = self.blocks, self.projections, self.synapses, self.offsets, self.targets, self.waveforms
        arriving = inputs.records, inputs.pieces, self.pathways.prepare(inputs, spans), presynaptic
        means = np.empty((len(self.numbers), len(inputs.steps)))
        w_sums = np.zeros((len(inputs.steps), len(self.adapting), ADAPTATION_SETS))
        done = count = 0
        while done < len(inputs.steps):
            results = self.fired, count, means, w_sums
            done, count, room = time_loop.advance(
                *cells, self.adex, self.pathways.state, *arriving, *results, inputs.steps.start, done
            )
            if count == RUNAWAY:
                raise _runaway(self.trial, cell=done)
            if any(room):
                self.pathways.make_room(*room)
            elif done < len(inputs.steps):
                full, self.fired = self.fired, np.empty(2 * len(self.fired), SPIKE)
                self.fired[:count] = full[:count]
        if not np.isfinite(self.blocks["v"]).all():
            raise ValueError(
                "voltages overflowed; a drive, noise, strength, weight or reversal is enormous beside the "
                "distance from reset to threshold, so check their units"
            )
        means[self.counted_elsewhere] = 0
        return self.fired[:count], means, w_sums


def _describe_projection(projection: np.void, trial: Trial, connection: Connection) -> None:
    topology, step = trial.topology, trial.clock.step
    rise_rate, decay_rate = step / connection.tau_rise, step / connection.tau_decay
    projection["jump"] = connection.alpha * connection.strength / topology.in_degree(connection)
    projection["reversal"] = scaled(connection.reversal, topology.populations[connection.target])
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
    step, adaptation = trial.clock.step, trial.topology.populations[name].adaptation
    remedy = "weaken its excitation, or lower dt"
    if adaptation is not None and adaptation.jump < 0:
        remedy = f"or the adaptation's jump from {adaptation.jump:g}, by which its rate runs away"
    return ValueError(
        f'a cell of population "{name}" fires faster than {1000 * MOST_SPIKES / step:,.0f} Hz, the most that '
        f"steps of {step:g} ms can follow; raise tau_ref, {remedy}"
    )
