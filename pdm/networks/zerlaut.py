"""The network of Zerlaut et al. (2018), J Comput Neurosci 44:45, in mV and with a leak of 10 nS."""

from pdm.model import checks
from pdm.model.adaptation import Adaptation
from pdm.model.network import Network, Population
from pdm.model.synapses import Poisson, Synapses

REST = -65.0  # mV
# source: in-degree, weight (relative to the leak) and reversal (mV)
SYNAPSES = {"E": (400, 0.1, 0.0), "I": (100, 0.5, -80.0), "X": (400, 0.1, 0.0)}


def zerlaut_network(rate: float = 4, jump: float = 2) -> Network:
    """Regular-spiking AdEx cells E, fast-spiking exponential cells I, and the Poisson source X.

    Args:
        rate: The rate (Hz) of each external train.
        jump: The rise of E's adaptation at each spike (mV): b / g_L.
    """
    adaptation = Adaptation(500, checks.number("jump", jump), coupling=0.4, rest=REST)
    populations: dict[str, Population | Poisson] = {
        "E": _cells(8000, slope=2, peak=-40, adaptation=adaptation),
        "I": _cells(2000, slope=0.5, peak=-47.5, adaptation=None),
        "X": Poisson(rate),
    }
    synapses = [
        Synapses(source, target, in_degree, weight, tau=5, reversal=reversal, delay=0.1)
        for target in ("E", "I")
        for source, (in_degree, weight, reversal) in SYNAPSES.items()
    ]
    return Network(populations, synapses)


def _cells(size: int, slope: float, peak: float, adaptation: Adaptation | None) -> Population:
    return Population(
        drive=REST,
        sigma=0,
        tau_m=20,
        tau_ref=5,
        threshold=-50,
        reset=REST,
        size=size,
        slope=slope,
        peak=peak,
        adaptation=adaptation,
    )
