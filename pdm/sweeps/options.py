"""What a sweep computes at each point, and with which arguments."""

import inspect
from collections.abc import Callable, Mapping
from importlib import import_module
from typing import Any

from pdm.model import checks
from pdm.model.cells import named_tables, theta_and_q
from pdm.model.result import model_of

# The module of each function that a sweep can apply. A worker gets the name, and imports only that one.
COMPUTATIONS = {
    "solve": "pdm.rates",
    "evolve": "pdm.density.transient",
    "intervals": "pdm.linear_response",
    "spectrum": "pdm.linear_response",
    "response": "pdm.linear_response",
    "steady_states": "pdm.linear_response",
}


def computation(name: str) -> Callable[..., Any]:
    return getattr(import_module(COMPUTATIONS[name]), name)


def checked_options(compute: Any, options: Mapping[str, Any]) -> dict[str, Any]:
    """The options that differ from their defaults, `compute` among them, as plain values."""
    is_ours = getattr(compute, "__module__", "") in COMPUTATIONS.values()
    name = checks.choice("compute", compute.__name__ if is_ours else compute, COMPUTATIONS)
    known = dict(list(inspect.signature(computation(name)).parameters.items())[1:])
    plain = {checks.choice("option", key, known): value for key, value in options.items()}
    if "frequency" in known and "frequency" not in plain:
        raise ValueError(f"a sweep of {name} needs frequencies; give them as frequency=[1, 10, 100]")
    if name == "evolve":
        if plain.get("duration") is None:
            raise ValueError("a sweep of evolve needs a duration (ms); give it as duration=100")
        plain["duration"] = checks.number("duration", plain["duration"], "ms", above=0)
    initial = plain.pop("initial", None)
    if initial is not None and name != "evolve":
        raise ValueError(
            "initial belongs to one model, so only a sweep of evolve takes it; sweep steady_states instead"
        )
    if plain.get("cells") is not None:
        plain["cells"] = _plain_cells(plain["cells"])
    if "frequency" in plain:
        plain["frequency"] = checks.numbers("frequency", plain["frequency"]).tolist()
    if plain.get("spike_noise") is not None:
        plain["spike_noise"] = checks.spike_noise(plain["spike_noise"])
    for key in plain.keys() & {"rtol", "atol"}:
        plain[key] = checks.number(key, plain[key], at_least=0)
    changed = {key: value for key, value in plain.items() if value != known[key].default}
    if initial is not None:
        model_of(initial)  # which refuses what is no result
        changed["initial"] = initial
    return changed if name == "solve" else changed | {"compute": name}


def _plain_cells(cells: Any) -> dict[str, Any]:
    tables = named_tables(cells)
    if tables is None:
        return dict(zip(["theta", "q"], theta_and_q(cells), strict=True))
    return {name: _plain_cells(table) for name, table in tables.items()}


def cell_count(options: Mapping[str, Any]) -> int:
    cells = options.get("cells", {})
    return sum(table["q"].size for table in (named_tables(cells) or {"": cells}).values() if table)
