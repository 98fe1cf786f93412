import numpy as np
import pytest

from pdm.model.sampling import sample_cells
from pdm.networks.tuned import (
    band_connections,
    effective_correlation,
    tuned_network,
    tuning,
    wedge_connections,
)

CELLS = sample_cells(sigma_theta=0.2)
WIRINGS = [(band_connections, "network-1.npz", 41.9), (wedge_connections, "network-2.npz", 35.7)]


@pytest.mark.parametrize("frequency", [0.1, 5, 30, 61.25, 100])
def test_the_pair_nearest_the_mode_of_the_tuning_is_driven_most(frequency):
    gain = tuning(frequency)
    assert gain.max() == 1.5
    assert gain[::2].tolist() == gain[1::2].tolist()
    mode = 125 * 19 / (21.52 * 125 / frequency - 2)
    assert 1.25 + 2.5 * (gain.argmax() // 2) == pytest.approx(mode, abs=1.3)


def test_tuning_follows_the_beta_shape_of_appendix_b():
    x = np.repeat(np.arange(1.25, 125, 2.5), 2) / 125
    beta = x**19 * (1 - x) ** (21.52 * 125 / 60 - 21)
    assert tuning(60) == pytest.approx(1.5 * beta / beta.max())


def test_one_matrix_connects_both_kinds_of_input_with_the_papers_weights():
    connected = band_connections(CELLS)
    network = tuned_network(30, connected)
    inputs = [c for c in network.connections if c.target == "P"]
    assert [c.strength / c.in_degree for c in inputs] == pytest.approx([0.0575, 0.025])
    assert all(np.array_equal(c.connected, connected) for c in inputs)
    assert [p.size for p in network.populations.values()] == [100, 100, 1000]
    assert network.populations["E"].drive_gain == tuple(tuning(30))


@pytest.mark.parametrize(("connect", "file", "in_degree"), WIRINGS)
def test_wiring_is_seeded_and_about_as_dense_as_the_authors(connect, file, in_degree):
    connected = connect(CELLS, seed=1)
    assert connected.sum(axis=1).mean() == pytest.approx(in_degree, rel=0.05)
    assert np.array_equal(connected, connect(CELLS, seed=1))
    assert not np.array_equal(connected, connect(CELLS, seed=2))


@pytest.mark.parametrize(("connect", "file", "in_degree"), WIRINGS)
def test_wiring_differs_from_the_authors_no_more_than_two_draws_do(authors_data, connect, file, in_degree):
    with np.load(authors_data / file) as authors:
        ours = connect(authors, seed=0)
        assert np.mean(ours != authors["connected"]) < 1.2 * np.mean(ours != connect(authors, seed=1))


@pytest.mark.parametrize("connect", [band_connections, wedge_connections])
def test_the_effective_correlation_falls_from_positive_to_negative_with_frequency(connect):
    low, middle, high = (effective_correlation(CELLS, connect(CELLS), f) for f in (5, 62.5, 120))
    assert low > 0.7 > middle > -0.7 > high


def test_with_all_connected_the_effective_correlation_is_the_plain_one():
    assert effective_correlation(sample_cells(50, 0.4), np.ones((50, 100)), 20) == pytest.approx(0.4)


@pytest.mark.parametrize(
    ("frequency", "connected", "complaint"),
    [
        (126, np.ones((2, 100)), "at most 125 Hz"),
        (5, np.ones((100, 2)), "cells × 100"),
        (5, np.full((2, 100), 0.5), "row 0, column 0 has 0.5"),
    ],
)
def test_a_tuned_network_that_cannot_be_made_names_the_cause(frequency, connected, complaint):
    with pytest.raises(ValueError, match=complaint):
        tuned_network(frequency, connected)
