"""The rows of a CSV, TSV or xlsx file, before any meaning is given to them."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

from pdm.files.source import decode, refuse_large
from pdm.model import checks, limits

Row = Sequence[Any]

# Commas come late, since they may be decimal marks; spaces last, since names hold them.
SEPARATORS = ("\t", ";", ",", " ")
MOST_ROWS = 2 * limits.CELLS  # Leaves room for blank ones.

_SAVE_AS = "save the table as .xlsx or .csv"
# Numbers read the same in every code page, so a wrong guess can only fail to match a column's name.
_AS_WESTERN = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}


@dataclass(frozen=True)
class Sheet:
    """One way to see a file as rows: a workbook's sheet, or text split at one separator."""

    rows: Callable[[], Iterator[Row]]
    title: str | None = None
    separator: str | None = None
    quotes_first_column: bool = False


def sheets_in(data: bytes, title: str | None = None) -> list[Sheet]:
    """Every sheet of a file, or the one with this title. The content tells the format."""
    if data.startswith(b"PK\x03\x04"):
        sheets = {sheet.title: Sheet(partial(_sheet_rows, sheet), sheet.title) for sheet in _worksheets(data)}
        return list(sheets.values()) if title is None else [sheets[checks.choice("sheet", title, sheets)]]
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError(f"this is an old .xls workbook, or one with a password; {_SAVE_AS}")
    if title is not None:
        raise ValueError(f"only a workbook has sheets, so this file has no sheet {title!r}; leave that out")
    text = decode(data)
    if re.search("[\x01-\x08]", text[:1000]):
        raise ValueError(f"this is neither text nor a workbook; {_SAVE_AS}")
    _refuse_long(text.count("\n"))
    text = text if text.isascii() else text.translate(_AS_WESTERN)
    quoted = text.rstrip().rpartition("\n")[2].startswith('"')
    return [Sheet(partial(_text_rows, text, separator), None, separator, quoted) for separator in SEPARATORS]


def _refuse_long(rows: int) -> None:
    limits.refuse_above(MOST_ROWS, rows, "rows", "split the table")


def _text_rows(text: str, separator: str) -> Iterator[Row]:
    lines = (line[0] for line in re.finditer(r".*\n|.+", text))
    if separator == " ":
        lines = (" ".join(line.split()) for line in lines)
    # Unless it is strict, the reader takes all rows after an unclosed quote for one value.
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    number = 1
    try:
        for row in reader:
            yield row
            number += 1
    except csv.Error as error:
        raise ValueError(f"row {number} cannot be split into values ({error}); check its quotes") from None


@contextmanager
def _reading_workbook() -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:  # openpyxl lets through whatever a damaged file provokes.
        raise ValueError(f"this is not a whole .xlsx workbook ({error}); {_SAVE_AS}") from None


def _worksheets(data: bytes) -> list[Any]:
    import openpyxl

    with _reading_workbook(), zipfile.ZipFile(io.BytesIO(data)) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
    refuse_large(unpacked, "unpacked size in bytes")
    # Its warnings are about styles and extensions, which hold no values.
    with _reading_workbook(), warnings.catch_warnings(action="ignore"):
        return list(openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets)


def _sheet_rows(worksheet: Any) -> Iterator[Row]:
    worksheet.reset_dimensions()  # Some programs declare too small a range.
    for number, row in enumerate(_stored_rows(worksheet), 1):
        _refuse_long(number)
        yield row


def _stored_rows(worksheet: Any) -> Iterator[Row]:
    with _reading_workbook():
        yield from worksheet.iter_rows(values_only=True)
