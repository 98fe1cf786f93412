"""Checks on users' values. Each returns the value in its plain type, or says what is wrong."""

import difflib
import math
import re
from collections.abc import Iterable
from numbers import Real
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from pdm.model.units import refuse_units_and_masks

SpikeNoise = bool | Literal["full"] | None
Floats = NDArray[np.float64]
Complexes = NDArray[np.complexfloating[Any, Any]]
Indices = NDArray[np.int64]

# What NEST, PyNN, Brian2's examples and the textbooks call our parameters, in lower case.
_OTHER_NAMES = {
    "tau": r"tau_?(s|syn\w*|d|decay|w|e|i|ex|in)",
    "tau_decay": r"tau(_?(s|syn\w*|d))?",
    "tau_ref": r"t_?ref|tau_?(rp|refrac)|refractory",
    "tau_m": r"tau|tau_?mem",
    "threshold": r"v_?(t|th|thr|thresh)|theta",
    "reset": r"v_?r(eset)?",
    "peak": r"v_?(peak|spike|cut)",
    "slope": r"delta_?t",
    "coupling": r"a",
    "jump": r"b",
    "rest": r"e_?l|v_?rest",
    "drive": r"mu|e_?l|v_?rest",
    "reversal": r"e_?(rev\w*|syn|ex|in|e|i)",
    "in_degree": r"k",
    "weight": r"w|j",
    "size": r"n",
}


def number(
    name: str, value: Any, unit: str = "", *, at_least: float | None = None, above: float | None = None
) -> float:
    """A finite number, within the bounds given."""
    refuse_units_and_masks(name, value)
    unit = f" ({unit})" if unit else ""
    if getattr(value, "shape", None) == ():
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real):
        raise ValueError(f"{name} must be a number{unit}; got {value!r}")
    try:
        plain = float(value)
    except OverflowError:
        plain = math.inf
    if not math.isfinite(plain):
        raise ValueError(f"{name} must be a finite number{unit}; got {plain}")
    if at_least is not None and plain < at_least:
        raise ValueError(f"{name} must be {at_least:g} or more{unit}; got {value}")
    if above is not None and plain <= above:
        raise ValueError(f"{name} must be above {above:g}{unit}; got {value}")
    return plain


def integer(name: str, value: Any, *, at_least: int = 1) -> int:
    """A whole number; 40.0 counts as one."""
    if not number(name, value, at_least=at_least).is_integer():
        raise ValueError(f"{name} must be a whole number; got {value}")
    return int(value)


def name(what: str, value: Any) -> str:
    """The name of a population."""
    if not isinstance(value, str) or not value.strip() or not value.isprintable():
        raise ValueError(f"{what} must be printable text, such as 'E'; got {value!r}")
    return str(value)


def flag(name: str, value: Any) -> bool:
    """True or false, and nothing that merely converts to them."""
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be true or false; got {value!r}")
    return bool(value)


def optional_flag(name: str, value: Any) -> bool | None:
    return None if value is None else flag(name, value)


def spike_noise(value: Any) -> SpikeNoise:
    if isinstance(value, str):
        if value != "full":
            raise ValueError(f'spike_noise must be true or false, or "full"; got {value!r}')
        return "full"
    return optional_flag("spike_noise", value)


def choice(name: str, value: Any, options: Iterable[str]) -> str:
    """One of the options."""
    options = list(options)
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"unknown {name} {value!r}; {suggest(value, options)}")
    return str(value)


def suggest(word: Any, options: Iterable[str]) -> str:
    """The remedy for a word that is none of the options: the nearest, then all of them."""
    by_lower_case = {option.lower(): option for option in options}
    listing = "choose from " + ", ".join(map(repr, by_lower_case.values()))
    word = str(word).lower()
    meant = [
        name for name in by_lower_case if name in _OTHER_NAMES and re.fullmatch(_OTHER_NAMES[name], word)
    ]
    nearest = meant or difflib.get_close_matches(word, by_lower_case, n=1)
    return f"did you mean {by_lower_case[nearest[0]]!r}? Otherwise {listing}" if nearest else listing


def numbers(name: str, values: Any, item: str = "entry") -> Floats:
    """A fresh one-dimensional array of finite numbers. `item` is what an index counts."""
    refuse_units_and_masks(name, values)
    try:
        given = np.asarray(values)
        if given.dtype.kind not in "iufO":
            raise TypeError(f"it holds {given.dtype.name} values")
        array = np.array(given, dtype=float, ndmin=1)
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"{name} must be a list of numbers: {error}") from None
    if array.ndim != 1 or array.size == 0:
        raise ValueError(f"{name} must be a flat list of one or more numbers; got shape {array.shape}")
    require_all(np.isfinite(array), array, f"{name} must be finite", item)
    return array


def require_all(holds: NDArray[np.bool_], values: Floats, rule: str, item: str) -> None:
    """Name the first of the values that breaks the rule."""
    if not holds.all():
        first = int(np.argmin(holds))
        raise ValueError(f"{rule}; {item} {first} (counting from 0) has {values[first]:g}")


def length(values: Any) -> int:
    """How many values there are, found without copying them."""
    try:
        return len(values)
    except TypeError:
        return 1


def assign(frozen: object, **fields: Any) -> None:
    """Store checked values on a frozen dataclass while it is being made."""
    for name, value in fields.items():
        object.__setattr__(frozen, name, value)
