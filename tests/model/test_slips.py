from dataclasses import replace

import pytest

import pdm
from pdm import Adaptation, Network, Poisson, Population, Synapses
from pdm.model.document import from_document

MILLIVOLTS = Population(-55, 2, threshold=-50, reset=-60, size=4000)
VOLTS = Population(-0.055, 0.002, threshold=-0.05, reset=-0.06)


def network(*synapses, cells=MILLIVOLTS):
    return Network({"A": cells, "B": cells, "X": Poisson(10)}, [Synapses("X", "A", 1000, 1e-4), *synapses])


SLIPS = {
    "threshold is at its default": lambda: Population(-55, reset=-60),
    "reset is at its default": lambda: Population(-55, threshold=-50, slope=2),
    "includes the resting potential": lambda: Population(threshold=-50, reset=-60),
    "sigma is 1, which looks like mV": lambda: Population(0.015, threshold=0.02, reset=0.01),
    "drive is -55, which looks like mV": lambda: replace(VOLTS, drive=-55),
    "drive is -0.055, which looks like V": lambda: replace(MILLIVOLTS, drive=-0.055),
    "rest is -0.07, which looks like V": lambda: replace(MILLIVOLTS, adaptation=Adaptation(99, 1, 1, -0.07)),
    "B->A, reversal is -0.08": lambda: network(Synapses("B", "A", 10, 1, tau=5, reversal=-0.08)),
    "B->A, weight is -9": lambda: network(Synapses("B", "A", 10, -9, tau=5), cells=VOLTS),
    "A->B is 0.2, .* probability.* 800 here": lambda: network(Synapses("A", "B", 0.2, 0.1)),
    "B->B is 0.1, .* probability": lambda: network(Synapses("A", "B", 50, 1), Synapses("B", "B", 0.1, 1)),
    "tau_rise .* seconds": lambda: Synapses("A", "B", 1, 1, tau=5, tau_rise=0.001),
}


@pytest.mark.parametrize("message", SLIPS)
def test_a_likely_slip_is_named_once_at_the_users_line(message):
    with pytest.warns(UserWarning, match=message) as caught:
        SLIPS[message]()
    assert [each.filename for each in caught] == [__file__]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "build",
    [
        pdm.ell_network,
        pdm.brunel_network,
        pdm.cuba_network,
        pdm.microcircuit,
        pdm.zerlaut_network,
        lambda: replace(MILLIVOLTS, drive=0),
        lambda: Population(reset=-2),
        lambda: Population(threshold=0.01),
        lambda: network(Synapses("A", "A", 1, 0.1), Synapses("X", "B", 0.5, 1)),
        lambda: network(Synapses("A", "B", 0.3, 0.1), Synapses("B", "A", 80, 0.1)),
        lambda: network(Synapses("B", "A", 10, 6.7, tau=5, reversal=-0.08), cells=VOLTS),
    ],
)
def test_a_model_that_is_meant_gets_no_warning(build):
    build()


@pytest.mark.parametrize(
    ("population", "connection", "meant"),
    [
        ({}, {"weight": 1, "tau_syn": 5}, "tau"),
        ({}, {"weight": 1, "tau_decay": 5}, "tau"),
        ({}, {"strength": 1, "tau_syn": 5}, "tau_decay"),
        ({}, {"weight": 1, "E_rev": 0}, "reversal"),
        ({"V_th": 2}, {}, "threshold"),
        ({"t_ref": 2}, {}, "tau_ref"),
        ({"Delta_T": 2}, {}, "slope"),
        ({"adaptation": {"tau": 99, "b": 1}}, {}, "jump"),
    ],
)
def test_another_tools_name_for_a_parameter_gets_ours_as_the_hint(population, connection, meant):
    with pytest.raises(ValueError, match=f"did you mean '{meant}'"):
        from_document({"populations": {"A": population}, "connections": [connection]})
