"""The time loop over one partition of blocks."""

from numpy import float32 as f32
from numpy import uint64 as u64
from numpy.typing import NDArray

from pdm.runtime.jit import inline, kernel, piece, uncounted
from spiking.kernels import crossings
from spiking.kernels.adaptation import step_adaptation, subtract_adaptation, sum_adaptation
from spiking.kernels.conductances import add_conductance, add_waveform, decayed, receive
from spiking.kernels.current_based import integrate_currents, sum_currents
from spiking.kernels.membrane import (
    MOST_SPIKES,
    RUNAWAY,
    add_drive,
    add_noise_and_drive,
    fire,
    integrate,
    next_near_threshold,
)
from spiking.kernels.memory_layout import LANES, Record, Records
from spiking.kernels.noise import draw_exponentials, draw_normals
from spiking.kernels.synapses import SynapseState, add_receptor, locate, receive_all, room_needed
from spiking.kernels.upswing import add_upswing


@inline
def sum_conductances(
    block: Record, number: int, shared: Record, projections: Records, synapses: Records, waveforms: Records
) -> None:
    """Put each cell's Σ g and Σ g E, from every source, in the block's `conductance` and `current`."""
    conductance, current = shared.conductance, shared.current
    for index in range(block.first_projection, block.stop_projection):
        if not projections[index].sparse:
            conductance += projections[index].g
            current += projections[index].g * projections[index].reversal
    for lane in range(LANES):
        block.conductance[lane], block.current[lane] = conductance, current
    for index in range(block.first_projection, block.stop_projection):
        if projections[index].sparse:
            add_conductance(projections[index], synapses[number + projections[index].synapse_shift], block)
    if block.waveform_row >= 0:
        row, sample = block.waveform_row, min(int(shared.sample), waveforms.shape[1] - 2)
        add_waveform(waveforms[row, sample], waveforms[row, sample + 1], f32(shared.sample - sample), block)


@inline
def step_projection(
    projection: Record,
    step: int,
    presynaptic: Records,
    fired: Records,
    count: int,
    synapses: Records,
    offsets: NDArray,
    targets: NDArray,
) -> None:
    """Take a `Connection`'s conductances to the middle of this step."""
    projection.rise, projection.g = decayed(
        projection.rise, projection.g, projection.rise_decay, projection.g_decay, projection.g_from_rise
    )
    cursor, stop = projection.presynaptic_cursor, projection.presynaptic_stop
    projection.presynaptic_cursor = receive(
        projection, step, presynaptic, cursor, stop, synapses, offsets, targets
    )
    if projection.recurrent:
        projection.own_cursor = receive(
            projection, step, fired, projection.own_cursor, count, synapses, offsets, targets
        )


@inline
def gather_inputs(block: Record, step: int, drive: f32, state: SynapseState, slot: u64) -> None:
    """Add receptors, η and the drive to a block's sums of conductances, and draw its white noise."""
    for index in range(block.first_receptor, block.stop_receptor):
        row = block.first_row + index - block.first_receptor
        add_receptor(state.receptors[index], state.charges[row], state.arrivals[slot, row], block)
    if block.has_eta:
        draw_normals(block, step, block.normal, block.spare)
        add_noise_and_drive(block, drive)
    else:
        add_drive(block, drive)
    if block.has_white:
        draw_normals(block, step, block.white_normal, block.white_spare)
        draw_exponentials(block, step)


@piece
def add_own_currents(block: Record, adex: Record, jump_sums: Records) -> None:
    """Add the adaptation and the upswing, in cells that have them."""
    if adex.sum_row >= 0 or adex.slope > 0:
        subtract_adaptation(block, adex)
    if adex.slope > 0:
        add_upswing(block, adex, jump_sums)


@inline
def step_current_based(block: Record, drive: f32, state: SynapseState, slot: u64) -> bool:
    """Step a block that `current_based` serves, and say if a cell may have fired."""
    if block.stop_receptor - block.first_receptor == 2:  # Each branch gets a loop with no test in it.
        sum_currents(block, drive, state.receptors, state.charges, state.arrivals[slot], True)
    else:
        sum_currents(block, drive, state.receptors, state.charges, state.arrivals[slot], False)
    return integrate_currents(block)


@inline
def end_smooth_step(block: Record, step: int, fired: Records, count: int) -> int:
    """Add a block's spikes to the `count` in `fired`, where nothing has made its voltages rough."""
    while count != RUNAWAY:
        lane = int(next_near_threshold(block))
        if lane == LANES:
            break
        count = fire(block, lane, step, fired, count)
    return count


@piece
def end_rough_step(
    block: Record, step: int, shared: Record, pieces: Records, state: SynapseState, fired: Records, count: int
) -> int:
    """Add jumps, pulses of the drive and white noise to a block's smooth step, and then its spikes."""
    slot, _ = locate(state, step, f32(0))
    uneven = shared.first_piece < shared.stop_piece
    crossings.bound_smooth_path(block)
    if block.jump_row >= 0:
        crossings.add_jumps(block, state.jump_sums[slot], u64(block.jump_row * LANES))
    if uneven:
        crossings.add_uneven_drive(block, shared)
    if block.has_white:
        crossings.add_white_noise(block, uneven)
    return crossings.fire_candidates(block, step, shared, pieces, state.jumps[slot], fired, count)


@uncounted  # counting references to the arrays would take a sixth of the time
@kernel
def advance(
    blocks: Records,
    projections: Records,
    synapses: Records,
    offsets: NDArray,
    targets: NDArray,
    waveforms: Records,
    adex: Records | None,
    state: SynapseState,
    inputs: Records,
    pieces: Records,
    poisson: Records,
    presynaptic: Records,
    fired: Records,
    count: int,
    means: NDArray,
    w_sums: NDArray,
    first_step: int,
    done: int,
) -> tuple[int, int, tuple[int, int]]:
    """Take a step for each row of `inputs` past those `done`, or fewer if a list might overflow.

    Spikes of earlier calls and other partitions are read from `presynaptic`, and new ones follow the `count`
    in `fired`. The mean input of each projection, and then of each pathway, goes into a row of `means`.
    Where all cells are plain leaky ones `adex` is None, and numba then compiles none of the code for it.

    Returns:
        The rows now done, or the first cell of a block that ran away; the new count, or `RUNAWAY`; and the
        room that the lists of jumps and of delayed spikes need, or zeros if they have it.
    """
    for row in range(done, len(inputs)):
        step = first_step + row
        if len(fired) - count < len(blocks) * LANES * MOST_SPIKES:
            return row, count, (0, 0)
        if state.jump_sums.size or state.delays.size:
            room = room_needed(state, step, presynaptic, fired, count, poisson)
            if room[0] > state.jumps.shape[1] or room[1] > state.delayed.shape[1]:
                return row, count, room
        for index in range(len(projections)):
            step_projection(projections[index], step, presynaptic, fired, count, synapses, offsets, targets)
            means[index, row] = projections[index].g
        if len(state.pathways):
            receive_all(state, step, presynaptic, fired, count, poisson, means, len(projections), row)
        slot, _ = locate(state, step, f32(0))
        for number in range(len(blocks)):
            block = blocks[number]
            shared = inputs[row, block.input_row]
            uneven = shared.first_piece < shared.stop_piece
            if block.is_current_based and not uneven:
                near = step_current_based(block, shared.drive, state, slot)
            else:
                sum_conductances(block, number, shared, projections, synapses, waveforms)
                gather_inputs(block, step, shared.drive, state, slot)
                if adex is not None:
                    add_own_currents(block, adex[number], state.jump_sums[slot])
                integrate(block)
                near = True
            earlier = count
            if block.has_white or block.jump_row >= 0 or uneven:
                count = end_rough_step(block, step, shared, pieces, state, fired, count)
            elif near:
                count = end_smooth_step(block, step, fired, count)
            if count == RUNAWAY:
                return block.first_cell, RUNAWAY, (0, 0)
            if adex is not None:  # noqa: SIM102 (numba drops only a branch that tests nothing else)
                if adex[number].sum_row >= 0:
                    step_adaptation(block, adex[number], fired, earlier, count)
                    sum_adaptation(adex[number], w_sums[row, adex[number].sum_row])
        state.jump_counts[slot] = 0
    return len(inputs), count, (0, 0)
