"""Solves at a given resolution, for the tests and benchmarks of the scheme itself."""

from dataclasses import replace

import numpy as np

from pdm.density.inputs.problem import problem_of
from pdm.density.inputs.stimulus import repeating_stimuli
from pdm.density.stepping.network import NetworkSolver
from pdm.density.stepping.resolution import first_resolution
from pdm.model.network import as_network
from pdm.model.tolerance import Tolerance


def stepping_solver(model, **changes):
    """For the model's steady or periodic state, in time steps even if its drives are constant."""
    network = as_network(model)
    problem = problem_of(network, repeating_stimuli(network), {}, None)
    resolution = first_resolution(problem, None, Tolerance(1e-3, 1e-3))
    return NetworkSolver(problem, replace(resolution, is_stationary=False, **changes))


def solver_of(model):
    """With the default steps and grids, but iterated far closer."""
    return stepping_solver(model, tolerance=Tolerance(1e-6, 0))


def raw_rates(population, levels):
    """Mean rates (Hz) before any extrapolation."""
    return np.array([1000 * firing.rates.mean() for firing in solver_of(population).populations(levels)])
