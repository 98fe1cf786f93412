"""The two engines against each other."""

from dataclasses import replace

import numpy as np
import pytest

import pdm
import spiking
from pdm.analysis.validate import validate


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
