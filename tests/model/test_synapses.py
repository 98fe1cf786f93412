import pytest

import pdm
from pdm import Connection, Network, Poisson, Population, Samples, Sinusoid, Synapses
from pdm.model.document import from_document, to_document
from pdm.model.parameters import with_parameters

BOTH = {"E": Population(size=10), "X": Poisson(5)}


@pytest.mark.parametrize(
    ("build", "complaint"),
    [
        (lambda: Poisson(-2), "rate must be 0 or more.*got -2"),
        (lambda: Poisson(Sinusoid(1, 3, 5, rectify=False)), "got -2, so raise it or rectify it"),
        (lambda: Poisson(Samples([0], [1], before=-1)), "got -1"),
        (lambda: Synapses("X", "E", 1, 1, reversal=0), "tau must be above 0 for a conductance"),
        (lambda: Synapses("X", "E", 1, -1, tau=1, reversal=0), "low reversal.*got -1"),
        (lambda: Synapses("X", "E", 1, 1, tau_rise=1), "drop tau_rise"),
        (lambda: Synapses("X", "E", 1, 0, weight_sd=1), "no sign"),
        (lambda: Synapses("X", "E", -1, 1), "in_degree must be 0 or more"),
        (lambda: Synapses("X", "E", 1, 1, wiring="rand"), "did you mean 'random'"),
        (lambda: Network(BOTH, [Synapses("E", "X", 1, 1)]), 'onto the Poisson source "X"'),
        (lambda: Network(BOTH, [Synapses("E", "E", 11, 1, wiring="random")]), "size, 10.*has 11"),
        (lambda: Network(BOTH, [Connection("X", "E", 1, 2)]), "give in_degree"),
        (lambda: Network({"X": Poisson(1)}), "add a Population"),
        (lambda: Population(white=-1), "white must be 0 or more"),
    ],
)
def test_bad_input_is_named_with_its_remedy(build, complaint):
    with pytest.raises(ValueError, match=complaint):
        build()


@pytest.mark.parametrize("network", [pdm.brunel_network(), pdm.cuba_network(), pdm.microcircuit()])
def test_a_published_network_survives_its_document(network):
    assert from_document(to_document(network)) == network


def test_a_bare_key_passes_poisson_sources_by_and_a_dotted_one_reaches_them():
    network = Network(BOTH | {"Y": Poisson(Sinusoid(5, 1, 10))})
    changes = {"white": 2, "frequency": 3, "populations.X.rate": 7, "populations.Y.rate.offset": 4}
    assert with_parameters(network, changes) == Network(
        {"E": Population(size=10, white=2), "X": Poisson(7), "Y": Poisson(Sinusoid(4, 1, 3))}
    )
