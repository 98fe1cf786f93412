"""A run that is short beside its cells' intervals says so, and its errors cover the bias."""

import numpy as np
import pytest
from scipy import stats

import pdm
import spiking
from spiking.measurement.short_runs import ShortRunWarning

SLOW = pdm.Population(15, 0, 20, tau_ref=2, threshold=20, reset=10, white=2.5, size=5000)


def repeaters(size, dead_time=0, wiring="fixed"):
    """Cells that fire at each of about 10 spikes a second, unless they are refractory."""
    populations = {"cell": pdm.Population(0, 0, tau_ref=dead_time, size=size), "X": pdm.Poisson(2)}
    return pdm.Network(populations, [pdm.Synapses("X", "cell", 5, 2, wiring=wiring)])


def test_compare_accepts_the_right_intervals_of_cells_that_seldom_fire():
    with pytest.warns(
        ShortRunWarning, match="unbiased cv, serial_correlation, in 3000 ms.*Raise the duration"
    ):
        run = spiking.simulate(SLOW, 3000, seed=0, dt=0.5, intervals=range(0, 4001, 250))
    assert "ShortRunWarning" in run.attrs["warnings"]
    comparison = pdm.compare(pdm.intervals(SLOW), run)
    assert comparison.agrees
    assert np.isfinite(comparison.interval_density_z).values.tolist() == [True] * 12 + [False] * 4


@pytest.mark.parametrize("dead_time", [0, 100, 400])
@pytest.mark.parametrize("intervals", [0.3, 1.5, 3, 6, 12])
def test_errors_cover_the_intervals_that_do_not_fit(intervals, dead_time):
    duration = intervals * (100 + dead_time) + dead_time
    edges = np.linspace(dead_time, dead_time + min(0.6 * (duration - dead_time), 300), 4)
    run = spiking.simulate(repeaters(10_000, dead_time), duration, seed=0, dt=1, intervals=edges)
    run = run.sel(population="cell")
    assert abs(run.cv - 100 / (100 + dead_time)) < 3 * run.cv_error
    assert not abs(run.serial_correlation) > 3 * run.serial_correlation_error
    density = np.diff(stats.expon(dead_time, 100).cdf(edges)) / np.diff(edges)
    np.testing.assert_array_less(np.abs(run.interval_density - density), 4 * run.interval_density_error)
    if intervals == 12:
        assert run.attrs["warnings"] == ""


@pytest.mark.parametrize("duration", [500, 2000, 8000])
def test_errors_cover_the_bias_of_single_cells(duration):
    run = spiking.simulate(repeaters(4000, wiring="random"), duration, seed=0, dt=1).sel(population="cell")
    assert abs(run.cv - 1) < 2 * run.cv_error
    assert abs(run.serial_correlation) < 3 * run.serial_correlation_error
    assert ("rate_quantile" in run.attrs["warnings"]) == (duration < 8000)


def test_compare_accepts_the_right_spectrum_where_a_short_run_blurs_its_peak():
    regular = pdm.Population(1.5, 0, white=0.1, size=4000)
    theory = pdm.spectrum(regular, [45, 80, 92, 105])
    with pytest.warns(ShortRunWarning, match="power"):
        run = spiking.simulate(regular, 100, seed=0, frequency=theory.frequency)
    assert run.power[2] < 0.7 * theory.power[2]
    assert pdm.compare(theory, run).agrees


def test_figures_of_a_handful_of_spikes_are_not_tested():
    rare = pdm.Population(0.3, 0, white=0.2, size=20)
    comparison = pdm.compare(pdm.spectrum(rare, [50]), spiking.simulate(rare, 200, seed=0, frequency=[50]))
    assert comparison.agrees
    assert np.isnan(comparison.power_z).all()
