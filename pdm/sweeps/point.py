"""What a worker does with one point of a sweep."""

from __future__ import annotations

import threading
import warnings
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from pdm.files.results import without_last_state
from pdm.model.errors import AccuracyWarning, ApproximationWarning
from pdm.model.network import Model
from pdm.runtime.progress import hidden_progress
from pdm.runtime.threads import thread_limit
from pdm.sweeps.options import computation

if TYPE_CHECKING:
    import xarray as xr

# The warnings that travel from a worker with its result.
COLLECTED = AccuracyWarning, ApproximationWarning
# In a point's text, what follows this is of the second kind.
_APPROXIMATION = "ApproximationWarning:"


@dataclass(frozen=True)
class Outcome:
    """A point's result, or why it has none. It is `final` unless another try might end otherwise."""

    result: xr.Dataset | None = None
    failure: str = ""
    warning: str = ""
    final: bool = True

    def warned(self, category: type[Warning]) -> str:
        """The part of `warning` that is of one kind."""
        accuracy, _, approximation = self.warning.partition(_APPROXIMATION)
        return (approximation if category is ApproximationWarning else accuracy).strip()


def reason(error: BaseException) -> str:
    """An error as one line."""
    return " ".join(f"{type(error).__name__}: {error}".split())


def solve_point(model: Model, options: Mapping[str, Any], threads: int) -> Outcome:
    """Solve one model, and hand back its errors and warnings as text."""
    arguments = dict(options)
    compute = computation(arguments.pop("compute", "solve"))
    try:
        with thread_limit(threads), hidden_progress(), _WARNINGS.collected() as messages:
            result = without_last_state(compute(model, **arguments))
    except Exception as error:
        return Outcome(failure=reason(error), final=isinstance(error, ValueError))
    return Outcome(result, warning=_as_text(messages))


def _as_text(messages: list[Warning | str]) -> str:
    doubts = [str(each) for each in messages if isinstance(each, ApproximationWarning)]
    misses = [str(each) for each in messages if not isinstance(each, ApproximationWarning)]
    return " ".join(dict.fromkeys([*misses, _APPROXIMATION, *doubts] if doubts else misses))


class _WarningsByThread:
    """Collects each thread's warnings about its result, where `catch_warnings` alone would mix them up."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._messages: dict[int, list[Warning | str]] = {}
        self._hook = ExitStack()

    @contextmanager
    def collected(self) -> Iterator[list[Warning | str]]:
        thread = threading.get_ident()
        with self._lock:
            if not self._messages:
                self._install()
            messages = self._messages[thread] = []
        try:
            yield messages
        finally:
            with self._lock:
                del self._messages[thread]
                if not self._messages:
                    self._hook.close()

    def _install(self) -> None:
        show_as_before = warnings.showwarning

        def show(message: Warning | str, category: type[Warning], *where: Any, **more: Any) -> None:
            messages = self._messages.get(threading.get_ident())
            if messages is not None and issubclass(category, COLLECTED):
                messages.append(message)
            else:
                show_as_before(message, category, *where, **more)

        self._hook.enter_context(warnings.catch_warnings())
        for category in COLLECTED:
            warnings.simplefilter("always", category)
        warnings.showwarning = show


_WARNINGS = _WarningsByThread()
