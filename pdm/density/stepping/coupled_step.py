"""Stepping the populations of a loop together, each receiving the others' latest spikes."""

import math
from typing import Any, NamedTuple

import numpy as np
from numba.typed import List

from pdm.density.inputs.circuit import Targets
from pdm.density.inputs.synapse import Delay, delayed, filter_step, retained
from pdm.density.inputs.table import Inputs
from pdm.density.inputs.working_point import add_synaptic_input
from pdm.density.scheme.density import Density
from pdm.density.scheme.reset import rewind_ring
from pdm.density.scheme.step import take_step
from pdm.model.checks import Floats, Indices
from pdm.runtime.interrupts import off_main_thread
from pdm.runtime.jit import inline, kernel
from pdm.runtime.simd import borrowed


class Channels(NamedTuple):
    """A row for each signal of each projection within a loop."""

    route: Indices  # its row of the history; the projection and the signal; its delay's first lag and slice
    shares: Floats  # of all the delays, end to end
    times: Floats  # rise and decay, in steps
    stages: Floats  # a and y, updated in place


@off_main_thread
@kernel
def with_density(densities: Any, density: Density) -> Any:
    """Add to a typed list, or start one from None. Calling its own methods would compile on every run."""
    if densities is None:
        started = List()
        started.append(density)
        return started
    densities.append(density)
    return densities


@off_main_thread
@kernel
def density_at(densities: Any, index: int) -> Density:
    return densities[index]


@inline
def transmit(
    channels: Channels, left: Any, history: Floats, now: int, signals: Floats, keep: np.bool_
) -> None:
    """Fill in the signals of the projections within the loop, for one step. `keep` advances the filters."""
    route, shares, times, stages = channels
    for row in range(len(route)):
        rate = delayed(
            history[route[row, 0]], now, 0, Delay(route[row, 3], shares[route[row, 4] : route[row, 5]])
        )
        a, y, signals[route[row, 1], route[row, 2]] = filter_step(
            stages[row, 0], stages[row, 1], rate, times[row, 0], times[row, 1], left[row]
        )
        if keep:
            stages[row, 0], stages[row, 1] = a, y


@inline
def record_moments(targets: Targets, rates: Floats, step: int, history: Floats, now: int) -> None:
    for row in range(len(history)):
        history[row, now] = 0.0
    for member, population in enumerate(targets.population):
        history[2 * population, now] += targets.weight[member] * rates[member, step]
        history[2 * population + 1, now] += targets.weight[member] * rates[member, step] ** 2
    for row in range(1, len(history), 2):
        history[row, now] = math.sqrt(max(history[row, now], history[row - 1, now] ** 2))


@kernel
def advance_together(
    densities: Any,
    targets: Targets,
    channels: Channels,
    inputs: Inputs,
    signals: Floats,
    dt: float,
    history: Floats,
    rates: Floats,
) -> None:
    """Take a step for each column of `rates`.

    `inputs` lacks the synapses' part, and `signals` that of the projections within the loop. `history`
    holds each population's two moments: the recent past, then room for these steps.
    """
    targets, channels, (table, substeps) = borrowed(targets), borrowed(channels), borrowed(inputs)
    signals, history, steps = borrowed(signals), borrowed(history), rates.shape[1]
    left = [retained(times[0], times[1], 1.0) for times in channels.times]
    for step in range(steps):
        now = history.shape[1] - steps + step
        # A delay under one step needs this step's own spikes, and the last step's stand in for them.
        for row in range(len(history)):
            history[row, now] = history[row, now - 1]
        transmit(channels, left, history, now, signals[step], np.bool_(False))
        for member, density in enumerate(densities):
            population = targets.population[member]
            own = slice(targets.first_synapse[population], targets.first_synapse[population + 1])
            add_synaptic_input(
                table[member, step], targets.cells[member], targets.synapses[own], signals[step][own]
            )
            rates[member, step] = take_step(density, step, Inputs(table[member], substeps), step) / dt
        record_moments(targets, rates, step, history, now)
        # The filters take the true spikes, or every delay would be at least a step.
        transmit(channels, left, history, now, signals[step], np.bool_(True))
    for density in densities:
        rewind_ring(density, steps)
