"""Running kernels side by side.

Kernels release the GIL, so plain threads serve. Unlike numba's own pool they survive a fork, may be
used from several threads at once, and leave the main thread free to hear Ctrl-C.
"""

import os
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from threading import Event
from typing import TypeVar

import numba

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

_limit: ContextVar[int] = ContextVar("thread_limit", default=sys.maxsize)


def thread_count() -> int:
    """How many threads to use: numba's setting, within any `thread_limit`."""
    # Asking numba starts its pool, so ask only where `numba.set_num_threads` has already done so.
    started = getattr(sys.modules.get("numba.np.ufunc.parallel"), "_is_initialized", False)
    allowed = numba.get_num_threads() if started else numba.config.NUMBA_NUM_THREADS
    return max(1, min(allowed, _limit.get()))


def core_count() -> int:
    """How many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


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
) -> Iterator[Outcome]:
    """Yield ``work(item)`` for each item, in order. An error or Ctrl-C drops the items not yet begun.

    It also sets `stop`, which long work can poll in order to end early.
    """
    threads = min(thread_count(), len(items))
    if threads <= 1:
        yield from map(work, items)
        return
    pool, waits = ThreadPoolExecutor(threads), True
    try:
        yield from pool.map(work, items)
    except BaseException as error:
        # A thread that is compiling polls nothing, and Ctrl-C should not wait for it.
        waits = not isinstance(error, KeyboardInterrupt)
        if stop is not None:
            stop.set()
        raise
    finally:
        pool.shutdown(waits, cancel_futures=True)
