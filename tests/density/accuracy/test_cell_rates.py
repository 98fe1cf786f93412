"""Many cells from few solves."""

import numpy as np
import pytest

import pdm
from pdm import Population
from pdm.runtime import threads
from tests import cell_laws
from tests.reference import RATES


def few_of(cells, count=6):
    return cells.isel(cell=slice(None, None, cells.sizes["cell"] // count))


@pytest.mark.parametrize(
    "model", [pdm.ell_network(5), pdm.ell_network(120), Population(0.95, 0.1)], ids=["5", "120", "weak noise"]
)
def test_interpolated_cells_are_within_their_error_of_cells_solved_alone(model):
    many = few_of(pdm.solve(model, pdm.sample_cells(2000, sigma_theta=0.15, sampling="random")))
    alone = pdm.solve(model, many, rtol=2e-4, atol=1e-5)
    difference = np.abs(many["cell_rate"].values - alone["cell_rate"].values)
    assert (difference <= many["cell_rate_error"].values + alone["cell_rate_error"].values).all()


def test_a_large_map_costs_no_more_solves_than_a_small_one():
    small, large = (
        pdm.rate_map(pdm.ell_network(), np.linspace(0.8, 1.2, n), np.linspace(0.5, 1.5, n)) for n in (20, 300)
    )
    assert large.attrs["cells_solved"] == small.attrs["cells_solved"] < 100


def test_a_map_that_reaches_into_silence_is_within_its_error_of_cells_solved_alone():
    network = pdm.ell_network(120, **{"populations.P.sigma": 0.35})
    whole = pdm.rate_map(network, np.linspace(0.7, 1.4, 29), np.linspace(0.5, 1.5, 21))
    some = whole.isel(theta=[3, 16, 27], q=[1, 12])
    alone = pdm.rate_map(network, some["theta"], some["q"], rtol=2e-4, atol=1e-7)
    assert whole["mean_rate"].min() < 1e-4
    assert (whole["mean_rate"] > 0).all()
    difference = abs(some["mean_rate"] - alone["mean_rate"])
    assert (difference <= some["mean_rate_error"] + alone["mean_rate_error"]).all()


def test_the_average_course_of_interpolated_cells_is_that_of_the_cells_solved_alone():
    network, cells = pdm.ell_network(120), pdm.sample_cells(100)
    together = pdm.solve(network, cells).sel(population="P")
    parts = [pdm.solve(network, cells.isel(cell=slice(first, None, 5))) for first in range(5)]
    courses = [
        np.interp(together["time"], part["time"], part["rate"].sel(population="P"), period=1000 / 120)
        for part in parts
    ]
    allowed = together["rate_error"].max() + max(part["rate_error"].max() for part in parts)
    assert together["rate"].values == pytest.approx(np.mean(courses, axis=0), abs=allowed.item())


def test_the_kink_of_noiseless_cells_is_not_smoothed_over():
    theta = np.linspace(0.6, 1.5, 40)
    rates = pdm.solve(Population(1.2, 0), {"theta": theta, "q": np.ones(40)})["cell_rate"].values
    firing = theta < 1.2 - 1e-9
    assert rates[firing] == pytest.approx(-100 / np.log(1 - theta[firing] / 1.2), rel=1e-3)
    assert rates[theta > 1.2 + 1e-9].max() < 1e-3


def test_the_populations_rate_is_the_average_of_its_cells_reference_rates():
    case = RATES["networks"][-1]
    theta, q, rate, uncertainty = (
        np.tile([cell[key] for cell in case["pyramidal"]], 40)
        for key in ("theta", "q", "rate", "uncertainty")
    )
    result = pdm.solve(pdm.ell_network(case["frequency"]), {"theta": theta, "q": q}).sel(population="P")
    assert result["mean_rate"] == pytest.approx(result["cell_rate"].mean().item(), rel=1e-12)
    expected = pytest.approx(rate.mean(), abs=1e-3 * rate.mean() + uncertainty.mean())
    assert result["mean_rate"].item() == expected
    assert result["rate"].mean().item() == expected


def error_ratios(solve, truth):
    result = solve()
    assert result.attrs["tolerance_met"]
    np.testing.assert_allclose(result["cell_rate"], truth, rtol=1e-3, atol=1e-3)
    return abs(result["cell_rate"].values - truth) / result["cell_rate_error"].values


@pytest.mark.filterwarnings("ignore::pdm.ApproximationWarning")
class TestWideLaws:
    """Their rates bend sharply, or fall silent, within the cells' range."""

    @pytest.mark.parametrize("stepped", [False, True])
    def test_cells_over_a_wide_range_of_q_are_within_their_error_of_siegerts_rates(self, stepped):
        cells = {"theta": np.full(300, 20.0), "q": np.linspace(0.1, 8, 300)}
        solve, truth = cell_laws.driven(cell_laws.CELL, cells, 200, -0.1, 11, stepped)
        ratios = error_ratios(solve, truth)
        # In time steps, the estimate is short for a cell that is solved alone too, if it is all but silent.
        assert ratios[truth > 0.01 * stepped].max() <= 1
        assert ratios.max() < 3

    @pytest.mark.parametrize("width", [0.3, 0.5, 1.0])
    def test_so_are_cells_with_a_lognormal_q_in_a_loop(self, width):
        cells = {"theta": np.full(300, 20.0), "q": np.random.default_rng(0).lognormal(0, width, 300)}
        assert error_ratios(*cell_laws.looped(cell_laws.CELL, cells, 200, -0.1)).max() <= 1

    @pytest.mark.parametrize("problem", [cell_laws.driven_problem, cell_laws.looped_problem])
    def test_the_error_covers_cells_of_random_laws(self, problem):
        ratios = [error_ratios(*problem(np.random.default_rng([1, seed]))) for seed in range(10)]
        assert np.mean([np.mean(each <= 1) for each in ratios]) >= 0.97
        assert max(map(np.max, ratios)) < 3


def test_a_cell_with_q_of_0_is_a_blocked_cell():
    deaf, blocked = (
        pdm.rate_map(pdm.ell_network(120, flag), [1], [q]) for flag, q in ((False, 0), (True, 1))
    )
    assert deaf["mean_rate"].item() == pytest.approx(blocked["mean_rate"].item(), rel=2e-3)


def test_cells_keep_their_order_and_may_repeat():
    result = pdm.solve(Population(0.8), {"theta": [1.2, 0.8, 1.2, 1], "q": [1, 1, 1, 1]})
    high, low, again, middle = result["cell_rate"].values
    assert high == again < middle < low


def test_the_result_does_not_depend_on_the_number_of_threads(monkeypatch):
    def solved_on(count):
        # numba's own setting would cap the count, at 1 under NUMBA_NUM_THREADS=1.
        monkeypatch.setattr(threads, "thread_count", lambda: count)
        return pdm.solve(pdm.ell_network(120), pdm.sample_cells())

    assert solved_on(1).identical(solved_on(3))
