"""An exponential or adapting cell under constant inputs."""

import math
from typing import NamedTuple

import numpy as np

from pdm.density.inputs.dynamics import Dynamics
from pdm.model.checks import Floats

FAST_UPSWING = 10.0  # times the noise: a speed at the peak that leaves no cell waiting there


class AdexCell(NamedTuple):
    """A row of the table of inputs, and the cell's own constants in the same units."""

    drive: float
    conductance: float
    sigma: float
    noise_rate: float
    white: float
    refractory: float
    held: bool
    dynamics: Dynamics

    @property
    def row(self) -> Floats:
        return np.array(self[:5])

    def speed(self, x: Floats) -> Floats:
        """How fast v rises at these x, with neither w nor noise."""
        slope, onset = self.dynamics.slope, self.dynamics.onset
        upswing = slope * np.exp((onset - x) / slope) if slope else 0.0
        return self.drive + self.conductance * x + upswing

    @property
    def bottleneck(self) -> float:
        """The x, between reset and peak, at which v rises most slowly."""
        return min(max(self.dynamics.onset - self.dynamics.slope * math.log(self.conductance), 0.0), 1.0)

    @property
    def surplus(self) -> float:
        """The speed there: by how much the drive exceeds the least that makes the cell fire."""
        return float(self.speed(np.array(self.bottleneck)))

    @property
    def deviation(self) -> float:
        """The SD of the free voltage."""
        coloured = self.sigma**2 / (self.conductance + self.noise_rate)
        return math.sqrt((coloured + self.white) / (2 * self.conductance))

    @property
    def has_edge(self) -> bool:
        """Whether cells may reach the peak slowly, so that the density has an edge there."""
        upswing = float(self.speed(np.zeros(1))[0]) - self.surplus
        return upswing <= FAST_UPSWING * (self.conductance * self.deviation + self.sigma)

    @property
    def slowest(self) -> float:
        """The rate at which it forgets."""
        of_w = self.dynamics.decay if self.dynamics.adapts else math.inf
        return min(self.conductance, self.noise_rate if self.sigma else math.inf, of_w)

    @property
    def resting_w(self) -> float:
        """That of a cell without noise that never fires."""
        slope, onset, _, _, coupling, rest = self.dynamics
        x = free = (coupling * rest - self.drive) / (self.conductance + coupling)
        for _ in range(200 if slope and coupling else 0):
            x = max(free - slope * math.exp(min((onset - x) / slope, 50)) / (self.conductance + coupling), 0)
        return coupling * (rest - x)
