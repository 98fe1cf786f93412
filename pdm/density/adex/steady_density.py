"""The stationary density on given elements and lanes."""

import math
from typing import NamedTuple

import numpy as np

from pdm.density.adex.cell import AdexCell
from pdm.density.adex.elements import Elements, basis_of
from pdm.density.adex.lanes import lanes_of
from pdm.density.adex.mesh import faces_of
from pdm.density.adex.resolvent import generator_of
from pdm.density.grid.nodes import standard_nodes
from pdm.model.checks import Floats
from pdm.model.lazy import cached_property

DEGREE = 3  # of the polynomials in x


class Sizes(NamedTuple):
    fineness: float  # of the elements
    noise_degree: int  # of the polynomials in η
    nodes: int  # in w

    @property
    def lanes(self) -> int:
        return self.nodes * (2 * self.noise_degree + 1)


class Spread(NamedTuple):
    """The mean and the SD of w."""

    mean: float
    deviation: float


class SteadyDensity:
    """The density whose flux through the peak returns at the reset."""

    def __init__(self, cell: AdexCell, sizes: Sizes, spread: Spread, fastest: float = 0.0) -> None:
        self.cell = cell
        nodes, weights = standard_nodes(sizes.nodes)
        self.lanes = lanes_of(cell, spread.mean + spread.deviation * nodes, weights, sizes.noise_degree)
        reach = 2 * spread.deviation + abs(cell.dynamics.jump) / 2
        faces = faces_of(cell, (spread.mean - reach, spread.mean + reach), sizes.fineness, fastest)
        self.elements = Elements(*faces, basis_of(DEGREE))
        self.generator = generator_of(cell, self.elements, self.lanes)
        self._solve()

    def _solve(self) -> None:
        self.resolvent = self.generator.resolvent(0.0)
        self.traces = self.echo(self.lanes.unit[:, None])
        self.density: Floats = self.resolvent.density(self.traces)
        # A rate too low for the elements may come out with either sign, and its density then has the same.
        self.rate = 1 / float(self.masses(self.density)[:, 0].sum() + self.cell.refractory)
        self.traces *= self.rate
        self.density *= self.rate

    def echo(self, fired: Floats) -> Floats:
        """The values on the faces that follow from all later spikes, after these.

        Those go on for ever, so the stationary flux is taken off until they add up to what `fired` does.
        """
        unit, returned = self.lanes.unit, self.resolvent.returned
        return returned @ np.linalg.solve(np.eye(unit.size) - returned[0] + np.outer(unit, unit), fired)

    def masses(self, density: Floats, weight: Floats | float = 1.0) -> Floats:
        """Lanes × cases: the mass of the cells that are not refractory, times a function of x."""
        return np.einsum("ei,einc->nc", self.elements.integrals(weight), density) * self.lanes.unit[:, None]

    @cached_property
    def spread(self) -> Spread:
        """The refractory cells count with the w that they have halfway."""
        cell, dynamics, lanes = self.cell, self.cell.dynamics, self.lanes
        at_reset = dynamics.coupling * (dynamics.rest - 1)
        fired = lanes.w + dynamics.jump - at_reset
        elapsed = dynamics.decay * cell.refractory
        w = np.append(lanes.w, at_reset + fired * (-math.expm1(-elapsed) / elapsed if elapsed else 1.0))
        masses = np.append(self.masses(self.density), cell.refractory * self.traces[0, :, 0] * lanes.unit)
        mean = float(masses @ w)
        return Spread(mean, math.sqrt(abs(masses @ (w - mean) ** 2)))
