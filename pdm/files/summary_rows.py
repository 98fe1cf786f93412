"""Telling a table's cells from the means, SDs and counts that people type beside them.

A word alone does not settle it, since ``SD`` is also a strain of rat and ``Mean`` may be a side note.
So a row's numbers are held against the statistic that it names, and its place in the table counts too.
"""

import re
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np

from pdm.files.entries import number_in, plain_name, text_of
from pdm.files.sheets import Row
from pdm.model.checks import Floats

LONGEST_LABEL = 40  # characters; anything longer is a note
LONGEST_SUMMARY = 8  # rows at the foot of a table
FEWEST_CELLS = 4  # above an unlabelled row; among fewer, too many match by chance
# A labelled statistic may come from the cells' unrounded values, and so miss by this share.
ROUNDED_CELLS = 0.01
SURE_DIGITS = 5  # a match to this many digits is no chance

# Each gives the values that people mean by it: an SD may have n or n − 1 in its denominator.
_STATISTICS: dict[str, Callable[[Floats], Sequence[Any]]] = {
    "mean": lambda x: [x.mean()],
    "sum": lambda x: [x.sum()],
    "SD": lambda x: [x.std(), x.std(ddof=1)],
    "standard error": lambda x: [x.std() / x.size**0.5, x.std(ddof=1) / x.size**0.5],
    "variance": lambda x: [x.var(), x.var(ddof=1)],
    "CV": lambda x: [scale * x.std(ddof=1) / (x.mean() or np.inf) for scale in (1, 100)],
    "median": lambda x: [np.median(x)],
    "minimum": lambda x: [x.min()],
    "maximum": lambda x: [x.max()],
    "range": lambda x: [np.ptp(x)],
    "count": lambda x: [x.size],
}
# Words that name no cell, wherever they stand in a label.
_WORDS = {
    "mean": "means?|averages?|avg|mittelwert|moyenne|promedio|平均值?",
    "sum": "(sub)?totals?|sum|summe|gesamt",
    "SD": "std|st ?dev|standard deviation",
    "standard error": "std? ?err(or)?|standard error",
    "variance": "variance",
    "median": "median",
    "minimum": "minimum",
    "maximum": "maximum",
    "count": "count|number of cells",
}
# Short forms that may as well be initials, a strain or a name.
_SHORT_FORMS = {
    "sd": "SD",
    "se": "standard error",
    "sem": "standard error",
    "var": "variance",
    "cv": "CV",
    "min": "minimum",
    "max": "maximum",
    "range": "range",
    "n": "count",
}
_WORD = re.compile("|".join(rf"\b(?:{words})\b" for words in _WORDS.values()))
_SHORT_FORM = re.compile(rf"[±+/ -]*({'|'.join(_SHORT_FORMS)})( (of )?(rates?|cells))?( ?\(.*\))?[ :=]*")


@dataclass(frozen=True)
class _Label:
    """An entry that names a statistic."""

    text: str
    statistic: str
    is_short: bool
    column: int
    index: int  # among the rows of values
    row: Row


class SummaryRows:
    """Notes each row of values as it is read, and afterwards finds those that are no cells.

    Args:
        columns: Those that the values are read from.
        first_column: The table's first, which often names the cells.
    """

    def __init__(self, columns: Sequence[int], first_column: int) -> None:
        self._columns, self._first_column, self._count = list(columns), first_column, 0
        self._labels: dict[tuple[int, str], list[_Label]] = defaultdict(list)
        self._filled, self._worded = Counter[int](), Counter[int]()  # rows with no label, by column
        self._last_rows: deque[Row] = deque(maxlen=LONGEST_SUMMARY)

    def note(self, row: Row) -> None:
        for column, entry in enumerate(row):
            if column in self._columns or not (text := text_of(entry)):
                continue
            is_word = number_in(entry) is None
            if is_word and (named := _statistic_named(text)):
                self._labels[column, text].append(_Label(text, *named, column, self._count, row))
            else:
                self._filled[column] += 1
                self._worded[column] += is_word
        self._last_rows.append(row)
        self._count += 1

    def labelled(self, values: Sequence[Floats]) -> dict[int, str]:
        """The label of each row that is a summary, under its place among the rows. Ask only once."""
        labels = []
        for (column, _), same in self._labels.items():
            if self._is_category(same):
                self._filled[column] += len(same)
                self._worded[column] += len(same)
            else:
                labels += same
        is_cell = np.ones(self._count, bool)
        is_cell[[label.index for label in labels]] = False
        found = (
            label
            for label in sorted(labels, key=lambda label: label.index)
            if self._replaces_a_name(label, is_cell) or self._holds_its_statistic(label, values, is_cell)
        )
        return {label.index: label.text for label in found}

    def _is_category(self, same: list[_Label]) -> bool:
        """Whether a label is on too many rows to be a summary's, as a strain or a yes-or-no is."""
        return len(same) > (1 if same[0].is_short else max(1, self._count // 2))

    def _replaces_a_name(self, label: _Label, is_cell: Any) -> bool:
        """Whether a label stands where a cell's name would. Then even an outdated number is a summary."""
        if label.is_short and self._worded[label.column]:
            return False
        most = is_cell.sum() / 2
        naming = {column for column, count in self._worded.items() if count > most}
        naming |= {self._first_column} if self._filled[self._first_column] > most else set()
        if self._filled[label.column] <= most and naming:
            return not any(text_of(entry) for column, entry in enumerate(label.row) if column in naming)
        if not self._first_column - 1 <= label.column < min(self._columns):
            return False
        at_the_foot = is_cell.any() and not is_cell[label.index :].any()
        return at_the_foot or self._filled[label.column] > most

    def _holds_its_statistic(self, label: _Label, values: Sequence[Floats], is_cell: Any) -> bool:
        """Whether its numbers are that statistic of all the cells, or of the group above it."""
        groups = [np.flatnonzero(is_cell)]
        if not label.is_short:
            above = groups[0][groups[0] < label.index]
            groups.append(np.split(above, np.flatnonzero(np.diff(above) > 1) + 1)[-1])
        return any(
            _matches(label.row, self._columns, label.statistic, [x[group] for x in values], ROUNDED_CELLS)
            for group in groups
            if group.size > 1
        )

    def unlabelled(self, values: Sequence[Floats]) -> dict[int, str]:
        """The statistic that each of the last rows equals, if one of them is the mean, the sum or the SD."""
        first_kept = self._count - len(self._last_rows)
        for start in range(max(FEWEST_CELLS, first_kept), self._count):
            cells, rows = [x[:start] for x in values], list(self._last_rows)[start - first_kept :]
            if not any(np.ptp(x) > 0 for x in cells):
                continue
            names = [next(self._statistics_in(row, cells), "") for row in rows]
            is_sure = _digits(rows[0][self._columns[0]]) >= SURE_DIGITS
            if {"mean", "sum", "SD"} & set(names) and (all(names) or (names[0] and is_sure)):
                return {index: name for index, name in enumerate(names, start) if name}
        return {}

    def _statistics_in(self, row: Row, cells: Sequence[Floats]) -> Iterator[str]:
        return (name for name in _STATISTICS if _matches(row, self._columns, name, cells))


def _statistic_named(text: str) -> tuple[str, bool] | None:
    """The statistic that a label names, and whether only by a short form."""
    if len(text) > LONGEST_LABEL:
        return None
    plain = plain_name(text).replace(".", "")
    if word := _WORD.search(plain):
        return next(name for name, words in _WORDS.items() if re.fullmatch(words, word[0])), False
    short = _SHORT_FORM.fullmatch(plain)
    return (_SHORT_FORMS[short[1]], True) if short else None


def _matches(
    row: Row, columns: Sequence[int], statistic: str, cells: Sequence[Floats], share: float = 1e-9
) -> bool:
    """Whether each number of a row is its column's statistic, to the digits typed and this share more."""
    for column, values in zip(columns, cells, strict=True):
        typed = _decimal(row[column])
        allowed = float(Decimal("0.5").scaleb(int(typed.as_tuple().exponent))) + share * abs(float(typed))
        if not any(abs(float(typed) - each) <= allowed for each in _STATISTICS[statistic](values)):
            return False
    return True


def _decimal(entry: Any) -> Decimal:
    return Decimal(text_of(entry).replace(",", "."))


def _digits(entry: Any) -> int:
    return len(_decimal(entry).as_tuple().digits)
