"""Progress of long work, on standard error."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from threading import Lock
from typing import Any

FIRST_SHOWN = 1.5  # s of work before anything is shown
LOG_INTERVAL = 10.0  # s between lines where standard error is no terminal

_hidden: ContextVar[bool] = ContextVar("progress_hidden", default=False)
_outermost: ContextVar["_Display | None"] = ContextVar("progress_display", default=None)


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
    """Yield a function to call, from any thread, with each amount of work done.

    Work within other work shows as a remark beside the outer bar.
    """
    if _hidden.get() or total <= 0:
        yield lambda amount: None
        return
    outer, done = _outermost.get(), 0.0
    display = outer or _Display(description)

    def advance(amount: float) -> None:
        nonlocal done
        with display.lock:
            done += amount / total
            if outer is None:
                display.show(done, "")
            else:
                display.show(display.share, f" ({description}: {min(done, 1):.0%})")

    try:
        _outermost.set(display)
        yield advance
    finally:
        _outermost.set(outer)
        if outer is None and display.bar is not None:
            display.bar.stop()


class _Display:
    """A bar on a terminal, and an occasional line in a log."""

    def __init__(self, description: str) -> None:
        self.description, self.share, self.lock = description, 0.0, Lock()
        self.due = time.monotonic() + FIRST_SHOWN
        self.bar: Any = None

    def show(self, share: float, remark: str) -> None:
        self.share = share
        if self.bar is None and (time.monotonic() < self.due or share > 1 - 1e-9):
            return
        if self.bar is None and not sys.stderr.isatty():
            print(f"{self.description}: {share:.0%}{remark}", file=sys.stderr, flush=True)
            self.due = time.monotonic() + LOG_INTERVAL
            return
        self.bar = self.bar or self._open_bar()
        self.bar.update(self.bar.task_ids[0], completed=share, remark=remark)

    def _open_bar(self) -> Any:
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

        name, remark = (
            TextColumn(text, markup=False) for text in ("{task.description}", "{task.fields[remark]}")
        )
        columns = name, BarColumn(), TaskProgressColumn(), TimeElapsedColumn(), remark
        bar = Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False)
        bar.add_task(self.description, total=1, remark="")
        bar.start()
        return bar
