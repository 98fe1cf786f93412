"""What one entry of a table says: a number, a name or a unit."""

import math
import re
import unicodedata
from typing import Any

_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_SPIKES = r"(1|spikes?|spks?|sp|imp(ulses)?|aps?|events)?"
HERTZ = rf"hz|hertz|sps|{_SPIKES}\s*(/|per)\s*s(ec(ond)?)?|{_SPIKES}[ ·*.]*s(ec)?\^?-1"
PLAIN = r"m?v|a\.?u\.?|dimensionless|unitless|units?"
_OTHER_SCALE = rf"[km]hz|{_SPIKES}\s*(/|per)\s*(ms(ec)?|min(ute)?)|(ms|min)\^?-1|%|percent"
_UNIT = f"{HERTZ}|{PLAIN}|{_OTHER_SCALE}"
# Words by which a bracket holds some unit or transform, and not a condition such as "control".
_MEASURE = re.compile(
    r"[%^×*]|(spikes?|spks?|sp|counts?|hz|1)\s*(/|per\b)|-1\b"
    r"|\b(log\w*|ln|sqrt|db|z|z-?scored?|norm(ali[sz]ed)?|spikes|counts?|[km]hz|percent|[bcr]pm|sd|sem?)\b"
)
_BRACKETED = re.compile(r"(?P<name>.*?)\s*[(\[](?P<unit>[^()\[\]]*)[)\]]")
_TRAILING = re.compile(rf"(?P<name>.+?)(\s*/\s*|\s+in\s+|,?\s+|_)(?P<unit>{_UNIT})")


def text_of(entry: Any) -> str:
    """An entry without padding, and with full-width and similar characters in their plain form."""
    text = "" if entry is None else str(entry)
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("−", "-").strip("\u200b\ufeff")
    return text.strip().strip("\0")


def number_in(entry: Any) -> float | None:
    """The finite number that an entry spells, with a decimal point or comma."""
    text = text_of(entry)
    # The plain form of 10² is 102.
    if not _NUMBER.fullmatch(text) or (not str(entry).isascii() and re.search("[²³¹⁰-₉]", entry)):
        return None
    value = float(text.replace(",", "."))
    return value if math.isfinite(value) else None


def plain_name(entry: Any) -> str:
    """A column's name without regard to case, spacing or a comment sign."""
    return " ".join(text_of(entry)[:200].lstrip("#").casefold().split())


def name_and_unit(entry: Any) -> tuple[str, str]:
    """A heading such as ``Rate (Hz)``, ``rate / Hz`` or ``rate_hz``, in its two parts."""
    name = plain_name(entry)
    found = _BRACKETED.fullmatch(name) or _TRAILING.fullmatch(name)
    return (found["name"], found["unit"].strip()) if found else (name, "")


def is_unit(entry: Any) -> bool:
    """Whether an entry is a unit, and so no value."""
    return re.fullmatch(_UNIT, plain_name(entry).strip("()[]")) is not None


def is_among(unit: Any, known: str) -> bool:
    """Whether a unit is absent or one of those in a pattern. ``mean, in Hz`` counts as ``Hz``."""
    pattern = rf"((mean|average|avg\.?),?\s*)?(in\s+)?({known}|[-–1])?"
    return re.fullmatch(pattern, plain_name(unit).strip("()[]")) is not None


def is_measure(words: str) -> bool:
    """Whether the words after a column's name say how it was measured."""
    return is_unit(words) or _MEASURE.search(words) is not None
