"""Conductances, held at the middle of each step.

A spike makes `rise` jump; then τ_r d(rise)/dt = −rise and τ_d dg/dt = rise − g, which gives the
kernel K. Both are advanced exactly, from each spike's own time of arrival.
"""

import math

from numpy.typing import NDArray

from pdm.runtime.jit import inline
from spiking.records import LANES, Record, Records

# Keeps an idle synapse clear of subnormal numbers, on which many processors crawl.
_TRICKLE = 1e-200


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
        for index in range(start, stop):
            row, lane = targets[index] // LANES, targets[index] % LANES
            synapses[row].rise[lane] += rise
            synapses[row].g[lane] += g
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
def decayed(inlet: Record, rise: float, g: float) -> tuple[float, float]:
    """`rise` and g one step later."""
    return inlet.rise_keep * rise + _TRICKLE, inlet.g_keep * g + inlet.g_from_rise * rise


@inline
def conduct(inlet: Record, synapses: Record, block: Record) -> None:
    """Add each cell's own conductance to its Σ g and Σ g E, and take it on to the next step."""
    for lane in range(LANES):
        g = synapses.g[lane]
        synapses.rise[lane], synapses.g[lane] = decayed(inlet, synapses.rise[lane], g)
        block.leak[lane] += g
        block.pull[lane] += g * inlet.reversal


@inline
def conduct_waveform(before: Record, after: Record, share: float, block: Record) -> None:
    """Add given conductances that differ between cells, interpolated between two samples."""
    for lane in range(LANES):
        block.leak[lane] += before.leak[lane] + share * (after.leak[lane] - before.leak[lane])
        block.pull[lane] += before.pull[lane] + share * (after.pull[lane] - before.pull[lane])
