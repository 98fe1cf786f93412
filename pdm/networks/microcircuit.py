"""The cortical microcircuit of Potjans & Diesmann (2014), Cereb Cortex 24:785. Voltages are in mV.

The values are those of the authors' model for NEST, INM-6/microcircuit-PD14-model.
"""

import math

from pdm.model.network import Network, Population
from pdm.model.synapses import Poisson, Synapses

NAMES = "L23E", "L23I", "L4E", "L4I", "L5E", "L5I", "L6E", "L6I"
SIZES = dict(zip(NAMES, (20683, 5834, 21915, 5479, 4850, 1065, 14395, 2948), strict=True))
EXTERNAL_IN_DEGREES = dict(zip(NAMES, (1600, 1500, 2100, 1900, 2000, 1900, 2900, 2100), strict=True))
# That a pair of cells has a synapse or more, targets × sources.
PROBABILITIES = (
    (0.1009, 0.1689, 0.0437, 0.0818, 0.0323, 0.0, 0.0076, 0.0),
    (0.1346, 0.1371, 0.0316, 0.0515, 0.0755, 0.0, 0.0042, 0.0),
    (0.0077, 0.0059, 0.0497, 0.135, 0.0067, 0.0003, 0.0453, 0.0),
    (0.0691, 0.0029, 0.0794, 0.1597, 0.0033, 0.0, 0.1057, 0.0),
    (0.1004, 0.0622, 0.0505, 0.0057, 0.0831, 0.3726, 0.0204, 0.0),
    (0.0548, 0.0269, 0.0257, 0.0022, 0.06, 0.3158, 0.0086, 0.0),
    (0.0156, 0.0066, 0.0211, 0.0166, 0.0572, 0.0197, 0.0396, 0.2252),
    (0.0364, 0.001, 0.0034, 0.0005, 0.0277, 0.008, 0.0658, 0.1443),
)
WEIGHT = 3.51234  # mV of drive, which moves the voltage by 0.15 mV
TAU = 0.5  # ms
EXTERNAL_RATE = 8.0  # Hz


def microcircuit(wiring: str = "random") -> Network:
    """77,169 cells under 1 mm² of cortex: E and I in layers 2/3, 4, 5 and 6, and the Poisson source X.

    Args:
        wiring: ``"random"`` draws the synapses between the layers, as published. ``"fixed"`` gives each
            cell the mean number, as most mean-field studies do.
    """
    populations: dict[str, Population | Poisson] = {
        name: Population(-65, 0, 10, tau_ref=2, threshold=-50, reset=-65, size=size)
        for name, size in SIZES.items()
    }
    synapses = []
    for target, row in zip(NAMES, PROBABILITIES, strict=True):
        synapses += [_between(source, target, p, wiring) for source, p in zip(NAMES, row, strict=True) if p]
        synapses.append(Synapses("X", target, EXTERNAL_IN_DEGREES[target], WEIGHT, tau=TAU))
    return Network(populations | {"X": Poisson(EXTERNAL_RATE)}, synapses)


def _between(source: str, target: str, probability: float, wiring: str) -> Synapses:
    count = math.log1p(-probability) / math.log1p(-1 / (SIZES[source] * SIZES[target]))
    weight, delay = (WEIGHT, 1.5) if source.endswith("E") else (-4 * WEIGHT, 0.75)
    if (source, target) == ("L4E", "L23E"):
        weight *= 2
    return Synapses(
        source,
        target,
        count / SIZES[target],
        weight,
        tau=TAU,
        delay=delay,
        weight_sd=0.1 * abs(weight),
        delay_sd=0.5 * delay,
        wiring=wiring,
        multapses=True,
    )
