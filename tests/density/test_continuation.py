"""Going on from an earlier result."""

import numpy as np
import pytest
import xarray as xr

import pdm
from pdm import Connection, Network, Population, Samples, Sinusoid
from pdm.model.result import unpacked
from pdm.runtime.monitor import Monitor

DRIVEN = Population(Sinusoid(0.7, 0.3, 13), 0.6, tau_ref=2)
RAMP = Population(Samples([0, 200], [0.2, 2]), 0.3, tau_ref=2, white=0.1)
LOOP = Network(
    {"E": DRIVEN, "I": Population(0.4)},
    [Connection("E", "I", 1, 6.5, delay=2), Connection("I", "E", 3, -0.5)],
)
BISTABLE = Network({"E": Population(0.5, 0.4, tau_ref=2)}, [Connection("E", "E", 1.2, 6.5)])


def in_pieces(model, durations, cells=None, **options):
    pieces = [pdm.evolve(model, durations[0], cells, **options)]
    for duration in durations[1:]:
        pieces.append(pdm.evolve(model, duration, initial=pieces[-1], **options))
    return pieces


def assert_same_course(piece, whole):
    same = whole.interp(time=piece["time"].clip(max=whole["time"][-1]))
    assert (abs(piece["rate"] - same["rate"].values) <= piece["rate_error"] + same["rate_error"].values).all()


@pytest.mark.parametrize(
    ("model", "cells"),
    [(DRIVEN, None), (RAMP, None), (LOOP, None), (pdm.ell_network(20), pdm.sample_cells(100, 0.5, seed=0))],
)
def test_pieces_give_the_course_of_one_run(model, cells):
    whole = pdm.evolve(model, 160, cells)
    for piece in in_pieces(model, [50, 33.3, 0.7, 76], cells):
        assert_same_course(piece, whole)


@pytest.mark.parametrize("model", [DRIVEN, LOOP])
def test_a_late_piece_takes_the_work_of_an_early_one(model, monkeypatch):
    pieces, work, count = in_pieces(model, [100] * 8), [], Monitor.count
    monkeypatch.setattr(Monitor, "count", lambda self, updates: (work.append(updates), count(self, updates)))
    pdm.evolve(model, 100, initial=pieces[0])
    early = sum(work)
    pdm.evolve(model, 100, initial=pieces[-1])
    assert sum(work) - early < 1.3 * early


@pytest.mark.parametrize("damage", [lambda text: None, lambda text: text[:-100], lambda text: "[2]|"])
def test_without_a_whole_stored_state_the_course_is_computed_again(damage):
    first = pdm.evolve(LOOP, 40)
    again = first.assign_attrs(last_state=damage(unpacked(first.attrs["last_state"])))
    assert_same_course(pdm.evolve(LOOP, 30, initial=again), pdm.evolve(LOOP, 70))


def test_a_piece_that_needs_a_finer_resolution_gets_it():
    whole = Population(Samples([60], [4], before=0.6), 0.3, tau_ref=2)
    quiet = pdm.evolve(Population(0.6, 0.3, tau_ref=2), 60)
    driven = pdm.evolve(Population(4, 0.3, tau_ref=2), 40, initial=quiet)
    assert driven.attrs["dt"] < quiet.attrs["dt"]
    assert_same_course(driven.sel(time=slice(60.5, None)), pdm.evolve(whole, 100))


def test_a_result_that_was_cut_short_goes_on_from_its_last_time():
    whole = pdm.evolve(DRIVEN, 100)
    cut = whole.sel(time=slice(0, 40))
    rest = pdm.evolve(DRIVEN, 30, initial=cut)
    assert rest["time"][0] == cut["time"][-1]
    assert_same_course(rest, whole)


def test_joined_results_are_refused_for_the_last_of_them():
    joined = xr.concat(in_pieces(DRIVEN, [10, 10]), "time", data_vars="all")
    with pytest.raises(ValueError, match=r"ends at 20 ms.*pass the last"):
        pdm.evolve(DRIVEN, 10, initial=joined)


def test_spike_noise_carries_over_and_cannot_change():
    first = pdm.evolve(LOOP, 5, spike_noise=True)
    assert pdm.evolve(LOOP, 5, initial=first).attrs["spike_noise"] == 1
    with pytest.raises(ValueError, match="spike_noise must be True"):
        pdm.evolve(LOOP, 5, initial=first, spike_noise=False)


def test_solve_and_evolve_start_from_the_state_that_is_picked():
    states = pdm.steady_states(BISTABLE)
    for index in 0, 2:
        state = states.isel(state=index)
        steady = pdm.solve(BISTABLE, initial=state)
        later = pdm.evolve(BISTABLE, 10, initial=pdm.evolve(BISTABLE, 10, initial=steady))
        for result in steady, later, pdm.evolve(BISTABLE, 10, initial=state):
            assert result["mean_rate"].item() == pytest.approx(state["mean_rate"].item(), rel=2e-3, abs=2e-3)


def test_an_unstable_state_is_refused_by_solve_and_left_by_evolve():
    states = pdm.steady_states(BISTABLE)
    with pytest.raises(pdm.NoSteadyStateError, match="unstable"):
        pdm.solve(BISTABLE, initial=states.isel(state=1))
    rate = pdm.evolve(BISTABLE, 300, initial=states.isel(state=1), rtol=0.01)["rate"].values[0]
    assert rate[[0, -1]] == pytest.approx(states["mean_rate"].values[1:, 0], rel=0.1)
    with pytest.raises(ValueError, match=r"one state.*isel\(state="):
        pdm.solve(BISTABLE, initial=states)


def test_a_film_that_would_be_too_large_is_refused_from_its_beginning(monkeypatch):
    work, count = [], Monitor.count
    monkeypatch.setattr(Monitor, "count", lambda self, updates: (work.append(updates), count(self, updates)))
    with pytest.raises(ValueError, match=r"values in the density.*shorter"):
        pdm.evolve(pdm.ell_network(5), 100_000, density=True)
    assert np.sum(work) < 1e8
