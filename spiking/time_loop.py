"""The time loop over one partition of blocks."""

from numpy import float32 as f32
from numpy.typing import NDArray

from pdm.runtime.jit import inline, kernel, uncounted
from spiking.conductances import add_conductance, add_waveform, decayed, receive
from spiking.membrane import MOST_SPIKES, RUNAWAY, add_noise_and_drive, fire, integrate, next_near_threshold
from spiking.memory_layout import LANES, Record, Records
from spiking.noise import draw_normals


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


@uncounted  # counting references to the arrays would take a sixth of the time
@kernel
def advance(
    blocks: Records,
    projections: Records,
    synapses: Records,
    offsets: NDArray,
    targets: NDArray,
    waveforms: Records,
    inputs: Records,
    presynaptic: Records,
    fired: Records,
    count: int,
    conductance: NDArray,
    first_step: int,
    done: int,
) -> tuple[int, int]:
    """Take a step for each row of `inputs` past those `done`, or fewer if `fired` might overflow.

    Spikes of earlier calls and other partitions are read from `presynaptic`, and new ones follow the `count`
    in `fired`. Each projection's mean conductance goes into `conductance`, projections × steps.

    Returns:
        The rows now done and the new count; or the cell that ran away and `RUNAWAY`.
    """
    for row in range(done, len(inputs)):
        if len(fired) - count < len(blocks) * LANES * MOST_SPIKES:
            return row, count
        step = first_step + row
        for index in range(len(projections)):
            projection = projections[index]
            projection.rise, projection.g = decayed(
                projection.rise,
                projection.g,
                projection.rise_decay,
                projection.g_decay,
                projection.g_from_rise,
            )
            projection.presynaptic_cursor = receive(
                projection,
                step,
                presynaptic,
                projection.presynaptic_cursor,
                projection.presynaptic_stop,
                synapses,
                offsets,
                targets,
            )
            if projection.recurrent:
                projection.own_cursor = receive(
                    projection, step, fired, projection.own_cursor, count, synapses, offsets, targets
                )
            conductance[index, row] = projection.g
        for number in range(len(blocks)):
            block = blocks[number]
            shared = inputs[row, block.input_row]
            sum_conductances(block, number, shared, projections, synapses, waveforms)
            draw_normals(block, step)
            add_noise_and_drive(block, shared.drive)
            integrate(block)
            while True:
                lane = int(next_near_threshold(block))
                if lane == LANES:
                    break
                count = fire(block, lane, step, fired, count)
                if count == RUNAWAY:
                    return block.first_cell + lane, RUNAWAY
    return len(inputs), count
