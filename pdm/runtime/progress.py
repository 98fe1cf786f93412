"""Progress of long work, on standard error."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

PATIENCE = 1.5  # s of work before anything is shown
LOG_INTERVAL = 10.0  # s between lines where standard error is no terminal

_hidden: ContextVar[bool] = ContextVar("progress_hidden", default=False)


@contextmanager
def hidden_progress() -> Iterator[None]:
    """Show no progress for the work inside the block."""
    token = _hidden.set(True)
    try:
        yield
    finally:
        _hidden.reset(token)


@contextmanager
def progress(description: str, total: float) -> Iterator[Callable[[float], None]]:
    """Yield a function to call with each amount of work done. Only the outermost work is shown."""
    if _hidden.get():
        yield lambda amount: None
        return
    meter = _Meter(description, total)
    try:
        with hidden_progress():
            yield meter.advance
    finally:
        meter.close()


class _Meter:
    """A bar on a terminal, and an occasional line in a log."""

    def __init__(self, description: str, total: float) -> None:
        self.description, self.total, self.done = description, total, 0.0
        self.due = time.monotonic() + PATIENCE
        self.bar: Any = None

    def advance(self, amount: float) -> None:
        self.done += amount
        if self.bar is not None:
            self.bar.update(self.bar.task_ids[0], completed=self.done)
        elif time.monotonic() >= self.due and self.done < self.total:
            if sys.stderr.isatty():
                self._open_bar()
            else:
                print(f"{self.description}: {self.done / self.total:.0%}", file=sys.stderr, flush=True)
                self.due = time.monotonic() + LOG_INTERVAL

    def _open_bar(self) -> None:
        from rich.console import Console
        from rich.markup import escape
        from rich.progress import Progress

        self.bar = Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)
        self.bar.add_task(escape(self.description), total=self.total, completed=self.done)
        self.bar.start()

    def close(self) -> None:
        if self.bar is not None:
            self.bar.stop()
