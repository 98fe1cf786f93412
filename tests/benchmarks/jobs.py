"""The jobs that the benchmarks time. Each function builds a model, and returns the call that solves it."""

from dataclasses import replace
from functools import partial

import numpy as np

import pdm

THETA, Q = np.linspace(0.7, 1.4, 29), np.linspace(0.5, 1.5, 21)  # the grid of `popdensity map`


def rate_map(frequency, sigma=0.75, white=0, **options):
    network = pdm.ell_network(frequency, **{"populations.P.sigma": sigma, "populations.P.white": white})
    return partial(pdm.rate_map, network, THETA, Q, **options)


def cells(frequency, count=1000, **options):
    return partial(pdm.solve, pdm.ell_network(frequency), pdm.sample_cells(count), **options)


def tuned_cells(frequency, count=1000):
    table = pdm.sample_cells(count, sigma_theta=0.2)
    return partial(pdm.solve, pdm.tuned_network(frequency, pdm.band_connections(table)), table, rtol=1e-2)


def stationary(sigma):
    return partial(pdm.solve, pdm.Population(0.35, sigma, tau_ref=0.5))


def f_i_curve(white):
    curve = [pdm.Population(drive, 0, tau_ref=2, white=white) for drive in np.linspace(0.5, 2, 50)]
    return lambda: [pdm.solve(population) for population in curve]


def loop(drive, sigma=0.75, white=0):
    """An E–I loop."""
    cell = partial(pdm.Population, sigma=sigma, tau_ref=1, white=white)
    connections = [
        pdm.Connection("E", "E", 0.2, 6.5, delay=1),
        pdm.Connection("E", "I", 1.0, 6.5, delay=1),
        pdm.Connection("I", "E", 2.0, -0.5, delay=1),
    ]
    return pdm.Network({"E": cell(drive), "I": cell(0.4)}, connections)


def cells_in_loop(count, drive, **noise):
    return partial(pdm.solve, loop(drive, **noise), pdm.sample_cells(count), population="E")


def brunel_step(eta):
    before, after = (pdm.brunel_network(eta=each).populations["X"].rate for each in (2, eta))
    network, step = pdm.brunel_network(), pdm.Poisson(pdm.Samples([0], [after], before=before))
    return partial(pdm.evolve, replace(network, populations=network.populations | {"X": step}), 1000)


def cuba_fit():
    return partial(pdm.fit_correlation, pdm.cuba_network(), sd=5.8, n=15, population="E")


def recorded_loop(deviation, seconds=10):
    """A stimulus whose samples, 1 ms apart, are independent: the roughest that this rate can carry."""
    times = np.arange(1000 * seconds + 1.0)
    stimulus = pdm.Samples(times, np.random.default_rng(0).normal(0.7, deviation, times.size))
    return partial(pdm.evolve, loop(stimulus), times[-1])
