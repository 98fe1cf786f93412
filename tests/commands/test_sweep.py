import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

from pdm.commands import job
from pdm.commands.options import parse_values
from pdm.files.model_file import save_model
from pdm.model.errors import ApproximationWarning
from pdm.model.network import Network, Population
from pdm.model.synapses import Poisson, Synapses
from pdm.networks.ell import ell_network
from pdm.networks.zerlaut import zerlaut_network
from pdm.rates import solve


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("1:1000:4:log", [1, 10, 100, 1000]),
        ("0.7:1:4", [0.7, 0.8, 0.9, 1]),
        ("2:2:1", [2]),
        ("1, 2.5,True,held", [1, 2.5, True, "held"]),
    ],
)
def test_values_are_a_range_with_both_ends_or_a_list(text, values):
    assert parse_values(text) == values


def test_varying_frequency_remakes_the_papers_network(run):
    run("sweep --vary frequency=5:120:2 --rtol 1e-2 --out sweep.csv --plot sweep.png")
    table = pd.read_csv("sweep.csv")
    assert list(table.columns) == [
        "frequency",
        "population",
        "mean_rate",
        "mean_rate_error",
        "failure",
        "warning",
    ]
    direct = solve(ell_network(120), rtol=1e-2).mean_rate.values
    assert table.query("frequency == 120").mean_rate.tolist() == pytest.approx(direct)


def test_finished_points_wait_beside_the_output_until_it_is_written(run, monkeypatch):
    def interrupted(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(job, "write_result", interrupted)
        run("sweep lone.toml --vary sigma=1,2 --out sweep.nc", status=130)
    assert "another grid" in run("sweep lone.toml --vary sigma=1,3 --out sweep.nc", status=2).stderr
    run("sweep lone.toml --vary sigma=1,2 --out sweep.nc")
    assert [path.name for path in Path().glob("sweep*")] == ["sweep.nc"]


@pytest.mark.filterwarnings("always:1 of 2 points")
def test_a_scheduler_runs_the_sweep_and_a_bad_point_is_null(printed):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=1, processes=False, protocol="tcp://", host="127.0.0.1", dashboard_address=None
    ) as cluster:
        result = printed(
            f"sweep lone.toml --vary population.sigma=-1,2 --scheduler {cluster.scheduler_address}"
        )
        assert cluster.scheduler.n_tasks == 1
    assert result["mean_rate"] == [None, solve(Population(0.8, 2, tau_ref=1)).mean_rate.item()]
    assert "sigma must be 0 or more" in result["failure"][0]


@pytest.mark.filterwarnings("ignore:1 of 2 points")
def test_only_under_strict_does_a_failed_point_set_the_status_and_the_result_is_written_still(run):
    line = "sweep lone.toml --vary sigma=-1,2 --store kept"
    run(line)
    run(f"{line} --strict --out sweep.csv", status=3)
    assert pd.read_csv("sweep.csv").mean_rate.notna().tolist() == [False, True]
    run("sweep lone.toml --vary sigma=2 --strict")


def test_of_two_sweeps_at_once_into_one_output_each_ends_well_or_is_refused(run):
    program = [sys.executable, "-c", "from pdm.commands.main import main; main()"]
    line = ["sweep", "lone.toml", "--vary", "sigma=1:2:20", "--out", "sweep.csv"]
    both = [
        subprocess.Popen(program + line, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) for _ in range(2)
    ]
    endings = {(b"in use by another sweep" in each.communicate()[1], each.returncode) for each in both}
    assert endings - {(True, 2)} == {(False, 0)}
    assert pd.read_csv("sweep.csv").mean_rate.count() == 20
    assert [path.name for path in Path().glob("sweep*")] == ["sweep.csv"]


FEW_LARGE_JUMPS = """
[populations.X]
rate = 10
[populations.P]
sigma = 0
white = 0.1
drive = 0.5
[[connections]]
source = "X"
target = "P"
in_degree = 5
weight = 0.4
"""


@pytest.mark.filterwarnings("always::pdm.model.errors.ApproximationWarning")
@pytest.mark.real_workers
def test_spike_input_is_swept_and_a_workers_warning_reaches_the_user(run):
    Path("few.toml").write_text(FEW_LARGE_JUMPS)
    varied = "--vary white=0.2 --vary populations.X.rate=5,20 --vary 'connections.X->P.weight=0.5'"
    assert "points warned" in run(f"sweep few.toml {varied} --out sweep.nc --plot sweep.png").stderr
    point = xr.load_dataset("sweep.nc").sel({"populations.X.rate": 20}).squeeze()
    model = Network({"X": Poisson(20), "P": Population(0.5, 0, white=0.2)}, [Synapses("X", "P", 5, 0.5)])
    with pytest.warns(ApproximationWarning) as caught:
        assert point.mean_rate.values.tolist() == solve(model).mean_rate.values.tolist()
    assert str(caught[0].message) in point.warning.item()
    assert point["populations.X.rate"].units == "Hz"
    save_model(model, "point.toml")
    assert f"Warning: {str(caught[0].message)[:40]}" in run("solve point.toml").stderr


def test_a_sweep_of_transients_gives_a_row_for_each_time(run):
    run("solve lone.toml --out start.json")
    line = "sweep lone.toml --vary drive=1.2 --compute evolve --duration 5 --initial start.json"
    run(f"{line} --out sweep.csv --plot sweep.png")
    table = pd.read_csv("sweep.csv")
    assert table.time.iloc[[0, -1]].tolist() == [0, 5]
    assert table.rate.iloc[-1] > 1.2 * solve(Population(0.8, tau_ref=1)).mean_rate


def test_steady_states_over_two_parameters_are_drawn_as_a_phase_diagram(run):
    run("sweep lone.toml --vary drive=1 --vary sigma=1,2 --compute steady-states --plot phases.svg")
    assert "1 stable state" in Path("phases.svg").read_text(encoding="utf-8")


@pytest.mark.filterwarnings("ignore::pdm.model.errors.ApproximationWarning")
def test_zerlauts_rate_and_jump_are_swept_with_the_adaptation_last(run):
    run("sweep zerlaut --vary rate=4 --vary jump=1,2 --rtol 1e-2 --out sweep.csv --plot sweep.png")
    table = pd.read_csv("sweep.csv").query("population == 'E'")
    assert list(table.columns[[0, -4, -3, -2]]) == ["input_rate", "failure", "warning", "adaptation"]
    direct = solve(zerlaut_network(4, 2), rtol=1e-2).sel(population="E")
    assert table.adaptation.iloc[1] == pytest.approx(direct.adaptation.item())
    assert table.mean_rate.iloc[0] > table.mean_rate.iloc[1]
