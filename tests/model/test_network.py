import copy
import dataclasses
import math
import pickle

import numpy as np
import pytest

from pdm.model import limits
from pdm.model.drives import Samples, Sinusoid
from pdm.model.network import (
    Connection,
    Network,
    Population,
    as_network,
    connection_labels,
    output_populations,
)
from pdm.networks.ell import ell_network
from pdm.networks.tuned import tuned_network

VALID = {
    Population: {},
    Connection: {"source": "E", "target": "I", "strength": 1, "reversal": 2},
    Sinusoid: {"offset": 0, "amplitude": 1, "frequency": 5},
    Samples: {"time": [0, 1], "value": [0, 1]},
}
NOT_NUMBERS = {"source", "target", "rectify", "between", "noise_in_refractory"}
FIELDS = [(kind, field.name) for kind in VALID for field in dataclasses.fields(kind)]
MODELS = [
    Population(Samples([0, 1], [0, 2], "hold", 4)),
    ell_network(120),
    tuned_network(30, np.eye(3, 100, dtype=bool)),
]


@pytest.mark.parametrize(("kind", "name"), FIELDS)
def test_a_value_that_is_not_finite_or_of_the_wrong_type_is_named(kind, name):
    wrong = [math.nan, math.inf, -math.inf, 10**400, 1j, {}, [[math.nan]]]
    for value in wrong + ([3] if name in NOT_NUMBERS else ["1", True]):
        with pytest.raises(ValueError, match=name):
            kind(**VALID[kind] | {name: value})


@pytest.mark.parametrize(
    ("kind", "name", "value"),
    [
        (Population, "sigma", -0.1),
        (Population, "tau_m", 0),
        (Population, "tau_noise", -5),
        (Population, "tau_ref", -1),
        (Population, "threshold", 0),
        (Population, "reset", 2),
        (Population, "size", 0),
        (Population, "size", 2.5),
        (Population, "noise_in_refractory", "frozen"),
        (Connection, "strength", -1),
        (Connection, "tau_rise", 0),
        (Connection, "tau_decay", -2),
        (Connection, "alpha", -2),
        (Connection, "delay", -0.5),
        (Connection, "in_degree", 0),
        (Sinusoid, "frequency", 0),
        (Samples, "period", 0.5),
        (Samples, "between", "cubic"),
    ],
)
def test_a_value_out_of_range_is_named_and_quoted(kind, name, value):
    with pytest.raises(ValueError, match=f"{name}.*{value}"):
        kind(**VALID[kind] | {name: value})


def test_an_unknown_population_is_named_with_the_nearest_known_one():
    with pytest.raises(ValueError, match="'Exk'; did you mean 'Exc'"):
        Network({"Exc": Population()}, [Connection("Exk", "Exc", 1, 2)])


def test_a_cell_cannot_draw_more_inputs_than_there_are_sources():
    with pytest.raises(ValueError, match=r"in_degree.*10.*E->E has 11"):
        Network({"E": Population(size=10)}, [Connection("E", "E", 1, 2, in_degree=11)])


@pytest.mark.parametrize("populations", [{}, [Population()], {"": Population()}, {1: Population()}, {"E": 1}])
def test_a_network_needs_named_populations(populations):
    with pytest.raises(ValueError, match="population"):
        Network(populations)


def test_fixed_synapses_must_fit_both_populations():
    with pytest.raises(ValueError, match="3 targets × 2 sources"):
        Network(
            {"E": Population(size=2), "P": Population(size=3)},
            [Connection("E", "P", 1, 2, connected=np.ones((2, 3)))],
        )


def test_sizes_past_the_limits_are_refused():
    with pytest.raises(ValueError, match="limit"):
        Population(size=limits.CELLS + 1)
    with pytest.raises(ValueError, match="limit"):
        Network({f"p{i}": Population() for i in range(limits.POPULATIONS + 1)})


@pytest.mark.parametrize(("kind", "name"), FIELDS)
def test_no_parameter_can_be_reassigned(kind, name):
    with pytest.raises(dataclasses.FrozenInstanceError):
        setattr(kind(**VALID[kind]), name, 1)


def test_a_model_shares_nothing_with_the_containers_that_it_was_made_from():
    def parts():
        return np.array([0.0, 1.0]), np.ones((2, 2), dtype=bool)

    def made_from(values, matrix):
        populations = {
            "E": Population(Samples(values, values), size=2, drive_gain=values),
            "P": Population(size=2),
        }
        connections = [Connection("E", "P", 1, 2, connected=matrix)]
        network = Network(populations, connections)
        populations.clear()
        connections.clear()
        return network

    values, matrix = parts()
    network = made_from(values, matrix)
    values[:], matrix[:] = 7, False
    assert network == made_from(*parts())
    with pytest.raises(TypeError):
        network.populations["E"] = Population()
    with pytest.raises(ValueError, match="read-only"):
        np.asarray(network.connections[0].connected)[0, 0] = False


@pytest.mark.parametrize("model", MODELS)
def test_a_pickled_or_copied_model_is_equal_and_hashes_alike(model):
    for twin in pickle.loads(pickle.dumps(model)), copy.deepcopy(model):
        assert twin == model
        assert hash(twin) == hash(model)


def test_numpy_scalars_make_the_same_model_as_plain_numbers():
    assert Population(np.float32(0.5), size=np.int64(7), tau_m=np.array(4)) == Population(
        0.5, size=7, tau_m=4
    )


def test_a_file_name_in_place_of_a_model_points_to_load_model():
    with pytest.raises(TypeError, match="load_model"):
        as_network("model.toml")


def test_parallel_connections_get_distinct_labels():
    network = Network({"E": Population(), "P": Population()}, [Connection("E", "P", 1, 2)] * 2)
    assert connection_labels(network) == ["E->P", "E->P#2"]
    assert output_populations(network) == ["P"]
