"""The file from which a sweep resumes.

It is an SQLite database, so each point is stored whole or not at all. It holds no pickles.
"""

from __future__ import annotations

import hashlib
import io
import json
import os
import secrets
import sqlite3
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pdm.files.results import to_json
from pdm.model.cells import named_tables
from pdm.model.document import to_document
from pdm.model.network import Model
from pdm.sweeps.point import Outcome

if TYPE_CHECKING:
    import xarray as xr

STORE_FORMAT = 1
APPLICATION_ID = int.from_bytes(b"popd")

BUSY_TIMEOUT = 5000  # ms to wait for a program that is reading the store

_SCHEMA = (
    f"PRAGMA application_id = {APPLICATION_ID}",
    f"PRAGMA user_version = {STORE_FORMAT}",
    "CREATE TABLE identity (part TEXT PRIMARY KEY, digest TEXT)",
    "CREATE TABLE points (place INTEGER PRIMARY KEY, result BLOB, failure TEXT, warning TEXT)",
)


class Store:
    """The finished points of the one sweep that has this identity. With no path, it keeps nothing.

    A transaction is open all the while. It keeps a second sweep out, and ends with the process. But the
    locks of a network's file system may fail in silence. So a file beside the store names the last sweep to
    open it, and any earlier one stops before it writes again.
    """

    def __init__(self, path: str | os.PathLike[str] | None, identity: Mapping[str, str]) -> None:
        self._path = path
        if path is None:
            return
        file = Path(path).expanduser().absolute()
        with self._explained():
            # A folder, such as a temporary one, gets the file inside it.
            file = file / "sweep.store" if file.is_dir() else file
            self._writer_file = file.with_name(f".{file.name}.writer")
            self._writer = secrets.token_hex(8)
            self._database = _begun(file)
            try:
                self._database.execute(f"PRAGMA busy_timeout = {BUSY_TIMEOUT}")
                self._check_format()
                self._check_identity(identity)
                self._writer_file.write_text(self._writer)
            except BaseException:
                self.close()
                raise

    def outcomes(self) -> dict[int, Outcome]:
        """The stored points, each under its place in the flattened grid."""
        if self._path is None:
            return {}
        with self._explained():
            return {
                place: Outcome(None if result is None else _unpack(result), failure, warning)
                for place, result, failure, warning in self._database.execute("SELECT * FROM points")
            }

    def add(self, place: int, outcome: Outcome) -> None:
        """Keep a point, unless it deserves another try."""
        if self._path is None or not outcome.final:
            return
        result = None if outcome.result is None else _pack(outcome.result)
        self._require_last_writer()
        with self._explained():
            row = place, result, outcome.failure, outcome.warning
            self._database.execute("INSERT OR REPLACE INTO points VALUES (?, ?, ?, ?)", row)
            self._commit()

    def clear(self) -> None:
        """Free a store that holds no result, so that a sweep with mended options may use it."""
        if self._path is not None:
            self._require_last_writer()
            with self._explained():
                self._database.execute("DELETE FROM points")
                self._database.execute("DELETE FROM identity")
                self._commit()

    def close(self) -> None:
        """Let go of the file."""
        if self._path is not None:
            if self._is_last_writer():
                self._writer_file.unlink(missing_ok=True)
            self._database.close()

    def _is_last_writer(self) -> bool:
        with suppress(OSError):
            return self._writer_file.read_text() == self._writer
        return False

    def _require_last_writer(self) -> None:
        if not self._is_last_writer():
            raise self._in_use()

    def _in_use(self) -> ValueError:
        return ValueError(
            f"the store {self._path} is in use by another sweep; "
            "let that one end, or give this one another output and store"
        )

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, zipfile.BadZipFile) as error:
            if getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_BUSY:
                raise self._in_use() from None
            raise ValueError(f"cannot use {self._path} as a store: {error}; choose another path") from None

    def _commit(self) -> None:
        self._database.execute("COMMIT")
        self._database.execute("BEGIN IMMEDIATE")

    def _first(self, query: str) -> int:
        return self._database.execute(query).fetchone()[0]

    def _check_format(self) -> None:
        if self._first("SELECT count(*) FROM sqlite_master") == 0:
            for statement in _SCHEMA:
                self._database.execute(statement)
        if self._first("PRAGMA application_id") != APPLICATION_ID:
            raise ValueError(f"{self._path} is a database of some other program; choose another store")
        if (version := self._first("PRAGMA user_version")) > STORE_FORMAT:
            raise ValueError(
                f"the store {self._path} has format {version}, newer than the {STORE_FORMAT} read here; "
                "upgrade popdensity"
            )

    def _check_identity(self, identity: Mapping[str, str]) -> None:
        # Writing at once shows a read-only store before any work is done.
        self._database.executemany("INSERT OR IGNORE INTO identity VALUES (?, ?)", identity.items())
        stored = dict(self._database.execute("SELECT * FROM identity"))
        for part, digest in identity.items():
            if stored.get(part) != digest:
                raise ValueError(
                    f"the store {self._path} was made for another {part}; delete it, or choose another store"
                )
        self._commit()


def _begun(file: Path, query: str = "") -> sqlite3.Connection:
    """A database with a transaction open; without locks, where the file system has none."""
    database = sqlite3.connect(file.as_uri() + query, timeout=0, isolation_level=None, uri=True)
    try:
        database.execute("BEGIN IMMEDIATE")
    except sqlite3.Error as error:
        database.close()
        if query or error.sqlite_errorcode not in (sqlite3.SQLITE_IOERR_LOCK, sqlite3.SQLITE_IOERR_RDLOCK):
            raise
        return _begun(file, "?nolock=1")
    return database


def identity_of(
    labels: Mapping[str, Any], models: Mapping[int, Model], options: Mapping[str, Any]
) -> dict[str, str]:
    """Digests of all that decides a sweep's result. `options` holds those that are not at their default."""
    axes = [
        [name, [x if isinstance(x, str) else float(x) for x in values]] for name, values in labels.items()
    ]
    if order := list(named_tables(options.get("cells")) or ()):  # The digest sorts the keys.
        options = {**options, "order of the cells": order}
    if "initial" in options:
        options = {**options, "initial": json.loads(to_json(options["initial"]))}
    return {
        "grid": _digest(axes),
        "model": _digest([index, _in_first_format(model)] for index, model in models.items()),
        "set of options or cells": _digest([options]),
    }


def _in_first_format(model: Model) -> dict[str, Any]:
    """A model's document without what later formats add to all, so that a store outlasts an upgrade."""
    document: dict[str, Any] = to_document(model) | {"format_version": 1}
    for table in [document["population"]] if "population" in document else document["populations"].values():
        for key in "white", "slope":
            if table.get(key) == 0:
                del table[key]
    return document


def _digest(items: Iterable[Any]) -> str:
    digest = hashlib.sha256()
    for item in items:
        digest.update(json.dumps(item, sort_keys=True, default=lambda x: np.asarray(x).tolist()).encode())
    return digest.hexdigest()


def _pack(result: xr.Dataset) -> bytes:
    """A result as an ``.npz`` archive: its layout as JSON, then its arrays in that order."""
    layout = result.to_dict(data=False)
    names = [*layout["coords"], *layout["data_vars"]]
    arrays = [np.array(x.tolist()) if x.dtype == object else x for x in (result[n].values for n in names)]
    buffer = io.BytesIO()
    np.savez(buffer, *arrays, layout=np.frombuffer(json.dumps(layout).encode(), np.uint8))
    return buffer.getvalue()


def _unpack(packed: bytes) -> xr.Dataset:
    import xarray as xr

    with np.load(io.BytesIO(packed), allow_pickle=False) as archive:
        layout = json.loads(archive["layout"].tobytes())
        for number, variable in enumerate([*layout["coords"].values(), *layout["data_vars"].values()]):
            variable["data"] = archive[f"arr_{number}"]
    return xr.Dataset.from_dict(layout)
