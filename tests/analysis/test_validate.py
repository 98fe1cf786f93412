"""The two engines against each other."""

from dataclasses import replace

import numpy as np
import pytest

import pdm
import spiking
from pdm.analysis.validate import validate
from pdm.density.inputs import problem
from tests.reference import SPIKES, driven_cell_of


def test_the_papers_network_agrees_numerically_and_lies_a_little_above_the_density():
    result = validate(pdm.ell_network(120), 40_000, pdm.sample_cells(), seed=0)
    assert result.numerical.agrees
    assert (result.driven.inputs, result.full.inputs) == ("mean field", "spikes")
    full, theory = (run.sel(population="P") for run in (result.full, result.theory))
    gap, slack = full.mean_rate / theory.mean_rate - 1, 3 * full.mean_rate_error / theory.mean_rate
    assert 0.01 - slack < gap < 0.03 + slack


def test_few_inputs_open_a_gap_that_is_no_numerical_fault():
    network = pdm.Network(
        {"A": pdm.Population(0.5, size=200), "B": pdm.Population(sigma=0.5, size=500)},
        [pdm.Connection("A", "B", 2, 6.5, in_degree=5)],
    )
    result = validate(network, 4000, seed=0)
    assert result.numerical.agrees
    assert not result.finite_size.agrees
    assert result.finite_size.difference.sel(population="B") > 0


def test_a_lone_population_is_simulated_once():
    result = validate(pdm.Population(0.8, 0.5), 2000, seed=0)
    assert result.driven is result.full
    assert result.numerical.agrees


def test_a_transient_is_checked_in_every_bin():
    step = pdm.Samples([0, 10], [0.35, 1.1], between="hold")
    network = pdm.Network(
        {"A": pdm.Population(step, 0.5, size=5000), "B": pdm.Population(size=5000)},
        [pdm.Connection("A", "B", 1, 6.5, delay=5.04)],
    )
    result = validate(network, 60, seed=0)
    assert result.numerical.agrees
    assert result.numerical.rate_z.shape == (2, 60)
    with pytest.raises(ValueError, match="same duration"):
        pdm.compare(result.theory, spiking.simulate(network, 50, seed=0))


def test_a_rate_that_jumps_is_not_mistaken_for_a_fault():
    pulses = pdm.Samples([0, 7.03], [0, 2], between="hold", period=20)
    assert validate(pdm.Population(pulses, 0.5), 5000, seed=0).numerical.agrees


def test_a_tuned_network_agrees_cell_by_cell():
    cells = pdm.sample_cells(40)
    result = validate(pdm.tuned_network(110, pdm.band_connections(cells)), 20_000, cells, seed=0, rtol=1e-2)
    assert result.numerical.agrees
    assert result.numerical.z.dims == ("cell",)


def test_a_3_percent_error_in_the_cells_noise_is_caught_under_the_mean_field():
    network, cells = pdm.ell_network(5), pdm.sample_cells()
    theory = pdm.solve(network, cells)
    wrong = replace(
        network, populations={**network.populations, "P": replace(network.populations["P"], sigma=0.7725)}
    )
    verdict = pdm.compare(
        theory, spiking.simulate(wrong, 10_000, cells, seed=0, conductance=theory.conductance)
    )
    assert not verdict.agrees
    assert list(np.abs(verdict.mean_z) > verdict.mean_z.limit) == [False, False, True]


def test_less_than_a_period_is_refused():
    with pytest.raises(ValueError, match="duration must be 200 or more"):
        validate(pdm.ell_network(5), 100)


def test_the_largest_gap_over_the_cells_closes_with_spike_noise():
    case = SPIKES["networks"][1]
    cells = {name: np.repeat(case[name], 100) for name in ("theta", "q")}
    result = validate(pdm.ell_network(case["frequency"]), 40_000, cells, seed=0)
    without, with_noise = (result.gap.sel(spike_noise=noise) for noise in (0, 1))
    expected = (result.theory.cell_rate.values[::100] / case["rate"] - 1).min()
    assert expected < -0.1
    assert abs(without.largest_gap - expected) < 4 * without.largest_gap_error < 0.05
    assert without.theta[without.largest_gap_cell] == 1.3
    assert abs(with_noise.largest_gap) < 0.015 + 4 * with_noise.largest_gap_error


def test_the_largest_gap_is_not_that_of_the_unluckiest_count():
    result = validate(pdm.Population(0.8, 0.5), 2000, pdm.sample_cells(1000), seed=0)
    gap = result.gap.sel(spike_noise=0)
    assert np.abs(result.theory.cell_rate / result.full.cell_rate - 1).max() > 0.5
    assert abs(gap.largest_gap) < 4 * gap.largest_gap_error < 0.2


@pytest.mark.filterwarnings("ignore::pdm.ApproximationWarning")
def test_spikes_that_are_far_from_gaussian_open_a_gap_that_is_no_numerical_fault():
    case = next(case for case in SPIKES["populations"] if case["name"] == "huge jumps")
    result = validate(driven_cell_of(case), 4000, seed=0)
    assert result.numerical.agrees
    assert not result.finite_size.agrees
    assert result.gap.mean_gap.sel(spike_noise=0, population="cell") == -1


@pytest.mark.parametrize("name", ["two time constants", "conductances"])
@pytest.mark.filterwarnings("ignore::pdm.ApproximationWarning")
def test_the_numerical_check_of_synapses_is_made_near_the_theorys_own_rate(name):
    case = next(case for case in SPIKES["populations"] if case["name"] == name)
    result = validate(driven_cell_of(case, size=512), 2000, seed=0)
    assert result.numerical.agrees
    # They differ by what the solver allows for the size of the pulses, which is gone once they are shrunk.
    np.testing.assert_allclose(result.driven_theory.mean_rate, result.theory.mean_rate, rtol=0.15)


def noisy_cells(sigma=0, **synapse):
    cells = pdm.Population(0.3, sigma, tau_ref=2, size=512)
    return pdm.Network({"A": cells, "X": pdm.Poisson(20)}, [pdm.Synapses("X", "A", 50, **synapse)])


VARIED_Q = {"theta": np.ones(512), "q": np.repeat([0.8, 1.5], 256)}
SPARSE = pdm.Network(
    {"E": pdm.Population(0.8, size=200), "A": pdm.Population(0.6, 0.1, size=512)},
    [pdm.Connection("E", "A", 0.5, 6.5, in_degree=10)],
)


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (noisy_cells(weight=0.05), {}),
        (noisy_cells(weight=0.05), {"cells": VARIED_Q}),
        (noisy_cells(0.1, weight=0.2, tau=2.5, weight_sd=0.1), {"cells": VARIED_Q}),
        (noisy_cells(weight=0.05, tau=3, reversal=5), {}),
        (SPARSE, {"spike_noise": True}),
    ],
    ids=["jumps", "jumps and cells", "currents and cells", "conductances", "a Connection"],
)
@pytest.mark.filterwarnings("ignore::pdm.ApproximationWarning")
def test_a_solver_with_too_much_spike_noise_fails(monkeypatch, model, options):
    assert validate(model, 2000, seed=0, **options).numerical.agrees

    def too_noisy(*arguments, right=problem.projection_of, **named):
        projection = right(*arguments, **named)
        return replace(projection, power=1.2 * projection.power)

    monkeypatch.setattr(problem, "projection_of", too_noisy)
    assert not validate(model, 2000, seed=0, **options).numerical.agrees


@pytest.mark.parametrize(
    ("rate", "duration"),
    [(pdm.Sinusoid(10, 3, 20), 1000), (pdm.Samples([0], [13], before=10), 40)],
    ids=["periodic", "transient"],
)
def test_a_loop_of_synapses_is_checked_under_a_varying_source(rate, duration):
    populations = {"A": pdm.Population(0, 0, tau_ref=2, size=1000), "X": pdm.Poisson(rate)}
    synapses = [pdm.Synapses("X", "A", 1000, 0.01), pdm.Synapses("A", "A", 20, -0.02, delay=1)]
    result = validate(pdm.Network(populations, synapses), duration, seed=0)
    assert result.numerical.agrees
    assert list(result.numerical.population) == ["A", "X"]
    assert abs(result.gap.mean_gap.sel(spike_noise=1, population="A")) < 0.05


@pytest.mark.filterwarnings("ignore::pdm.ApproximationWarning")
def test_a_sparse_draw_from_cells_that_differ_is_no_numerical_fault():
    network = pdm.Network(
        {"A": pdm.Population(1, 0.5), "B": pdm.Population(0.3, 0.3, size=512)},
        [pdm.Connection("A", "B", 0.5, 6.5, in_degree=2)],
    )
    cells = {"A": {"theta": np.linspace(0.5, 1.5, 200), "q": np.ones(200)}}
    assert validate(network, 2000, cells, seed=0).numerical.agrees


@pytest.mark.filterwarnings("ignore::pdm.ApproximationWarning")
def test_single_cells_are_not_held_to_the_theory_where_they_drew_their_weights():
    result = validate(noisy_cells(weight=0.05, weight_sd=0.02), 1000, VARIED_Q, seed=0)
    assert result.numerical.agrees
    assert np.isnan(result.finite_size.z).all()


@pytest.mark.filterwarnings("ignore::pdm.ApproximationWarning")
def test_exponential_and_adapting_cells_are_checked_under_spike_noise():
    cells = pdm.Population(0.5, 0, slope=0.1, size=512, adaptation=pdm.Adaptation(50, 0.1))
    network = pdm.Network({"A": cells, "X": pdm.Poisson(20)}, [pdm.Synapses("X", "A", 50, 0.05)])
    numerical = validate(network, 2000, VARIED_Q, seed=0).numerical
    assert numerical.agrees
    assert np.isfinite(numerical.adaptation_z.loc["A"])
