"""Conductances, held at the middle of each step.

A spike makes `rise` jump; then τ_r d(rise)/dt = −rise and τ_d dg/dt = rise − g, which gives the
kernel K. Both are advanced exactly, from each spike's own time of arrival.
"""

import math
from typing import Any

from numpy import float32 as f32
from numpy import uint64 as u64
from numpy.typing import NDArray

from pdm.runtime.jit import inline
from spiking.records import LANES, Record, Records

# Keeps an idle synapse clear of subnormal numbers, on which many processors crawl.
_TRICKLE = f32(1e-25)


def response(age: float, rise_rate: float, decay_rate: float) -> tuple[float, float]:
    """`rise` and g at some time after a unit jump, in a form that holds for equal rates too."""
    gap = age * abs(rise_rate - decay_rate)
    overlap = -math.expm1(-gap) / gap if gap > 0 else 1.0
    slower = math.exp(-age * min(rise_rate, decay_rate))
    return math.exp(-age * rise_rate), age * decay_rate * slower * overlap


_response = inline(response)


@inline
def deliver(
    inlet: Record, source: int, age: float, synapses: Records, offsets: NDArray, targets: NDArray
) -> None:
    """Add a spike that arrived `age` steps ago to the conductances of its targets."""
    rise, g = _response(age, inlet.rise_rate, inlet.decay_rate)
    rise, g, reach = inlet.jump * rise, inlet.jump * g, 1.0
    if inlet.sparse:
        start, stop = offsets[inlet.first_offset + source], offsets[inlet.first_offset + source + 1]
        # Unsigned indices spare the loop its checks for counting from the end.
        for index in range(u64(start), u64(stop)):
            row, lane = targets[index] // u64(LANES), targets[index] % u64(LANES)
            synapses[row].rise[lane] += f32(rise)
            synapses[row].g[lane] += f32(g)
        reach = (stop - start) / inlet.target_count
    inlet.rise += reach * rise
    inlet.g += reach * g


@inline
def receive(
    inlet: Record,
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
        waited = step - spike.step - inlet.lag
        if waited < 0:
            break
        if waited > 0:
            cursor = index + 1
        age = inlet.lag + 0.5 - inlet.delay - spike.fraction
        source = spike.cell - inlet.first_source
        if waited == (age < 0) and 0 <= source < inlet.sources:
            deliver(inlet, source, age + waited, synapses, offsets, targets)
    return cursor


@inline
def decayed(rise: Any, g: Any, rise_loss: f32, g_loss: f32, g_from_rise: f32) -> tuple[Any, Any]:
    """`rise` and g one step later, in whichever precision they have."""
    return rise + (_TRICKLE - rise_loss * rise), g + (g_from_rise * rise - g_loss * g)


@inline
def conduct(inlet: Record, synapses: Record, block: Record) -> None:
    """Add each cell's own conductance to its Σ g and Σ g E, and take it on to the next step."""
    reversal, rise_loss, g_loss, g_from_rise = (
        inlet.reversal,
        inlet.rise_loss,
        inlet.g_loss,
        inlet.g_from_rise,
    )
    for lane in range(LANES):
        rise, g = synapses.rise[lane], synapses.g[lane]
        synapses.rise[lane], synapses.g[lane] = decayed(rise, g, rise_loss, g_loss, g_from_rise)
        block.leak[lane] += g
        block.pull[lane] += g * reversal


@inline
def conduct_waveform(before: Record, after: Record, share: f32, block: Record) -> None:
    """Add given conductances that differ between cells, interpolated between two samples."""
    for lane in range(LANES):
        block.leak[lane] += before.leak[lane] + share * (after.leak[lane] - before.leak[lane])
        block.pull[lane] += before.pull[lane] + share * (after.pull[lane] - before.pull[lane])
