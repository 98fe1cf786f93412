"""Writing a file whole or not at all."""

from __future__ import annotations

import os
import re
import secrets
import shutil
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pdm.files.source import PathLike, as_path

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

PICTURE_SUFFIXES = (".png", ".pdf", ".svg", ".jpg", ".jpeg")

_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]|[\t\r]")


def check_writable(path: PathLike, suffixes: Collection[str] = (), inputs: Iterable[PathLike] = ()) -> Path:
    """Refuse a path that cannot be written, has none of the suffixes, or is one of the inputs."""
    path = as_path(path)
    if suffixes and path.suffix.lower() not in suffixes:
        raise ValueError(f"cannot tell the format of {path}; end its name in one of {', '.join(suffixes)}")
    try:
        reason = _why_unwritable(_real(path), [as_path(source) for source in inputs])
    except OSError as error:
        reason = f"{error.strerror}; choose another path"
    if reason:
        raise ValueError(f"cannot write {path}: {reason}")
    return path


def _real(path: Path) -> Path:
    """Where a link leads, so that the file gets replaced and not the link."""
    return Path(os.path.realpath(path))


def _why_unwritable(target: Path, inputs: list[Path]) -> str | None:
    if not target.parent.is_dir():
        return f"there is no folder {target.parent}; make it first"
    if target.exists():
        if not target.is_file():
            return "it is a folder or a device; name a file"
        if any(source.exists() and target.samefile(source) for source in inputs):
            return "it is also an input, which would be lost; choose another name"
        if not os.access(target, os.W_OK):
            return "it is read-only; choose another name"
    # One try only: on Windows, `tempfile` takes a denial for a name in use, and tries others without end.
    probe = _scratch_beside(target)
    probe.touch(exist_ok=False)
    probe.unlink()
    return None


def _scratch_beside(target: Path, suffix: str = "") -> Path:
    return target.with_name(f".partial-{secrets.token_hex(6)}{suffix}")


@contextmanager
def whole_file(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path, which takes the place of `path` only if the block succeeds."""
    path = check_writable(path)
    target = _real(path)
    scratch = _scratch_beside(target, path.suffix)
    try:
        yield scratch
        with scratch.open("rb+") as file:
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, scratch)
        scratch.replace(target)
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else str(error)
        raise OSError(error.errno, f"{reason}; nothing was written", str(path)) from None
    finally:
        scratch.unlink(missing_ok=True)


def write_text(text: str, path: PathLike) -> None:
    """Write UTF-8 text."""
    with whole_file(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="\n")


def write_csv(table: pd.DataFrame, path: PathLike) -> None:
    """Write a table's columns as plain CSV, in which no text can pass for a spreadsheet formula."""
    worded = table.select_dtypes(exclude=["number", "bool"]).columns
    table = table.assign(**{name: table[name].map(_no_formula) for name in worded}).rename(
        columns=_no_formula
    )
    text = table.to_csv(index=False, lineterminator="\n")
    # Without a byte-order mark, Excel reads UTF-8 in the local code page.
    write_text(text if text.isascii() else "\ufeff" + text, path)


def _no_formula(value: Any) -> Any:
    return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value


def write_figure(figure: Figure, path: PathLike, dpi: float = 150) -> None:
    """Write a picture in the format that its suffix names."""
    with whole_file(check_writable(path, PICTURE_SUFFIXES)) as scratch:
        figure.savefig(scratch, dpi=dpi)
