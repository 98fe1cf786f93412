"""The one reader of users' tables of cells and of rates."""

import math
import re
from array import array
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pdm.files.entries import (
    HERTZ,
    PLAIN,
    is_among,
    is_measure,
    name_and_unit,
    number_in,
    plain_name,
    text_of,
)
from pdm.files.header import Header, column_letter, find_header
from pdm.files.sheets import Row, sheets_in
from pdm.files.source import PathLike, as_path, naming, read_bytes
from pdm.files.summary_rows import SummaryRows
from pdm.model import limits
from pdm.model.checks import Floats
from pdm.model.errors import warn

_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_REMARK = re.compile(r"[#%](\s|$)|#{2,}[^#]|//|```")
# With no space, a remark or a name such as "#12"; but not a spreadsheet's error, such as "#N/A".
_HASHED = re.compile(r"#(?!#*$|N/A|\w+(/0)?[!?])")
# The units that θ and q may have, and the words that may explain them.
_OF_CELLS = rf"{PLAIN}|rel(\.|ative)?|norm(\.|ali[sz]ed)?|theta|θ|threshold|q|((input|synaptic) )?strength"


def read_cells(path: PathLike, sheet: str | None = None, reset: float = -math.inf) -> dict[str, NDArray[Any]]:
    """The columns theta and q of a table, and each cell's ``row``. Thresholds must lie above `reset`."""
    with naming(path):
        theta, q = _read(path, ["theta", "q"], sheet, _OF_CELLS)
        theta.require(theta.values > reset, f"a threshold must be above the reset, {reset:g}")
        q.require(q.values >= 0, "q must be 0 or more")
    return {"theta": theta.values, "q": q.values, "row": np.array(theta.rows)}


def read_rates(path: PathLike, column: str, sheet: str | None = None) -> Floats:
    """One column of firing rates (Hz). Of several with one name, ``"name#2"`` is the second."""
    with naming(path):
        (rates,) = _read(path, [column], sheet, HERTZ)
        rates.require(rates.values >= 0, "a rate must be 0 or more (Hz)")
    return rates.values


def read_columns(path: PathLike, names: Sequence[str], sheet: str | None = None) -> dict[str, Floats]:
    """Columns of rates (Hz) or plain numbers, each under the name by which it was asked for."""
    with naming(path):
        columns = _read(path, names, sheet, f"{HERTZ}|{PLAIN}")
    return {name: column.values for name, column in zip(names, columns, strict=True)}


class _Column:
    """The numbers under one heading, with the rows that they came from."""

    def __init__(self, header: Header, wanted: str, units: str) -> None:
        self.index = header.column(wanted)
        self.heading = header.names[self.index]
        self.sheet = header.sheet
        self.numbers, self.rows = array("d"), array("q")
        # The first entry with each kind of decimal mark.
        self.marks: dict[str, str] = {}
        after_name = name_and_unit(self.heading)[1]
        # One who asks for "rate (control)" in full has seen the bracket, which need hold no unit.
        if plain_name(wanted).startswith(plain_name(self.heading)) and not is_measure(after_name):
            after_name = ""
        for unit in after_name, text_of(self.entry(header.units)):
            if not is_among(unit, units):
                raise ValueError(
                    f"column {self.heading!r} is in {unit!r}, which cannot be read as it stands; "
                    "convert rates to Hz, and others to plain numbers, or correct the heading"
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


def _read(path: PathLike, names: Sequence[str], sheet: str | None, units: str) -> list[_Column]:
    if not all(map(text_of, names)):
        raise ValueError("a column's name cannot be empty; give the column a heading, and ask for that")
    header = find_header(sheets_in(read_bytes(as_path(path)), sheet), names)
    columns = [_Column(header, name, units) for name in names]
    summaries = SummaryRows([column.index for column in columns], header.first_column)
    for count, (number, row) in enumerate(_value_rows(header, columns), 1):
        limits.refuse_above(limits.CELLS, count, "rows of values", "split the table")
        for column in columns:
            column.take(row, number)
        summaries.note(row)
    if not columns[0].rows:
        raise ValueError(f"there are no values below the names in row {header.index + 1}; add a row per cell")
    _check_decimal_marks(columns, header.sheet.separator)
    _check_summaries(summaries, columns, path)
    return columns


def _value_rows(header: Header, columns: list[_Column]) -> Iterator[tuple[int, Row]]:
    """The rows below the header, each with its number, less blank ones and remarks."""
    width, separator = len(header.names), header.sheet.separator
    own, hashed_names = _own_columns(header, columns), _has_hashed_names(header, columns)
    for number, row in islice(enumerate(header.sheet.rows(), 1), header.last_row, None):
        start = _start(header, row)
        if _REMARK.match(start) or (_HASHED.match(start) and not hashed_names):
            continue
        if (separator and any(map(text_of, row[width:]))) or (separator == " " and 0 < len(row) < width):
            raise ValueError(
                f"row {number} has {len(row)} values under {width} names; give each value a name, "
                "and where commas are decimal marks, separate the columns with semicolons"
            )
        entries = [text for entry in row[own] if (text := text_of(entry))]
        has_values = any(text_of(column.entry(row)) for column in columns)
        if has_values or (entries and not _REMARK.match(entries[0])):
            yield number, row


def _own_columns(header: Header, columns: list[_Column]) -> slice:
    """The unbroken run of headings around the values. Whatever stands outside it is a side note."""
    unnamed = [index for index, name in enumerate([*header.names, ""]) if not name]
    first, last = min(column.index for column in columns), max(column.index for column in columns)
    # The column just before the headings may hold the cells' names.
    return slice(max([0, *(i for i in unnamed if i < first)]), min(i for i in unnamed if i > last))


def _start(header: Header, row: Row) -> str:
    """The entry that a row starts with, and that would mark it as a remark."""
    if header.sheet.separator is None:
        return text_of(row[header.first_column]) if header.first_column < len(row) else ""
    return text_of(row[0]) if row else ""


def _has_hashed_names(header: Header, columns: list[_Column]) -> bool:
    """Whether the cells have names such as ``#12``, which would otherwise mark remarks."""
    starts = {
        number: start
        for number, row in enumerate(header.top[header.last_row :], header.last_row + 1)
        if not _REMARK.match(start := _start(header, row))
        and all(number_in(column.entry(row)) is not None for column in columns)
    }
    hashed = [number for number, start in starts.items() if _HASHED.match(start)]
    if len(starts) / 2 < len(hashed) < len(starts):
        raise ValueError(
            f"row {hashed[0]} starts with {starts[hashed[0]]!r}, which may be a name or a remark; "
            "put a space after the # of each remark, and take it out of the names"
        )
    return 0 < len(hashed) == len(starts)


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


def _check_summaries(summaries: SummaryRows, columns: list[_Column], path: PathLike) -> None:
    """Refuse a row that is a summary by its label, and warn of one that is by its numbers alone."""

    def listed(rows: Mapping[int, str], phrase: str) -> str:
        return ", and ".join(phrase.format(columns[0].rows[i], text) for i, text in islice(rows.items(), 8))

    values = [column.values for column in columns]
    if labelled := summaries.labelled(values):
        raise ValueError(f"{listed(labelled, 'row {} is labelled {!r}')}; a summary is no cell, so delete it")
    if unlabelled := summaries.unlabelled(values):
        rows = listed(unlabelled, "row {} equals the {}")
        warn(
            f"{path}: {rows} of the rows above; it is read as a cell, so delete it if it is none", UserWarning
        )
