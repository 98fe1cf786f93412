"""One population, or all those of a loop, under constant input from outside, at one level of resolution.

Its state is `moments`: the mean and the rms rate (per ms) of each population, in one flat array.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pdm.density.inputs.afferent import Activity
from pdm.density.inputs.population_input import PopulationInput
from pdm.density.linear.loop_gain import Pathways
from pdm.density.linear.population import Equations, StationaryPopulation, channels_of
from pdm.density.states.members import Members, members_of
from pdm.density.states.resolution import Level
from pdm.model.checks import Floats

FIRST_LEVEL = -1
FLOOR = 1e-9  # per ms; a change in a slower rate counts as a share of this
SMOOTH, ROUGH, FEW_KINDS = 1e-11, 1e-6, 6  # a loop of few kinds is solved more closely, so that fits work
FAR = 0.02  # the relative step after which the Jacobian is out of date
MOST_CORRECTIONS = 30


class StageState(NamedTuple):
    stage: "Stage"
    populations: list[StationaryPopulation]
    jacobian: Floats | None = None  # of the moments that a loop's cells give, in those that they hear
    error: float = 0.0  # relative, left by iteration

    @property
    def moments(self) -> Floats:
        return self.stage.moments(self.populations)


@dataclass(frozen=True, eq=False)
class Stage:
    heard: Sequence[PopulationInput]  # whose sources within the stage are silent
    level: int
    fewer_kinds: int = 0  # the levels by which the kinds of cell lag behind

    @cached_property
    def names(self) -> list[str]:
        return [each.neurons.name for each in self.heard]

    @cached_property
    def members(self) -> list[Members]:
        return [members_of(each.neurons, Level(0, self.level - self.fewer_kinds)) for each in self.heard]

    @cached_property
    def pathways(self) -> Pathways:
        return Pathways(self.names, [channels_of(each) for each in self.heard])

    @property
    def is_loop(self) -> bool:
        return self.pathways.heard.size > 0

    @cached_property
    def _equations(self) -> Equations:
        return Equations(self.level)

    def firing(self, moments: Floats) -> list[StationaryPopulation]:
        """The populations as they are when they hear these rates."""
        within = {
            name: Activity(own) for name, own in zip(self.names, moments.reshape(-1, 2, 1), strict=True)
        }
        return [
            StationaryPopulation(heard.hearing(within), members, self._equations)
            for heard, members in zip(self.heard, self.members, strict=True)
        ]

    def moments(self, firing: Sequence[StationaryPopulation]) -> Floats:
        return np.concatenate([each.moments for each in firing])

    def jacobian(self, moments: Floats, firing: Sequence[StationaryPopulation]) -> Floats:
        s = np.zeros(1, complex)
        return self.pathways.gain(s, [each.susceptibility(s, each.slopes) for each in firing])[0].real

    def alone(self) -> StageState:
        """The state of a population that is in no loop."""
        return StageState(self, self.firing(np.zeros(2)))

    def polished(self, moments: Floats, jacobian: Floats | None = None, goal: float = 0.0) -> StageState:
        """The fixed point near some moments, by Newton's method. The Jacobian is kept while it serves."""
        goal = goal or (SMOOTH if sum(len(each.kinds) for each in self.members) <= FEW_KINDS else ROUGH)
        best, before, stalls = None, np.inf, 0
        for _ in range(MOST_CORRECTIONS):
            firing = self.firing(moments)
            residual = self.moments(firing) - moments
            if jacobian is None:
                jacobian = self.jacobian(moments, firing)
            step = np.linalg.lstsq(np.eye(moments.size) - jacobian, residual)[0]
            error = float((np.maximum(np.abs(step), np.abs(residual)) / (moments + FLOOR)).max())
            stalls = stalls + 1 if best is not None and error > best.error / 1.2 else 0
            if best is None or error < best.error:
                best = StageState(self, firing, jacobian, error)
            if error <= goal or stalls == (1 if best.error < ROUGH else 4):
                break
            jacobian, before = None if error > max(min(before / 8, FAR), ROUGH) else jacobian, error
            moments = np.clip(moments + step, moments / 10, 10 * (moments + 1e4 * FLOOR))
        assert best is not None
        return best
