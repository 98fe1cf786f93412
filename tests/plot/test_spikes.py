import numpy as np
import pytest
from matplotlib.figure import Figure

import pdm
import spiking
from pdm import plot
from pdm.model.cells import checked_cells
from pdm.model.result import model_result

DRIVEN = pdm.Population(pdm.Sinusoid(0.8, 0.5, 20), size=10)
NETWORK = pdm.Network({"E": DRIVEN, "$_{": DRIVEN}, [pdm.Connection("E", "$_{", 1, 6.5)])
CELLS = {"theta": [0.9, 1.0, 1.1], "q": [1, 1, 1]}
THEORY = model_result(
    NETWORK,
    {
        "mean_rate": (("population",), [20.0, 60.0]),
        "rate": (("population", "time"), [[10.0, 30.0], [50.0, 70.0]]),
        "cell_rate": (("cell",), [70.0, 60.0, 50.0]),
    },
    {"time": [0.0, 25.0]},
    checked_cells(NETWORK, CELLS),
    kind="solve",
)


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.fixture(scope="module")
def run():
    return spiking.simulate(NETWORK, 1000, CELLS, seed=0, spikes=True)


def test_a_raster_stacks_the_populations_and_shows_every_spike(run, ax):
    assert plot.raster(run, ax) is ax
    assert [set(line.get_ydata()) for line in ax.lines] == [set(range(10)), {10, 11, 12}]
    np.testing.assert_array_equal(
        np.sort(np.concatenate([line.get_xdata() for line in ax.lines])), run.spike_time
    )
    assert (ax.get_xlabel(), ax.get_xlim()) == ("time (ms)", (0, 1000))
    ax.figure.draw_without_rendering()


def test_a_silent_population_gives_an_empty_raster(ax):
    plot.raster(spiking.simulate(pdm.Population(-5, size=3), 10, seed=0, spikes=True), ax)
    assert ax.lines[0].get_xdata().size == 0
    ax.figure.draw_without_rendering()


def test_the_histogram_and_the_theorys_curve_span_the_same_cycle(run, ax):
    assert plot.cycle_histogram(THEORY, run, ax) is ax
    assert ax.lines[1].get_xydata().tolist() == [[0, 50], [25, 70], [50, 50]]
    values, edges, _ = ax.patches[-1].get_data()
    np.testing.assert_array_equal(values, run.rate[1])
    np.testing.assert_allclose((edges[1:] + edges[:-1]) / 2, run.time)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("time (ms)", "firing rate (Hz)")
    ax.figure.draw_without_rendering()


def test_the_scatter_has_theory_across_and_spikes_up(run, ax):
    assert plot.cell_scatter(THEORY, run, ax) is ax
    np.testing.assert_array_equal(ax.lines[0].get_xydata().T, [THEORY.cell_rate, run.cell_rate])
    assert ax.get_xlim() == ax.get_ylim()


def test_a_plot_says_what_the_simulation_lacks(ax):
    plain = pdm.Population(1, size=10)
    bare = spiking.simulate(plain, 10, seed=0)
    steady = model_result(plain, {"mean_rate": (("population",), [1.0])}, {})
    with pytest.raises(ValueError, match="spikes=True"):
        plot.raster(bare, ax)
    with pytest.raises(ValueError, match="varying drive"):
        plot.cycle_histogram(steady, bare, ax)
    with pytest.raises(ValueError, match="with cells"):
        plot.cell_scatter(steady, bare, ax)


def test_a_poisson_source_takes_no_room_in_a_raster():
    network = pdm.Network({"X": pdm.Poisson(10), "A": DRIVEN}, [pdm.Synapses("X", "A", 1, 0.1)])
    ax = plot.raster(spiking.simulate(network, 100, seed=0, spikes=True), Figure().subplots())
    assert [text.get_text() for text in ax.child_axes[0].get_yticklabels()] == ["A"]


def test_the_distributions_and_the_gap_are_drawn_from_a_validation():
    network = pdm.Network(
        {"A": pdm.Population(1, 0, white=0.3), "B": pdm.Population(1, 0, white=0.3, size=9)}
    )
    result = pdm.validate(network, 1000, {"A": pdm.sample_cells(30)}, seed=0)
    ax = plot.rate_distribution(result.theory, result.full, Figure().subplots())
    (curve,), (band,) = ax.lines, ax.collections
    np.testing.assert_array_equal(curve.get_xdata(), result.theory.rate_quantile.sel(population="A"))
    highest = (result.full.rate_quantile + result.full.rate_quantile_error).sel(population="A").max()
    assert band.get_paths()[0].vertices[:, 0].max() == highest

    (dots,) = plot.gap(result.gap, Figure().subplots()).collections
    np.testing.assert_array_equal(dots.get_offsets(), np.column_stack([result.full.q, result.full.theta]))
    np.testing.assert_allclose(dots.get_array(), 100 * result.gap.cell_gap.sel(spike_noise=1))
    with pytest.raises(ValueError, match="cells or random wiring"):
        plot.rate_distribution(THEORY)
