from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

import pdm
from pdm import Network, Population, Synapses
from pdm.files.results import write_result

BISTABLE = Network(
    {"E": Population(12, 0, 20, tau_ref=2, threshold=20, reset=10, white=2)},
    [Synapses("E", "E", 400, 0.1, tau=10)],
)


@pytest.mark.parametrize(
    ("line", "arguments", "name"),
    [
        ("intervals", {}, "interval_density"),
        ("spectrum --frequency 1:100:3:log", {"frequency": [1, 10, 100]}, "power"),
        ("response --frequencies 5,50 --population X", {"frequency": [5, 50], "population": "X"}, "phase"),
        ("steady-states", {}, "mean_rate"),
    ],
)
def test_each_command_prints_writes_and_draws_what_its_function_gives(run, line, arguments, name):
    direct = getattr(pdm, line.split()[0].replace("-", "_"))(pdm.brunel_network(), **arguments)
    assert "population" in run(f"{line} brunel --out out.csv --plot out.png").stdout
    assert pd.read_csv("out.csv")[name].tolist() == pytest.approx(direct[name].values.ravel())
    assert Path("out.png").read_bytes().startswith(b"\x89PNG")


def test_the_flag_for_full_noise_reaches_the_solver(run, printed):
    direct = pdm.solve(pdm.brunel_network(), rtol=1e-2, spike_noise="full").mean_rate.values
    assert printed("solve brunel --rtol 0.01 --full-spike-noise")["mean_rate"] == pytest.approx(direct)


def test_the_other_commands_start_from_a_stored_state(run, printed):
    pdm.save_model(BISTABLE, "two.toml")
    assert "The search had" in run("steady_states two.toml --out states.nc").stdout
    states = xr.load_dataset("states.nc")
    write_result(states, "states.json")
    for line in "solve two.toml --initial states.nc", "intervals two.toml --initial states.json":
        assert printed(f"{line} --state 2")["mean_rate"] == pytest.approx(
            states.mean_rate[2].values, rel=2e-3
        )
    assert "states 0 to 2" in run("solve two.toml --initial states.nc", status=2).stderr


@pytest.mark.parametrize(
    ("compute", "name"),
    [("intervals", "cv"), ("response --frequencies 10 --population E", "gain"), ("steady-states", "stable")],
)
def test_a_sweep_takes_each_computation(run, compute, name):
    run(f"sweep brunel --vary eta=2 --compute {compute} --out out.csv --plot out.png")
    table = pd.read_csv("out.csv")
    assert (table.population.tolist(), table[name].count()) == (["E", "I", "X"], 3)
