"""The spectra of all of a network's spike trains, at every frequency that matters to its cells."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from pdm.density.inputs.noise_spectrum import OMEGA, WIDTHS
from pdm.density.stationary.network import NetworkState
from pdm.density.stationary.population import NoiselessError
from pdm.density.stationary.rate_equations import LOW_RATE
from pdm.density.stationary.spectra import Firing, firing_of, own_power, passed_on
from pdm.model.checks import Complexes, Floats

# A train's spectrum is flat below the first of these (Hz), and that of a Poisson train above the second.
SOLVED = (2 * np.pi * 0.1 / 1000 < OMEGA) & (2 * np.pi * 1000 / 1000 > OMEGA)
SPLITS = (np.arange(24) + 0.5) / 48  # of a frequency into two, of which this is the smaller's share


class Trains(NamedTuple):
    """How the trains of a network's populations differ from independent Poisson trains, at `OMEGA`."""

    rates: Mapping[str, float]  # of the Poisson sources too
    rows: Mapping[str, int]  # of the others
    sizes: Floats
    power: Floats  # populations × frequencies
    common: Complexes  # frequencies × populations × populations: the cross-spectra of two different cells
    swing: Floats  # the variance of each population's rate, over its square, by linear response

    def swinging(self, least: float) -> list[str]:
        return [name for name, row in self.rows.items() if self.swing[row] > least]

    def harmonics(self, omega: Floats) -> Complexes:
        """The cross-spectra of the rates' second harmonics, before the network passes them on.

        A rate that swings widely stays positive, about as the exponential of a Gaussian signal does.
        """
        rates = np.array([self.rates[name] for name in self.rows]) + LOW_RATE
        products = sum(self._common_at(each * omega) * self._common_at((1 - each) * omega) for each in SPLITS)
        return products * omega[:, None, None] / (4 * np.pi * SPLITS.size * np.outer(rates, rates))

    def _common_at(self, omega: Floats) -> Complexes:
        place = np.interp(omega, OMEGA[:-1], np.arange(OMEGA.size - 1))
        below, way = place.astype(int), (place % 1)[:, None, None]
        return (1 - way) * self.common[below] + way * self.common[below + 1]


def trains_of(network: NetworkState) -> Trains:
    rates = {name: float(each.moments[0, 0]) for name, each in network.activity.items()}
    firing = {name: _firing(network, name, rates[name]) for name in network.populations}
    own = np.array([rates[name] for name in firing])
    sizes = np.array([each.input.neurons.size for each in network.populations.values()])
    power = np.outer(own, np.ones(OMEGA.size))
    common = np.zeros((OMEGA.size, own.size, own.size), complex)
    if firing:
        first, last = np.flatnonzero(SOLVED)[[0, -1]]
        held = np.maximum(np.arange(last + 1) - first, 0)
        power[:, : last + 1] = np.array([each.power for each in firing.values()])[:, held]
        of_means = own_power(network, firing)[:, None]
        cross = [(gain * of_means[some]) @ gain.conj().mT for some, gain in passed_on(firing)]
        common[: last + 1] = (np.concatenate(cross) - np.eye(own.size) * of_means)[held]
    swing = np.maximum(np.einsum("wii,w->i", common, WIDTHS).real / np.pi, 0) / (own + LOW_RATE) ** 2
    # A linear resonance can swing without bound, but a rate cannot swing by much more than its mean.
    common /= np.sqrt(np.outer(1 + swing, 1 + swing))
    return Trains(rates, {name: row for row, name in enumerate(firing)}, sizes, power, common, swing)


def _firing(network: NetworkState, name: str, rate: float) -> Firing:
    omega = OMEGA[SOLVED]
    still = np.zeros((omega.size, 2, 0), complex)
    if rate < LOW_RATE:
        return Firing(np.full(omega.size, rate), [], still)
    try:
        return firing_of(network.populations[name], network, omega)
    except NoiselessError:  # a clock's comb, evened out, sets in at half its rate
        return Firing(rate / (1 + (np.pi * rate / omega) ** 4), [], still)
