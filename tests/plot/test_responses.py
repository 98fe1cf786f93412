import numpy as np
import pytest
from matplotlib.figure import Figure

import pdm
from pdm import plot

CELL = pdm.Population(0.8, 0, tau_ref=2, white=0.4)


@pytest.fixture
def ax():
    return Figure().subplots()


def test_the_intervals_density_is_drawn_over_nearly_all_its_mass(ax):
    (line,) = plot.intervals(pdm.intervals(CELL), ax).lines
    interval, density = line.get_data()
    shown = interval <= ax.get_xlim()[1]
    assert 0.98 < np.trapezoid(density[shown], interval[shown]) < 1
    assert (ax.get_xlabel(), ax.get_ylabel()[-6:]) == ("interval (ms)", "(1/ms)")


def test_a_spectrum_is_drawn_by_rising_frequency_beside_its_rate(ax):
    result = pdm.spectrum(CELL, [100, 1, 10])
    curve, level = plot.spectrum(result, ax).lines
    assert curve.get_ydata().tolist() == result.power.sel(frequency=[1, 10, 100]).values.tolist()
    assert (level.get_ydata()[0], ax.get_xscale()) == (result.mean_rate, "log")


def test_a_frequency_of_zero_is_not_lost_to_a_logarithm(ax):
    assert plot.spectrum(pdm.spectrum(CELL, [0, 10, 1000]), ax).get_xscale() == "linear"


@pytest.mark.parametrize("count", [1, 2])
def test_a_bode_plot_takes_two_axes_or_splits_one(count):
    result, figure = pdm.response(CELL, [1, 10, 100]), Figure(layout="constrained")
    upper, lower = plot.response(result, figure.subplots(count))
    assert upper.lines[0].get_ydata().tolist() == result.gain.values.tolist()
    assert lower.lines[0].get_ydata().tolist() == result.phase.values.tolist()
    figure.draw_without_rendering()
    assert figure.axes == [upper, lower]
    assert upper.get_position().y0 > lower.get_position().y1


def test_a_phase_that_wraps_is_drawn_as_one_curve(ax):
    result = pdm.response(CELL, [1, 10, 100]).assign(phase=("frequency", [-2, -3, 2.5]))
    assert plot.response(result, ax)[1].lines[0].get_ydata() == pytest.approx([-2, -3, 2.5 - 2 * np.pi])


@pytest.mark.parametrize("name", ["intervals", "spectrum", "response"])
def test_another_result_is_refused_with_the_function_to_use(name, ax):
    with pytest.raises(ValueError, match=f"pass a result of {name}"):
        getattr(plot, name)(pdm.solve(CELL), ax)


def test_a_gain_is_per_unit_of_what_the_sinusoid_is_added_to():
    network = pdm.Network({"X": pdm.Poisson(10), "E": CELL}, [pdm.Synapses("X", "E", 100, 0.001)])
    for name, unit in ("E", "(Hz per unit of drive)"), ("X", "(Hz per Hz)"):
        result = pdm.response(network, [10], population=name)
        upper, _ = plot.response(result, Figure().subplots())
        assert (upper.get_ylabel().endswith(unit), len(upper.lines)) == (True, 1)
        assert result.gain.units != "Hz"
