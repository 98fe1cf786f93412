"""Ctrl-C within a kernel whose length is not known beforehand.

Python handles a signal only while it runs, and a worker thread never does. So such a kernel calls back
into Python now and then, and ends with any exception that comes of it.
"""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import Any, ParamSpec, TypeVar

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from pdm.runtime.numba_names import numba_has
from pdm.runtime.threads import in_new_threads

Arguments = ParamSpec("Arguments")
Outcome = TypeVar("Outcome")

_this_thread = threading.local()
# Without these private names of numba's, Ctrl-C waits for the kernel's end.
_CAN_CALL_BACK = numba_has("pythonapi.PythonAPI", ["serialize_object", "unserialize"]) and numba_has(
    "callconv.CPUCallConv", ["return_exc"]
)


@contextmanager
def stopped_by(stop: threading.Event) -> Iterator[None]:
    """Let this event, too, end the kernels that this thread runs inside the block."""
    _this_thread.stop = stop
    try:
        yield
    finally:
        _this_thread.stop = None


def off_main_thread(function: Callable[Arguments, Outcome]) -> Callable[Arguments, Outcome]:
    """For a kernel that returns arrays or other objects.

    numba runs Python to build them, and crashes if a signal's handler raises an exception there.
    """

    @wraps(function, updated=())
    def call(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Outcome:
        if threading.current_thread() is not threading.main_thread():
            return function(*args, **kwargs)
        stop = threading.Event()

        def run(_: None) -> Outcome:
            with stopped_by(stop):
                return function(*args, **kwargs)

        return in_new_threads(run, [None], 1, stop)[0]

    return call


def _raise_if_stopped() -> None:
    stop = getattr(_this_thread, "stop", None)
    if stop is not None and stop.is_set():
        raise InterruptedError("the solve was abandoned")


@intrinsic
def check_for_interrupt(typing: Any) -> Any:
    """It takes the GIL, so a kernel should call it only a few times a second."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if not _CAN_CALL_BACK:
            return context.get_dummy_value()
        python = context.get_python_api(builder)
        state = python.gil_ensure()
        function = python.unserialize(python.serialize_object(_raise_if_stopped))
        # Finding the function runs Python too, so the signal may already be handled there.
        returned = cgutils.alloca_once_value(builder, function)
        with builder.if_then(cgutils.is_not_null(builder, function)):
            builder.store(python.call_function_objargs(function, ()), returned)
            python.decref(function)
        outcome = builder.load(returned)
        python.decref(outcome)
        python.gil_release(state)
        with cgutils.if_unlikely(builder, cgutils.is_null(builder, outcome)):
            context.call_conv.return_exc(builder)
        return context.get_dummy_value()

    return types.void(), emit
