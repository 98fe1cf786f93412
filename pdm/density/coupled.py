"""Stepping the populations of a loop together, each hearing the others' latest spikes."""

from typing import Any, NamedTuple

import numpy as np
from numba.typed import List
from numpy.typing import NDArray

from pdm.density.step import Ensemble, rewind_ring, take_step
from pdm.density.synapse import delayed, filter_step, retained
from pdm.model.checks import Floats
from pdm.runtime.jit import kernel


class Links(NamedTuple):
    """The connections within a loop. Sources and targets index its populations."""

    source: NDArray[np.int64]
    target: NDArray[np.int64]
    times: Floats  # links × (rise, decay, delay), in steps
    leak: Floats  # added to the target's leak by one spike per step
    push: Floats  # the same for its push
    stages: Floats  # links × (a, y): the state of the kernel, updated in place


class Members(NamedTuple):
    """The kinds of cell in a loop."""

    population: NDArray[np.int64]
    share: Floats  # of its population


@kernel
def with_ensemble(ensembles: Any, ensemble: Ensemble) -> Any:
    """Add to a typed list, or start one from None. Calling its own methods would compile on every run."""
    if ensembles is None:
        started = List()
        started.append(ensemble)
        return started
    ensembles.append(ensemble)
    return ensembles


@kernel
def advance_together(
    ensembles: Any,
    members: Members,
    links: Links,
    push: Floats,
    leak: Floats,
    coupling: Floats,
    history: Floats,
    fired: Floats,
) -> None:
    """Take a step for each column of `fired`.

    `push` and `leak` come from outside the loop, and `coupling` scales the links at each step.
    `history` holds each population's spikes per step: the recent past, then room for these steps.
    """
    steps = fired.shape[1]
    past = history.shape[1] - steps
    extra_push, extra_leak = np.empty(len(history)), np.empty(len(history))
    left = [retained(times[0], times[1], 1.0) for times in links.times]
    for step in range(steps):
        for population in range(len(history)):
            # A delay under one step needs this step's own spikes. The last step's stand in for them,
            # which is second-order accurate because the kernel starts from zero.
            history[population, past + step] = history[population, past + step - 1]
            extra_push[population] = extra_leak[population] = 0.0
        for link in range(links.source.size):
            rise, decay, delay = links.times[link, 0], links.times[link, 1], links.times[link, 2]
            spikes = delayed(history[links.source[link]], past, step, delay)
            a, y, mean = filter_step(
                links.stages[link, 0], links.stages[link, 1], spikes, rise, decay, left[link]
            )
            links.stages[link, 0], links.stages[link, 1] = a, y
            extra_push[links.target[link]] += coupling[step] * links.push[link] * mean
            extra_leak[links.target[link]] += coupling[step] * links.leak[link] * mean
        for population in range(len(history)):
            history[population, past + step] = 0.0
        for member, ensemble in enumerate(ensembles):
            population = members.population[member]
            all_push, all_leak = (
                push[member, step] + extra_push[population],
                leak[member, step] + extra_leak[population],
            )
            fired[member, step] = take_step(ensemble, step, all_push, all_leak)
            history[population, past + step] += members.share[member] * fired[member, step]
    for ensemble in ensembles:
        rewind_ring(ensemble, steps)
