"""`Synapses` and Poisson sources: spikes on their way to single cells.

Each spike reaches its cell at its own time, and is added to that cell's sums, which form a ring over the
next few steps. For a current or a conductance it is split between the two ends of its step, which keeps its
charge and its mean time. A jump is also listed, since whether a cell fires can depend on their order.

Where delays are spread, a spike first waits in a list for the step of its arrival. Sums for all those
steps would not fit the processor's cache.
"""

from typing import Any, NamedTuple

from numpy import float32 as f32
from numpy import int64 as i64
from numpy import uint64 as u64
from numpy.typing import NDArray

from pdm.runtime.jit import inline, piece
from spiking.kernels.memory_layout import FLOOR, LANES, Record, Records
from spiking.kernels.noise import sfc64

_TIME_BITS = 24  # of a random word, for a Poisson spike's time; the rest choose its synapse


class SynapseState(NamedTuple):
    """The `Synapses` onto one partition. `memory_layout` describes the records."""

    pathways: Records
    receptors: Records
    offsets: NDArray  # where each source's synapses begin, or for a Poisson source each target's
    targets: NDArray
    weights: NDArray  # as multiples of the pathway's, where they differ
    delays: NDArray  # in steps, where they differ
    charges: Records
    arrivals: Records  # ring × rows, one for each receptor of each block
    mean_arrivals: Records  # ring × pathways
    jump_sums: Records  # ring × cells
    jumps: Records  # ring × room; entry 0 of a row stands for the end of a list
    jump_counts: NDArray  # ring
    farthest: int  # the most steps by which an arrival in the ring lies ahead
    delayed: Records  # a longer ring × room
    delayed_counts: NDArray  # that ring


@inline
def arrive(
    state: SynapseState, place: tuple[bool, u64, u64], slot: u64, cell: u64, weight: f32, time: f32
) -> None:
    """Add a spike that arrives at a share `time` of a step, which is negative if it comes late."""
    is_jump, first_row, rows = place
    if not is_jump:
        row, lane = first_row + cell // u64(LANES) * rows, cell % u64(LANES)
        state.arrivals[slot, row].charge[lane] += weight - weight * time
        state.arrivals[(slot + u64(1)) & u64(len(state.arrivals) - 1), row].charge[lane] += weight * time
        return
    time += f32(time < 0)  # A late jump waits a whole step, which keeps it apart from the other late ones.
    sums = state.jump_sums[slot, first_row * u64(LANES) + cell]
    state.jump_counts[slot] += 1
    index = state.jump_counts[slot]
    jump = state.jumps[slot, u64(index)]
    jump.time, jump.weight, jump.next = time, weight, sums.first
    sums.first = index
    sums.total += weight
    sums.early += weight * (f32(1) - time)
    sums.upward += max(weight, f32(0))


@inline
def place_of(pathway: Record) -> tuple[bool, u64, u64]:
    """Where `arrive` puts a pathway's spikes. As a tuple it stays in registers."""
    return pathway.is_jump != 0, u64(pathway.first_row), u64(pathway.rows_per_block)


@inline
def locate(state: SynapseState, step: int, time: f32) -> tuple[u64, f32]:
    """The ring's slot for a time in steps since `step` began, and the share of that slot's step."""
    last = len(state.jump_counts) - 1
    whole = min(int(max(time, f32(0))), state.farthest)  # Only rounding takes a time past that.
    return u64((step + whole) & last), min(time - f32(whole), f32(1))


@inline
def add_to_mean(state: SynapseState, slot: u64, number: int, total: Any, early: Any) -> None:
    sums = state.mean_arrivals[slot, u64(number)]
    sums.total += total
    sums.early += early


@inline
def postpone(state: SynapseState, number: int, step: int, cell: u64, factor: f32, time: f32) -> None:
    """List a spike for the step in which it arrives. `time` is in steps since `step` began."""
    whole = int(max(time, f32(0)))
    slot = u64((step + whole) & (len(state.delayed_counts) - 1))
    spike = state.delayed[slot, u64(state.delayed_counts[slot])]
    spike.pathway, spike.cell, spike.factor, spike.time = number, cell, factor, time - f32(whole)
    state.delayed_counts[slot] += 1


@inline
def receive_delayed(state: SynapseState, step: int) -> None:
    """Let the spikes arrive that were listed for this step."""
    own, (slot, _) = step & (len(state.delayed_counts) - 1), locate(state, step, f32(0))
    for index in range(u64(state.delayed_counts[own])):
        spike = state.delayed[u64(own), index]
        pathway, factor, time = state.pathways[spike.pathway], spike.factor, spike.time
        arrive(state, place_of(pathway), slot, u64(spike.cell), pathway.weight * factor, time)
        add_to_mean(state, slot, spike.pathway, factor, factor * (f32(1) - time))
    state.delayed_counts[own] = 0


@inline
def transmit(state: SynapseState, number: int, source: int, step: int, time: f32) -> None:
    """Send one spike to all its targets. `time` is its arrival, but for each synapse's own delay."""
    pathway = state.pathways[number]
    place, weight, (slot, share) = place_of(pathway), pathway.weight, locate(state, step, time)
    first, first_weight, first_delay = pathway.first_target, pathway.first_weight, pathway.first_delay
    own, total = pathway.first_offset + source, 0.0
    # Unsigned indices spare the loop its checks for counting from the end.
    for index in range(state.offsets[own], state.offsets[own + 1]):
        cell = u64(state.targets[u64(first + index)])
        factor = state.weights[u64(first_weight + index)] if first_weight >= 0 else f32(1)
        if first_delay >= 0:
            postpone(state, number, step, cell, factor, time + state.delays[u64(first_delay + index)])
        else:
            arrive(state, place, slot, cell, weight * factor, share)
            total += float(factor)
    add_to_mean(state, slot, number, total, total * (1 - share))


@inline
def receive_spikes(
    state: SynapseState, number: int, step: int, spikes: Records, cursor: int, stop: int
) -> int:
    """Send on those of ``spikes[cursor:stop]`` that are due, and return the cursor for the next step."""
    pathway = state.pathways[number]
    while cursor < stop and spikes[cursor].step + pathway.lag <= step:
        spike = spikes[cursor]
        source = spike.cell - pathway.first_source
        if spike.step + pathway.lag == step and 0 <= source < pathway.sources:
            transmit(state, number, source, step, f32(spike.fraction + pathway.delay - pathway.lag))
        cursor += 1
    return cursor


@inline
def receive_poisson(state: SynapseState, number: int, step: int, span: Record) -> None:
    """Deal out the spikes of one span of time, each to a random synapse at a random time.

    That gives every synapse an independent Poisson train. Each cell has room for the largest in-degree,
    and a spike that falls on an empty place is dropped.
    """
    pathway = state.pathways[number]
    place, weight = place_of(pathway), pathway.weight
    cells, most, first = u64(pathway.cells), u64(pathway.most_synapses), u64(pathway.first_offset)
    first_weight, first_delay, alike = pathway.first_weight, pathway.first_delay, pathway.alike
    a, b, c, counter = pathway.a, pathway.b, pathway.c, pathway.counter
    start, tick = span.start, span.width * f32(2.0**-_TIME_BITS)
    slot, _ = locate(state, step, f32(0))
    total = early = 0.0
    for _ in range(span.count):
        word, a, b, c = sfc64(a, b, c, counter)
        counter += u64(1)
        time = start + tick * f32(i64(word & u64(2**_TIME_BITS - 1)))
        scaled = (word >> u64(_TIME_BITS)) * cells
        cell, factor = scaled >> u64(64 - _TIME_BITS), f32(1)
        if not alike:
            synapse = ((scaled << u64(_TIME_BITS)) >> u64(32)) * most >> u64(32)
            index = state.offsets[first + cell] + i64(synapse)
            if index >= state.offsets[first + cell + u64(1)]:
                continue
            if first_weight >= 0:
                factor = state.weights[u64(first_weight + index)]
            if first_delay >= 0:
                postpone(state, number, step, cell, factor, time + state.delays[u64(first_delay + index)])
                continue
        arrive(state, place, slot, cell, weight * factor, time)
        total, early = total + float(factor), early + float(factor * (f32(1) - time))
    add_to_mean(state, slot, number, total, early)
    pathway.a, pathway.b, pathway.c, pathway.counter = a, b, c, counter


@inline
def targets_due(state: SynapseState, number: int, step: int, spikes: Records, cursor: int, stop: int) -> int:
    """How many synapses `receive_spikes` would reach."""
    pathway, count = state.pathways[number], 0
    while cursor < stop and spikes[cursor].step + pathway.lag <= step:
        source = spikes[cursor].cell - pathway.first_source
        if spikes[cursor].step + pathway.lag == step and 0 <= source < pathway.sources:
            place = pathway.first_offset + source
            count += state.offsets[place + 1] - state.offsets[place]
        cursor += 1
    return count


@piece
def room_needed(
    state: SynapseState, step: int, presynaptic: Records, fired: Records, count: int, poisson: Records
) -> tuple[int, int]:
    """The lengths that the rows of `jumps` and `delayed` need, whichever rows this step's spikes go to."""
    jumps = delayed = 0
    for slot in range(len(state.jump_counts)):
        jumps = max(jumps, state.jump_counts[slot] + 1)
    for slot in range(len(state.delayed_counts)):
        delayed = max(delayed, state.delayed_counts[slot])
    jumps += delayed if state.jump_sums.size else 0
    for number in range(len(state.pathways)):
        pathway, due = state.pathways[number], 0
        if pathway.is_poisson:
            for index in range(pathway.cursor, pathway.stop):
                if poisson[index].step > step:
                    break
                due += poisson[index].count
        else:
            due = targets_due(state, number, step, presynaptic, pathway.cursor, pathway.stop)
            if pathway.recurrent:
                due += targets_due(state, number, step, fired, pathway.own_cursor, count)
        jumps, delayed = jumps + due * pathway.is_jump, delayed + due * (pathway.first_delay >= 0)
    return jumps, delayed


@inline
def filtered(rising: Any, falling: Any, shares: Any) -> tuple[Any, Any, Any]:
    """The charge in a receptor's two stages after a step, and what left them, which is the step's mean."""
    passed, direct, left = shares[0] * rising, shares[1] * rising, shares[2] * falling
    return rising + (FLOOR - passed), falling + (passed - direct - left), direct + left


@inline
def receive_all(
    state: SynapseState,
    step: int,
    presynaptic: Records,
    fired: Records,
    count: int,
    poisson: Records,
    means: NDArray,
    first_row: int,
    column: int,
) -> None:
    """Send on all the spikes that are due, and write each pathway's mean input into `means`."""
    slot, _ = locate(state, step, f32(0))
    for number in range(len(state.pathways)):
        pathway = state.pathways[number]
        if pathway.is_poisson:
            while pathway.cursor < pathway.stop and poisson[pathway.cursor].step == step:
                receive_poisson(state, number, step, poisson[pathway.cursor])
                pathway.cursor += 1
        else:
            for own in range(1 + pathway.recurrent):  # a loop, so that the code is compiled once
                cursor, stop = (pathway.own_cursor, count) if own else (pathway.cursor, pathway.stop)
                cursor = receive_spikes(state, number, step, fired if own else presynaptic, cursor, stop)
                if own:
                    pathway.own_cursor = cursor
                else:
                    pathway.cursor = cursor
    receive_delayed(state, step)
    for number in range(len(state.pathways)):
        pathway, sums = state.pathways[number], state.mean_arrivals[slot, number]
        mean = sums.total
        if not pathway.is_jump:
            receptor = state.receptors[pathway.receptor]
            shares = receptor.passed, receptor.direct, receptor.left
            rising, pathway.falling, mean = filtered(pathway.rising + sums.early, pathway.falling, shares)
            pathway.rising = rising + (sums.total - sums.early)
        means[first_row + number, column] = pathway.mean_weight * mean
        sums.total = sums.early = 0.0


@inline
def step_exponential(charges: Record, arrivals: Record, lane: int, left: f32) -> f32:
    """`filtered` for one cell's pulses that rise at once, and so need one stage. Return their mean."""
    charge, arrivals.charge[lane] = charges.falling[lane] + arrivals.charge[lane], FLOOR
    charges.falling[lane] = charge - left * charge
    return left * charge


@inline
def add_receptor(receptor: Record, charges: Record, arrivals: Record, block: Record) -> None:
    """Step one receptor of a block's cells, and add it to their sums of conductance and current."""
    opens, pull, rises, left = receptor.opens, receptor.pull, receptor.rises, receptor.left
    shares = receptor.passed, receptor.direct, left
    for lane in range(LANES):
        if rises:
            rising, arrivals.charge[lane] = charges.rising[lane] + arrivals.charge[lane], f32(0)
            charges.rising[lane], charges.falling[lane], mean = filtered(
                rising, charges.falling[lane], shares
            )
        else:
            mean = step_exponential(charges, arrivals, lane, left)
        block.conductance[lane] += opens * mean
        block.current[lane] += pull * mean
