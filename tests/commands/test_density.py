import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from pdm.files.model_file import save_model
from pdm.model.document import from_document
from pdm.model.drives import Samples
from pdm.model.network import Population
from pdm.model.sampling import sample_cells
from pdm.networks.brunel import brunel_network
from pdm.networks.cuba import cuba_network
from pdm.networks.ell import ell_network
from pdm.rates import solve

# The published networks draw these; test_sweep.py holds that they reach the user.
pytestmark = pytest.mark.filterwarnings("ignore::pdm.model.errors.ApproximationWarning")


def test_the_default_map_covers_the_papers_cells(run):
    assert "mean_rate (Hz)" in run("map --out map.nc --plot map.png").stdout
    result = xr.load_dataset("map.nc")
    for correlation in -0.9, 0, 0.9:
        cells = sample_cells(correlation=correlation)
        assert result.mean_rate.interp(theta=cells.theta, q=cells.q).notnull().all()
    assert Path("map.png").read_bytes().startswith(b"\x89PNG")


def test_the_default_thresholds_follow_the_models_units(printed):
    save_model(Population(-61.5, sigma=10, threshold=-55, reset=-65), "mv.toml")
    assert printed("map mv.toml --q 1")["theta"] == pytest.approx(np.linspace(-58, -51, 29))


def test_solve_writes_a_row_for_each_cell(run):
    assert "3 cells" in run("solve --frequency 120 --cells cells.csv --out out.csv --plot out.svg").stdout
    table, direct = pd.read_csv("out.csv"), solve(ell_network(120), pd.read_csv("cells.csv"))
    assert list(table.columns) == ["theta", "q", "cell_rate", "cell_rate_error", "row"]
    assert table.cell_rate.tolist() == pytest.approx(direct.cell_rate.values)


@pytest.mark.parametrize("command", ["solve", "simulate --duration 50", "sweep --vary sigma=1"])
def test_each_cell_carries_its_row_of_the_input(run, command):
    Path("gaps.csv").write_text("theta,q\n1.1,0.7\n,\n# 1.3,0.7\n0.9,1.2\n")
    run(f"{command} lone.toml --cells gaps.csv --out out.csv")
    table = pd.read_csv("out.csv")
    assert (table.columns[-1], table.row.tolist(), table.theta.tolist()) == ("row", [2, 5], [1.1, 0.9])


def test_a_steady_state_has_the_columns_that_the_manual_lists(run):
    run("solve lone.toml --out out.csv")
    manual = (Path(__file__).parents[2] / "docs" / "files.md").read_text(encoding="utf-8")
    (listed,) = (line for line in manual.splitlines() if line.startswith("| `solve` |"))
    assert list(pd.read_csv("out.csv").columns) == ["mean_rate", "mean_rate_error", "rate"]
    assert all(f"`{name}`" in listed for name in pd.read_csv("out.csv").columns)


def test_set_changes_a_parameter_of_a_file_or_of_a_published_network(printed):
    assert (
        printed("solve lone.toml --set sigma=2")["mean_rate"]
        == solve(Population(0.8, 2, tau_ref=1)).mean_rate
    )
    result = printed("solve ell --set frequency=120 --set populations.P.sigma=0.9 --method frozen")
    assert from_document(json.loads(result["attrs"]["model"])) == ell_network(
        120, **{"populations.P.sigma": 0.9}
    )


@pytest.mark.parametrize(
    "command", ["solve", "evolve --duration 5", "map --theta 1.3 --q 1.5", "sweep --vary sigma=1"]
)
def test_spike_noise_raises_the_rate_of_the_papers_cells_in_each_command(printed, command):
    default, counted, ignored = (
        np.ravel(printed(f"{command} --frequency 120 --rtol 1e-2 {flag}")["mean_rate"])[-1]
        for flag in ("", "--spike-noise", "--no-spike-noise")
    )
    assert counted > default == ignored


def test_a_published_network_is_solved_by_name_with_its_own_parameters(printed):
    direct = solve(brunel_network(g=6, eta=1.5)).mean_rate.values.tolist()
    assert printed("solve brunel --set g=6 --set eta=1.5")["mean_rate"] == direct


def test_random_wiring_shows_its_spread_in_the_summary_and_the_table(run):
    text, direct = run("solve cuba --out out.csv --plot out.png").stdout, solve(cuba_network())
    table = pd.read_csv("out.csv")
    assert table.rate_sd.tolist() == pytest.approx(direct.rate_sd.values)
    assert table.rate_q95.tolist() == pytest.approx(direct.rate_quantile.sel(quantile=0.95).values)
    assert f"{table.rate_sd[0]:.4g}" in text


@pytest.mark.parametrize("command", ["solve", "sweep --vary g=5"])
def test_several_populations_of_a_loop_take_their_own_cells(run, command):
    Path("i.csv").write_text("theta,q\n19,1\n\n21,1.02\n")
    run(f"{command} brunel --set delay=0 --cells I=i.csv --sample E=5 --out out.csv")
    table, sample = pd.read_csv("out.csv"), sample_cells(5)
    cells = {"I": pd.read_csv("i.csv"), "E": {"theta": 10 + 10 * sample.theta, "q": sample.q}}
    assert table.cell_rate.tolist() == pytest.approx(solve(brunel_network(delay=0), cells).cell_rate.values)
    assert (table.cell_population.tolist(), table.row.tolist()) == ([*"IIEEEEE"], [2, 4, 0, 0, 0, 0, 0])


def test_a_map_in_a_loop_gives_each_of_the_networks_cells_its_own_rate(printed):
    Path("e.csv").write_text("theta,q\n19,1\n22,1.1\n")
    probe = printed("map brunel --cells E=e.csv --population E --theta 22 --q 1.1")["mean_rate"][0][0]
    assert probe == pytest.approx(printed("solve brunel --cells E=e.csv")["cell_rate"][1], rel=2e-3)


def test_sampled_thresholds_follow_the_models_units(printed):
    save_model(Population(-57, sigma=10, threshold=-55, reset=-65), "mv.toml")
    assert printed("solve mv.toml --sample 5")["theta"] == pytest.approx(
        -65 + 10 * sample_cells(5).theta.values
    )


def test_with_no_cells_solve_takes_the_model_as_it_stands(run, printed):
    direct = solve(Population(0.8, tau_ref=1)).mean_rate.item()
    assert printed("solve lone.toml")["mean_rate"] == direct
    assert f"{direct:#.5g}" in run("solve lone.toml --density --plot out.pdf").stdout


@pytest.mark.parametrize("name", ["first.nc", "first.json"])
def test_a_stored_result_stands_for_its_model(printed, name):
    first = printed(f"solve --frequency 40 --method frozen --out {name}")
    assert printed(f"solve {name} --method frozen") == first


def test_blocking_and_sampling_work_alike_on_a_model_file(printed):
    save_model(ell_network(), "ell.toml")
    direct = solve(ell_network(blocked=True), sample_cells(5, 0.5), rtol=1e-2).cell_rate.values.tolist()
    for model in "", "ell.toml":
        assert (
            printed(f"solve {model} --blocked --sample 5 --correlation 0.5 --rtol 1e-2")["cell_rate"]
            == direct
        )


@pytest.mark.parametrize("name", ["first.nc", "first.json"])
def test_a_transient_in_two_pieces_ends_as_one_run_does(run, printed, name):
    save_model(Population(Samples([0, 5], [0.5, 1.2], "hold")), "step.toml")
    assert "evolve" in run("solve step.toml", status=2).stderr
    run(f"evolve step.toml --duration 10 --out {name} --plot first.png")
    second, whole = (
        printed(f"evolve step.toml --duration 10 --initial {name}"),
        printed("evolve step.toml --duration 20"),
    )
    assert "last_state" not in second["attrs"]
    assert second["time"][-1] == pytest.approx(20)
    assert second["rate"][-1] == pytest.approx(whole["rate"][-1], rel=1e-2)


@pytest.mark.parametrize("frequency", [5, 120])
def test_the_authors_cells_get_the_rates_that_they_simulated(printed, authors_data, frequency):
    path = authors_data / "simulated-cells-rho-0.csv"
    ours = printed(f"solve --frequency {frequency} --cells '{path}'")["cell_rate"]
    assert np.corrcoef(ours, pd.read_csv(path)[f"rate_{frequency}hz"])[0, 1] >= 0.97
