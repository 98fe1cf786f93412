"""Linear algebra on one thread.

Our matrices are small. BLAS's threads make them slower, tenfold on a busy machine, and they order sums
by their number, so that a result's last digits would depend on it.
"""

from collections.abc import Callable
from functools import cache, wraps
from threading import RLock
from typing import ParamSpec, TypeVar

import numpy  # noqa: F401  (its BLAS must be loaded to be found)
from threadpoolctl import ThreadpoolController

Arguments = ParamSpec("Arguments")
Outcome = TypeVar("Outcome")

_lock = RLock()  # the limit is the whole process's, so one thread at a time sets and restores it


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def one_blas_thread(function: Callable[Arguments, Outcome]) -> Callable[Arguments, Outcome]:
    """For a function that does not wait for other threads. The user's setting returns after it."""

    @wraps(function)
    def call(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Outcome:
        # The first limit changes nothing. It restores the setting if Ctrl-C cuts the second one short.
        with _lock, _libraries().limit(limits=None), _libraries().limit(limits=1):
            return function(*args, **kwargs)

    return call
