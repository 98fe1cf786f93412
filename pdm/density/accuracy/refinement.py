"""The one loop that refines a solve until its error is small enough. A rule says how that is measured."""

from collections.abc import Callable, Sequence
from typing import Protocol, TypeVar

from pdm.density.inputs.level import Level

Solve = TypeVar("Solve")
Found = TypeVar("Found")
Compared = TypeVar("Compared", contravariant=True)
Outcome = TypeVar("Outcome", covariant=True)

UNRESOLVED = 1e-9  # Hz; the domain does not reach far enough into the tails for smaller rates


class Rule(Protocol[Compared, Outcome]):
    def levels(self, level: Level) -> list[Level]:
        """Those on which an estimate at this level rests."""

    def assess(self, level: Level, solves: Sequence[Compared]) -> tuple[Outcome, Level | None]:
        """The estimate from their solves, and the level to go on to, if any."""


def refine(solve: Callable[[Sequence[Level]], Sequence[Solve]], rule: Rule[Solve, Found]) -> Found:
    """Each level is solved once."""
    solved: dict[Level, Solve] = {}
    level = Level()
    while True:
        levels = rule.levels(level)
        missing = [each for each in levels if each not in solved]
        solved = {each: solved[each] for each in levels if each in solved}
        solved.update(zip(missing, solve(missing), strict=True))
        found, following = rule.assess(level, [solved[each] for each in levels])
        if following is None:
            return found
        level = following
