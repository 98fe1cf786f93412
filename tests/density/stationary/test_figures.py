"""Intervals, spectra and responses, against outside values, the time-stepping scheme and the simulator."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid
from scipy.optimize import curve_fit

import pdm
from pdm import Connection, Network, Poisson, Population, Sinusoid, Synapses
from spiking import simulate
from tests import white_response
from tests.reference import SPIKES, WHITE, white_population_of

WHITE_ERROR = 1e-4  # of the reference values
SLOW = Population(1.2, 0.3, tau_noise=40, tau_ref=2)


def complex_gain(result):
    return (result["gain"] * np.exp(1j * result["phase"])).values


def first_harmonic(result, frequency):
    """The complex amplitude of `rate` over one period, against a sine."""
    turn = np.exp(-2j * np.pi * frequency * result["time"] / 1000)
    rate = result["rate"] if result["time"][-1] < 999.999 / frequency else result["rate"][..., :-1]
    return 2j * (rate * turn).mean("time").values


@pytest.mark.parametrize("case", WHITE["populations"])
def test_white_noise_matches_threshold_integration(case):
    cell, frequency = white_population_of(case), case["frequency"]
    found = {**pdm.intervals(cell), **pdm.spectrum(cell, frequency), **pdm.response(cell, frequency)}
    for name, key in ("mean_rate", "rate"), ("cv", "cv"), ("power", "spectrum"), ("gain", "gain"):
        assert (abs(found[name] - case[key]) <= found[f"{name}_error"] + WHITE_ERROR * found[name]).all()
    assert (abs(found["phase"] - case["phase"]) <= found["phase_error"] + WHITE_ERROR).all()
    assert found["serial_correlation"] == 0


@pytest.mark.parametrize("case", SPIKES["intervals"])
def test_intervals_under_coloured_noise_match_monte_carlo(case):
    found = pdm.intervals(
        Population(**{k: case[k] for k in ("drive", "sigma", "tau_noise", "tau_ref") if k in case})
    )
    below = cumulative_trapezoid(found["interval_density"], found["interval"], initial=0)
    values = {"median": np.interp(0.5, below, found["interval"]), "rate": found["mean_rate"], **found}
    for name in "rate", "cv", "median", "serial_correlation":
        assert abs(values[name] - case[name]) <= 3 * case[f"{name}_uncertainty"]


@pytest.mark.parametrize(
    "cell",
    [
        SLOW,
        Population(0.7, 0.4, white=0.15, tau_ref=1),
        Population(1.5, 0.02),
        Population(0.5, 0.2, tau_noise=100),  # bursts, minutes apart
        Population(0, 0, white=5),
    ],
)
def test_the_density_has_the_mass_mean_and_cv_that_were_found_apart_from_it(cell):
    found = pdm.intervals(cell)
    density, interval = found["interval_density"], found["interval"]
    scaled = interval * found["mean_rate"] / 1000
    moments = [
        (density * each).integrate("interval") for each in (1, scaled, (scaled - 1) ** 2 / found["cv"] ** 2)
    ]
    np.testing.assert_allclose(moments, 1, rtol=1e-2)  # the density's tolerance
    assert density.min() >= 0
    assert not density.where(interval <= cell.tau_ref, 0).any()


def test_slow_noise_has_the_spectrum_of_its_spikes_and_not_that_of_a_renewal_process():
    frequency = [2, 10, 30, 60, 100, 300]
    found, spikes = pdm.spectrum(SLOW, frequency), simulate(SLOW, 8000, seed=1, frequency=frequency)
    assert (abs(found["power"] - spikes["power"]) < 4 * spikes["power_error"]).all()
    assert (spikes["power_error"] < 0.05 * spikes["power"]).all()
    law = pdm.intervals(SLOW)
    assert pdm.spectrum(SLOW, [0])["power"] > law["mean_rate"] * law["cv"] ** 2 * (
        1 + 2 * law["serial_correlation"]
    )


@pytest.mark.parametrize(("tau_noise", "frequency"), [(2, 500), (5, 20), (40, 60)])
def test_the_response_is_what_a_small_sinusoid_gives_in_time(tau_noise, frequency):
    cell, amplitude = Population(0.8, 0.6, tau_noise=tau_noise, tau_ref=2), 0.01
    driven = pdm.solve(replace(cell, drive=Sinusoid(cell.drive, amplitude, frequency)), rtol=2e-4)
    expected = first_harmonic(driven, frequency) / amplitude
    assert complex_gain(pdm.response(cell, [frequency]))[0] == pytest.approx(expected, rel=1e-2)


@pytest.mark.parametrize("population", ["A", "X"])
def test_so_is_that_of_a_loop_with_conductances_spread_delays_and_spike_noise(population):
    def network(drive=0.6, rate=10.0):
        populations = {"X": Poisson(rate), "A": Population(drive, 0.3, tau_ref=2), "B": Population(0.5, 0.6)}
        synapses = [
            Synapses("X", "A", 200, 0.02, tau=3, reversal=5, delay=1),
            Synapses("A", "A", 40, -0.1, tau=6, tau_rise=1, delay=2, delay_sd=1),
            Connection("A", "B", 1, 6.5, delay=4),
        ]
        return Network(populations, synapses)

    frequency, amplitude = 40, {"A": 0.01, "X": 0.1}[population]
    changed = (
        {"drive": Sinusoid(0.6, amplitude, frequency)}
        if population == "A"
        else {"rate": Sinusoid(10, amplitude, frequency)}
    )
    expected = first_harmonic(pdm.solve(network(**changed)), frequency) / amplitude
    found = pdm.response(network(), [frequency], population=population)
    np.testing.assert_allclose(complex_gain(found)[:, 0], expected, rtol=1e-2, atol=1e-9)


def test_brunels_network_answers_its_source_through_both_the_mean_and_the_noise():
    network, frequency = pdm.brunel_network(5, 2), np.array([1.0, 124.0, 600.0])
    found = pdm.response(network, frequency, population="X").sel(population="I")
    cell, rate = network.populations["E"], found["mean_rate"].item() / 1000
    drive, white = 20 * (2 - 25 * rate), np.sqrt(20 * (0.2 + 72.5 * rate))
    for s, gain, error in zip(
        2j * np.pi * frequency / 1000, complex_gain(found), found["gain_error"], strict=True
    ):
        direct = rate * np.dot(white_response.relative_responses(cell, drive, white, s), [2000, 200])
        assert abs(gain - direct / white_response.brunel_characteristic(network, rate, s)) <= error
    assert found["gain"].attrs["units"] == "1"


def test_the_gain_of_randomly_wired_cells_at_no_frequency_is_the_slope_of_their_rate():
    def network(drive):
        cell = Population(drive, 0, 20, tau_ref=2, threshold=20, reset=10, white=3)
        return Network({"A": cell}, [Synapses("A", "A", 100, -0.3, wiring="random", weight_sd=0.05)])

    rates = [pdm.solve(network(drive), rtol=1e-5)["mean_rate"].item() for drive in (23.9, 24.1)]
    assert pdm.response(network(24), [0])["gain"].item() == pytest.approx(np.diff(rates)[0] / 0.2, rel=1e-3)


def test_a_cv_and_a_rate_fit_two_parameters_with_scipys_default_steps():
    def figures(_, drive, sigma):
        found = pdm.intervals(Population(drive, sigma, tau_ref=2))
        return [found["mean_rate"].item() / 20, found["cv"].item()]

    fitted, _ = curve_fit(
        figures, [0, 1], figures(None, 0.9, 0.5), [0.8, 0.7], sigma=[1, 1], absolute_sigma=True
    )
    np.testing.assert_allclose(fitted, [0.9, 0.5], rtol=1e-4)


def test_a_tighter_tolerance_moves_each_figure_by_less_than_its_error():
    for job in pdm.intervals, lambda cell, **k: pdm.response(cell, [3, 50, 1000], **k):
        found, finer = job(SLOW), job(SLOW, rtol=5e-5, atol=0)
        for name in (each for each in found if f"{each}_error" in found):
            assert (abs(found[name] - finer[name]) <= found[f"{name}_error"]).all()
            assert finer[f"{name}_error"].max() < found[f"{name}_error"].max()


def test_poisson_sources_and_silent_cells_have_rows_of_their_own():
    populations = {"X": Poisson(20), "quiet": Population(0.5, 0), "A": Population(0.9, 0.5)}
    network = Network(populations, [Synapses("X", "A", 10, 0.01), Synapses("quiet", "A", 10, 0.1, tau=2)])
    law = pdm.intervals(network)
    np.testing.assert_array_equal(law["cv"][:2], [1, np.nan])
    np.testing.assert_allclose(law["interval_density"].integrate("interval"), [1, 0, 1], atol=1e-3)
    np.testing.assert_array_equal(pdm.spectrum(network, [0, 10])["power"][:2], [[20, 20], [0, 0]])
    assert not pdm.response(network, [10], population="quiet")["gain"].any()
