"""Ctrl-C within a kernel whose length is not known beforehand.

Python hears a signal only while it runs, and a worker thread never does. So such a kernel calls back
into Python now and then, and ends with any exception that comes of it.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_this_thread = threading.local()


@contextmanager
def stopped_by(stop: threading.Event) -> Iterator[None]:
    """Let this event, too, end the kernels that this thread runs inside the block."""
    _this_thread.stop = stop
    try:
        yield
    finally:
        _this_thread.stop = None


def _raise_if_stopped() -> None:
    stop = getattr(_this_thread, "stop", None)
    if stop is not None and stop.is_set():
        raise InterruptedError("the solve was abandoned")


@intrinsic
def check_for_interrupt(typing: Any) -> Any:
    """It takes the GIL, so a kernel should call it only a few times a second."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        python = context.get_python_api(builder)
        state = python.gil_ensure()
        function = python.unserialize(python.serialize_object(_raise_if_stopped))
        outcome = python.call_function_objargs(function, ())
        python.decref(function)
        python.decref(outcome)
        python.gil_release(state)
        with cgutils.if_unlikely(builder, cgutils.is_null(builder, outcome)):
            context.call_conv.return_exc(builder)
        return context.get_dummy_value()

    return types.void(), emit
