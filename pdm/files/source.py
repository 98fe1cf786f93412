"""The bytes and text of a user's file, however an editor saved it."""

import codecs
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pdm.model import limits

PathLike = str | os.PathLike[str]

# UTF-32 comes first, since its little-endian mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def as_path(path: PathLike) -> Path:
    """A user's path, with ``~`` expanded."""
    if not isinstance(path, str | os.PathLike):
        raise ValueError(f"path must be a file's name; got a {type(path).__name__}")
    return Path(path).expanduser()


@contextmanager
def naming(source: object) -> Iterator[None]:
    """Put a file's name before any complaint about its content."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{source}: {error}") from None
    except RecursionError:
        raise ValueError(f"{source}: its brackets nest too deeply; check that it is the right file") from None


def read_bytes(path: Path) -> bytes:
    """All of a file or pipe that is within the size limit."""
    refuse_large(path.stat().st_size)
    chunks, size = [], 0
    with path.open("rb") as file:
        while chunk := file.read(1 << 20):
            refuse_large(size := size + len(chunk))  # A pipe has no size until it is read.
            chunks.append(chunk)
    if not chunks:
        raise ValueError("the file is empty; save or export it again")
    return b"".join(chunks)


def refuse_large(size: int, what: str = "size in bytes") -> None:
    """Refuse a file past the size limit."""
    limits.refuse_above(limits.FILE_BYTES, size, what, "split the file, or leave out what is not needed")


def decode(data: bytes) -> str:
    """Text with plain line ends. Bytes of an unmarked code page stay as surrogate escapes."""
    if encoding := _wide_encoding(data):
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            raise ValueError(f"this is not whole {encoding.upper()} text; save it again as UTF-8") from None
    else:
        text = data.decode("utf-8-sig", "surrogateescape")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _wide_encoding(data: bytes) -> str | None:
    """UTF-16 or UTF-32, known by a byte-order mark or by the zero byte beside each ASCII letter."""
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    start = data[:1000]
    for encoding, high_bytes in ("utf-16-le", start[1::2]), ("utf-16-be", start[::2]):
        if high_bytes.count(0) > 0.8 * len(high_bytes):
            return encoding
    return None
