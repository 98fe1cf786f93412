"""Drives that change within a step."""

import numpy as np
import pytest

import pdm
import spiking
from pdm import Network, Poisson, Population, Samples, Synapses


def biphasic(start, width, **options):
    """Two pulses that cancel, each of which carries the voltage half of the way to threshold."""
    times = [0, start, start + width, start + 2 * width]
    return Samples(times, [0.5, 0.5 + 5 / width, 0.5 - 5 / width, 0.5], "hold", **options)


@pytest.mark.parametrize("start", [5, 5.05, 5.2371])
@pytest.mark.parametrize(("width", "rate", "uncertainty"), [(0.5, 15.70, 0.005), (0.01, 16.46, 0.12)])
def test_a_pulse_fires_the_same_wherever_it_falls(start, width, rate, uncertainty):
    result = pdm.evolve(Population(biphasic(start, width), 0.5, tau_ref=2), 30)
    # A later pulse leaves less of the window for the lull after it: at most 1 Hz for that time.
    allowed = result["mean_rate_error"].item() + uncertainty + (start - 5) / 30
    assert result["mean_rate"].item() == pytest.approx(rate, abs=allowed)


@pytest.mark.filterwarnings("ignore:rate.t. misses")
@pytest.mark.parametrize(("tau_ref", "sigma", "white"), [(2, 0.5, 0), (0, 0.5, 0), (0.05, 0, 0.3)])
def test_periodic_pulses_fire_as_spikes_do(tau_ref, sigma, white):
    cells = Population(biphasic(3.3, 0.013, period=17), sigma, tau_ref=tau_ref, size=2000, white=white)
    theory, run = pdm.solve(cells, rtol=3e-3), spiking.simulate(cells, 1700, seed=0)
    assert (
        abs(theory["mean_rate"] - run["mean_rate"]) < theory["mean_rate_error"] + 4 * run["mean_rate_error"]
    )


@pytest.mark.filterwarnings("ignore:rate.t. misses")
def test_a_noiseless_cell_fires_once_for_each_pulse_that_reaches_the_threshold():
    def rate(threshold):
        cell = Population(biphasic(3.3, 0.013, period=100), 0, tau_ref=2, threshold=threshold)
        return pdm.solve(cell)["mean_rate"].item()

    assert [rate(0.98), rate(1.02)] == pytest.approx([10, 0])


@pytest.mark.filterwarnings("ignore:rate.t. misses", "ignore::pdm.ApproximationWarning")
def test_volleys_of_excitation_and_inhibition_that_cancel_still_fire():
    volleys = {
        name: Poisson(Samples([0, at, at + 0.01], [0, 1e5, 0], "hold"))
        for name, at in [("E", 5.03), ("I", 5.05)]
    }
    synapses = [Synapses("E", "A", 500, 0.001), Synapses("I", "A", 500, -0.001)]
    network = Network({"A": Population(0.5, 0.5, tau_ref=2, size=50_000)} | volleys, synapses)
    theory, run = pdm.evolve(network, 10, rtol=0.03), spiking.simulate(network, 10, seed=0)
    assert theory["mean_rate"][0] > 30
    gap = abs(theory["mean_rate"] - run["mean_rate"])
    assert gap[0] < theory["mean_rate_error"][0] + 4 * run["mean_rate_error"][0]


@pytest.mark.filterwarnings("ignore:rate.t. misses")
def test_a_stimulus_sampled_faster_than_the_step_fires_as_spikes_do():
    values = 0.7 + 3 * np.random.default_rng(0).standard_normal(1000)
    cells = Population(Samples(np.arange(1000) * 0.05, values, "hold", period=50), 0.3, tau_ref=1, size=2000)
    theory, run = pdm.solve(cells, rtol=1e-2), spiking.simulate(cells, 2000, seed=0)
    assert (
        abs(theory["mean_rate"] - run["mean_rate"]) < theory["mean_rate_error"] + 4 * run["mean_rate_error"]
    )
