"""What the threads that solve share with the one that waits: progress, work done and a stop flag."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from threading import Event, Lock

from pdm.runtime.progress import progress


class Monitor:
    """Workers report their progress here, and learn when to give up."""

    def __init__(self) -> None:
        self.stop = Event()
        self.updates = 0  # of a finite volume, so far; whole numbers sum alike in any order
        self._lock = Lock()
        self._advance: Callable[[float], None] | None = None

    @contextmanager
    def showing(self, description: str, total: float) -> Iterator[None]:
        """Show the work reported inside the block as a share of this total."""
        with progress(description, total) as self._advance:
            yield
        self._advance = None

    def silent(self) -> "Monitor":
        """One for side work, which stops with this one but adds to neither its count nor its progress."""
        other = Monitor()
        other.stop = self.stop
        return other

    def count(self, updates: int) -> None:
        """Add to the work done, by which refinement is limited."""
        with self._lock:
            self.updates += updates

    def report(self, work: float) -> None:
        if self.stop.is_set():
            raise InterruptedError("the solve was abandoned")
        if self._advance is not None:
            self._advance(work)
