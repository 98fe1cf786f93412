"""The spectra of a network's spike trains: those of its cells, and those of its populations' means.

A population's mean has 1 / size of its cells' power, which the network then passes on. With M the gain
from each rate to each other, the cross-spectra are (1 − M)⁻¹ diag(power / size) (1 − M)⁻ᴴ. Angular
frequencies are in 1/ms, and so are powers.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from pdm.density.inputs.synapse import Channel, transfer
from pdm.density.stationary import interval_law
from pdm.density.stationary.network import NetworkState
from pdm.density.stationary.population import StationaryPopulation
from pdm.model.checks import Complexes, Floats, Indices
from pdm.runtime.progress import progress

MOST_ENTRIES = 2_000_000  # of the matrices of several frequencies


class Firing(NamedTuple):
    """That of one population, at some frequencies."""

    power: Floats  # the mean over its cells
    channels: list[Channel]  # from populations, and not from Poisson sources
    gains: Complexes  # frequencies × 2 moments × channels, with the synapses and the delays


def firing_of(population: StationaryPopulation, network: NetworkState, omega: Floats) -> Firing:
    channels = [each for each in population.channels if each.source in network.populations]
    slopes = population.slopes(channels)
    power, gains = np.zeros(omega.size), np.zeros((omega.size, 2, len(channels)), complex)
    for kind in population.firing:
        cell = population.cell(kind, float(omega.max()))
        if channels:
            gains += population.share_of_susceptibility(kind, cell, 1j * omega, slopes)
        own = interval_law.power(cell, omega * population.tau_m) / population.tau_m
        power += population.members.weights[kind] * own
    if channels:
        gains *= transfer(np.array([each.filter for each in channels]), 1j * omega)[:, None]
    return Firing(power, channels, gains)


def firings(network: NetworkState, omega: Floats) -> dict[str, Firing]:
    found = {}
    with progress("spectra", len(network.populations)) as done:
        for name, each in network.populations.items():
            found[name] = firing_of(each, network, omega)
            done(1)
    return found


def own_power(network: NetworkState, firing: dict[str, Firing]) -> Floats:
    """Frequencies × populations: that of each mean train, if its cells were independent."""
    sizes = [network.populations[name].input.neurons.size for name in firing]
    return np.array([each.power for each in firing.values()]).T / sizes


def passed_on(firing: dict[str, Firing]) -> Iterator[tuple[Indices, Complexes]]:
    """(1 − M)⁻¹ between the populations' mean rates, for a few of the frequencies at a time."""
    moments = [(name, 0) for name in firing]
    moments += sorted({(each.source, 1) for own in firing.values() for each in own.channels if each.moment})
    index, names = {each: row for row, each in enumerate(moments)}, list(firing)
    entering = np.eye(len(firing))[[names.index(name) for name, _ in moments]]
    count = firing[names[0]].power.size
    for some in np.array_split(np.arange(count), min(count * len(index) ** 2 // MOST_ENTRIES + 1, count)):
        matrices = np.tile(np.eye(len(index), dtype=complex), (some.size, 1, 1))
        for (name, moment), row in index.items():
            origins = np.array([index[each.source, each.moment] for each in firing[name].channels], int)
            np.subtract.at(matrices[:, row].T, origins, firing[name].gains[some, moment].T)
        yield some, np.linalg.solve(matrices, entering)[:, : len(firing)].astype(complex)


def population_power(
    network: NetworkState, firing: dict[str, Firing], besides: Callable[[Indices], Complexes] | None
) -> Floats:
    """Populations × frequencies. `besides` gives cross-spectra that enter the network with its own power."""
    own, parts = own_power(network, firing), []
    for some, gain in passed_on(firing):
        weighted = gain * own[some, None] + (gain @ besides(some) if besides else 0)
        parts.append((weighted * gain.conj()).real.sum(axis=2))
    return np.concatenate(parts).T
