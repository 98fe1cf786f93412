import numpy as np
import pytest
from matplotlib.figure import Figure

from pdm import plot
from pdm.model.result import labelled
from pdm.networks.ell import ell_network
from pdm.rates import solve

MAP = labelled(
    {"mean_rate": (("theta", "q"), [[1.0, 2, 3], [4, 5, 6]])}, {"theta": [1.2, 0.8], "q": [1, 2, 3]}
)


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.fixture(scope="module")
def state():
    return solve(ell_network(50), {"theta": [0.9, 1.1], "q": [1.2, 0.8]}, rtol=1e-2, density=True)


def test_a_map_has_q_across_and_theta_rising_upward(ax):
    assert plot.rate_map(MAP, ax) is ax
    assert ax.collections[0].get_array().tolist() == [[4, 5, 6], [1, 2, 3]]
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("input strength q", "threshold θ")
    assert ax.figure.axes[1].get_ylabel() == "mean firing rate (Hz)"


@pytest.mark.parametrize("row", [0, [0]])
def test_a_map_of_one_threshold_is_a_curve(ax, row):
    assert plot.rate_map(MAP.isel(theta=row), ax).lines[0].get_xydata().tolist() == [[1, 1], [2, 2], [3, 3]]


def test_cells_sit_at_their_parameters_coloured_by_rate(ax, state):
    dots = plot.cell_rates(state, ax).collections[0]
    assert dots.get_offsets().tolist() == [[1.2, 0.9], [0.8, 1.1]]
    assert dots.get_array().tolist() == state.cell_rate.values.tolist()


def test_the_drawn_density_holds_the_mass_of_the_population_and_time_asked_for(ax, state):
    mesh = plot.density(state, ax, population="E", time=7).collections[0]
    corners = mesh.get_coordinates()
    areas = np.outer(np.diff(corners[:, 0, 1]), np.diff(corners[0, :, 0]))
    refractory = state.refractory.sel(population="E").sel(time=7, method="nearest")
    assert (mesh.get_array() * areas).sum() + refractory.item() == pytest.approx(1, abs=1e-9)
    assert ax.get_title().startswith("E, t = ")


def test_a_plot_that_the_result_cannot_give_says_what_to_do(ax, state):
    with pytest.raises(ValueError, match="density=True"):
        plot.density(MAP, ax)
    with pytest.raises(ValueError, match="unknown population 'X'"):
        plot.density(state, ax, population="X")
    with pytest.raises(ValueError, match="time must lie between 0 and"):
        plot.density(state, ax, time=500)
    with pytest.raises(ValueError, match="result of rate_map"):
        plot.rate_map(state, ax)
