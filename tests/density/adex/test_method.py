"""Exponential and adapting cells under constant input."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import curve_fit

import pdm
from pdm.density.adex.cell import AdexCell
from pdm.density.adex.response import AdexResponse
from pdm.density.inputs.dynamics import Dynamics
from pdm.density.threshold.free_process import Cell
from pdm.density.threshold.threshold_flux import ThresholdFlux
from tests.spiking.adaptive_cells import ADAPTIVE, network_of
from tests.spiking.kernels.test_adaptation import noiseless_interval

ADEX = pdm.Population(1.3, 0, white=0.3, tau_ref=1, slope=0.1, adaptation=pdm.Adaptation(80, 0.1, 0.3, 0))


def cases(*groups):
    return pytest.mark.parametrize("case", [c for g in groups for c in ADAPTIVE[g]], ids=lambda c: c["name"])


def cell_of(case):
    return network_of(case).populations["cell"]


@cases("white", "coloured")
def test_rates_are_the_references(case):
    result = pdm.solve(cell_of(case))
    assert result.tolerance_met
    assert abs(result.mean_rate - case["rate"]) <= result.mean_rate_error + case["rate_uncertainty"]


@cases("white", "coloured")
def test_intervals_are_the_references(case):
    result = pdm.intervals(cell_of(case), rtol=5e-3)
    for name in "cv", "serial_correlation":
        assert abs(result[name] - case[name]) <= result[f"{name}_error"] + case[f"{name}_uncertainty"]
    mean = np.trapezoid(result.interval * result.interval_density, result.interval)
    assert mean == pytest.approx(1000 / result.mean_rate.item(), rel=5e-3)


@cases("white")
def test_responses_are_the_references(case):
    result = pdm.response(cell_of(case), case["frequency"], rtol=1e-2 if case["name"] == "bursting" else 3e-3)
    allowed = 3e-3 + case["response_uncertainty"]
    assert result.gain.values == pytest.approx(case["gain"], rel=allowed)
    assert result.phase.values == pytest.approx(case["phase"], abs=allowed)


def test_a_bursting_cells_response_stops_before_rounding_spoils_it():
    (case,) = (each for each in ADAPTIVE["white"] if each["name"] == "bursting")
    with pytest.warns(pdm.AccuracyWarning):
        result = pdm.response(cell_of(case), case["frequency"], rtol=1e-4)
    assert (result.gain_error < 0.1 * result.gain).all()
    assert result.gain.values == pytest.approx(case["gain"], rel=case["response_uncertainty"])


@cases("conductances")
@pytest.mark.filterwarnings("ignore::pdm.ApproximationWarning")
def test_rates_under_conductances_are_near_those_of_true_spikes(case):
    assert pdm.solve(network_of(case)).mean_rate[0].item() == pytest.approx(case["rate"], rel=0.05)


@pytest.mark.filterwarnings("ignore::pdm.ApproximationWarning")
def test_zerlauts_network_is_near_nests():
    excitatory, inhibitory = (
        pdm.solve(pdm.zerlaut_network()).mean_rate.values[:2] / ADAPTIVE["zerlaut"][0]["rates"]
    )
    assert excitatory == pytest.approx(1, abs=0.25)
    assert inhibitory == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("held", [False, True])
def test_a_leaky_cell_has_the_response_that_its_own_method_gives(held):
    constants, s = (-0.3, 2.0, 0.8, 2.0, 0.02, 0.2, held), np.array([0, 1j, 0.5 + 6j, 30j])
    ours, theirs = (
        AdexResponse(AdexCell(*constants, Dynamics()), 3, 30),
        ThresholdFlux(Cell(*constants), 4, 30),
    )
    expected = theirs.susceptibility(s)
    assert ours.rate == pytest.approx(theirs.rate, rel=2e-5)
    assert (np.abs(ours.susceptibility(s) - expected) < 1e-3 * np.abs(expected).max(axis=0)).all()
    assert ours.susceptibility(s[:1]) == pytest.approx(expected[:1], rel=1e-3)
    assert ours.after_spike(s[1:]) == pytest.approx(theirs.after_spike(s[1:]), abs=1e-4)


def test_the_spectrum_starts_at_the_variance_of_a_long_count():
    """All serial correlations of this cell are negative, so the first bounds their sum."""
    cell = replace(ADEX, adaptation=pdm.Adaptation(80, 0.1))
    law, power = pdm.intervals(cell), pdm.spectrum(cell, [0, 0.01, 5000]).power.values
    assert power[0] == pytest.approx(power[1], rel=1e-3)
    assert 0 < power[0] < law.mean_rate * law.cv**2 * (1 + 2 * law.serial_correlation)
    assert power[2] == pytest.approx(law.mean_rate.item(), rel=1e-3)


def test_the_mean_adaptation_balances_the_jumps():
    cells = {"theta": [0.9, 1.0, 1.2], "q": [1, 1, 1]}
    result = pdm.solve(replace(ADEX, adaptation=pdm.Adaptation(80, 0.1)), cells)
    assert abs(result.adaptation - 0.1 * 80 * result.mean_rate / 1000) <= 2 * result.adaptation_error


def test_each_steady_state_has_its_adaptation():
    cell = replace(ADEX, adaptation=pdm.Adaptation(80, 0.1))
    state = pdm.steady_states(pdm.Network({"A": cell}, [pdm.Synapses("A", "A", 400, -0.002)])).squeeze()
    assert abs(state.adaptation - 0.1 * 80 * state.mean_rate / 1000) <= 2 * state.adaptation_error < 1e-3


@pytest.mark.parametrize("noise", [0, 0.02])
def test_a_silent_cell_adapts_to_its_resting_voltage(noise):
    result = pdm.solve(replace(ADEX, drive=0.13, white=noise, slope=0))
    assert result.mean_rate == 0
    assert result.adaptation.item() == pytest.approx(0.13 * 0.3 / 1.3)


@pytest.mark.parametrize("upswing", [{}, {"slope": 0.1, "peak": 1.5}], ids=["leaky", "exponential"])
def test_a_noiseless_cell_fires_as_its_own_equations_say(upswing):
    cell = pdm.Population(2.6, 0, tau_ref=2, adaptation=pdm.Adaptation(20, 0.4, 0.8, rest=-0.2), **upswing)
    result = pdm.solve(cell)
    assert abs(result.mean_rate - 1000 / noiseless_interval(cell)) <= result.mean_rate_error < 1e-3
    assert pdm.solve(replace(cell, white=0.01)).adaptation == pytest.approx(
        result.adaptation.item(), rel=1e-3
    )


def test_no_peak_is_a_very_high_one():
    assert pdm.solve(ADEX).mean_rate == pytest.approx(pdm.solve(replace(ADEX, peak=1e3)).mean_rate.item())


@pytest.mark.parametrize("noise", [{}, {"sigma": 0.5, "white": 0}], ids=["white", "coloured"])
def test_rates_are_smooth_enough_for_curve_fit(noise):
    def rates(drives, slope, jump):
        cell = replace(ADEX, slope=slope, adaptation=pdm.Adaptation(80, jump, 0.3, 0), **noise)
        return [pdm.solve(replace(cell, drive=drive), rtol=1e-2).mean_rate.item() for drive in drives]

    drives = [0.9, 1.3, 2.2]
    found, _ = curve_fit(rates, drives, rates(drives, 0.1, 0.1), p0=[0.12, 0.08])
    assert found == pytest.approx([0.1, 0.1], rel=1e-4)
