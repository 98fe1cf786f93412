import numpy as np
import pytest

from pdm.model.network import Connection, Network, Population
from pdm.networks.ell import ell_network
from pdm.rates import solve
from pdm.theory.large_rate import large_rate_expansion, ratio_law

CELLS = {"theta": [0.8, 1.2], "q": [1.5, 0.5]}
LINEAR = ["synaptic_term", "drive_term", "leak_term"]


def driven(drive, sigma=0, reset=0):
    # A noiseless source, so that every solve of it is alike to many digits.
    populations = {"S": Population(2, sigma=0), "T": Population(drive, sigma, reset=reset)}
    return Network(populations, [Connection("S", "T", 1, 6.5)])


@pytest.mark.parametrize("reset", [0, -0.4])
@pytest.mark.parametrize("drive", [10, 40])
def test_the_printed_terms_leave_a_remainder_of_second_order(drive, reset):
    network = driven(drive, reset=reset)
    terms = large_rate_expansion(network, CELLS, rtol=1e-3 / 4, atol=1e-3 / 4)
    exact = solve(network, CELLS, method="frozen")["cell_rate"].values
    remainder = exact - sum(terms[name].values for name in [*LINEAR, "first_order_term"])
    z, leak = terms["small_parameter"].values, -2 * terms["leak_term"].values
    # Gregory's series alternates, and goes on as z²/24 − 19 z³/720.
    assert (remainder < leak * z**2 / 24).all()
    assert (remainder > leak * (z**2 / 24 - 19 * z**3 / 720)).all()


def test_the_first_term_is_proportional_to_q_over_theta():
    first, second = large_rate_expansion(driven(10), CELLS)["synaptic_term"].values
    assert first / second == pytest.approx((1.5 / 0.8) / (0.5 / 1.2))


def test_frozen_noise_adds_to_the_drive():
    noisy, shifted = (
        large_rate_expansion(driven(10, 2), CELLS, eta=0.5),
        large_rate_expansion(driven(11), CELLS),
    )
    for name in noisy.data_vars:
        assert noisy[name].values == pytest.approx(shifted[name].values)


def test_the_papers_average_cell_is_below_threshold_where_the_expansion_does_not_apply():
    terms = large_rate_expansion(ell_network(5), {"theta": [1], "q": [1]})
    assert terms["first_order_term"].isnull().all()
    assert all(np.isfinite(terms[name]).all() for name in LINEAR)


def test_the_expansion_needs_cells():
    with pytest.raises(ValueError, match="needs cells"):
        large_rate_expansion(ell_network(5), None)


def test_the_constant_of_the_law_leaves_residuals_orthogonal_to_it():
    rate_sd, ratio_sd = np.array([12.0, 9, 3]), np.array([0.4, 0.3, 0.2])
    assert (rate_sd - ratio_law(rate_sd, ratio_sd) * ratio_sd) @ ratio_sd == pytest.approx(0, abs=1e-12)


def test_cells_that_are_all_alike_have_no_law():
    with pytest.raises(ValueError, match="let theta or q vary"):
        ratio_law(np.zeros(2), np.zeros(2))
