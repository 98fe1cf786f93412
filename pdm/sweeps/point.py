"""What a worker does with one point of a sweep."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from pdm.files.results import without_last_state
from pdm.model.errors import AccuracyWarning, ApproximationWarning, as_lines, is_refusal, recorded_warnings
from pdm.model.network import Model
from pdm.runtime.progress import hidden_progress
from pdm.runtime.threads import thread_limit
from pdm.sweeps.options import computation

if TYPE_CHECKING:
    import xarray as xr

# The kinds of warning that travel from a worker with its result.
KINDS = AccuracyWarning, ApproximationWarning, UserWarning, RuntimeWarning, Warning
_KIND_NAME = re.compile(rf"\b({'|'.join(kind.__name__ for kind in KINDS)}):")


@dataclass(frozen=True)
class Outcome:
    """A point's result, or why it has none. It is `final` unless another try might end otherwise."""

    result: xr.Dataset | None = None
    failure: str = ""
    warning: str = ""
    final: bool = True

    def warned(self, category: type[Warning]) -> str:
        """The part of `warning` that is of one kind."""
        parts = [KINDS[0].__name__, *_KIND_NAME.split(self.warning)]
        return dict(zip(parts[::2], parts[1::2], strict=True)).get(category.__name__, "").strip()


def solve_point(model: Model, options: Mapping[str, Any], threads: int) -> Outcome:
    """Solve one model, and hand back its errors and warnings as text."""
    arguments = dict(options)
    compute = computation(arguments.pop("compute", "solve"))
    try:
        with thread_limit(threads), hidden_progress(), recorded_warnings(withhold=True) as given:
            result = without_last_state(compute(model, **arguments))
    except Exception as error:
        return Outcome(failure=as_lines([error]), final=is_refusal(error))
    result.attrs.pop("warnings", None)  # The outcome holds them.
    return Outcome(result, warning=_as_text(given))


def _as_text(given: list[Warning]) -> str:
    """The warnings in one line, by kind. Each kind but the first follows its name."""
    messages: dict[type[Warning], list[str]] = {kind: [] for kind in KINDS}
    for each in given:
        messages[next(kind for kind in KINDS if isinstance(each, kind))].append(str(each))
    text = " ".join(f"{kind.__name__}: {' '.join(own)}" for kind, own in messages.items() if own)
    return text.removeprefix(f"{KINDS[0].__name__}: ")
