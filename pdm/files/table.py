"""The one reader of users' tables of cells and of rates."""

import math
import re
import warnings
from array import array
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

import numpy as np

from pdm.files.entries import changes_scale, name_and_unit, number_in, text_of
from pdm.files.header import Header, column_letter, find_header
from pdm.files.sheets import Row, sheets_in
from pdm.files.source import PathLike, as_path, naming, read_bytes
from pdm.model import limits
from pdm.model.checks import Floats

_SUMMARY = re.compile(
    r"((grand |sub)?totals?|sum|mean|average|avg|median|sd|std|st\.? ?dev|sem|variance)[.:]?", re.IGNORECASE
)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_REMARK = re.compile(r"#(\s|$)|```")


def read_cells(path: PathLike, sheet: str | None = None, reset: float = -math.inf) -> dict[str, Floats]:
    """The columns theta and q of a table. Thresholds must lie above `reset`."""
    with naming(path):
        theta, q = _read(path, ["theta", "q"], sheet)
        theta.require(theta.values > reset, f"a threshold must be above the reset, {reset:g}")
        q.require(q.values >= 0, "q must be 0 or more")
    return {"theta": theta.values, "q": q.values}


def read_rates(path: PathLike, column: str, sheet: str | None = None) -> Floats:
    """One column of firing rates (Hz). Of several with one name, ``"name#2"`` is the second."""
    with naming(path):
        (rates,) = _read(path, [column], sheet)
        rates.require(rates.values >= 0, "a rate must be 0 or more (Hz)")
    _warn_of_summary(rates, path)
    return rates.values


def read_columns(path: PathLike, names: Sequence[str], sheet: str | None = None) -> dict[str, Floats]:
    """Any columns of numbers, each under the name by which it was asked for."""
    with naming(path):
        return {name: column.values for name, column in zip(names, _read(path, names, sheet), strict=True)}


class _Column:
    """The numbers under one heading, with the rows that they came from."""

    def __init__(self, header: Header, wanted: str) -> None:
        self.index = header.column(wanted)
        self.heading = header.names[self.index]
        self.sheet = header.sheet
        self.numbers, self.rows = array("d"), array("q")
        # The first entry with each kind of decimal mark.
        self.marks: dict[str, str] = {}
        for unit in name_and_unit(self.heading)[1], self.entry(header.units):
            if changes_scale(unit):
                raise ValueError(
                    f"column {self.heading!r} is in {unit}; convert rates to Hz, and others to plain numbers"
                )

    @property
    def values(self) -> Floats:
        return np.frombuffer(self.numbers)

    def entry(self, row: Row) -> Any:
        return row[self.index] if self.index < len(row) else None

    def place(self, row_number: int) -> str:
        sheet = f"sheet {self.sheet.title!r}, " if self.sheet.title else ""
        return f"{sheet}row {row_number}, column {column_letter(self.index)} ({self.heading!r})"

    def take(self, row: Row, row_number: int) -> None:
        entry = self.entry(row)
        value = number_in(entry)
        if value is None:
            fault = f"has {text_of(entry)[:60]!r}" if text_of(entry) else "is empty"
            raise ValueError(
                f"{self.place(row_number)} {fault}; put a finite number there, or delete the row"
            )
        if isinstance(entry, str) and (mark := _decimal_mark(text_of(entry))) and mark not in self.marks:
            self.marks[mark] = f"{self.place(row_number)} has {text_of(entry)!r}"
        self.numbers.append(value)
        self.rows.append(row_number)

    def require(self, holds: Any, rule: str) -> None:
        if not holds.all():
            first = int(np.argmin(holds))
            raise ValueError(f"{rule}; {self.place(self.rows[first])} has {self.numbers[first]:g}")


def _read(path: PathLike, names: Sequence[str], sheet: str | None) -> list[_Column]:
    if not all(map(text_of, names)):
        raise ValueError("a column's name cannot be empty; give the column a heading, and ask for that")
    header = find_header(sheets_in(read_bytes(as_path(path)), sheet), names)
    columns = [_Column(header, name) for name in names]
    for count, (number, row) in enumerate(_value_rows(header, columns), 1):
        limits.refuse_above(limits.CELLS, count, "rows of values", "split the table")
        for column in columns:
            column.take(row, number)
    if not columns[0].rows:
        raise ValueError(f"there are no values below the names in row {header.index + 1}; add a row per cell")
    _check_decimal_marks(columns, header.sheet.separator)
    return columns


def _value_rows(header: Header, columns: list[_Column]) -> Iterator[tuple[int, Row]]:
    """The rows below the header, each with its number, less blank ones and remarks."""
    width, separator = len(header.names), header.sheet.separator
    for number, row in islice(enumerate(header.sheet.rows(), 1), header.last_row, None):
        label = next(filter(None, map(text_of, row)), "")
        if not label or (_REMARK.match(label) and all(number_in(c.entry(row)) is None for c in columns)):
            continue
        if _SUMMARY.fullmatch(label):
            raise ValueError(f"row {number} is labelled {label!r}, so it is no cell; delete that row")
        if (separator and any(map(text_of, row[width:]))) or (separator == " " and len(row) < width):
            raise ValueError(
                f"row {number} has {len(row)} values under {width} names; give each value a name, "
                "and where commas are decimal marks, separate the columns with semicolons"
            )
        yield number, row


def _decimal_mark(number: str) -> str | None:
    if "," in number:
        return "comma or thousands" if _THOUSANDS.fullmatch(number) else "comma"
    return "point" if "." in number else None


def _check_decimal_marks(columns: list[_Column], separator: str | None) -> None:
    """Refuse commas that may group thousands. Semicolons, or one comma that cannot, settle it."""
    marks = {mark: example for column in columns for mark, example in column.marks.items()}
    comma = marks.get("comma") or marks.get("comma or thousands")
    if comma and "point" in marks:
        raise ValueError(f"{comma}, but {marks['point']}; use one decimal mark throughout")
    if comma and "comma" not in marks and separator != ";":
        raise ValueError(f"{comma}, where the comma may mark decimals or thousands; use decimal points")


def _warn_of_summary(rates: _Column, path: PathLike) -> None:
    """An average typed below a column, with no label, would pass for one more cell."""
    values = rates.values
    for index in range(max(5, values.size - 3), values.size):
        above = values[:index]
        if np.ptp(above) > 0 and np.isclose(values[index], [above.mean(), above.sum()], 1e-9, 0).any():
            place = rates.place(rates.rows[index])
            warnings.warn(
                f"{path}: {place} is the mean or sum of the rates above it; if it is no cell, delete it",
                stacklevel=3,
            )
            return
