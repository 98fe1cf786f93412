"""What an exponential or adapting cell adds to the leaky one, in the units of the table of inputs.

There x = 0 is the voltage at which a cell fires, x = 1 is the reset, and time is in units of τ_m:

    dx/dt = −drive − conductance · x − slope · exp((onset − x) / slope) + w − noise
    dw/dt = decay · (coupling · (rest − x) − w),    and w rises by `jump` at each spike
"""

from typing import NamedTuple

import numpy as np

from pdm.model.checks import Floats
from pdm.model.network import Population

UPSWING = 16  # slopes above θ; from there v reaches any peak within 1e-7 τ_m


class Dynamics(NamedTuple):
    slope: float = 0.0
    onset: float = 0.0  # the x of θ
    decay: float = 1.0  # τ_m over the adaptation's tau
    jump: float = 0.0
    coupling: float = 0.0
    rest: float = 0.0

    @property
    def adapts(self) -> bool:
        return self.jump != 0 or self.coupling != 0


def firing_voltage(population: Population, theta: Floats) -> Floats:
    """The voltage at which cells with these thresholds count as having fired."""
    if population.slope == 0:
        return theta
    highest = np.maximum(theta, population.reset) + UPSWING * population.slope
    return highest if population.peak is None else np.minimum(highest, population.peak)


def dynamics_of(population: Population, theta: float) -> Dynamics:
    top = float(firing_voltage(population, np.array(theta)))
    span = top - population.reset
    dynamics = Dynamics(population.slope / span, (top - theta) / span)
    if (adaptation := population.adaptation) is None:
        return dynamics
    return dynamics._replace(
        decay=population.tau_m / adaptation.tau,
        jump=adaptation.jump / span,
        coupling=adaptation.coupling,
        rest=0.0 if adaptation.rest is None else (top - adaptation.rest) / span,
    )
