"""White noise: diffusion in v, alone and beside η."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import erfi

import pdm
import spiking
from pdm import Population, Samples, Sinusoid
from tests.reference import SPIKES, WHITE, driven_cell_of, white_population_of


@pytest.mark.parametrize("case", WHITE["populations"])
def test_a_stationary_rate_is_siegerts(case):
    # The reference has five digits or more.
    assert pdm.solve(white_population_of(case))["mean_rate"].item() == pytest.approx(case["rate"], rel=5e-5)
    assert pdm.white_noise_rate(white_population_of(case)) == pytest.approx(case["rate"], rel=5e-5)


@pytest.mark.parametrize("case", WHITE["populations"])
def test_steps_in_time_reach_siegerts_rate_within_their_error(case):
    result = pdm.evolve(white_population_of(case), 20)
    assert abs(result["mean_rate"] - case["rate"]) <= result["mean_rate_error"] + 5e-5 * case["rate"]


@pytest.mark.parametrize("case", WHITE["populations"])
@pytest.mark.parametrize("index", [1, 3])
def test_a_small_sinusoid_has_the_gain_and_phase_of_threshold_integration(case, index):
    frequency, amplitude = case["frequency"][index], 0.01 * case["white"]
    drive = Sinusoid(case["drive"], amplitude, frequency, rectify=False)
    result = pdm.solve(replace(white_population_of(case), drive=drive), rtol=2e-4)
    wave = np.exp(-2j * np.pi * frequency * result["time"].values / 1000)
    response = 2j * np.mean(result["rate"].values * wave) / amplitude
    assert response == pytest.approx(case["gain"][index] * np.exp(1j * case["phase"][index]), rel=0.01)


def test_white_and_coloured_noise_together_give_the_rate_of_spikes():
    (case,) = (each for each in SPIKES["populations"] if each["name"] == "white and coloured")
    rate = pdm.solve(driven_cell_of(case))["mean_rate"].item()
    assert rate == pytest.approx(case["rate"], abs=1e-3 * case["rate"] + case["uncertainty"])


def test_ever_faster_coloured_noise_tends_to_white_noise():
    white = pdm.solve(Population(0.8, 0, white=0.5))["mean_rate"].item()
    gaps = [
        1 - pdm.solve(Population(0.8, 0.5 * (10 / tau) ** 0.5, tau_noise=tau))["mean_rate"].item() / white
        for tau in (0.04, 0.01)
    ]
    # The gap goes as √τ_n, and the next term is √(τ_n/τ_m) = 6% of that.
    assert gaps[0] / gaps[1] == pytest.approx(2, rel=0.06)


def test_a_step_under_white_noise_agrees_with_spikes():
    cells = Population(Samples([10], [1.1], before=0.6), 0.2, tau_ref=1, size=40_000, white=0.3)
    assert pdm.compare(pdm.evolve(cells, 60), spiking.simulate(cells, 60, seed=0))["agrees"]


def test_the_density_is_the_one_known_in_closed_form():
    result = pdm.solve(Population(0.8, 0, tau_ref=2, white=0.4), density=True)
    masses = (result["density"] * result["eta_width"]).sum("eta") * result["v_width"]
    assert (masses.sum() + result["refractory"]).item() == pytest.approx(1, abs=1e-9)
    u, scale = (result["v"].values - 0.8) / 0.4, np.sqrt(np.pi) * result["mean_rate"].item() / 100 / 0.4
    exact = scale * np.exp(-(u**2)) * (erfi(0.5) - erfi(np.maximum(u, -2)))
    # Values at the cells' centres stand for their means to second order: a few parts in 1000 here.
    assert np.abs(masses - exact * result["v_width"]).sum() < 5e-3
