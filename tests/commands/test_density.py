from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from pdm.files.model_file import save_model
from pdm.model.drives import Samples
from pdm.model.network import Population
from pdm.model.sampling import sample_cells
from pdm.networks.ell import ell_network
from pdm.rates import solve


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
    assert list(table.columns) == ["theta", "q", "cell_rate", "cell_rate_error"]
    assert table.cell_rate.tolist() == pytest.approx(direct.cell_rate.values)


def test_with_no_cells_solve_takes_the_model_as_it_stands(run, printed):
    direct = solve(Population(0.8, tau_ref=1)).mean_rate.item()
    assert printed("solve lone.toml")["mean_rate"] == direct
    assert f"{direct:#.5g}" in run("solve lone.toml --density --plot out.pdf").stdout


def test_a_stored_result_stands_for_its_model(printed):
    first = printed("solve --frequency 40 --method frozen --out first.nc")
    assert printed("solve first.nc --method frozen") == first


def test_blocking_and_sampling_work_alike_on_a_model_file(printed):
    save_model(ell_network(), "ell.toml")
    direct = solve(ell_network(blocked=True), sample_cells(5, 0.5), rtol=1e-2).cell_rate.values.tolist()
    for model in "", "ell.toml":
        assert (
            printed(f"solve {model} --blocked --sample 5 --correlation 0.5 --rtol 1e-2")["cell_rate"]
            == direct
        )


def test_a_transient_in_two_pieces_ends_as_one_run_does(run, printed):
    save_model(Population(Samples([0, 5], [0.5, 1.2], "hold")), "step.toml")
    assert "evolve" in run("solve step.toml", status=2).stderr
    run("evolve step.toml --duration 10 --out first.nc --plot first.png")
    second, whole = (
        printed("evolve step.toml --duration 10 --initial first.nc"),
        printed("evolve step.toml --duration 20"),
    )
    assert second["time"][-1] == pytest.approx(20)
    assert second["rate"][-1] == pytest.approx(whole["rate"][-1], rel=1e-2)


@pytest.mark.parametrize("frequency", [5, 120])
def test_the_authors_cells_get_the_rates_that_they_simulated(printed, authors_data, frequency):
    path = authors_data / "simulated-cells-rho-0.csv"
    ours = printed(f"solve --frequency {frequency} --cells '{path}'")["cell_rate"]
    assert np.corrcoef(ours, pd.read_csv(path)[f"rate_{frequency}hz"])[0, 1] >= 0.97
