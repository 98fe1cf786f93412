"""The network of Ly & Marsat (2018): granule cells E, interneurons I and pyramidal cells P."""

from typing import Any

import numpy as np

from pdm.model import checks
from pdm.model.drives import Sinusoid
from pdm.model.network import Connection, Network, Population, as_network
from pdm.model.parameters import with_parameters

EXCITATORY, INHIBITORY = 6.5, -0.5  # reversal potentials


def afferent_drive(frequency: float) -> Sinusoid:
    """The paper's drive, whose offset and amplitude run linearly from 5 to 120 Hz and are level outside."""
    frequency = checks.number("frequency", frequency, "Hz", above=0)
    offset, amplitude = (float(np.interp(frequency, [5, 120], ends)) for ends in ([0.35, 0.40], [0.35, 0.55]))
    return Sinusoid(offset, amplitude, frequency)


def ell_network(frequency: float = 5, blocked: bool = False, **overrides: Any) -> Network:
    """The paper's feedforward network E → I → P, with a direct connection E → P.

    Args:
        frequency: φ, the drive's frequency (Hz).
        blocked: Remove the connections into P.
        overrides: ``offset`` or ``amplitude`` of the drive; any `Population` parameter, which then
            holds for all three; or dotted keys, as in ``**{"populations.E.sigma": 0.8}``.
    """
    drive = afferent_drive(frequency)
    populations = {
        "E": Population(drive, sigma=1, tau_ref=0.5, size=200),
        "I": Population(0, sigma=1, tau_ref=0.5, size=200),
        "P": Population(drive, sigma=0.75, tau_ref=1, size=1000),
    }
    connections = [Connection("E", "I", 2.7, EXCITATORY)]
    if not checks.flag("blocked", blocked):
        connections += [
            Connection("E", "P", 2.3, EXCITATORY, delay=20, in_degree=40),
            Connection("I", "P", 1.0, INHIBITORY, delay=20, in_degree=40),
        ]
    return as_network(with_parameters(Network(populations, connections), overrides))
