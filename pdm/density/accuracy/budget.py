"""How much work a tolerance is worth.

Work is counted in updates of one finite volume, never in seconds, so that a result does not depend
on the machine or on its load.
"""

from pdm.runtime.monitor import Monitor

UPDATES_PER_DENSITY = 8e9  # about 20 s on one core: as long as a user will wait for one more digit
MOST_DENSITIES = 8  # more densities than this share the work of so many


class Budget:
    """The work allowed, from now on, for refining so many densities."""

    def __init__(self, monitor: Monitor, densities: int) -> None:
        self._monitor, self._start = monitor, monitor.updates
        self.densities = densities
        self.total = UPDATES_PER_DENSITY * min(densities, MOST_DENSITIES)

    @property
    def spent(self) -> int:
        return self._monitor.updates - self._start

    def allows(self, updates: float) -> bool:
        """Whether this much more work would stay within the budget."""
        return self.spent + updates <= self.total
