"""The course in time."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import pdm
from pdm import Population, Samples, Sinusoid
from tests.reference import REGIMES


def assert_same_course(part, whole):
    """Each is within its own error."""
    same = whole.interp(time=part["time"])
    assert (abs(part["rate"] - same["rate"]) <= part["rate_error"] + same["rate_error"]).all()


def test_a_step_response_follows_the_reference():
    case = REGIMES["step"]
    drive = Samples([0], [case["after"]], before=case["before"])
    result = pdm.evolve(Population(drive, case["sigma"], tau_ref=case["tau_ref"]), 60)
    allowed = result["rate_error"].max().item() + case["uncertainty"]
    assert result["rate"].interp(time=case["time"]).values == pytest.approx(case["rate"], abs=allowed)


@pytest.mark.parametrize(("tau_noise", "duration"), [(5, 100), (100, 3000)])
def test_a_steady_state_stays(tau_noise, duration):
    population = Population(0.8, 0.5, tau_noise=tau_noise, tau_ref=1)
    steady = pdm.solve(population)["mean_rate"].item()
    assert pdm.evolve(population, duration)["rate"].values == pytest.approx(steady, rel=2e-3)


def test_a_periodic_drive_leads_to_the_periodic_state():
    population = Population(Sinusoid(0.6, 0.4, 50))
    late = pdm.evolve(population, 220).sel(time=slice(200, 219.5))
    assert_same_course(late.assign_coords(time=late["time"] - 200), pdm.solve(population))


def test_a_run_in_pieces_equals_one_run_even_through_a_file(tmp_path):
    network = pdm.ell_network(20)
    pdm.evolve(network, 30).to_netcdf(tmp_path / "first.nc")
    second = pdm.evolve(network, 30, initial=xr.load_dataset(tmp_path / "first.nc"))
    assert second["time"].values[[0, -1]].tolist() == [30, 60]
    assert_same_course(second, pdm.evolve(network, 60))


def test_the_drive_may_change_between_pieces():
    before = Population(0.3, tau_ref=1)
    second = pdm.evolve(replace(before, drive=0.9), 20, initial=pdm.evolve(before, 10))
    whole = pdm.evolve(replace(before, drive=Samples([0, 10], [0.3, 0.9], "hold")), 30)
    assert_same_course(second, whole)


def test_a_periodic_state_can_be_the_start():
    network = pdm.ell_network(50)
    cycle = pdm.solve(network)
    assert_same_course(pdm.evolve(network, 19, initial=cycle), cycle)


def test_a_duration_is_honoured_as_given():
    assert pdm.evolve(Population(0.5), 1000.05)["time"].values[-1] == 1000.05


def test_the_mean_rate_is_the_average_over_the_duration():
    result = pdm.evolve(Population(Samples([0, 30], [0.2, 1.2])), 33.3)
    assert result["mean_rate"] == pytest.approx(result["rate"].integrate("time").item() / 33.3, rel=1e-3)


@pytest.mark.parametrize(
    ("model", "arguments", "message"),
    [
        (Population(0.5), {"duration": 0}, "duration"),
        (Population(0.5), {"duration": np.nan}, "duration"),
        (Population(0.5), {"duration": 1e12}, "limit"),
        (Population(0.5, sigma=2), {}, "sigma.* was 1.0 and is 2.0"),
        (Population(0.5), {"cells": {"theta": [1], "q": [1]}}, "cells differ"),
        (Population(0.5), {"initial": xr.Dataset()}, "records no model"),
    ],
)
def test_bad_input_is_refused_by_name(model, arguments, message):
    with pytest.raises(ValueError, match=message):
        pdm.evolve(model, **{"duration": 5, "initial": pdm.evolve(Population(0.5), 5)} | arguments)


@pytest.mark.parametrize("interval", [0.5, 1, 1.7])
def test_many_held_samples_give_the_rate_of_a_run_with_few(interval):
    """Up to 100 jumps are each resolved on their own, and more are read as kinks."""
    times = interval * np.arange(150)
    values = 0.7 + 0.2 * np.sin(times / 9) + np.random.default_rng(0).normal(0, 0.03, times.size)
    cells = Population(Samples(times, values, "hold"), 0.75, tau_ref=1)
    many, few = pdm.evolve(cells, times[-1]), pdm.evolve(cells, times[90], rtol=1e-4)
    middles = times[:89] + interval / 2
    allowed = 10 * (1e-3 + 1e-4) * many["rate"].max().item()
    assert many.attrs["tolerance_met"]
    np.testing.assert_allclose(
        many["rate"].interp(time=middles), few["rate"].interp(time=middles), atol=allowed
    )
