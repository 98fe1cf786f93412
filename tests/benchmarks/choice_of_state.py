"""Does `solve` take the state that spikes reach from silence, in random circuits with several stable states?

python -m tests.benchmarks.choice_of_state [--circuits 100] [--first-seed 0]
"""

import argparse
import itertools
import warnings
from collections import Counter

import numpy as np

import pdm
import spiking
from pdm.density.inputs.problem import problem_of
from pdm.density.inputs.stimulus import repeating_stimuli
from pdm.density.stationary.network import NetworkState
from pdm.density.stationary.search import search
from pdm.density.stationary.stability import stability
from pdm.runtime.progress import hidden_progress
from spiking.network import time_scales
from tests.circuits import random_circuit

SEEDS = 2  # of the simulator
STEP = 0.25  # ms; rates need only be near enough to tell states apart


def shorten_warm_up():
    """The state is decided early, and need not be approached closely."""
    time_scales.SYNAPSES_SETTLING, time_scales.SETTLING = 2, 6


def stable_rates(network):
    """Those of `steady_states`, but only at its first resolution, which tells states apart."""
    problem = problem_of(network, repeating_stimuli(network), {}, None)
    states = search(NetworkState.unsolved(problem, problem.populations)).states
    stable = (
        each for each in states if all(stability(own).is_stable for own in each.states if own.equations)
    )
    return np.array([1000 * each.rates for each in stable] if len(states) > 2 else [])


def nearest(states, rates):
    """The state that some rates lie in, or None if they are nearly as far from it as from the next."""
    distances = np.linalg.norm(np.sqrt(states) - np.sqrt(rates), axis=1)
    first, second = np.sort(distances)[:2]
    return int(distances.argmin()) if first < second / 3 else None


def spiking_state(network, states):
    """None if it depends on the seed, or is none of the steady states."""
    runs = (spiking.simulate(network, 100, seed=seed, dt=STEP)["mean_rate"].values for seed in range(SEEDS))
    found = {nearest(states, rates) for rates in runs}
    return found.pop() if len(found) == 1 else None


def outcome(network, states, truth):
    if truth is None:
        return "spikes reach no one state"
    try:
        result = pdm.solve(network)
    except pdm.NoSteadyStateError:
        return "refused"
    is_right = nearest(states, result["mean_rate"].values) == truth
    return ("right" if is_right else "WRONG") + (
        ", warned" if "close call" in result.attrs["warnings"] else ""
    )


def circuits(first_seed):
    for seed in itertools.count(first_seed):
        network = random_circuit(seed)
        if len(states := stable_rates(network)) > 1:
            yield seed, network, states


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--circuits", type=int, default=100)
    parser.add_argument("--first-seed", type=int, default=0)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    shorten_warm_up()
    counts = Counter()
    with hidden_progress():
        for seed, network, states in circuits(options.first_seed):
            found = outcome(network, states, spiking_state(network, states))
            counts[found] += 1
            print(seed, found, flush=True)
            if counts.total() - counts["spikes reach no one state"] == options.circuits:
                break
    print(dict(counts))
    raise SystemExit(bool(counts["WRONG"] + counts["refused"]))


if __name__ == "__main__":
    main()
