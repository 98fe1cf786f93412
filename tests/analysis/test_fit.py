from functools import cache

import numpy as np
import pytest
import xarray as xr
from scipy.stats import chi2, norm

from pdm.analysis.fit import CORRELATIONS, DRAWS, Calibration, fit_correlation
from pdm.analysis.spread import rate_spread
from pdm.files.table import read_rates
from pdm.model.network import Network, Population
from pdm.model.synapses import Synapses
from pdm.networks.ell import ell_network
from pdm.paper import published


@cache
def calibration(frequency, n=15):
    return Calibration.of(rate_spread(ell_network(frequency), CORRELATIONS), n)


def gaussian_calibration(sd, n):
    """For a model whose rates are Gaussian, with this SD at each of the correlations."""
    scores = norm.ppf((np.arange(1000) + 0.5) / 1000)
    rates = 30 + np.outer(sd, scores / scores.std())
    variables = {"cell_rate": (("correlation", "cell"), rates), "rate_sd": ("correlation", sd)}
    return Calibration.of(xr.Dataset(variables, {"correlation": CORRELATIONS}), n)


@pytest.mark.parametrize(("frequency", "expected"), [(5, 0.86), (120, -0.27)])
def test_the_recorded_spreads_give_the_known_correlations(frequency, expected):
    result = calibration(frequency).fit(published.RECORDED_SD[frequency])
    assert result["correlation"].item() == pytest.approx(expected, abs=0.01)
    assert result["low"] < published.FITTED_CORRELATION[frequency] < result["high"]


def test_the_recorded_cells_give_the_same_fit_as_their_published_summary(authors_data):
    rates = read_rates(authors_data / "recorded-rates.csv", "intact_120hz")
    summary = calibration(120).fit(published.RECORDED_SD[120])
    # The summary's SD is rounded to 0.005 Hz.
    xr.testing.assert_allclose(fit_correlation(ell_network(120), rates), summary, atol=0.005)


def test_rates_and_their_summary_give_an_identical_result_that_can_be_saved(tmp_path):
    rates = np.array([12.0, 31, 25, 18, 40, 22])
    result = fit_correlation(ell_network(120), rates)
    xr.testing.assert_identical(result, fit_correlation(ell_network(120), sd=rates.std(ddof=1), n=6))
    assert set(result.data_vars) == {
        "correlation",
        "low",
        "high",
        "observed_sd",
        "model_sd_low",
        "model_sd_high",
    }
    result.to_netcdf(tmp_path / "fit.nc")


def test_the_models_own_spread_gives_back_its_correlation():
    truth = rate_spread(ell_network(120), [-0.63, 0.11, 0.97])
    fitted = [calibration(120).fit(sd)["correlation"].item() for sd in truth["rate_sd"].values]
    # Rates good to 0.1% move the SD by as much, and it falls by 4 Hz or more for each unit of ϱ.
    assert fitted == pytest.approx(truth["correlation"].values, abs=1e-3 * 15 / 4)


@pytest.mark.parametrize("wiring", ["fixed", "random"])
def test_in_a_loop_too_the_models_own_spread_gives_back_its_correlation(wiring):
    network = Network({"E": Population(1.5, 0, white=0.3)}, [Synapses("E", "E", 100, -0.01, wiring=wiring)])
    few = {"heterogeneity": {"n": 100}}
    truth = rate_spread(network, [0.29, 0.3, 0.31], **few)["rate_sd"].values
    result = fit_correlation(network, sd=truth[1], n=200, **few)
    # Both SDs are good to 0.1%.
    allowed = 2e-3 * truth[1] / abs(np.gradient(truth, 0.01)[1])
    assert result["correlation"].item() == pytest.approx(0.3, abs=allowed)
    assert result["low"] < 0.3 < result["high"]


@pytest.mark.parametrize("frequency", [5, 120])
def test_the_interval_covers_the_truth_95_times_in_100_for_15_cells(frequency):
    """A refused sample counts by the interval that its message gives."""
    truths, samples, rng = [-0.9, -0.2, 0.5, 0.9], 1000, np.random.default_rng(1)
    other_cells = rate_spread(ell_network(frequency), truths, heterogeneity={"n": 20_000, "seed": 7})
    for truth, rates in zip(truths, other_cells["cell_rate"].values, strict=True):
        intervals = map(calibration(frequency).interval, rng.choice(rates, (samples, 15)).std(axis=1, ddof=1))
        coverage = np.mean([ends is not None and ends[0] <= truth <= ends[1] for ends in intervals])
        assert coverage == pytest.approx(0.95, abs=3.5 * np.sqrt(0.95 * 0.05 * (1 / samples + 1 / DRAWS)))


def test_for_gaussian_rates_the_band_is_that_of_chi_squared():
    band = gaussian_calibration(10 - 5 * CORRELATIONS, n=15)
    levels = [
        chi2.cdf(14 * (edge / band.spread["rate_sd"].values) ** 2, 14) for edge in (band.lower, band.upper)
    ]
    allowed = 4 * np.sqrt(0.025 * 0.975 / DRAWS)
    assert levels[0] == pytest.approx(0.025, abs=allowed)
    assert levels[1] == pytest.approx(0.975, abs=allowed)


def test_the_interval_narrows_as_the_root_of_the_number_of_cells():
    few, many = (np.ptp(calibration(120, n).interval(9)) for n in (400, 40_000))
    assert few / many == pytest.approx(10, rel=0.05)  # each width is good to 1% of itself


def test_a_spread_that_rises_with_the_correlation_is_fitted_too():
    result = gaussian_calibration(10 + 5 * CORRELATIONS, n=50).fit(11)
    assert result["correlation"].item() == pytest.approx(0.2)
    assert -1 < result["low"] < 0.2 < result["high"] < 1


def test_of_two_fitting_correlations_the_weaker_is_given_and_the_interval_spans_both():
    result = gaussian_calibration(5 + 5 * np.abs(CORRELATIONS - 0.2), n=1000).fit(7.5)
    assert result["correlation"].item() == pytest.approx(-0.3)
    assert result["low"] < -0.3 < 0.7 < result["high"]


@pytest.mark.parametrize(
    ("sd", "advice"),
    [(0, "too far for chance"), (40, "too far for chance"), (16, "correlation from -1.00 to")],
)
def test_a_spread_out_of_reach_is_refused_with_the_models_range(sd, advice):
    model_sd = calibration(120).spread["rate_sd"].values
    reach = f"{model_sd.min():.4g} to {model_sd.max():.4g} Hz"
    with pytest.raises(
        ValueError, match=f"no correlation gives the observed SD of {sd} Hz.*{reach}.*{advice}"
    ):
        calibration(120).fit(sd)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "or both their sd and n"),
        ({"sd": 4}, "got sd=4 and n=None"),
        ({"rates": [1, 2], "sd": 4}, "either rates, or their sd"),
        ({"rates": [7]}, "2 cells or more"),
        ({"rates": [1, np.nan]}, "cell 1 .* has nan"),
        ({"rates": np.ma.masked_greater([20, 25, 90, 22], 50)}, "entry 2 .* is masked"),
        ({"rates": list(np.ma.masked_greater([20, 25, 90, 22], 50))}, "masked"),
        ({"sd": np.ma.masked, "n": 15}, "masked"),
        ({"rates": [1, -2]}, "cell 1 .* has -2"),
        ({"sd": -1, "n": 15}, "sd must be 0 or more"),
        ({"sd": 4, "n": 1}, "n must be 2 or more"),
        ({"sd": 4, "n": 1e30}, "past the limit"),
        ({"sd": 4, "n": 15, "network": ell_network(blocked=True)}, "q has no effect"),
        ({"sd": 4, "n": 15, "network": Population()}, "q has no effect"),
    ],
)
def test_bad_input_is_refused_by_name(arguments, message):
    with pytest.raises(ValueError, match=message):
        fit_correlation(**{"network": ell_network()} | arguments)
