from pathlib import Path

import pandas as pd
import pytest

from pdm.analysis.fit import fit_correlation
from pdm.files.model_file import save_model
from pdm.networks.ell import ell_network
from pdm.paper import reproduce


def test_fit_gives_what_the_function_gives_for_a_model_file(run):
    save_model(ell_network(120), "ell.toml")
    assert "95% interval" in run("fit rates.csv ell.toml --out fit.csv --plot fit.png").stdout
    direct = fit_correlation(ell_network(120), pd.read_csv("rates.csv").rate)
    assert pd.read_csv("fit.csv").to_dict("records") == [
        pytest.approx({k: v.item() for k, v in direct.items()})
    ]


def test_a_spread_out_of_reach_gives_the_models_range(run):
    Path("wide.csv").write_text("rate\n1\n90\n200")
    assert "the model can produce" in run("fit wide.csv --frequency 120", status=2).stderr


def test_fit_does_not_write_over_the_recordings(run):
    assert "also an input" in run("fit rates.csv --out rates.csv", status=2).stderr


@pytest.mark.parametrize(
    ("choice", "frequency", "correlation"), [("Normal#1", 5, 0.86), ("Normal#2", 120, -0.27)]
)
def test_each_table_of_the_authors_workbook_can_be_fitted(
    run, printed, authors_data, choice, frequency, correlation
):
    line = f"fit '{authors_data / 'Data_LS_SupInt_FRates.xlsx'}' --frequency {frequency} --column"
    assert choice in run(f"{line} Normal", status=2).stderr
    assert printed(f"{line} '{choice}'")["correlation"] == pytest.approx(correlation, abs=0.05)


def test_reproduce_passes_on_its_folders_and_lists_the_files_written(printed, monkeypatch):
    monkeypatch.setattr(reproduce, "reproduce", lambda out, data: [out / "figure.png", data])
    Path("data").mkdir()
    assert printed("reproduce --out paper --data data") == {"files": [str(Path("paper/figure.png")), "data"]}
