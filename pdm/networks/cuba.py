"""The CUBA benchmark of Brette et al. (2007), J Comput Neurosci 23:349, with Brian2's values in mV."""

from pdm.model.network import Network, Population
from pdm.model.synapses import Synapses

SIZES = {"E": 3200, "I": 800}
# source: in-degree, weight (mV) and tau (ms)
SYNAPSES = {"E": (64, 1.62, 5.0), "I": (16, -9.0, 10.0)}


def cuba_network(wiring: str = "random") -> Network:
    """4000 cells with current synapses in populations E and I, whose only noise is each other's spikes.

    Args:
        wiring: ``"random"`` connects each pair with probability 0.02, as published. ``"fixed"`` gives
            each cell exactly the mean number of synapses.
    """
    populations = {
        name: Population(-49, 0, 20, tau_ref=5, threshold=-50, reset=-60, size=size)
        for name, size in SIZES.items()
    }
    synapses = [
        Synapses(source, target, in_degree, weight, tau=tau, wiring=wiring)
        for target in SIZES
        for source, (in_degree, weight, tau) in SYNAPSES.items()
    ]
    return Network(populations, synapses)
