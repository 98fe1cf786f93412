"""Exponential cells, against quadrature and the reference values."""

import numpy as np
import pytest
from scipy.integrate import quad

import pdm
import spiking
from tests.spiking.adaptive_cells import ADAPTIVE, assert_within, network_of

STATIONARY = ADAPTIVE["white"] + ADAPTIVE["coloured"] + ADAPTIVE["conductances"]


def cell(drive, slope, **changes):
    return pdm.Population(drive, 0, slope=slope, **{"threshold": 20, "reset": 10} | changes)


def drift(cells, v, theta=20):
    return cells.drive - v + cells.slope * np.exp((v - theta) / cells.slope)


def passage_time(cells, start, theta=20):
    top = min(cells.peak or np.inf, theta + 30 * cells.slope)
    bend = [theta] if start < theta < top else None
    return quad(lambda v: cells.tau_m / drift(cells, v, theta), start, top, points=bend)[0]


def rate_under_white_noise(cells):
    """By threshold integration (Richardson 2007)."""
    top, bend = min(cells.peak or np.inf, 20 + 25 * cells.slope), 20 - 5 * cells.slope
    v = np.append(np.linspace(top, bend, 3000, endpoint=False), np.linspace(bend, -20, 20_000))
    middles, diffusion = (v[1:] + v[:-1]) / 2, cells.white**2 / 2
    density = time = 0
    for middle, width, growth in zip(middles, -np.diff(v), -drift(cells, middles) / diffusion, strict=True):
        inflow = (middle > cells.reset) * cells.tau_m / diffusion * np.expm1(growth * width) / growth
        below = density * np.exp(growth * width) + inflow
        time += width * (density + below) / 2
        density = below
    return 1000 / time


def intervals(population, dt, **options):
    run = spiking.simulate(population, 200, seed=0, dt=dt, spikes=True, **options)
    return [np.diff(run.spike_time[run.spike_cell == each]) for each in np.unique(run.spike_cell)]


@pytest.mark.parametrize("case", STATIONARY, ids=lambda case: f"{case['name']} {case['rate']}")
def test_rates_and_intervals_match_the_reference(case):
    run = spiking.simulate(network_of(case, size=1024), 4000, seed=0, dt=0.2).sel(population="cell")
    assert_within(run, "mean_rate", case["rate"], case["rate_uncertainty"])
    for name in "cv", "serial_correlation":
        assert_within(run, name, case[name], case[f"{name}_uncertainty"])


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"peak": 22},
        {"peak": 20},
        {"tau_ref": 1.23},
        {"reset": 23, "tau_ref": 2},
        {"reset": 20},
        {"slope": 0.001},
    ],
    ids=str,
)
@pytest.mark.parametrize("dt", [0.2, 0.05])
def test_noiseless_intervals_are_exact_to_second_order(changes, dt):
    cells = cell(25, **{"slope": 2, "size": 8} | changes)
    found = np.concatenate(intervals(cells, dt)).mean()
    # The cutoff leaves out a hundredth of a step.
    allowed = 0.01 * dt + found * (dt / cells.tau_m) ** 2 * 4
    assert abs(found - cells.tau_ref - passage_time(cells, cells.reset)) < allowed


def test_each_cell_has_its_upswing_at_its_own_threshold():
    cells, theta = cell(25, 2, peak=30), [8, 18, 24]
    found = intervals(cells, 0.02, cells={"theta": theta, "q": [1, 1, 1]})
    expected = [passage_time(cells, 10, each) for each in theta]
    np.testing.assert_allclose([each.mean() for each in found], expected, rtol=2e-4)


@pytest.mark.parametrize(
    ("slope", "peak"), [(2, 20), (0.5, None), (0.2, None), (0.1, 20.2), (0.1, None), (1e-4, None)]
)
def test_white_noise_gives_the_exact_rate_however_sharp_the_upswing(slope, peak):
    cells = cell(18, slope, peak=peak, white=5, size=1024)
    assert_within(spiking.simulate(cells, 2000, seed=0), "mean_rate", rate_under_white_noise(cells))


@pytest.mark.parametrize("weight", [26, 34, 100])
def test_a_jump_into_the_upswing_fires_its_cell_after_the_time_that_is_left(weight):
    regular = pdm.Population(1.001, 0, tau_m=30, size=1)
    cells = cell(0, 2, reset=0, size=1)
    network = pdm.Network({"A": regular, "B": cells}, [pdm.Synapses("A", "B", 1, weight)])
    run = spiking.simulate(network, 4000, seed=0, spikes=True)
    sent, fired = (run.spike_time[run.spike_population == name].values for name in "AB")
    left = passage_time(cells, weight) if weight < 80 else 0
    assert fired.size == sent.size
    # The upswing misses the leak's effect on a jump in that jump's own step, which counts most at its foot.
    unfelt = weight / 2 * run.step**2 / (2 * cells.tau_m) / (1 - weight / 2 * np.exp((20 - weight) / 2))
    assert np.abs(fired - sent - left).max() < 1.5 * unfelt


def test_jumps_of_both_signs_give_one_rate_at_any_step():
    populations = {"cell": cell(12, 0.5, size=2048), "E": pdm.Poisson(500), "I": pdm.Poisson(300)}
    network = pdm.Network(populations, [pdm.Synapses("E", "cell", 1, 3), pdm.Synapses("I", "cell", 1, -3)])
    coarse, fine = (
        spiking.simulate(network, 1500, seed=0, dt=dt).sel(population="cell") for dt in (0.2, 0.05)
    )
    assert_within(coarse, "mean_rate", fine.mean_rate, fine.mean_rate_error)


def test_a_reset_high_in_the_upswing_is_refused():
    with pytest.raises(
        ValueError, match=r"reset of .*, 50, is so far above the threshold, 20.*raise tau_ref"
    ):
        spiking.simulate(cell(0, 2, reset=50), 100)
