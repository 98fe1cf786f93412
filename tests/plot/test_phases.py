import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

from pdm import plot

NAN = np.nan
# Each phase, from the stability and the frequency of three states, and the failure.
POINTS = {
    "1 stable state": ([1, NAN, NAN], [40, NAN, NAN], ""),
    "2 stable states": ([1, 0, 1], [0, 0, 0], ""),
    "oscillation": ([0, NAN, NAN], [40, NAN, NAN], ""),
    "1 stable state, and oscillation": ([1, 0, 0], [0, 0, 40], ""),
    "no steady state": ([NAN] * 3, [NAN] * 3, "NoSteadyStateError: none"),
    "failed": ([NAN] * 3, [NAN] * 3, "MemoryError:"),
}


def swept(x, y):
    stable, frequency, failure = (np.array(each) for each in zip(*POINTS.values(), strict=True))
    variables = {
        "stable": (("x", "y", "state"), stable.reshape(3, 2, 3)),
        "frequency": (("x", "y", "state"), frequency.reshape(3, 2, 3)),
        "failure": (("x", "y"), failure.reshape(3, 2)),
    }
    return xr.Dataset(variables, {"x": x, "y": y})


def phase_at(ax, x, y):
    """The legend's name for the colour that is drawn at a place."""
    (mesh,), legend = ax.collections, ax.get_legend()
    corners = mesh.get_coordinates()
    column, row = np.searchsorted(corners[0, :, 0], x) - 1, np.searchsorted(corners[:, 0, 1], y) - 1
    colours = [patch.get_facecolor() for patch in legend.get_patches()]
    return legend.get_texts()[colours.index(mesh.to_rgba(mesh.get_array()[row, column]))].get_text()


@pytest.mark.parametrize(("x", "scale"), [([3, 1, 2], "linear"), ([1, 10, 100], "log")])
def test_each_point_has_the_colour_of_its_phase_at_its_own_place(x, scale):
    ax = plot.phase_diagram(swept(x, [0.5, -0.5]), Figure().subplots())
    assert [phase_at(ax, each, y) for each in x for y in (0.5, -0.5)] == list(POINTS)
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.get_xscale()) == ("x", "y", scale)


def test_values_that_are_no_numbers_are_named_and_a_fixed_third_parameter_is_passed_over():
    ax = plot.phase_diagram(swept([1, 2, 3], ["random", "fixed"]).expand_dims(z=[1]), Figure().subplots())
    assert [tick.get_text() for tick in ax.get_yticklabels()] == ["random", "fixed"]
    assert phase_at(ax, 1, 1) == "2 stable states"


def test_another_number_of_parameters_is_refused_with_the_remedy():
    result = swept([1, 2, 3], [1, 2])
    with pytest.raises(ValueError, match=r"varies with x; .*plot\.steady_states"):
        plot.phase_diagram(result.sel(y=1))
    with pytest.raises(ValueError, match=r"varies with z, x, y; .*\.sel"):
        plot.phase_diagram(result.expand_dims(z=[1, 2]))
