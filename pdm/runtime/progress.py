"""Progress of long work, on standard error. The one share that is shown never falls."""

from __future__ import annotations

import math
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
_current: ContextVar[_Task | None] = ContextVar("progress_task", default=None)


@contextmanager
def hidden_progress() -> Iterator[None]:
    """Show no progress for the work inside the block."""
    token = _hidden.set(True)
    try:
        yield
    finally:
        _hidden.reset(token)


@contextmanager
def progress(description: str, total: float = 1) -> Iterator[Callable[[float], None]]:
    """Yield a function to call, from any thread, with each amount of work done. It is a decorator too.

    Work within other work counts toward the outer work's next unit. How many such parts will come is not
    known, so the first takes it to 1/2, the second to 2/3, and so on.
    """
    if _hidden.get() or total <= 0:
        yield lambda amount: None
        return
    task = _Task(description, total, _current.get())
    try:
        _current.set(task)
        yield task.advance
    finally:
        _current.set(task.outer)
        task.end()


class _Task:
    """Some work, of which `done` is finished."""

    def __init__(self, description: str, total: float, outer: _Task | None) -> None:
        self.description = description
        self.total = total
        self.outer = outer
        self.done = 0.0
        self.parts = 0  # that have ended within the present unit
        self.display: _Display = outer.display if outer else _Display(description)

    def advance(self, amount: float) -> None:
        with self.display.lock:
            if amount > 0:
                self.done += amount
                self.parts = 0
            self.display.show(self._overall(self.done), f" ({self.description})" if self.outer else "")

    def _overall(self, done: float) -> float:
        """The share of the outermost work at which this much of this work is done."""
        share = min(done / self.total, 1)
        if (outer := self.outer) is None:
            return share
        unit = min(1, outer.total - outer.done)
        start = outer.parts / (outer.parts + 1)
        end = (outer.parts + 1) / (outer.parts + 2)
        return outer._overall(outer.done + unit * (start + share * (end - start)))

    def end(self) -> None:
        if self.outer is None and self.display.bar is not None:
            self.display.bar.stop()
        elif self.outer is not None and self.display.has_shown:  # Parts too quick to be seen take no share.
            self.outer.parts += 1


class _Display:
    """A bar on a terminal, and an occasional line in a log."""

    def __init__(self, description: str) -> None:
        self.description = description
        self.lock = Lock()
        self.percent = 0
        self.has_shown = False
        self.due = time.monotonic() + FIRST_SHOWN
        self.bar: Any = None

    def show(self, share: float, remark: str) -> None:
        if self.bar is None and (time.monotonic() < self.due or share > 1 - 1e-9):
            return
        self.percent = max(self.percent, math.floor(100 * share + 1e-6))
        self.has_shown = True
        if self.bar is None and not sys.stderr.isatty():
            print(f"{self.description}: {self.percent}%{remark}", file=sys.stderr, flush=True)
            self.due = time.monotonic() + LOG_INTERVAL
            return
        self.bar = self.bar or self._open_bar()
        self.bar.update(self.bar.task_ids[0], completed=self.percent, remark=remark)

    def _open_bar(self) -> Any:
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

        name, remark = (
            TextColumn(text, markup=False) for text in ("{task.description}", "{task.fields[remark]}")
        )
        columns = name, BarColumn(), TaskProgressColumn(), TimeElapsedColumn(), remark
        bar = Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False)
        bar.add_task(self.description, total=100, remark="")
        bar.start()
        return bar
