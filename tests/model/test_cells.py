import numpy as np
import pytest

from pdm.model.cells import cells_by_population, checked_cells
from pdm.model.network import Connection, Network, Population
from pdm.model.result import model_result
from pdm.model.sampling import sample_cells
from pdm.networks.brunel import brunel_network
from pdm.networks.ell import ell_network
from pdm.networks.tuned import tuned_network

ONE_CELL = {"theta": [1], "q": [1]}


@pytest.mark.parametrize("sampling", ["quantiles", "random"])
@pytest.mark.parametrize("correlation", [-1, -0.2, 0, 0.9, 1])
def test_the_correlation_is_exact_and_leaves_q_and_the_moments_of_theta_alone(correlation, sampling):
    cells, plain = sample_cells(200, correlation, sampling=sampling), sample_cells(200, sampling=sampling)
    assert np.corrcoef(cells.theta, cells.q)[0, 1] == pytest.approx(correlation, abs=1e-12)
    assert cells.q.equals(plain.q)
    for moment in np.mean, np.std:
        assert moment(cells.theta.values) == pytest.approx(moment(plain.theta.values))


def test_quantiles_have_the_authors_narrower_spread():
    cells = sample_cells()
    assert cells.q.values == pytest.approx(np.linspace(0.5, 1.5, 1000))
    assert cells.theta.values.std() == pytest.approx(0.079, abs=5e-4)


def test_random_thresholds_have_mean_one_and_the_stated_spread():
    theta = sample_cells(100_000, sampling="random").theta.values
    assert (theta.mean(), theta.std()) == pytest.approx((1, 0.1), abs=1e-3)


def test_the_seed_fixes_the_cells():
    assert sample_cells(seed=3).identical(sample_cells(seed=3))
    assert not sample_cells(seed=3).equals(sample_cells(seed=4))


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ({"n": 0}, "n must be 1 or more"),
        ({"n": 10**12}, "limit"),
        ({"correlation": 1.1}, "correlation.*1.1"),
        ({"correlation": np.nan}, "correlation.*nan"),
        ({"n": 2, "correlation": 0.5}, "n of 3 or more"),
        ({"sigma_q": 2.5}, "sigma_q.*2.5"),
        ({"sigma_theta": 2, "correlation": 0.9}, "sigma_theta=2 is too large"),
        ({"sampling": "quantile"}, "did you mean 'quantiles'"),
        ({"seed": -1}, "seed"),
    ],
)
def test_a_sample_that_cannot_be_made_names_the_cause(arguments, complaint):
    with pytest.raises(ValueError, match=complaint):
        sample_cells(**arguments)


def test_cells_come_from_a_dict_a_data_frame_or_a_dataset():
    cells = sample_cells(5)
    for form in cells, cells.to_dataframe(), {"theta": list(cells.theta.values), "q": tuple(cells.q.values)}:
        checked = checked_cells(ell_network(), form)
        assert (checked.population, checked.theta.tolist()) == ("P", cells.theta.values.tolist())


@pytest.mark.parametrize(
    ("cells", "complaint"),
    [
        ({"theta": [1, -0.1], "q": [1, 1]}, "above the reset.*cell 1.*-0.1"),
        ({"theta": [1, 1], "q": [-2, 1]}, "q must be 0 or more.*cell 0.*-2"),
        ({"theta": [1, np.nan], "q": [1, 1]}, "theta must be finite.*cell 1"),
        ({"theta": [1, 1], "q": [1]}, "2 and 1"),
        ({"theta": [1]}, 'no "q"'),
        ("cells.csv", 'no "theta"'),
    ],
)
def test_a_bad_cell_is_named(cells, complaint):
    with pytest.raises(ValueError, match=complaint):
        checked_cells(ell_network(), cells)


def test_cells_belong_to_the_population_named_or_to_the_only_output():
    fork = Network(dict.fromkeys("SAB", Population()), [Connection("S", name, 1, 2) for name in "AB"])
    assert checked_cells(fork, ONE_CELL, "B").population == "B"
    with pytest.raises(ValueError, match=r"pick one of \['A', 'B'\]"):
        checked_cells(fork, ONE_CELL)
    assert checked_cells(fork, ONE_CELL, "S").population == "S"


def test_several_populations_may_have_cells_and_a_result_gives_them_back():
    network = brunel_network()
    given = {"I": {"theta": [21], "q": [1]}, "E": {"theta": [19, 18], "q": [1, 2]}}
    result = model_result(network, {}, {}, cells_by_population(network, given))
    assert result["cell_population"].values.tolist() == ["I", "E", "E"]
    assert cells_by_population(network, result)["E"].theta.tolist() == [19, 18]


@pytest.mark.parametrize(
    ("cells", "population", "complaint"),
    [
        ({"e": ONE_CELL}, None, "unknown population 'e'; did you mean 'E'"),
        ({"X": ONE_CELL}, None, "'X' is a Poisson source"),
        (ONE_CELL, "X", "'X' is a Poisson source"),
        (ONE_CELL, None, r"pick one of \['E', 'I'\]"),
        ({"E": ONE_CELL}, "E", "leave out population"),
    ],
)
def test_cells_need_a_population_that_can_have_them(cells, population, complaint):
    with pytest.raises(ValueError, match=complaint):
        cells_by_population(brunel_network(), cells, population)


def test_cells_of_the_blocked_network_are_still_pyramidal():
    assert checked_cells(ell_network(blocked=True), ONE_CELL).population == "P"


def test_a_tuned_network_takes_only_as_many_cells_as_it_has_wired():
    with pytest.raises(ValueError, match="exactly 3 cells; got 1"):
        checked_cells(tuned_network(5, np.ones((3, 100))), ONE_CELL)
