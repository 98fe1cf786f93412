"""Finding named columns in a sheet, below whatever title it has."""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice

from pdm.files.entries import is_unit, name_and_unit, number_in, plain_name, text_of
from pdm.files.sheets import Row, Sheet
from pdm.model import checks
from pdm.model.lazy import cached_property

SEARCHED_ROWS = 200

_SPELLINGS = {"theta": {"theta", "θ", "threshold"}}


@dataclass(frozen=True)
class Header:
    """A row that may name a sheet's columns. `top` is the sheet's first rows, and `index` its place there."""

    sheet: Sheet
    top: Sequence[Row]
    index: int

    @cached_property
    def names(self) -> list[str]:
        """The heading of each column."""
        return ["", *self._headings] if self.has_row_names else self._headings

    @property
    def _headings(self) -> list[str]:
        """A leading ``#`` before spaced columns, as NumPy writes, heads none."""
        names = [text_of(entry) for entry in self.top[self.index]]
        return names[1:] if self.sheet.separator == " " and names[:1] == ["#"] else names

    @cached_property
    def has_row_names(self) -> bool:
        """Whether each row starts with a name that has no heading, as R's ``write.table`` writes.

        One value too many might also be a decimal comma or a last column, so the names must be in
        quotes, or count the rows.
        """
        headings, separator = self._headings, self.sheet.separator
        rows = [row for row in self.top[self.index + 1 :] if row and not text_of(row[0]).startswith("#")]
        if not (separator and rows and all(headings)):
            return False
        if any(len(row) != len(headings) + 1 or not text_of(row[-1]) for row in rows):
            return False
        names = [text_of(row[0]) for row in rows]
        counts = len(names) > 1 and names == [str(number) for number in range(1, len(names) + 1)]
        if separator == ",":
            return self.sheet.quotes_first_column and all(map(str.isdigit, names))
        return counts or (self.sheet.quotes_first_column and len(set(names)) == len(names))

    @property
    def first_column(self) -> int:
        """Where the table starts: at its first heading."""
        return next(column for column, name in enumerate(self.names) if name)

    @property
    def units(self) -> Row:
        """The row of units below the names, if there is one."""
        row = self.top[self.index + 1] if self.index + 1 < len(self.top) else ()
        entries = {text_of(entry).strip("()[]") for entry in row} - {""}
        # Dashes say "no unit" only where not even a name makes the row a cell's.
        return row if (any(map(is_unit, row)) or entries == {"-"}) and not _has_number(row) else ()

    @property
    def last_row(self) -> int:
        """The number of the last row before the values, counting from 1."""
        return self.index + (2 if self.units else 1)

    def matches(self, wanted: str) -> list[int]:
        """The columns that answer to a name, by the strictest reading that finds any."""
        plain = plain_name(wanted)
        spellings = _SPELLINGS.get(plain, {plain})
        parts = [name_and_unit(name) for name in self.names]
        for headings, accepted in (
            (self.names, {text_of(wanted)}),
            (map(plain_name, self.names), spellings),
            ((name if is_unit(unit) else None for name, unit in parts), spellings),
            ((name for name, _ in parts), spellings),
        ):
            if columns := [column for column, heading in enumerate(headings) if heading in accepted]:
                return columns
        if numbered := re.fullmatch(r"(.+)#([1-9]\d*)", wanted):
            return self.matches(numbered[1])[int(numbered[2]) - 1 :][:1]
        return []

    def column(self, wanted: str) -> int:
        """The one column that answers to a name."""
        columns = self.matches(wanted)
        if len(columns) > 1:
            choices = " or ".join(
                f"'{wanted}#{count}' for {self._where(column)}" for count, column in enumerate(columns, 1)
            )
            remedy = "rename all but one" if wanted in ("theta", "q") else f"ask for {choices}"
            letters = ", ".join(map(column_letter, columns))
            raise ValueError(f"{len(columns)} columns ({letters}) are named {wanted!r}; {remedy}")
        return columns[0]

    def heads_numbers(self, wanted: Sequence[str]) -> bool:
        """Whether the next row that holds anything has a number under one of these names."""
        row = next((row for row in self.top[self.last_row :] if any(map(text_of, row))), ())
        return _has_number([row[i] for name in wanted for i in self.matches(name) if i < len(row)])

    def _where(self, column: int) -> str:
        """A column's letter, and the nearest heading that tells it from its namesakes."""
        counts = Counter(self.names)
        place = f"column {column_letter(column)}"
        if counts[self.names[column]] == 1:
            return f"{place} ({self.names[column]!r})"
        above = [text_of(entry) for entry in self.top[self.index - 1]] if self.index else []
        if sum(map(bool, above)) > 1 and (groups := list(filter(None, above[: column + 1]))):
            return f"{place} (under {groups[-1]!r})"
        before = [name for name in self.names[:column] if name and counts[name] == 1]
        return f"{place} (after {before[-1]!r})" if before else place


def column_letter(column: int) -> str:
    """A spreadsheet's name for a column counted from 0: A, B, …, Z, AA."""
    rest, last = divmod(column, 26)
    return (column_letter(rest - 1) if rest else "") + chr(ord("A") + last)


def find_header(sheets: Sequence[Sheet], wanted: Sequence[str]) -> Header:
    """The row that holds all the wanted names."""
    rows = [
        Header(sheet, top, index) for sheet in sheets for top in [_top(sheet)] for index in range(len(top))
    ]
    found = [header for header in rows if all(header.matches(name) for name in wanted)]
    # Splitting at spaces also finds the names in titles and within longer names.
    found = [h for h in found if h.sheet.separator != " " or _fits_spaced_columns(h)]
    if not found:
        raise ValueError(_missing(rows, wanted))
    titles = list(dict.fromkeys(header.sheet.title for header in found if _leads_to_numbers(header)))
    if len(titles) > 1:
        listing = ", ".join(map(repr, titles))
        raise ValueError(f"the sheets {listing} each have {' and '.join(wanted)}; pick one with --sheet")
    # A title may repeat a column's name, but it is narrower than the table.
    return max(
        found,
        key=lambda h: (h.has_row_names, h.sheet.separator != " ", _width(h) > 1, h.heads_numbers(wanted)),
    )


def _top(sheet: Sheet) -> list[Row]:
    top: list[Row] = []
    # Quotes look broken when text is split at the wrong separator; at the right one, reading reports them.
    with suppress(*([ValueError] if sheet.separator else [])):
        top.extend(islice(sheet.rows(), SEARCHED_ROWS))
    return top


def _has_number(row: Row) -> bool:
    return any(number_in(entry) is not None for entry in row)


def _width(header: Header) -> int:
    return sum(map(bool, header.names))


def _leads_to_numbers(header: Header) -> bool:
    return any(map(_has_number, header.top[header.last_row :]))


def _fits_spaced_columns(header: Header) -> bool:
    below = next((row for row in header.top[header.last_row :] if row and not row[0].startswith("#")), ())
    return len(below) == len(header.names) and not any(re.search("[,;]", name) for name in header.names)


def _missing(rows: Sequence[Header], wanted: Sequence[str]) -> str:
    """What to say when no row has all the names, from the row that looks most like a header."""
    numeric = {(h.sheet.title, h.index) for h in rows if h.sheet.separator != " " and _has_number(h.names)}
    worded = [h for h in rows if _width(h) and (h.sheet.title, h.index) not in numeric]
    if not worded:
        return f"no row names the columns; put {' and '.join(wanted)} in a row above the numbers"

    def likeness(header: Header) -> tuple[int, ...]:
        below = header.top[header.last_row : header.last_row + 1]
        unspaced = header.sheet.separator != " " or header.has_row_names
        known = sum(bool(header.matches(name)) for name in wanted) * unspaced
        return known, any(map(_has_number, below)), unspaced, _width(header)

    header = max(worded, key=likeness)
    absent = next((name for name in wanted if not header.matches(name)), wanted[0])
    names = [name[:60] for name in header.names if name][:50]
    message = f"no column is named {absent!r}; {checks.suggest(absent, names)} (row {header.index + 1})"
    garbled = not all(name.isascii() for name in names) and header.sheet.separator
    return message + (". If these look garbled, save the file as UTF-8" if garbled else "")
