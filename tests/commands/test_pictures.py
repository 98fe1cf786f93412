"""What the command shows of each kind of result."""

import numpy as np
import pytest

import pdm
from pdm.commands.job import thresholds_for
from pdm.commands.pictures import draw, panels_of
from pdm.commands.summary import summary
from pdm.files.result_table import main_table
from pdm.model.result import model_result
from pdm.sweeps.dataset import combine
from pdm.sweeps.point import Outcome

MODEL = pdm.zerlaut_network()


def result_with(adaptation, kind, time=None):
    dims, coords = (("population", "time"), {"time": time}) if time else (("population",), {})
    ones = np.ones((3, len(time)) if time else 3)
    variables = {
        "adaptation": (dims, (ones.T * [adaptation, 0, 0]).T),
        "adaptation_error": (dims, 0 * ones),
        "mean_rate": (("population",), [2.0, 9, 4]),
        "mean_rate_error": (("population",), np.zeros(3)),
        "rate": (dims, ones),
    }
    return model_result(MODEL, variables, coords, kind=kind)


def swept(result, **attrs):
    return combine({"jump": [1, 2]}, [Outcome(result)] * 2, {0: MODEL, 1: MODEL}).assign_attrs(attrs)


RESULTS = {
    "steady": lambda w: result_with(w, "solve"),
    "cycle": lambda w: result_with(w, "solve", [0.0, 1.0]),
    "transient": lambda w: result_with(w, "evolve", [0.0, 1.0]),
    "steady sweep": lambda w: swept(result_with(w, "solve")),
    "sweep in time": lambda w: swept(result_with(w, "evolve", [0.0, 1.0]), compute="evolve"),
}


@pytest.mark.parametrize("make", RESULTS.values(), ids=RESULTS)
def test_adaptation_is_shown_only_where_cells_adapt_and_moves_no_column(make, tmp_path):
    adapting, plain = make(3.25), make(0)
    columns = list(main_table(plain.drop_vars(["adaptation", "adaptation_error"])).columns)
    assert list(main_table(plain).columns) == columns
    assert list(main_table(adapting).columns) == [*columns, "adaptation", "adaptation_error"]
    assert ("3.250" in summary(adapting), "adaptation" in summary(plain)) == (True, False)
    assert len(panels_of(adapting)) == len(panels_of(plain)) + 1
    draw(panels_of(adapting), tmp_path / "picture.svg")
    assert "mean adaptation w" in (tmp_path / "picture.svg").read_text(encoding="utf-8")


def test_a_search_without_bound_is_put_in_words():
    search = {"search_starts": 9, "search_highest_rate": 500, "search_highest_frequency": np.inf}
    text = summary(result_with(0, "steady_states").assign_attrs(search))
    assert text.endswith("rates to 500 Hz, and all rhythms.")


@pytest.mark.parametrize("reset", [-65, -48])
def test_default_thresholds_rise_about_an_exponential_cells_own_and_stay_below_its_peak(reset):
    cells = pdm.Population(-60, threshold=-50, reset=reset, slope=0.5, peak=-47.5)
    low, own, high = thresholds_for(cells, [0.7, 1, 1.4])
    assert low < own == -50 < high < -47.5


def test_a_table_of_thresholds_may_lie_below_an_exponential_cells_reset(run):
    changes = "--set slope=0.1 --set reset=1.05 --set peak=2 --set adaptation.tau=50 --set jump=0.2"
    outcome = run(f"simulate lone.toml {changes} --cells cells.csv --duration 100 --seed 1")
    assert "adaptation" in outcome.stdout
    assert "3 cells" in outcome.stdout
