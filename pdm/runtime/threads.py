"""Running kernels side by side.

Kernels release the GIL, so plain threads serve. Unlike numba's own pool they survive a fork, may be
used from several threads at once, and leave the main thread free to handle Ctrl-C.

`Thread.start` and `Future.result` wait on a `Condition`, whose Python code Ctrl-C can cut in half. It
then raises a RuntimeError, or keeps its lock for ever. So the caller waits only on a `SimpleQueue`,
which is written in C.
"""

import _thread
import os
import sys
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar, copy_context
from functools import cache
from queue import Empty, SimpleQueue
from threading import Event, Thread
from typing import Any, TypeVar

import loky
import numba

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

LONGEST_WAIT = 0.2  # s without a look for Ctrl-C, which on Windows does not end a wait

_limit: ContextVar[int] = ContextVar("thread_limit", default=sys.maxsize)


def thread_count() -> int:
    """How many threads to use: numba's setting, or else our cores; within any `thread_limit`."""
    # Asking numba starts its pool, so ask only where `numba.set_num_threads` has already done so.
    started = getattr(sys.modules.get("numba.np.ufunc.parallel"), "_is_initialized", False)
    allowed = numba.get_num_threads() if started else numba.config.NUMBA_NUM_THREADS
    if "NUMBA_NUM_THREADS" not in os.environ:
        allowed = min(allowed, core_count())
    return max(1, min(allowed, _limit.get()))


@cache
def core_count() -> int:
    """How many cores this process may use, within a container's quota too."""
    return loky.cpu_count()


def next_from(queue: SimpleQueue[Item]) -> Item:
    """Wait for an item, in a way that Ctrl-C can end on every system."""
    while True:
        with suppress(Empty):
            return queue.get(timeout=LONGEST_WAIT)


@contextmanager
def thread_limit(count: int) -> Iterator[None]:
    """Use at most this many threads inside the block."""
    token = _limit.set(count)
    try:
        yield
    finally:
        _limit.reset(token)


def in_threads(
    work: Callable[[Item], Outcome], items: Sequence[Item], stop: Event | None = None
) -> list[Outcome]:
    """``work(item)`` for each item, in order. An error or Ctrl-C drops the items not yet begun.

    It also sets `stop`, which long work can poll in order to end early.
    """
    count = min(thread_count(), len(items))
    return in_new_threads(work, items, count, stop) if count > 1 else [work(item) for item in items]


def in_new_threads(
    work: Callable[[Item], Outcome], items: Sequence[Item], count: int, stop: Event | None
) -> list[Outcome]:
    """As `in_threads`, on this many threads, of which the caller's is never one."""
    replies: list[SimpleQueue[tuple[Any, BaseException | None]]] = [SimpleQueue() for _ in items]
    waiting = deque(zip(items, replies, strict=True))
    ended: SimpleQueue[None] = SimpleQueue()
    context = copy_context()  # The caller's limit, progress and record of warnings hold in its threads too.

    def serve() -> None:
        with suppress(IndexError):  # nothing is waiting
            while True:
                item, reply = waiting.popleft()
                try:
                    reply.put((context.copy().run(work, item), None))
                except BaseException as error:
                    reply.put((None, error))
        ended.put(None)

    def start() -> None:
        try:
            Thread(target=serve, daemon=False).start()  # no daemon, so that Python's exit waits for it
        except RuntimeError:  # The system has no more threads to give, and this one can serve too.
            serve()

    running, outcomes = 0, []
    try:
        while running < count:
            _thread.start_new_thread(start, ())
            running += 1
        for reply in replies:
            outcome, error = next_from(reply)
            if error is not None:
                raise error
            outcomes.append(outcome)
        return outcomes
    except BaseException as cause:
        waiting.clear()
        if isinstance(cause, KeyboardInterrupt):
            running = 0  # A thread that is compiling polls nothing, and Ctrl-C should not wait for it.
        if stop is not None:
            stop.set()
        raise
    finally:
        for _ in range(running):
            next_from(ended)
