"""Spike noise in full: the problem with the spectra of its noise, and the state at which they were found."""

from dataclasses import replace

from pdm.density.accuracy.regularity import warn_if_beyond_closure
from pdm.density.inputs.problem import Problem
from pdm.density.inputs.stimulus import Stimulus
from pdm.density.stationary.folding import folded
from pdm.density.stationary.network import Moments, NetworkState
from pdm.density.stationary.selection import selected_state, warn_if_dormant
from pdm.density.stationary.self_consistent import held_noise, moments_of
from pdm.runtime.blas import one_blas_thread


@one_blas_thread
def with_full_noise(problem: Problem, start: Moments | None, in_time: bool) -> tuple[Problem, Moments | None]:
    """Those for the mean of the past drives. A problem in the diffusion limit stays as it is."""
    if not problem.is_full:
        return problem, start
    means = {name: Stimulus(each.past_mean) for name, each in problem.stimuli.items()}
    steady = replace(problem, stimuli=means)
    sources = [name for name, each in problem.populations.items() if each.is_source]
    diffusive = selected_state(NetworkState.unsolved(steady.diffusion_limit, sources), start).network
    held = held_noise(steady, diffusive, may_leave=True)
    if start is None and not in_time:
        warn_if_dormant(held.network)
    warn_if_beyond_closure(held)
    return replace(folded(held) if in_time else held.problem, stimuli=problem.stimuli), moments_of(
        held.network
    )


def state_in_full(problem: Problem, diffusive: NetworkState) -> NetworkState:
    """The state that one of the diffusion limit becomes, stable or not. The drives are constant."""
    if not problem.is_full:
        return diffusive
    held = held_noise(problem, diffusive, may_leave=False)
    warn_if_beyond_closure(held)
    return NetworkState.unsolved(held.problem, problem.populations).near(moments_of(held.network))
