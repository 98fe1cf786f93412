"""Linear algebra on one thread.

Our matrices are small. BLAS's threads make them slower, tenfold on a busy machine, and they order sums
by their number, so that a result's last digits would depend on it.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from threading import RLock

import numpy  # noqa: F401  (its BLAS must be loaded to be found)
from threadpoolctl import ThreadpoolController

_lock = RLock()  # the limit is the whole process's, so one thread at a time sets and restores it


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """A block or a function that does not wait for other threads. The user's setting returns after it."""
    with _lock, _libraries().limit(limits=1):
        yield
