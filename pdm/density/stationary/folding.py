"""Noise that is not flat, for the scheme in time, whose cells have only white noise and one η.

That η is fitted to the noise's spectrum alone. What it cannot hold becomes a shift of the drive, with which
the state that the spectrum belongs to keeps its rates.
"""

from dataclasses import replace

import numpy as np

from pdm.density.inputs.problem import Neurons, Problem
from pdm.density.inputs.table import DRIVE
from pdm.density.inputs.working_point import SPAN
from pdm.density.stationary.cell import LEAST_ERROR
from pdm.density.stationary.network import NetworkState
from pdm.density.stationary.population import StationaryPopulation
from pdm.density.stationary.rate_equations import LOW_RATE, logarithm
from pdm.density.stationary.self_consistent import HeldNoise, moments_of

ITERATIONS = 12


def folded(held: HeldNoise) -> Problem:
    problem = held.problem
    network = NetworkState.unsolved(problem, problem.populations).near(moments_of(held.network)).at_level(0)
    return replace(
        problem, populations={name: _folded(network.populations[name]) for name in problem.populations}
    )


def _folded(true: StationaryPopulation) -> Neurons:
    """By Newton's method on the logarithm of the mean rate."""
    neurons = true.input.neurons
    if neurons.spectrum is None or neurons.spectrum.is_folded:
        return neurons
    neurons = replace(neurons, spectrum=replace(neurons.spectrum, is_folded=True))
    for _ in range(ITERATIONS if true.moments[0] > LOW_RATE else 0):
        own = StationaryPopulation.under(replace(true.input, neurons=neurons), true.members, true.level)
        miss = float(logarithm(true.moments[0]) - logarithm(own.moments[0]))
        if abs(miss) < LEAST_ERROR / 10:
            break
        slopes = np.zeros((*own.inputs.shape, 1))
        kinds = true.members.kinds
        slopes[:, DRIVE, 0] = kinds.q / own.input.cell_table(kinds)[:, SPAN]
        gain = own.susceptibility(np.zeros(1, complex), slopes)[0, 0, 0].real
        if not gain > 0:
            break
        step = np.clip(miss, -1, 1) * (own.moments[0] + LOW_RATE) / gain
        neurons = replace(neurons, drive_shift=neurons.drive_shift + float(step))
    return neurons
