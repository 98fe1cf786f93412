import pytest

from pdm.model.drives import Sinusoid
from pdm.model.network import Population
from pdm.model.parameters import with_parameters
from pdm.networks.ell import ell_network


def test_a_dotted_key_changes_one_population_and_a_bare_key_all():
    changed = with_parameters(ell_network(), {"populations.E.sigma": 2, "tau_m": 7})
    assert [(p.sigma, p.tau_m) for p in changed.populations.values()] == [(2, 7), (1, 7), (0.75, 7)]


@pytest.mark.parametrize("key", ["connections.E->P.delay", "connections.1.delay"])
def test_a_connection_answers_to_its_label_and_its_index(key):
    assert [c.delay for c in with_parameters(ell_network(), {key: 3}).connections] == [0, 3, 20]


@pytest.mark.parametrize("key", ["offset", "drive.offset", "population.drive.offset"])
def test_a_lone_population_stays_lone(key):
    assert with_parameters(Population(Sinusoid(1, 1, 5)), {key: 2}) == Population(Sinusoid(2, 1, 5))


@pytest.mark.parametrize(
    ("key", "complaint"),
    [
        ("sigmaa", "did you mean 'sigma'"),
        ("populations.X.sigma", "no 'populations.X'"),
        ("populations.E.sigm", "did you mean 'sigma'"),
        ("populations.I.drive.offset", "no 'populations.I.drive'"),
    ],
)
def test_an_unknown_key_is_named(key, complaint):
    with pytest.raises(ValueError, match=complaint):
        with_parameters(ell_network(), {key: 1})


def test_frequency_needs_a_sinusoid():
    with pytest.raises(ValueError, match="sinusoidal drive"):
        with_parameters(Population(), {"frequency": 5})
