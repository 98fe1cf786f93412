"""Networks of many populations."""

import numpy as np
import pytest

import pdm
from pdm import Samples, Sinusoid
from pdm.density import solution
from pdm.density.accuracy import budget, extrapolation
from pdm.density.stationary.eigenvalues import Characteristic, scan, zeros
from pdm.runtime.monitor import Monitor
from tests import circuits


def test_a_ring_of_brunels_networks_has_the_rate_of_one():
    result = pdm.solve(circuits.brunel_ring(24))
    np.testing.assert_allclose(result["mean_rate"][:-1], 37.9497, rtol=1e-5)


def test_a_ring_of_oscillating_networks_is_refused_with_few_of_its_names():
    with pytest.raises(pdm.NoSteadyStateError, match=r'"I1" and 20 more is unstable.*oscillates'):
        pdm.solve(circuits.brunel_ring(12, 6, 4.5))


@pytest.mark.parametrize("gain", [0.97, 1.03, 1.5])
def test_every_growing_mode_of_a_long_ring_is_counted(gain):
    """(1 + s) x_k = gain · x_(k+1), whose eigenvalues are gain times each root of unity, less 1."""
    size = 60
    shift = np.roll(np.eye(size), 1, axis=1)
    loop = Characteristic(
        lambda s: np.eye(size) - gain * shift / (1 + s[:, None, None]),
        size,
        np.array([-1 + 0j]),
        0.05,
        4.0,
        0.0,
    )
    exact = gain * np.exp(2j * np.pi * np.arange(size) / size) - 1
    assert scan(loop, 0.0).beyond == (exact.real > 0).sum()
    assert zeros(loop)[0] == pytest.approx(gain - 1, rel=1e-6)


def test_a_large_loops_response_at_zero_is_the_slope_of_its_rates():
    step = 0.02
    low, high = (pdm.solve(circuits.large_loop(8, first_drive=each))["mean_rate"] for each in (-step, step))
    result = pdm.response(circuits.large_loop(8), [0], population="P0").squeeze("frequency")
    slope = result["gain"] * np.cos(result["phase"])
    np.testing.assert_allclose(slope, (high - low) / (2 * step), atol=2e-3 * abs(slope).max().item())


@pytest.mark.parametrize("drive", [15, Sinusoid(15, 1, 100)], ids=["constant", "periodic"])
def test_the_error_of_a_long_chain_stays_within_the_tolerance(drive):
    result = pdm.solve(circuits.chain(32, drive)).sel(population="L31")
    assert result.attrs["tolerance_met"]
    assert abs(result["mean_rate"] - 11.382) <= result["mean_rate_error"] + 5e-4


def test_a_run_that_would_not_fit_in_memory_is_refused_at_once(monkeypatch):
    monkeypatch.setattr(solution, "memory_limit", lambda: 1e9)
    with pytest.raises(ValueError, match=r"memory needed.*initial="):
        pdm.evolve(circuits.large_loop(40), 20_000)


def test_refinement_that_cannot_reach_the_tolerance_stops_early(monkeypatch):
    """A growing rhythm turns every error into one of phase."""
    work = []
    count = Monitor.count
    monkeypatch.setattr(Monitor, "count", lambda self, updates: (work.append(updates), count(self, updates)))
    monkeypatch.setattr(budget, "UPDATES_PER_DENSITY", 1.5e8)
    inhibition = pdm.Connection("I", "I", 5, -0.5, tau_decay=4, delay=6)
    network = pdm.Network({"I": pdm.Population(Samples([0], [2.2], before=2), 0.5, tau_ref=1)}, [inhibition])

    def spent():
        work.clear()
        with pytest.warns(pdm.AccuracyWarning):
            pdm.evolve(network, 1000)
        return sum(work)

    early = spent()
    monkeypatch.setattr(extrapolation, "FUTILE_BUDGET", 1)
    assert early < spent() / 2
