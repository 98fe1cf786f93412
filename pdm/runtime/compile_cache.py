"""Compiled kernels on disk.

numba's own files would not notice a change to a piece in another module, and a damaged one stops every
run. Here each signature has one file, named after all the source that it draws on and led by a checksum.
"""

import hashlib
import os
import pickle
import re
import secrets
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

_IMPORT = re.compile(r"^(?:from ([\w.]+) import (\([^)]*\)|.*)|import ([\w.]+))", re.MULTILINE)
# A function's name, then digests of its source and of all else. A suffix of digits marks a scratch file.
_FILE = re.compile(r"(?P<stem>[\w.]+)-(?P<source>[0-9a-f]{8})[0-9a-f]{8,}\.(nbc|[0-9a-f]{12})")
LONGEST_UNUSED = 30 * 24 * 3600  # s
_CHECKSUM_BYTES = hashlib.sha256().digest_size


def kernel_cache(function: Callable[..., Any]) -> "KernelCache":
    """The cache of a function: beside its module, or in the user's cache folder, or in a temporary one."""
    with suppress(RuntimeError):  # Neither of numba's own places can be written.
        return KernelCache(function)
    users_choice, numba.config.CACHE_DIR = numba.config.CACHE_DIR, _private_temporary_folder()
    try:
        return KernelCache(function)
    finally:
        numba.config.CACHE_DIR = users_choice


class KernelCache(FunctionCache):
    """numba's cache of one function, with our files in place of its own."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        source = Path(function.__code__.co_filename)
        self._cache_file = _Files(Path(self.cache_path), function.__qualname__, source)

    def load_overload(self, signature: Any, context: Any) -> Any:
        compiled = super().load_overload(signature, context)
        if compiled is None:
            _announce_compilation()
        return compiled

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError):  # A full disk costs the next run a compilation, and this run nothing.
            super().save_overload(signature, compiled)


class _Files:
    """A function's compiled code under numba's key, which holds the signature and the processor."""

    def __init__(self, folder: Path, name: str, source: Path) -> None:
        self._folder = folder
        self._stem = re.sub(r"[^\w.]", "", f"{source.stem}.{name}")
        # Taken now, while the files are as they were imported.
        self._source = _source_digest(source)[:8]
        self._versions = _source_digest(source), numba.__version__, sys.implementation.cache_tag

    def _path(self, key: Any) -> Path:
        digest = hashlib.sha256(repr((self._versions, key)).encode()).hexdigest()
        return self._folder / f"{self._stem}-{self._source}{digest[:16]}.nbc"

    def load(self, key: Any) -> Any:
        """The stored code, or None if there is none that is whole."""
        with suppress(OSError, ImportError, AttributeError):  # The last two: a type in its key has moved.
            content = self._path(key).read_bytes()
            checksum, pickled = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
            if hashlib.sha256(pickled).digest() == checksum:
                stored_key, code = pickle.loads(pickled)
                with suppress(OSError):
                    os.utime(self._path(key))  # which marks it as in use
                return code if stored_key == key else None
        return None

    def save(self, key: Any, code: Any) -> None:
        """Replace the file at one stroke, since other processes may be compiling the same code."""
        pickled, path = dumps((key, code)), self._path(key)
        scratch = path.with_suffix(f".{secrets.token_hex(6)}")
        try:
            scratch.write_bytes(hashlib.sha256(pickled).digest() + pickled)
            scratch.replace(path)
        finally:
            scratch.unlink(missing_ok=True)
        self._remove_old_files()

    def _remove_old_files(self) -> None:
        """Those of this function's earlier source, and any of ours that no run has used for a month."""
        for path in self._folder.iterdir():
            if not (name := _FILE.fullmatch(path.name)):
                continue
            is_replaced = name["stem"] == self._stem and name["source"] != self._source
            with suppress(OSError):  # Another process may have removed it.
                if is_replaced or path.stat().st_mtime < time.time() - LONGEST_UNUSED:
                    path.unlink()

    def flush(self) -> None:
        for path in self._folder.glob(f"{self._stem}-*.nbc"):
            path.unlink(missing_ok=True)


@cache
def _announce_compilation() -> None:
    print("popdensity: compiling for this processor; later runs reuse the code", file=sys.stderr)


@cache
def _source_digest(path: Path) -> str:
    """A checksum of a file, and of all that it draws on: our modules and its neighbours, in any folder."""
    sources, unread = {}, [path]
    while unread:
        file = unread.pop()
        sources[file] = file.read_bytes()
        for name in _imported_names(sources[file].decode()):
            imported = Path(getattr(sys.modules.get(name), "__file__", None) or "")
            is_ours = name.startswith(("pdm.", "spiking.")) or imported.parent == path.parent
            if is_ours and imported.suffix == ".py" and imported not in sources:
                unread.append(imported)
    return hashlib.sha256(b"".join(sorted(sources.values()))).hexdigest()


def _imported_names(source: str) -> Iterator[str]:
    """Every name that may be a module which this source imports."""
    for package, members, module in _IMPORT.findall(source):
        yield package or module
        yield from (f"{package}.{member}" for member in re.findall(r"\w+", members))


def _private_temporary_folder() -> str:
    """A lasting folder that only this user can write to, since cached code gets executed."""
    if hasattr(os, "getuid"):
        folder = Path(tempfile.gettempdir()) / f"popdensity-cache-{os.getuid()}"
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
        if status.st_uid == os.getuid() and not status.st_mode & 0o077:
            return str(folder)
    return tempfile.mkdtemp(prefix="popdensity-cache-")
