"""Exponential and adapting cells as values."""

import pytest

import pdm
from pdm import Adaptation, Population
from pdm.model.cells import cells_by_population
from pdm.model.network import as_network
from pdm.model.parameters import with_parameters


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Population(slope=-1), "slope must be 0 or more; got -1"),
        (lambda: Population(slope=0.1, reset=2, peak=1.5), "peak must be above the reset, 2.*got 1.5"),
        (lambda: Population(slope=0.1, peak=0.5), "peak must be at or above the threshold, 1.*got 0.5"),
        (lambda: Population(adaptation=100), "must be an Adaptation.*got 100"),
        (lambda: Population(adaptation=Adaptation(100, -0.1)), "above -0.1, or tau_ref.*runs away"),
        (lambda: Adaptation(0), "tau must be above 0"),
        (lambda: Adaptation(100, coupling=0.2), "coupling=0.2 needs rest"),
        (lambda: Adaptation(100, coupling=-1, rest=0), "above -1.*runs away"),
    ],
)
def test_bad_values_are_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_an_exponential_cells_threshold_may_lie_below_its_reset_but_not_above_its_peak():
    network = as_network(Population(reset=1.2, slope=0.1, peak=2))
    assert cells_by_population(network, {"theta": [0.5], "q": [1]})["population"].theta == [0.5]
    with pytest.raises(ValueError, match=r"below the peak, 2.*cell 1 .* has 2\.5"):
        cells_by_population(network, {"theta": [1, 2.5], "q": [1, 1]})


@pytest.mark.parametrize("key", ["jump", "adaptation.jump", "populations.E.adaptation.jump"])
def test_the_adaptation_is_changed_by_name(key):
    assert with_parameters(pdm.zerlaut_network(), {key: 6}) == pdm.zerlaut_network(jump=6)


def test_a_population_gains_an_adaptation_by_name():
    changed = with_parameters(Population(), {"jump": 0.1, "adaptation.tau": 50, "slope": 0.2})
    assert changed == Population(slope=0.2, adaptation=Adaptation(50, 0.1))
    with pytest.raises(ValueError, match="the adaptation of the population lacks tau"):
        with_parameters(Population(), {"jump": 0.1})


@pytest.mark.parametrize("cell", [Population(slope=0.1), Population(adaptation=Adaptation(50, 0.1))])
@pytest.mark.parametrize(
    "formula",
    [
        pdm.white_noise_rate,
        lambda cell: pdm.solve(cell, method="frozen"),
        lambda cell: pdm.rate_map(cell, [1], [1], method="frozen"),
        lambda cell: pdm.large_rate_expansion(cell, {"theta": [1], "q": [1]}),
    ],
)
def test_closed_forms_refuse_them_by_name(formula, cell):
    with pytest.raises(ValueError, match=r"is for leaky cells.*has (slope=0\.1|adaptation)"):
        formula(cell)
