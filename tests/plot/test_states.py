import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

from pdm import plot

NAN = np.nan
# An S-shaped curve: the low state ends after x = 3, and the two others begin at x = 2.
RATES = [[1, NAN, NAN], [2, 30, 50], [4, 15, 70], [80, NAN, NAN]]
STABLE = [[1, NAN, NAN], [1, 0, 1], [1, 0, 1], [1, NAN, NAN]]


def swept(rates, stable):
    dims = "x", "state"
    variables = {"mean_rate": (dims, rates), "stable": (dims, stable), "failure": ("x", [""] * len(rates))}
    return xr.Dataset(variables, {"x": np.arange(1, len(rates) + 1)})


def curves(ax, style):
    lines = [line for line in ax.lines if line.get_linestyle() == style and len(line.get_xdata())]
    return sorted(line.get_xydata().tolist() for line in lines)


@pytest.mark.parametrize("draw", [plot.steady_states, plot.sweep])
def test_each_branch_is_one_curve_and_the_unstable_one_is_dashed(draw):
    ax = draw(swept(RATES, STABLE).isel(x=[2, 0, 3, 1]), Figure().subplots())
    assert curves(ax, "-") == [[[1, 1], [2, 2], [3, 4]], [[2, 50], [3, 70], [4, 80]]]
    assert curves(ax, "--") == [[[2, 30], [3, 15]]]


def test_a_branch_that_loses_stability_turns_dashed_halfway_and_breaks_at_a_failed_point():
    ax = plot.steady_states(swept([[2.0], [4], [NAN], [8]], [[1.0], [0], [NAN], [0]]), Figure().subplots())
    assert curves(ax, "-") == [[[1, 2], [1.5, 3]]]
    assert curves(ax, "--") == [[[1.5, 3], [2, 4]], [[4, 8]]]


def test_the_states_of_one_model_are_marks_and_the_unstable_are_hollow():
    ax = plot.steady_states(swept(RATES, STABLE).sel(x=2), Figure().subplots())
    assert {line.get_fillstyle(): line.get_ydata().tolist() for line in ax.lines} == {
        "full": [2, 50],
        "none": [30],
    }


def test_a_point_of_a_sweep_shows_only_the_states_that_it_has():
    ax = plot.steady_states(swept(RATES, STABLE).sel(x=4), Figure().subplots())
    assert [line.get_ydata().tolist() for line in ax.lines] == [[80], []]


def test_a_result_without_states_is_refused():
    with pytest.raises(ValueError, match="pass a result of steady_states"):
        plot.steady_states(xr.Dataset({"mean_rate": 1.0}))
