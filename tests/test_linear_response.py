"""What the four functions accept, refuse and record."""

from functools import partial

import numpy as np
import pytest
import xarray as xr

import pdm
from pdm import Network, Poisson, Population, Samples, Sinusoid, Synapses
from pdm.density.accuracy import succession
from pdm.model.result import model_of

CELL = Population(0.9, 0, white=0.3)
SPECTRUM, RESPONSE = (partial(job, frequency=[10, 100]) for job in (pdm.spectrum, pdm.response))
JOBS = [pdm.intervals, SPECTRUM, RESPONSE, pdm.steady_states]


@pytest.mark.parametrize("job", JOBS)
def test_a_result_has_errors_and_units_and_can_be_stored(job, tmp_path):
    result = job(CELL, spike_noise=False)
    assert "population" not in result.dims
    assert all(f"{name}_error" in result for name in result if not name.endswith(("_error", "stable")))
    assert all(each.attrs["units"] for each in result.variables.values())
    assert (model_of(result), result.attrs["tolerance_met"], result.attrs["spike_noise"]) == (CELL, 1, 0)
    result.to_netcdf(tmp_path / "result.nc")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "result.nc"), result)


@pytest.mark.parametrize("job", JOBS)
@pytest.mark.parametrize("drive", [Sinusoid(1, 0.1, 10), Samples([0, 5], [1, 2])])
def test_a_drive_that_changes_is_refused(job, drive):
    with pytest.raises(ValueError, match="needs constant drives"):
        job(Population(drive))


@pytest.mark.parametrize("job", JOBS)
def test_noiseless_firing_is_refused_with_its_interval(job):
    with pytest.raises(ValueError, match=rf"every interval is {10 * np.log(3):.6g} ms.*sigma or white"):
        job(Population(1.5, 0))


@pytest.mark.parametrize("job", JOBS[:3])
def test_an_oscillating_network_is_refused_with_its_frequency(job):
    with pytest.raises(pdm.NoSteadyStateError, match=r"190 Hz.*steady_states"):
        job(pdm.brunel_network(6, 4))


@pytest.mark.parametrize(("job", "name"), [(JOBS[0], "cv"), (JOBS[1], "power")])
def test_cells_that_differ_in_their_drive_give_the_mean_of_their_own(job, name):
    alone = [job(Population(drive))[name].values for drive in (0.5, 1.0)]
    assert job(Population(0.5, size=2, drive_gain=[1, 2]))[name].values == pytest.approx(
        np.mean(alone, axis=0), rel=2e-3
    )


@pytest.mark.parametrize("job", [pdm.spectrum, pdm.response])
@pytest.mark.parametrize("frequency", [[], [-1], [np.nan], [1e9], [[1, 2]], "10", range(10**9)])
def test_bad_frequencies_are_refused(job, frequency):
    with pytest.raises(ValueError, match="frequenc"):
        job(CELL, frequency)


def test_response_needs_to_know_whose_drive_is_meant():
    with pytest.raises(ValueError, match=r"pick one of \['E', 'I', 'X'\]"):
        RESPONSE(pdm.brunel_network())
    with pytest.raises(ValueError, match="did you mean 'E'"):
        RESPONSE(pdm.brunel_network(), population="e")
    network = Network({"X": Poisson(0), "A": CELL}, [Synapses("X", "A", 10, 0.1)])
    assert RESPONSE(network).attrs["input_population"] == "A"
    with pytest.raises(ValueError, match='the rate of "X" is 0'):
        RESPONSE(network, population="X")


def test_silent_cells_have_no_intervals():
    with pytest.raises(ValueError, match="no intervals"):
        pdm.intervals(Population(0.5, 0))


def test_delays_too_long_to_search_are_refused():
    with pytest.raises(ValueError, match="shorten the loop's delays"):
        pdm.steady_states(pdm.brunel_network(delay=1e6))


def test_a_tolerance_out_of_reach_warns(monkeypatch):
    monkeypatch.setattr(succession, "LAST_LEVEL", 0)
    with pytest.warns(pdm.AccuracyWarning, match="gain missed the tolerance"):
        result = RESPONSE(Population(0.8), rtol=1e-7, atol=0)
    assert not result.attrs["tolerance_met"]


@pytest.mark.filterwarnings("ignore::pdm.ApproximationWarning")
def test_a_slow_response_counts_that_the_spread_of_rates_feeds_back():
    def loop(drive):
        cells = pdm.Population(drive, 0, 20, tau_ref=2, threshold=20, reset=10, white=1)
        return Network({"I": cells}, [Synapses("I", "I", 100, -1, delay=2, delay_sd=2, wiring="random")])

    below, above = (pdm.solve(loop(drive), rtol=1e-5, atol=0).mean_rate.item() for drive in (29.8, 30.2))
    gain = pdm.response(loop(30), [0.01], rtol=1e-4).gain.item()
    assert gain == pytest.approx((above - below) / 0.4, rel=2e-3)  # the two rates' errors, over their change
