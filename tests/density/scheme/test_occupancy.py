"""Passing over empty cells."""

import numpy as np
import pytest

import pdm
from pdm.density.inputs.kinds import plain_kinds
from pdm.density.inputs.level import Level
from pdm.density.inputs.table import Inputs
from pdm.density.scheme.first_guess import new_density
from pdm.density.scheme.occupancy import TRACE_BELOW, occupied_faces
from pdm.density.scheme.step import advance
from tests.density.raw_solves import solver_of

PERIODS = 2
FILLING = 10 * TRACE_BELOW  # in the top cell and in the bottom one, it makes every face occupied


def volley(frequency, sigma, white, theta):
    """A density with all its mass just below the reset, and its inputs."""
    population = pdm.Population(pdm.Sinusoid(0.8, 0.6, frequency), sigma, tau_ref=0.5, white=white)
    solver = solver_of(population).population_solver("population", Level(-1))
    (table,), substeps = solver.input.of(plain_kinds("population", np.array([theta]), np.ones(1)))
    inputs = Inputs(table, substeps)
    density = new_density(inputs, len(table), solver.scaled)
    weights = np.exp(-(density.eta_grid.eta**2))
    density.state[density.v_grid.reset + 1 : density.v_grid.faces.size] = weights / weights.sum()
    return density, inputs


@pytest.mark.parametrize("theta", [0.7, 1.0])
@pytest.mark.parametrize(
    ("frequency", "sigma", "white"),
    [(5, 0.05, 0), (40, 0.05, 0), (40, 0.3, 0), (5, 0.01, 0), (40, 0.05, 0.02)],
)
def test_the_spikes_are_those_of_a_density_with_no_empty_cells(frequency, sigma, white, theta):
    (sparse, (table, substeps)), (full, _) = (volley(frequency, sigma, white, theta) for _ in range(2))
    bottom, fired = sparse.v_grid.faces.size - 1, np.empty((2, PERIODS * len(table)))
    assert occupied_faces(sparse.state, 0, bottom)[0] > 0
    for step in range(fired.shape[1]):
        full.state[1:bottom] += FILLING
        full.state[bottom] += 2 * FILLING
        assert occupied_faces(full.state, 0, bottom) == (0, bottom)
        for density, own in zip((sparse, full), fired, strict=True):
            advance(density, Inputs(table[step % len(table) :][:1], substeps), own[step : step + 1])
    # The added mass fires once at the top, and then about as often as the rest.
    added, spikes = 2 * FILLING * full.state.shape[1] * fired.shape[1], fired[0].sum()
    assert spikes > 0.1
    assert np.abs(fired[0] - fired[1]).sum() < added * (1 + spikes)
