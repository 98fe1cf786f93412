"""The elements and nodes of each level, and where the nodes in w stand."""

import math
from functools import lru_cache
from typing import NamedTuple

from pdm.density.adex.cell import AdexCell
from pdm.density.adex.steady_density import Sizes, Spread, SteadyDensity
from pdm.density.grid.mean_adaptation import MEAN_W, rough_states
from pdm.density.grid.node_count import Coarseness, coarseness_of

# Each holds at level 0, with its ratio from level to level. They set only the cost: the error is measured.
FINENESS, FINENESS_RATIO = 1.1, 1.3
NOISE_DEGREE, NOISE_RATIO = 5, 1.24
NODES, NODES_PER_JUMP, NODES_RATIO = 3.5, 1.8, 1.35  # in w, and more for each SD of a jump
WHITE_NODES, WHITE_FINENESS = 1.8, 1.2  # factors on those without nodes in η, where they are cheap
MOST_NODES, MOST_LANES = 45, 240  # more would lose digits; more would take gigabytes
KEPT_LANES = 80  # a density with no more than these is kept for the next question
LEAST_SPREAD, BURST_SPREAD = 0.2, 0.4  # jumps: nodes must reach a cell that has just fired, and a burst
PLACINGS = 8
WELL_PLACED = 0.3  # SDs, by which the mean and the SD of w may differ from those of the nodes


class Summary(NamedTuple):
    rate: float
    mean_w: float


@lru_cache(maxsize=4096)
def placing(cell: AdexCell) -> tuple[Spread, Coarseness]:
    """The mean and the SD of w, as a few coarse solves find them."""
    dynamics = cell.dynamics
    if not dynamics.adapts:
        return Spread(0.0, 0.0), Coarseness()
    rough = rough_states(cell.row[None], dynamics, cell.refractory)[0]
    coarseness = coarseness_of(cell.row, dynamics, cell.refractory)
    followed = (
        dynamics.coupling * cell.deviation * math.sqrt(dynamics.decay / (dynamics.decay + cell.conductance))
    )
    of_jumps = (LEAST_SPREAD + BURST_SPREAD * coarseness.readiness) * dynamics.jump
    least = math.hypot(of_jumps, LEAST_SPREAD * followed)
    spread = Spread(float(rough[MEAN_W]), max(math.hypot(dynamics.jump / 2, followed), least))
    for _ in range(PLACINGS):
        before, found = spread, SteadyDensity(cell, Sizes(0.7, 2, 4), spread).spread
        deviation = min(max(found.deviation, before.deviation / 2, least), 2 * before.deviation)
        spread = Spread(found.mean, deviation)
        if math.dist(spread, before) < WELL_PLACED * deviation:
            break
    return spread, coarseness


def sizes_at(cell: AdexCell, level: int) -> Sizes:
    nodes = (NODES + NODES_PER_JUMP * placing(cell)[1].jump) * NODES_RATIO**level
    nodes = max(round(nodes * (1 if cell.sigma else WHITE_NODES)), 5 + level)
    degree = round(NOISE_DEGREE * NOISE_RATIO**level) if cell.sigma else 0
    fineness = FINENESS * FINENESS_RATIO**level * (1 if cell.sigma else WHITE_FINENESS)
    return Sizes(fineness, degree, nodes if cell.dynamics.adapts else 1)


def affordable_level(cell: AdexCell, level: int) -> int:
    """This level, or the last one before it that is within the limits. Level 0 always counts as such."""
    while level > 0 and ((sizes := sizes_at(cell, level)).nodes > MOST_NODES or sizes.lanes > MOST_LANES):
        level -= 1
    return level


def hidden_error(cell: AdexCell, level: int) -> float:
    """The relative error that comparing levels may miss. Under white noise alone there are nodes to spare."""
    if affordable_level(cell, level) < level:
        return 1.0
    return placing(cell)[1].error(sizes_at(cell, level).nodes) if cell.sigma else 0.0


def steady_density(cell: AdexCell, level: int, fastest: float = 0.0) -> SteadyDensity:
    """For |s| up to `fastest`, which matters only where white noise meets a threshold."""
    sizes = sizes_at(cell, affordable_level(cell, level))
    solve = _kept if sizes.lanes <= KEPT_LANES else SteadyDensity
    return solve(cell, sizes, placing(cell)[0], fastest if cell.white and cell.has_edge else 0.0)


_kept = lru_cache(maxsize=2)(SteadyDensity)


def steady_summary(cell: AdexCell, level: int) -> Summary:
    return _summary(cell, affordable_level(cell, level))


@lru_cache(maxsize=4096)
def _summary(cell: AdexCell, level: int) -> Summary:
    steady = steady_density(cell, level)
    return Summary(steady.rate, steady.spread.mean)
