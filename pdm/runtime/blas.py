"""Linear algebra on one thread.

Our matrices are small. BLAS's threads make them slower, tenfold on a busy machine, and they order sums
by their number, so that a result's last digits would depend on it.

The setting is mostly the whole process's. So the first call lowers it, and the last to end restores it.
"""

import os
import sys
from collections.abc import Callable
from functools import cache, wraps
from threading import Lock, get_ident
from typing import Any, ParamSpec, TypeVar

import numpy  # noqa: F401  (its BLAS must be loaded to be found)
from threadpoolctl import ThreadpoolController

Arguments = ParamSpec("Arguments")
Outcome = TypeVar("Outcome")

_lock = Lock()  # held only while the two below change
_callers: set[int] = set()  # the threads that are inside a call
# The user's count for each library, under its file and the one thread that it holds for, if any.
_settings: dict[tuple[str, int | None], tuple[Any, int]] = {}


def one_blas_thread(function: Callable[Arguments, Outcome]) -> Callable[Arguments, Outcome]:
    """Any number of threads may be in such functions at once. The user's setting returns after them."""

    @wraps(function)
    def call(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Outcome:
        if get_ident() in _callers:
            return function(*args, **kwargs)
        try:
            _enter()
            return function(*args, **kwargs)
        finally:
            try:
                _leave()
            except KeyboardInterrupt:
                _leave()
                raise

    return call


@cache
def _libraries(with_scipy: bool) -> list[Any]:
    """SciPy may bring a BLAS of its own, so the search is made again once it is loaded."""
    return ThreadpoolController().select(user_api="blas").lib_controllers


def _enter() -> None:
    with _lock:
        _callers.add(get_ident())
        for library in _libraries("scipy.linalg" in sys.modules):
            by_thread = library.internal_api == "mkl" or getattr(library, "threading_layer", "") == "openmp"
            key = library.filepath, get_ident() if by_thread else None
            _settings.setdefault(key, (library, library.num_threads))
            if library.num_threads != 1:
                _set(library, 1)


def _leave() -> None:
    with _lock:
        _callers.discard(get_ident())
        for (file, thread), (library, count) in list(_settings.items()):
            if thread == get_ident() or (thread is None and not _callers):
                _set(library, count)
                del _settings[file, thread]


def _set(library: Any, count: int) -> None:
    library.set_num_threads(count)
    if hasattr(library, "clear_controlling_thread"):  # or threadpoolctl would ignore all other threads
        library.clear_controlling_thread()


def _forget_other_threads() -> None:
    """After a fork, in the child, which has only the thread that forked."""
    _lock.release()
    _callers.intersection_update({get_ident()})
    if not _callers:
        _leave()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_forget_other_threads
    )
