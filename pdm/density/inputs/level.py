"""Levels of resolution, by which every error is measured."""

from typing import NamedTuple

HALVING_COST = 3.0  # half the step means twice the steps, and √2 times the values of η
GRID_RATIO = 1.4  # between the numbers of volumes, or of nodes, at successive levels


class Level(NamedTuple):
    """A resolution: how often the time step is halved, and how often all else is refined."""

    time: int = 0
    v_grid: int = 0

    @property
    def cost(self) -> float:
        """The work of a solve, roughly, against that at level (0, 0)."""
        return HALVING_COST**self.time * GRID_RATIO**self.v_grid

    def finer(self, halvings: int) -> "Level":
        """The same grid in v, with the step halved so many times more."""
        return Level(self.time + halvings, self.v_grid)
