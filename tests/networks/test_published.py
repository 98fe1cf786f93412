import numpy as np
import pytest

import pdm
from pdm.model.network import neurons
from tests.reference import PUBLISHED


def test_the_microcircuit_has_its_published_cells_and_300_million_synapses():
    network, published = pdm.microcircuit(), PUBLISHED["microcircuit"]
    sizes = {name: each.size for name, each in neurons(network).items()}
    assert sizes == dict(zip(published["populations"], published["size"], strict=True))
    inner = [c for c in network.connections if c.source != "X"]
    assert sum(c.in_degree * sizes[c.target] for c in inner) == pytest.approx(3e8, rel=0.01)
    probability = np.zeros((8, 8))
    for c in inner:
        probability[list(sizes).index(c.target), list(sizes).index(c.source)] = c.in_degree / sizes[c.source]
    assert -np.expm1(-probability) == pytest.approx(np.array(published["probability_target_by_source"]))


def test_brunels_eta_is_the_external_rate_over_10_hz():
    assert pdm.brunel_network(eta=0.9).populations["X"].rate == pytest.approx(9)


def test_cuba_connects_one_pair_in_fifty():
    network = pdm.cuba_network()
    assert {c.in_degree / network.populations[c.source].size for c in network.connections} == {0.02}
