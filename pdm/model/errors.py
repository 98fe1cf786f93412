"""What a computation says when it cannot give what was asked."""

import dis
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

# `dataclasses.replace` builds a model for its caller, and `contextlib` runs our decorators.
_OURS = "pdm.", "spiking.", "dataclasses", "contextlib"


class AccuracyWarning(UserWarning):
    """A result misses its tolerance. Its error variables hold the error that it did reach."""


class ApproximationWarning(UserWarning):
    """The equations that were solved may be far from the spiking network. No error variable covers that."""


class NoSteadyStateError(ValueError):
    """The model settles to no steady or periodic state, so only ``evolve`` can describe it."""


class ComputationError(ValueError):
    """A computation broke down, through no fault of its input."""


def is_refusal(error: BaseException) -> bool:
    """Whether this package raised an error to refuse its input. numpy's faults are ValueErrors too."""
    place = error.__traceback__
    if place is None or type(error).__module__.startswith("numpy") or isinstance(error, ComputationError):
        return False
    while place.tb_next is not None:
        place = place.tb_next
    is_ours = place.tb_frame.f_globals.get("__name__", "").startswith(("pdm.", "spiking."))
    is_meant = dis.opname[place.tb_frame.f_code.co_code[place.tb_lasti]] == "RAISE_VARARGS"
    return isinstance(error, ValueError) and is_ours and is_meant


class _Record(NamedTuple):
    given: list[Warning]
    withhold: bool


# Innermost first. Unlike `warnings.catch_warnings`, a context belongs to one call, whatever other threads do.
_records: ContextVar[tuple[_Record, ...]] = ContextVar("warning_records", default=())


@contextmanager
def recorded_warnings(*, withhold: bool = False) -> Iterator[list[Warning]]:
    """Yield a list of what `warn` is told inside the block. With `withhold`, that goes no further."""
    record = _Record([], withhold)
    token = _records.set((record, *_records.get()))
    try:
        yield record.given
    finally:
        _records.reset(token)


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the user's own line, however deep in the package the cause was found.

    Within one call, the same warning is given once.
    """
    for record in _records.get():
        if any(type(each) is category and str(each) == message for each in record.given):
            return
        record.given.append(category(message))
        if record.withhold:
            return
    depth = 1
    frame = sys._getframe()
    while frame.f_back is not None and frame.f_globals.get("__name__", "").startswith(_OURS):
        depth += 1
        frame = frame.f_back
    warnings.warn(message, category, stacklevel=depth)


def listed(names: Iterable[str]) -> str:
    """Names as a message gives them: each once, and only the first few of many."""
    quoted = [f'"{name}"' for name in dict.fromkeys(names)]
    if len(quoted) > 8:
        quoted[4:] = [f"{len(quoted) - 4} more"]
    return " and ".join(filter(None, [", ".join(quoted[:-1]), quoted[-1]]))


@contextmanager
def muted(category: type[Warning]) -> Iterator[None]:
    """Drop one kind of warning inside the block, and give the others at its end."""
    with recorded_warnings(withhold=True) as given:
        yield
    for each in given:
        if not isinstance(each, category):
            warn(str(each), type(each))


def as_lines(problems: Iterable[BaseException]) -> str:
    """A line for each warning or error, led by its kind."""
    return "\n".join(" ".join(f"{type(each).__name__}: {each}".split()) for each in problems)
