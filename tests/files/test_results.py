import json

import numpy as np
import pandas as pd
import pytest

from pdm.files.results import read_result, write_result
from pdm.model.cells import checked_cells
from pdm.model.network import Population
from pdm.model.result import model_result
from pdm.networks.ell import ell_network

NETWORK = ell_network()
RATES = {
    "mean_rate": (("population",), np.array([1.0, 2.0, 3.0])),
    "mean_rate_error": (("population",), np.array([0.1, np.nan, np.inf])),
    "rate": (("population", "time"), np.ones((3, 2))),
}
OF_CELLS = {"cell_rate": (("cell",), [4.0, 5.0]), "cell_rate_error": (("cell",), [0.4, 0.5])}
TIME = {"time": [0.0, 100.0]}
CELLS = checked_cells(NETWORK, {"theta": [1.1, 0.9], "q": [1, 2]})
RESULT = model_result(NETWORK, RATES | OF_CELLS, TIME, CELLS, kind="solve")


def test_netcdf_keeps_the_whole_result(tmp_path):
    write_result(RESULT, tmp_path / "result.NC")
    assert read_result(tmp_path / "result.NC").identical(RESULT)


@pytest.mark.parametrize("name", ["result.nc", "result.json"])
def test_a_long_last_state_survives_a_file(tmp_path, name):
    result = RESULT.drop_vars("mean_rate_error").assign_attrs(last_state="0123456789" * 500_000)
    write_result(result, tmp_path / name)
    stored = read_result(tmp_path / name)
    assert (stored.equals(result), stored.attrs == result.attrs) == (True, True)


@pytest.mark.parametrize("content", ["[1, 2]", "{", '{"dims": {"rate": []}}', "[" * 100_000], ids=len)
def test_json_that_is_no_result_is_refused_by_name(tmp_path, content):
    (path := tmp_path / "other.json").write_text(content)
    with pytest.raises(ValueError, match=r"other\.json: .*(not a whole result|nest too deeply)"):
        read_result(path)


def test_csv_gives_five_quantiles_of_each_populations_rates(tmp_path):
    spread = {
        "rate_sd": (("population",), np.ones(3)),
        "rate_quantile": (("population", "quantile"), np.outer([1, 2, 3], np.arange(1.0, 100))),
    }
    write_result(model_result(NETWORK, RATES | spread, TIME, kind="solve"), path := tmp_path / "result.csv")
    assert pd.read_csv(path).iloc[1, 3:].to_dict() == {
        "rate_sd": 1,
        "rate_q05": 10,
        "rate_q25": 50,
        "rate_q50": 100,
        "rate_q75": 150,
        "rate_q95": 190,
    }


def test_json_is_strict_and_keyed_by_variable(tmp_path):
    write_result(RESULT, path := tmp_path / "result.json")
    document = json.loads(path.read_text())
    assert document["population"] == ["E", "I", "P"]
    assert document["mean_rate_error"] == [0.1, None, None]
    assert (document["dims"]["rate"], document["units"]["rate"]) == (["population", "time"], "Hz")
    assert document["attrs"]["format_version"] == 1


def test_csv_has_a_row_for_each_cell_in_their_order(tmp_path):
    write_result(RESULT, path := tmp_path / "result.csv")
    assert path.read_text() == "theta,q,cell_rate,cell_rate_error\n1.1,1.0,4.0,0.4\n0.9,2.0,5.0,0.5\n"


@pytest.mark.parametrize(
    ("model", "kind", "columns", "rows"),
    [
        (NETWORK, "solve", ["population", "mean_rate", "mean_rate_error"], 3),
        (NETWORK, "evolve", ["population", "time", "rate"], 6),
        (Population(), "solve", ["mean_rate", "mean_rate_error"], 1),
    ],
)
def test_csv_without_cells_holds_mean_rates_or_a_transient(tmp_path, model, kind, columns, rows):
    write_result(model_result(model, RATES, TIME, kind=kind), path := tmp_path / "result.csv")
    table = pd.read_csv(path)
    assert (list(table.columns), len(table)) == (columns, rows)
