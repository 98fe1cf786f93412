"""A network's diffusion limit, stated once for each engine.

To treat spikes as Gaussian noise is an approximation, so no simulation of the spikes can tell a numerical
fault from a fact about the model. Here they are shrunk until it is exact. The solver gets them as synapses,
and works out their noise as it always does. The simulator gets that noise by Campbell's theorem.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from pdm.analysis.matching import closed_course
from pdm.model.drives import Drive, Samples
from pdm.model.network import Connection, Network, Population
from pdm.model.synapses import Poisson, Synapses
from spiking.network.topology import CellNoise, Link, Topology, pulse_area, weight_moments

if TYPE_CHECKING:
    import xarray as xr

SHRINKING = 1_000_000  # of the spikes that carry a mean input, which leaves this share of their variance
# The spikes that carry a variance: of each sign, so many trains at this rate (Hz).
NOISE_TRAINS = 1000
NOISE_RATE = 1000.0


@dataclass(frozen=True, eq=False)
class DiffusionLimit:
    """Two networks with the same rates, which lie near those of the one that they stand for.

    Attributes:
        shrunk: Its `Synapses` carry the mean inputs without noise. Tiny spikes of both signs, at a
            constant rate and with one time constant, carry the variance.
        gaussian: The same, to be run under the mean field, with that variance as the cells' own noise.
        cell_noise: That noise for each cell, where q scales it.
    """

    shrunk: Network
    gaussian: Network
    cell_noise: dict[str, CellNoise]


def diffusion_limit(topology: Topology, noisy: list[Link], theory: xr.Dataset) -> DiffusionLimit:
    """The limit in which the `noisy` connections have their variance at the theory's mean rates.

    Noise that is fixed could change a loop's stability, so `Synapses` get added sources in place of cells,
    which fire as in the theory.
    """
    network = topology.network
    populations, connections = dict(network.populations), []
    suffix = "'" * max(map(len, populations))  # longer than any name, so that none is taken
    for link in network.connections:
        if isinstance(link, Synapses):
            if link.source in topology.sizes:
                populations[link.source + suffix] = Poisson(_rate_of(theory.sel(population=link.source)))
                link = replace(link, source=link.source + suffix)
            link = _without_noise(link)
        elif topology.draws_sources(link):  # A mean field is the same for all its targets.
            link = replace(link, in_degree=None)
        connections.append(link)

    source = "noise" + 2 * suffix
    populations[source] = Poisson(NOISE_RATE)
    own_noise, cell_noise = {}, {}
    for name in dict.fromkeys(link.target for link in noisy):
        cells = topology.populations[name]
        sigma, tau, white = _spike_noise(topology, name, noisy, theory)
        connections += _noise_synapses(source, name, sigma**2 / tau, tau)
        connections += _noise_synapses(source, name, white**2 / cells.tau_m, 0)
        populations[name] = cells = replace(cells, tau_noise=tau)
        q = topology.cells[name].q if name in topology.cells else np.ones(1)
        noise = CellNoise(np.hypot(cells.sigma, q * sigma), np.hypot(cells.white, q * white))
        own_noise[name] = replace(cells, sigma=noise.sigma.mean(), white=noise.white.mean())
        if name in topology.cells:
            cell_noise[name] = noise
    return DiffusionLimit(
        Network(populations, connections), Network(populations | own_noise, connections), cell_noise
    )


def _without_noise(synapses: Synapses) -> Synapses:
    weight = weight_moments(synapses)[0] / SHRINKING
    in_degree = round(synapses.in_degree * SHRINKING)
    return replace(synapses, in_degree=in_degree, weight=weight, weight_sd=0, wiring="fixed")


def _noise_synapses(source: str, target: str, intensity: float, tau: float) -> list[Synapses]:
    """Those of no mean whose squared weights, summed over a millisecond's spikes, make the intensity."""
    weight = math.sqrt(intensity / (2 * NOISE_TRAINS * NOISE_RATE / 1000))
    return [Synapses(source, target, NOISE_TRAINS, sign * weight, tau=tau) for sign in (1, -1) if weight]


def _spike_noise(
    topology: Topology, name: str, noisy: list[Link], theory: xr.Dataset
) -> tuple[float, float, float]:
    """The σ, τ_n and white noise that spikes give a cell with q = 1, at its threshold.

    The one τ_n, which the cell's own noise takes too, lets as much variance through the membrane as theirs.
    """
    cells = topology.populations[name]
    theta = topology.cells[name].theta.mean() if name in topology.cells else cells.threshold
    white_squared, variances, taus = 0.0, [], []
    for link in (link for link in noisy if link.target == name):
        rate = max(theory["mean_rate"].sel(population=link.source).item(), 0) / 1000
        force = 1 if link.reversal is None else link.reversal - theta
        squared_area, tau = _pulses(topology, link, cells)
        if tau:
            variances.append(rate * force**2 * squared_area / (2 * tau))
            taus.append(tau)
        else:
            white_squared += rate * squared_area / cells.tau_m
    if not any(variances):
        return 0.0, cells.tau_noise, math.sqrt(white_squared)
    is_input = np.array([link.target == name for link in topology.network.connections])
    conductance = theory["conductance"].isel(connection=is_input).sum("connection").mean().item()
    membrane = cells.tau_m / (1 + max(conductance, 0))
    times = np.array([*taus, cells.tau_noise])
    passed = np.average(times / (times + membrane), weights=[*variances, cells.sigma**2 / 2])
    return math.sqrt(2 * sum(variances)), membrane * passed / (1 - passed), math.sqrt(white_squared)


def _pulses(topology: Topology, link: Link, cells: Population) -> tuple[float, float]:
    """The squared area of a spike's pulse, summed over a cell's synapses; and the pulse's duration (ms)."""
    if isinstance(link, Connection):
        in_degree = (link.in_degree or 1) if link.source in topology.rates else topology.in_degree(link)
        return (link.strength * link.alpha * link.tau_rise) ** 2 / in_degree, link.tau_rise + link.tau_decay
    squared_area = weight_moments(link)[1] * pulse_area(link, cells.tau_m) ** 2
    return link.in_degree * squared_area, link.tau_rise + link.tau


def _rate_of(theory: xr.Dataset) -> Drive:
    """One population's rate, without the dips below 0 that are the solver's error."""
    if "time" not in theory.dims:
        return max(theory["mean_rate"].item(), 0)
    time, rate = closed_course(theory)
    return Samples(time, np.maximum(rate, 0), period=None if theory.attrs["kind"] == "evolve" else time[-1])
