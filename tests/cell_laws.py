"""Populations whose θ and q follow wide and skewed laws, with Siegert's formula for each cell's true rate."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.optimize import brentq

import pdm
from pdm.density.threshold.siegert import siegert_rates
from tests.random_models import log_uniform

CELL = pdm.Population(22, 0, 20, tau_ref=2, threshold=20, reset=10, white=3)


def true_rates(cell, cells, in_degree, weight, source_rate):
    """In Hz, under jumps from sources at this rate."""
    theta, jump = np.asarray(cells["theta"]), weight * np.asarray(cells["q"])
    arriving, span = in_degree * source_rate / 1000 * cell.tau_m, theta - cell.reset
    drive = (cell.drive + arriving * jump - theta) / span
    white = (cell.white**2 + arriving * jump**2) / span**2
    rows = np.column_stack(np.broadcast_arrays(drive, 1.0, 0.0, 1.0, white))
    return 1000 / cell.tau_m * siegert_rates(rows, cell.tau_ref / cell.tau_m)


def driven(cell, cells, in_degree, weight, source_rate, stepped=False):
    """A function of the tolerance, and the true rates. A ripple in the drive makes it take time steps."""
    populations = {"c": _rippled(cell) if stepped else cell, "X": pdm.Poisson(source_rate)}
    network = pdm.Network(populations, [pdm.Synapses("X", "c", in_degree, weight)])
    return partial(pdm.solve, network, cells), true_rates(cell, cells, in_degree, weight, source_rate)


def looped(cell, cells, in_degree, weight, stepped=False):
    """The same for cells that inhibit each other."""
    rates = partial(true_rates, cell, cells, in_degree, weight)
    rate = brentq(lambda rate: rates(rate).mean() - rate, 0, 500, xtol=1e-13)
    synapses = [pdm.Synapses("c", "c", in_degree, weight)]
    network = pdm.Network({"c": _rippled(cell) if stepped else cell}, synapses)
    return partial(pdm.solve, network, cells), rates(rate)


def _rippled(cell):
    return replace(cell, drive=pdm.Sinusoid(cell.drive, 1e-9, 100))


def random_cells(rng):
    count = round(log_uniform(rng, 100, 3000))

    def law(width):
        """Values about 1."""
        shape = rng.integers(4)
        if shape == 0:
            return rng.lognormal(0, width, count)
        if shape == 1:
            return np.exp(rng.uniform(-2 * width, 2 * width, count))
        if shape == 2:
            return rng.gamma(1 / width**2, width**2, count)
        return rng.lognormal(np.where(rng.random(count) < 0.1, 2 * width, 0), width / 4)  # two groups

    varied = rng.integers(3)
    theta = 11 + 9 * law(rng.uniform(0.1, 0.5)) if varied != 0 else np.full(count, 20.0)
    return {"theta": theta, "q": law(rng.uniform(0.2, 1)) if varied != 1 else np.ones(count)}


def random_cell(rng):
    return replace(CELL, drive=rng.uniform(18, 30), white=log_uniform(rng, 1, 5))


def driven_problem(rng, stepped=False):
    weight = rng.choice([-1, -1, 1]) * log_uniform(rng, 0.03, 0.2)
    return driven(random_cell(rng), random_cells(rng), 200, weight, rng.uniform(2, 15), stepped)


def looped_problem(rng, stepped=False):
    return looped(random_cell(rng), random_cells(rng), 200, -log_uniform(rng, 0.03, 0.2), stepped)
