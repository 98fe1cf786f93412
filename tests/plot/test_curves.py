import json

import numpy as np
import pytest
from matplotlib.figure import Figure

from pdm import Poisson, plot
from pdm.model.document import to_document
from pdm.model.network import Network, Population
from pdm.model.result import labelled, model_result

NETWORK = Network({"E": Population(), "$_{": Population()})
MEANS = {"mean_rate": (("population",), [2.0, 5.0]), "mean_rate_error": (("population",), [0.1, 0.2])}


@pytest.fixture
def ax():
    return Figure().subplots()


def test_each_population_gets_a_named_curve_whatever_its_name(ax):
    rate = {"rate": (("population", "time"), [[1.0, 3.0], [4.0, 6.0]])}
    assert plot.rates(model_result(NETWORK, MEANS | rate, {"time": [0.0, 5.0]}), ax) is ax
    assert [line.get_ydata().tolist() for line in ax.lines] == [[1, 3], [4, 6]]
    assert ax.get_legend().get_texts()[0].get_text() == "E"
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("time (ms)", "firing rate (Hz)")
    ax.figure.draw_without_rendering()


@pytest.mark.parametrize(("model", "heights"), [(NETWORK, [2, 5]), (Population(), [2])])
def test_a_steady_state_is_drawn_as_bars(ax, model, heights):
    plot.rates(model_result(model, MEANS, {}), ax)
    assert [bar.get_height() for bar in ax.patches] == heights


def test_a_sweep_is_drawn_along_its_first_parameter_in_rising_order(ax):
    result = labelled(
        {"mean_rate": (("a", "b"), [[3.0, 4.0], [1.0, 2.0]]), "failure": (("a", "b"), np.full((2, 2), ""))},
        {"a": [9, 7], "b": [0.5, 1.5]},
        {name: ("1", name) for name in ("a", "b", "failure")},
    )
    curves = {line.get_label(): line.get_xydata().tolist() for line in plot.sweep(result, ax).lines}
    assert curves == {"b = 0.5": [[7, 1], [9, 3]], "b = 1.5": [[7, 2], [9, 4]]}
    with pytest.raises(ValueError, match="also varies with a, b"):
        plot.rates(result, ax)


def test_a_name_that_starts_with_an_underscore_is_in_the_legend(ax):
    network, rate = (
        Network({"_x": Population(), "E": Population()}),
        (("population", "time"), np.ones((2, 2))),
    )
    ax.plot([0, 5], [1, 2], label="recorded")
    plot.rates(model_result(network, MEANS | {"rate": rate}, {"time": [0.0, 5.0]}), ax)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["recorded", "_x", "E"]


def swept(values, failure):
    """The rates and adaptation of E and a Poisson source X, at two times."""
    model = json.dumps(to_document(Network({"X": Poisson(900), "E": Population()})))
    means = np.array([[np.nan] * 2 if text else [900.0, x] for x, text in zip(values, failure, strict=True)])
    courses = np.stack([means, 2 * means], axis=-1)
    variables = {
        "mean_rate": (("a", "population"), means),
        "rate": (("a", "population", "time"), courses),
        "adaptation": (("a", "population", "time"), -courses),
        "failure": ("a", failure),
        "model": ("a", ["" if text else model for text in failure]),
    }
    meanings = {name: ("1", name) for name in ("a", "failure", "model")}
    return labelled(variables, {"a": values, "population": ["X", "E"], "time": [0, 5]}, meanings)


def test_a_sweep_marks_its_failed_points_and_leaves_out_poisson_sources(ax):
    result = swept([3, 1, 2], ["ValueError: no", "", ""])
    curve, cross = plot.sweep(result, ax).lines
    assert (curve.get_label(), curve.get_ydata()[:2].tolist()) == ("E", [1, 2])
    assert (cross.get_label(), cross.get_xdata().tolist()) == ("failed", [3])
    assert plot.sweep(result.sel(population=["X"]), Figure().subplots()).lines[0].get_ydata()[0] == 900


def test_a_sweeps_courses_are_drawn_in_time_with_a_note_of_those_that_failed(ax):
    plot.sweep(swept([3, 1, 2], ["ValueError: no", "", ""]), ax, "rate")
    assert {line.get_label(): line.get_ydata().tolist() for line in ax.lines} == {
        "a = 1, E": [1, 2],
        "a = 2, E": [2, 4],
    }
    assert ax.get_title("right") == "failed: a = 3"


def test_many_courses_are_coloured_by_their_parameter(ax):
    (lines,) = plot.sweep(swept(list(range(20)), [""] * 20), ax, "rate").collections
    assert lines.get_array().tolist() == [segment[0, 1] for segment in lines.get_segments()] == [*range(20)]
    assert ax.get_ylim()[1] > 38


def test_adaptation_is_drawn_as_a_rate_is_and_may_be_negative(ax):
    (line,) = plot.rates(swept([2], [""]).sel(a=2), ax, "adaptation").lines
    assert (line.get_ydata().tolist(), ax.get_ylabel()) == ([-2, -4], "mean adaptation w")
    assert ax.get_ylim()[0] < -4
