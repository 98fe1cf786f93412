"""A model near a given one, for which the density equations are exact.

Treating the spikes of `Synapses` as Gaussian noise is an approximation, so no simulation of them can tell
a numerical fault from a fact about the model. Here that noise is made the cells' own.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from pdm.analysis.matching import closed_course
from pdm.density.inputs.projection import projection_of
from pdm.density.inputs.table import COLUMNS, CONDUCTANCE, DRIVE, NOISE_RATE, SIGMA, WHITE
from pdm.density.inputs.working_point import SIGNALS, add_synaptic_inputs, synapse_table
from pdm.model.cells import Cells
from pdm.model.drives import Drive, Samples, drive_at
from pdm.model.network import Network, Population, neurons
from pdm.model.synapses import Poisson, Synapses

if TYPE_CHECKING:
    import xarray as xr


def gaussian_model(network: Network, cells: Mapping[str, Cells], theory: xr.Dataset) -> Network:
    """The network with the noise that the solver gives its average cell at the theory's mean rates.

    Solve it with ``spike_noise=False``, and simulate it under its mean field. Its wiring is fixed. Noise that
    is fixed could change a loop's stability, so `Synapses` hear added sources in place of cells, which
    fire as in the theory. Where cells are alike and drives constant, its rates are the theory's.
    """
    populations = dict(network.populations)
    for name in {c.target for c in network.connections if isinstance(c, Synapses)}:
        populations[name] = _with_spike_noise(network, name, cells.get(name), theory)
    connections, suffix = [], "'" * max(map(len, populations))  # longer than any name, so that none is taken
    for connection in network.connections:
        if isinstance(connection, Synapses):
            source = connection.source
            if isinstance(populations[source], Population):
                populations[source + suffix] = Poisson(_rate_of(theory.sel(population=source)))
                source += suffix
            connection = replace(connection, source=source, wiring="fixed")
        connections.append(connection)
    return Network(populations, connections)


def _with_spike_noise(network: Network, name: str, cells: Cells | None, theory: xr.Dataset) -> Population:
    population, inputs = neurons(network)[name], [c for c in network.connections if c.target == name]
    theta, q = (population.threshold, 1.0) if cells is None else (cells.theta.mean(), cells.q.mean())
    span, tau_m = theta - population.reset, population.tau_m
    table = np.zeros((1, 1, COLUMNS))
    row = table[0, 0]
    row[DRIVE] = (
        drive_at(population.drive, theory["time"] if "time" in theory.dims else 0).mean() - theta
    ) / span
    row[CONDUCTANCE], row[NOISE_RATE] = 1, tau_m / population.tau_noise
    row[SIGMA], row[WHITE] = population.sigma / span, (population.white / span) ** 2
    synapses = synapse_table([projection_of(c, math.inf, tau_m, None, False) for c in inputs], tau_m)
    rates = np.array([theory["mean_rate"].sel(population=c.source).item() / 1000 for c in inputs])
    signals = np.repeat(rates[None, None, :, None], SIGNALS, axis=-1)
    add_synaptic_inputs(table, np.array([[theta, span, q, 0.0]]), synapses, signals)
    sigma, white = span * row[SIGMA], span * math.sqrt(row[WHITE])
    return replace(population, sigma=sigma, tau_noise=tau_m / row[NOISE_RATE], white=white)


def _rate_of(theory: xr.Dataset) -> Drive:
    """One population's rate, without the dips below 0 that are the solver's error."""
    if "time" not in theory.dims:
        return max(theory["mean_rate"].item(), 0)
    time, rate = closed_course(theory)
    return Samples(time, np.maximum(rate, 0), period=None if theory.attrs["kind"] == "evolve" else time[-1])
