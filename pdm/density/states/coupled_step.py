"""Stepping the populations of a loop together, each hearing the others' latest spikes."""

from typing import Any, NamedTuple

import numpy as np
from numba.typed import List
from numpy.typing import NDArray

from pdm.density.inputs.synapse import delayed, filter_step, retained
from pdm.density.scheme.step import Density, rewind_ring, take_step
from pdm.model.checks import Floats
from pdm.runtime.jit import kernel


class Links(NamedTuple):
    """The connections within a loop. Sources and targets index its populations."""

    source: NDArray[np.int64]
    target: NDArray[np.int64]
    times: Floats  # links × (rise, decay, delay), in steps
    conductance: Floats  # added to the target's conductance by one spike per step
    drive: Floats  # the same for its drive
    stages: Floats  # links × (a, y): the state of the kernel, updated in place


class Members(NamedTuple):
    """The kinds of cell in a loop."""

    population: NDArray[np.int64]
    share: Floats  # of its population


@kernel
def with_density(densities: Any, density: Density) -> Any:
    """Add to a typed list, or start one from None. Calling its own methods would compile on every run."""
    if densities is None:
        started = List()
        started.append(density)
        return started
    densities.append(density)
    return densities


@kernel
def advance_together(
    densities: Any,
    members: Members,
    links: Links,
    drive: Floats,
    conductance: Floats,
    coupling: Floats,
    history: Floats,
    fired: Floats,
) -> None:
    """Take a step for each column of `fired`.

    `drive` and `conductance` come from outside the loop, and `coupling` scales the links at each step.
    `history` holds each population's spikes per step: the recent past, then room for these steps.
    """
    steps = fired.shape[1]
    past = history.shape[1] - steps
    extra_drive, extra_conductance = np.empty(len(history)), np.empty(len(history))
    left = [retained(times[0], times[1], 1.0) for times in links.times]
    for step in range(steps):
        for population in range(len(history)):
            # A delay under one step needs this step's own spikes. The last step's stand in for them,
            # which is second-order accurate because the kernel starts from zero.
            history[population, past + step] = history[population, past + step - 1]
            extra_drive[population] = extra_conductance[population] = 0.0
        for link in range(links.source.size):
            rise, decay, delay = links.times[link, 0], links.times[link, 1], links.times[link, 2]
            spikes = delayed(history[links.source[link]], past, step, delay)
            a, y, mean = filter_step(
                links.stages[link, 0], links.stages[link, 1], spikes, rise, decay, left[link]
            )
            links.stages[link, 0], links.stages[link, 1] = a, y
            extra_drive[links.target[link]] += coupling[step] * links.drive[link] * mean
            extra_conductance[links.target[link]] += coupling[step] * links.conductance[link] * mean
        for population in range(len(history)):
            history[population, past + step] = 0.0
        for member, density in enumerate(densities):
            population = members.population[member]
            all_drive, all_conductance = (
                drive[member, step] + extra_drive[population],
                conductance[member, step] + extra_conductance[population],
            )
            fired[member, step] = take_step(density, step, all_drive, all_conductance)
            history[population, past + step] += members.share[member] * fired[member, step]
    for density in densities:
        rewind_ring(density, steps)
