"""How many nodes in w a cell needs, and what error so few may leave."""

import math
from typing import NamedTuple

from pdm.density.grid.free_voltage import AdexNodes
from pdm.density.grid.mean_adaptation import RATE, burst_readiness, rough_states
from pdm.density.grid.nodes import drift_matrix, standard_nodes
from pdm.density.inputs.dynamics import Dynamics
from pdm.density.inputs.level import GRID_RATIO
from pdm.density.inputs.table import CONDUCTANCE, INPUTS, free_deviation
from pdm.model.checks import Floats

# In time, for each unit of fineness: nodes in w, and more for each of SD of a jump.
NODES, NODES_PER_JUMP = 1.2, 0.85
FEWEST_NODES = 4  # at level 0
MOST_NODES = 22  # more would magnify the errors of the flow in v at each jump
LARGEST_JUMP = 8.0
NODE_ERROR, BURST_ERROR = 0.03, 0.09  # relative: the envelope with no nodes, and more for cells that burst


class Coarseness(NamedTuple):
    """How coarse a cell's adaptation is against its noise. It needs nodes in step with `jump`."""

    jump: float = 0.0  # how far a jump of w moves the voltage, in SDs
    readiness: float = 0.0  # to burst

    def error(self, nodes: int) -> float:
        """The error swings as nodes are added, so two levels can agree by chance. This is its envelope."""
        return (NODE_ERROR + BURST_ERROR * self.readiness) * math.exp(-nodes / (self.jump + 1e-100))


def coarseness_of(row: Floats, dynamics: Dynamics, refractory: float) -> Coarseness:
    """A jump counts for less where w sums many of them, unless they come in bursts."""
    jump = abs(dynamics.jump) / (row[CONDUCTANCE] * float(free_deviation(row)) + 1e-100)
    summed = max(rough_states(row[None], dynamics, refractory)[0, RATE] / dynamics.decay, 1.0)
    readiness = burst_readiness(row, dynamics)
    return Coarseness(min(jump, LARGEST_JUMP) / summed ** ((1 - readiness) / 2), readiness)


def nodes_for(
    table: Floats, dynamics: Dynamics, refractory: float, fineness: float, level: int
) -> tuple[AdexNodes, float]:
    """The nodes for a cell under about these rows of inputs, and the envelope of their error.

    `fineness` is that of level 0. An error of 1 means that the level is past the most nodes.
    """
    count, error = 1, 0.0
    if dynamics.adapts:
        coarseness = coarseness_of(table[:, :INPUTS].mean(axis=0), dynamics, refractory)
        first = min((NODES + NODES_PER_JUMP * coarseness.jump) * fineness, MOST_NODES / GRID_RATIO)
        count = max(round(first * GRID_RATIO**level), FEWEST_NODES + level, 3)
        # Levels with the same nodes would agree, whatever the error of those.
        count, error = min(count, MOST_NODES), coarseness.error(count) if count <= MOST_NODES else 1.0
    nodes, weights = standard_nodes(count)
    return AdexNodes(dynamics, nodes, weights, drift_matrix(nodes)), error
