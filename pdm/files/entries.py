"""What one entry of a table says: a number, a name or a unit."""

import math
import re
import unicodedata
from typing import Any

_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_SAME_SCALE = (
    r"hz|hertz|(1|spikes?|spks?|sp)?\s*(/|per)\s*s(ec(ond)?)?|s\^?-1|m?v|a\.?u\.?|dimensionless|units?"
)
_OTHER_SCALE = r"[km]hz|(1|spikes?|spks?|sp)?\s*(/|per)\s*(ms(ec)?|min(ute)?)|(ms|min)\^?-1|%|percent"
_UNIT = f"{_SAME_SCALE}|{_OTHER_SCALE}"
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


def changes_scale(unit: Any) -> bool:
    """Whether numbers in this unit would be misread as Hz, or as plain factors."""
    return re.fullmatch(_OTHER_SCALE, plain_name(unit).strip("()[]")) is not None
