"""Noise that is made by the network's own spike trains, with their regularity and their shared rhythms.

The trains' spectra give the spectrum of each cell's input, and that gives its train's. The two are iterated
at the first level until they agree. The input's spectrum, over that of Poisson trains, is then held.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pdm.density.inputs.noise_spectrum import OMEGA, WEIGHTS, NoiseSpectrum
from pdm.density.inputs.problem import Neurons, Problem
from pdm.density.inputs.synapse import transfer
from pdm.density.stationary.network import LostStateError, Moments, NetworkState
from pdm.density.stationary.rate_equations import LOW_RATE
from pdm.density.stationary.selection import selected_state
from pdm.density.stationary.trains import Trains, trains_of
from pdm.model.checks import Floats
from pdm.runtime.progress import progress

ITERATIONS = 14
AGREED = 2e-3  # the relative change of the noise, after the membrane's filter, at which iteration ends
REMEMBERED = 3  # earlier iterates, in Anderson's method


class HeldNoise(NamedTuple):
    problem: Problem
    network: NetworkState  # of the sources, in that noise
    trains: Trains
    disagreement: float  # that which iteration has left
    shifts: dict[str, float]  # the rates in that noise, over those in the diffusion limit


def noise_spectrum(neurons: Neurons, trains: Trains) -> NoiseSpectrum:
    """A cell's K synapses bring K times a train's power, and K² times what trains have in common."""
    projections, cell = [each for each in neurons.projections if each.power], neurons.population
    filters = np.array([(each.rise, each.decay, each.delay, each.delay_sd) for each in projections])
    passed = np.abs(transfer(filters * [1, 1, 0, 0], 1j * OMEGA)) ** 2
    arriving = transfer(filters, 1j * OMEGA) * [each.area for each in projections]
    white, coloured, excess = np.zeros(3), np.zeros((3, OMEGA.size)), np.zeros((3, OMEGA.size))
    shared = np.zeros((2, OMEGA.size, len(trains.rows)), complex)
    for column, each in enumerate(projections):
        force = np.array([1.0, 0.0] if each.reversal is None else [each.reversal, -1.0])
        square, rate = np.convolve(force, force)[:, None], trains.rates[each.source]
        if each.decay:
            coloured += square * each.power * rate * passed[:, column]
        else:
            white += square[:, 0] * each.power * rate
        if (row := trains.rows.get(each.source)) is not None:
            # The part of a cell's own sources that the population's mean counts again.
            again = 1 / trains.sizes[row]
            if each.connected is None:
                again = (each.in_degree - each.draw.source_variance) / each.in_degree**2
            excess += square * each.power * (trains.power[row] - rate) * passed[:, column]
            excess -= square * again * np.abs(arriving[:, column]) ** 2 * trains.power[row]
            shared[..., row] += force[:, None] * arriving[:, column]
    cross = trains.common + np.eye(trains.sizes.size) * (trains.power.T / trains.sizes)[:, None]
    products = np.einsum("awi,wij,bwj->abw", shared, cross, shared.conj(), optimize=True).real
    excess += [products[0, 0], 2 * products[0, 1], products[1, 1]]
    opened = [
        each.area * trains.rates[each.source] for each in neurons.projections if each.reversal is not None
    ]
    is_folded = cell.adaptation is not None and bool(neurons.noise_times)  # w and η take all the nodes
    tau_m = cell.tau_m
    return NoiseSpectrum(cell, white / tau_m, coloured / tau_m, excess / tau_m, sum(opened), is_folded)


def with_spectra(problem: Problem, spectra: Mapping[str, NoiseSpectrum]) -> Problem:
    populations = {
        name: replace(each, spectrum=spectra[name]) if name in spectra else each
        for name, each in problem.populations.items()
    }
    return replace(problem, populations=populations)


def _needs_spectrum(neurons: Neurons, problem: Problem) -> bool:
    """One η and white noise hold all that Poisson sources with one time constant bring."""
    noisy = [each for each in neurons.projections if each.power]
    pulses = {(each.rise, each.decay) for each in noisy if each.decay}
    if pulses and neurons.population.sigma:
        pulses.add((0.0, neurons.population.tau_noise))
    has_one_time = len(pulses) < 2 and not any(rise for rise, _ in pulses)
    return not has_one_time or any(each.source in problem.populations for each in noisy)


def moments_of(network: NetworkState) -> dict[str, Floats]:
    return {name: each.moments for name, each in network.populations.items()}


def _state_near(unsolved: NetworkState, moments: Moments, may_leave: bool) -> NetworkState:
    try:
        return unsolved.near(moments)
    except LostStateError:
        if not may_leave:
            raise
    return selected_state(unsolved, moments).network


def held_noise(problem: Problem, network: NetworkState, may_leave: bool) -> HeldNoise:
    """From the state of the sources in the diffusion limit. The problem's drives are constant.

    If that state ceases to exist, the rates `may_leave` for another.
    """
    shaped = [each for each in problem.populations.values() if _needs_spectrum(each, problem)]
    sources = [name for name, each in problem.populations.items() if each.is_source]
    trains = diffusive = trains_of(network)
    spectra = {each.name: noise_spectrum(each, trains) for each in shaped}
    mixer, disagreement = _Anderson(), 0.0
    iterated = [each.name for each in shaped if each.is_source]
    with progress("spike noise", ITERATIONS) as done:
        for _ in range(ITERATIONS if sources else 0):
            unsolved = NetworkState.unsolved(with_spectra(problem, spectra), sources)
            network = _state_near(unsolved, moments_of(network), may_leave)
            trains = trains_of(network)
            used, spectra = spectra, {each.name: noise_spectrum(each, trains) for each in shaped}
            change = np.ravel([_levels(spectra[name]) - _levels(used[name]) for name in iterated])
            if (disagreement := float(np.abs(change).max(initial=0))) < AGREED:
                break
            spectra = mixer.mixed(spectra, change)
            done(1)
    shifts = {name: (trains.rates[name] + LOW_RATE) / (diffusive.rates[name] + LOW_RATE) for name in iterated}
    return HeldNoise(with_spectra(problem, spectra), network, trains, disagreement, shifts)


def average_cell(spectrum: NoiseSpectrum) -> tuple[Floats, Floats]:
    return np.array([spectrum.population.threshold]), np.ones(1)


def _levels(spectrum: NoiseSpectrum) -> Floats:
    return WEIGHTS / WEIGHTS.max() * np.log(spectrum.shares(*average_cell(spectrum))[0])


class _Anderson:
    """Anderson's method: the sum of the last iterates whose changes cancel best."""

    def __init__(self) -> None:
        self._changes: list[Floats] = []
        self._iterates: list[dict[str, Floats]] = []

    def mixed(self, spectra: dict[str, NoiseSpectrum], change: Floats) -> dict[str, NoiseSpectrum]:
        scales = {}
        for name, each in spectra.items():
            white, coloured = each.poisson(*average_cell(each))
            scales[name] = white + coloured[0] + 1e-100
        self._changes = [*self._changes[-REMEMBERED:], change]
        relative = {name: each.excess / scales[name] for name, each in spectra.items()}
        self._iterates = [*self._iterates[-REMEMBERED:], relative]
        factors = np.linalg.lstsq((change - self._changes)[:-1].T, change, rcond=1e-3)[0]
        weights = np.append(factors, 1 - factors.sum())
        return {
            name: replace(
                each, excess=scales[name] * np.tensordot(weights, [own[name] for own in self._iterates], 1)
            )
            for name, each in spectra.items()
        }
