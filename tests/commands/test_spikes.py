from dataclasses import replace

import pandas as pd
import pytest

from pdm.analysis import validate
from pdm.files.model_file import save_model
from pdm.model.network import Connection, Network, Population
from pdm.model.synapses import Synapses


def test_a_simulation_reports_the_seed_that_repeats_it(printed):
    first = printed("simulate lone.toml --duration 200 --spikes --plot spikes.png")
    assert first["spike_time"]
    assert printed(f"simulate lone.toml --duration 200 --spikes --seed {first['attrs']['seed']}") == first


def test_a_simulation_writes_a_row_for_each_cell(run):
    assert "--seed 1" in run("simulate --cells cells.csv --duration 400 --seed 1 --out out.csv").stdout
    assert pd.read_csv("out.csv").theta.tolist() == [1.1, 0.9, 1]


def test_a_finite_size_gap_is_reported_apart_and_is_no_failure(printed):
    populations = {"E": Population(0.3, size=200), "P": Population(sigma=0.3, size=200)}
    save_model(Network(populations, [Connection("E", "P", 4, 6.5, in_degree=1)]), "sparse.toml")
    result = printed("validate sparse.toml --duration 2000 --seed 1 --plot out.png --out out.nc")
    assert (result["agrees"], result["finite_size_agrees"]) == (True, False)
    gap = result["full_mean_rate"][1] - result["mean_rate"][1]
    assert result["finite_size_difference"][1] == pytest.approx(gap)


def test_the_papers_network_validates_cell_by_cell(run):
    text = run("validate --sample 50 --duration 1000 --seed 1 --out out.csv --plot out.png").stdout
    assert "the solver agrees" in text
    assert "Finite-size gap" in text
    assert {"cell_rate", "driven_cell_rate", "full_cell_rate", "z"} <= set(pd.read_csv("out.csv"))


def test_a_wrong_solver_makes_validate_exit_with_1(run, monkeypatch):
    def too_noisy(model, *arguments, solve=validate.solve, **options):
        return solve(replace(model, sigma=1.3), *arguments, **options)

    monkeypatch.setattr(validate, "solve", too_noisy)
    assert "DISAGREES" in run("validate lone.toml --duration 2000 --seed 1", status=1).stdout


def test_validate_gives_the_gap_with_and_without_spike_noise(run, printed):
    command = "validate --sample 50 --duration 1000 --seed 1 --rtol 0.01"
    text = run(command).stdout
    assert "Largest gap over the cells, without spike noise: -" in text
    assert "Largest gap over the cells, with spike noise" in text
    result = printed(f"{command} --spike-noise")
    assert result["agrees"]
    # The numerical check has the noise too, which is worth 2% here.
    assert result["driven_theory_mean_rate"][2] == pytest.approx(result["mean_rate"][2], rel=0.01)
    assert result["mean_gap"][1][2] == pytest.approx(result["mean_rate"][2] / result["full_mean_rate"][2] - 1)


def test_a_simulations_table_has_the_rates_alone(run):
    run("simulate lone.toml --duration 200 --seed 1 --out out.csv")
    assert list(pd.read_csv("out.csv")) == [
        "mean_rate",
        "mean_rate_error",
        "cell_count",
        "degrees_of_freedom",
    ]


def test_a_simulation_starts_from_a_stored_state(run, printed):
    cells = Population(10, 0, 20, tau_ref=2, threshold=20, reset=10, white=2, size=200)
    save_model(Network({"A": cells}, [Synapses("A", "A", 100, 0.8, tau=5, delay=1)]), "loop.toml")
    run("steady-states loop.toml --out states.nc")
    command = "simulate loop.toml --duration 800 --dt 0.5 --seed 0 --initial states.nc --state"
    assert printed(f"{command} 0")["mean_rate"][0] < 0.1
    assert printed(f"{command} 2")["mean_rate"][0] > 100
