"""The conductances of a `Connection` between cells, held at the middle of each step.

A spike makes `rise` jump; then τ_r d(rise)/dt = −rise and τ_d dg/dt = rise − g, which gives the
kernel K. Both are advanced exactly, from each spike's own time of arrival.
"""

import math
from typing import Any

from numpy import float32 as f32
from numpy import uint64 as u64
from numpy.typing import NDArray

from pdm.runtime.jit import inline
from spiking.kernels.memory_layout import FLOOR, LANES, Record, Records


def response(age: float, rise_rate: float, decay_rate: float) -> tuple[float, float]:
    """`rise` and g at some time after a unit jump, in a form that holds for equal rates too."""
    gap = age * abs(rise_rate - decay_rate)
    overlap = -math.expm1(-gap) / gap if gap > 0 else 1.0
    slower = math.exp(-age * min(rise_rate, decay_rate))
    return math.exp(-age * rise_rate), age * decay_rate * slower * overlap


_response = inline(response)


@inline
def deliver(
    projection: Record, source: int, age: float, synapses: Records, offsets: NDArray, targets: NDArray
) -> None:
    """Add a spike that arrived `age` steps ago to the conductances of its targets."""
    rise, g = _response(age, projection.rise_rate, projection.decay_rate)
    rise, g, reach = projection.jump * rise, projection.jump * g, 1.0
    if projection.sparse:
        start, stop = offsets[projection.first_offset + source], offsets[projection.first_offset + source + 1]
        # Unsigned indices spare the loop its checks for counting from the end.
        for index in range(u64(start), u64(stop)):
            row, lane = targets[index] // u64(LANES), targets[index] % u64(LANES)
            synapses[row].rise[lane] += f32(rise)
            synapses[row].g[lane] += f32(g)
        reach = (stop - start) / projection.target_count
    projection.rise += reach * rise
    projection.g += reach * g


@inline
def receive(
    projection: Record,
    step: int,
    spikes: Records,
    cursor: int,
    stop: int,
    synapses: Records,
    offsets: NDArray,
    targets: NDArray,
) -> int:
    """Deliver those of ``spikes[cursor:stop]`` that are due, and return the cursor for the next step.

    Spikes are in order of step, but not within one, so each is looked at in two steps.
    """
    for index in range(cursor, stop):
        spike = spikes[index]
        overdue = step - spike.step - projection.delay_steps
        if overdue < 0:
            break
        if overdue > 0:
            cursor = index + 1
        age = projection.delay_steps + 0.5 - projection.delay - spike.fraction
        source = spike.cell - projection.first_source
        if overdue == (age < 0) and 0 <= source < projection.sources:
            deliver(projection, source, age + overdue, synapses, offsets, targets)
    return cursor


@inline
def decayed(rise: Any, g: Any, rise_decay: f32, g_decay: f32, g_from_rise: f32) -> tuple[Any, Any]:
    """`rise` and g one step later, in whichever precision they have."""
    return rise + (FLOOR - rise_decay * rise), g + (g_from_rise * rise - g_decay * g)


@inline
def add_conductance(projection: Record, synapses: Record, block: Record) -> None:
    """Add each cell's own conductance to its Σ g and Σ g E, and take it on to the next step."""
    reversal, rise_decay, g_decay, g_from_rise = (
        projection.reversal,
        projection.rise_decay,
        projection.g_decay,
        projection.g_from_rise,
    )
    for lane in range(LANES):
        rise, g = synapses.rise[lane], synapses.g[lane]
        synapses.rise[lane], synapses.g[lane] = decayed(rise, g, rise_decay, g_decay, g_from_rise)
        block.conductance[lane] += g
        block.current[lane] += g * reversal


@inline
def add_waveform(before: Record, after: Record, share: f32, block: Record) -> None:
    """Add given conductances that differ between cells, interpolated between two samples."""
    for lane in range(LANES):
        block.conductance[lane] += before.conductance[lane] + share * (
            after.conductance[lane] - before.conductance[lane]
        )
        block.current[lane] += before.current[lane] + share * (after.current[lane] - before.current[lane])
