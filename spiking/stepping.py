"""The time loop over one group of blocks."""

from numpy import float32 as f32
from numpy.typing import NDArray

from pdm.runtime.jit import inline, kernel, uncounted
from spiking.membrane import MOST_SPIKES, RUNAWAY, add_noise_and_drive, fire, integrate, next_near_threshold
from spiking.noise import draw_normals
from spiking.records import LANES, Record, Records
from spiking.synapses import conduct, conduct_waveform, decayed, receive


@inline
def gather(
    block: Record, number: int, shared: Record, inlets: Records, synapses: Records, waveforms: Records
) -> None:
    """Put each cell's Σ g and Σ g E, from every source, in the block's `leak` and `pull`."""
    leak, pull = shared.leak, shared.pull
    for index in range(block.first_inlet, block.stop_inlet):
        if not inlets[index].sparse:
            leak += inlets[index].g
            pull += inlets[index].g * inlets[index].reversal
    for lane in range(LANES):
        block.leak[lane], block.pull[lane] = leak, pull
    for index in range(block.first_inlet, block.stop_inlet):
        if inlets[index].sparse:
            conduct(inlets[index], synapses[number + inlets[index].synapse_shift], block)
    if block.waveform_row >= 0:
        row, sample = block.waveform_row, min(int(shared.sample), waveforms.shape[1] - 2)
        conduct_waveform(
            waveforms[row, sample], waveforms[row, sample + 1], f32(shared.sample - sample), block
        )


@uncounted  # counting references to the arrays would take a sixth of the time
@kernel
def advance(
    blocks: Records,
    inlets: Records,
    synapses: Records,
    offsets: NDArray,
    targets: NDArray,
    waveforms: Records,
    inputs: Records,
    heard: Records,
    fired: Records,
    count: int,
    conductance: NDArray,
    first_step: int,
    done: int,
) -> tuple[int, int]:
    """Take a step for each row of `inputs` past those `done`, or fewer if `fired` might overflow.

    Spikes of earlier calls and other groups are read from `heard`, and new ones follow the `count`
    in `fired`. Each inlet's mean conductance goes into `conductance`, inlets × steps.

    Returns:
        The rows now done and the new count; or the cell that ran away and `RUNAWAY`.
    """
    for row in range(done, len(inputs)):
        if len(fired) - count < len(blocks) * LANES * MOST_SPIKES:
            return row, count
        step = first_step + row
        for index in range(len(inlets)):
            inlet = inlets[index]
            inlet.rise, inlet.g = decayed(
                inlet.rise, inlet.g, inlet.rise_loss, inlet.g_loss, inlet.g_from_rise
            )
            inlet.heard_cursor = receive(
                inlet, step, heard, inlet.heard_cursor, inlet.heard_stop, synapses, offsets, targets
            )
            if inlet.hears_own:
                inlet.own_cursor = receive(
                    inlet, step, fired, inlet.own_cursor, count, synapses, offsets, targets
                )
            conductance[index, row] = inlet.g
        for number in range(len(blocks)):
            block = blocks[number]
            shared = inputs[row, block.input_row]
            gather(block, number, shared, inlets, synapses, waveforms)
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
