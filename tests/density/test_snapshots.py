"""The density itself."""

import numpy as np
import pytest

import pdm
from pdm import Population, Samples, Sinusoid


def masses(result):
    return result["density"] * result["v_width"] * result["eta_width"]


def assert_is_a_probability(result):
    mass = masses(result)
    assert abs(mass.sum(["v", "eta"]) + result["refractory"] - 1).max() < 1e-9
    assert mass.where(mass < 0).sum(["v", "eta"]).min() > -1e-5


@pytest.mark.parametrize(
    "model",
    [
        Population(0.95, 0.1),
        Population(2, 0, tau_ref=0.25),
        Population(50, tau_ref=1),
        Population(0.5, tau_ref=3.3, noise_in_refractory="held"),
        Population(Sinusoid(1.2, 0.4, 55), 0.08, tau_ref=1),
        Population(Sinusoid(0.8, 0.5, 200), tau_ref=12),
        pdm.ell_network(120),
    ],
)
def test_mass_is_conserved_and_stays_positive(model):
    assert_is_a_probability(pdm.solve(model, density=True))


def test_mass_is_conserved_through_a_step_and_among_cells():
    model = Population(Samples([0, 5], [0.3, 1.5], "hold"), 0.5, tau_ref=1)
    assert_is_a_probability(pdm.evolve(model, 20, {"theta": [0.8, 1.1], "q": [1, 1]}, density=True))


@pytest.mark.parametrize(("sigma", "tau_noise"), [(1, 5), (0.3, 10), (2, 1)])
def test_far_from_threshold_the_variances_are_those_of_the_noise_convention(sigma, tau_noise):
    result = pdm.solve(Population(0.2, sigma, tau_noise=tau_noise, threshold=10), density=True)
    mass = masses(result)
    assert (mass * result["v"]).sum() == pytest.approx(0.2, abs=1e-3)
    # A sum over cells' centres is a second-order rule, whose error is a twelfth of the squared width.
    for name, mean, variance in ("v", 0.2, sigma**2 * tau_noise / (2 * (10 + tau_noise))), ("eta", 0, 0.5):
        rule = (mass * result[f"{name}_width"] ** 2).sum().item() / 12
        found = (mass * (result[name] - mean) ** 2).sum().item()
        assert found == pytest.approx(variance, abs=rule + 2e-3 * variance)


def test_the_refractory_share_is_the_rate_times_the_refractory_period():
    result = pdm.solve(Population(1.2, tau_ref=2.3), density=True)
    assert result["refractory"].item() == pytest.approx(result["mean_rate"].item() * 2.3e-3, rel=2e-3)


def test_nothing_enters_at_threshold_where_the_drift_points_down():
    density = pdm.solve(Population(0.8), density=True)["density"]
    at_threshold = density.isel(v=-1)
    assert at_threshold.sel(eta=slice(None, -0.3)).max() < 1e-2 * at_threshold.max()
    assert density["v"].max() < 1


def test_asking_for_the_density_leaves_the_rate_alone():
    plain, full = (pdm.solve(Population(0.6), density=flag) for flag in (False, True))
    assert np.array_equal(plain["mean_rate"], full["mean_rate"])
