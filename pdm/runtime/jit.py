"""The one door to numba."""

import os
import re
import sys
import tempfile
import time
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

# Fused multiply-adds only: reordering sums would make results depend on the vector width.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
# A literal 0 as an argument would make numba compile the callee a second time, for that value alone.
ZERO = cast(int, np.int64(0))
_IMPORTED = re.compile(r"^from ([\w.]+) import", re.MULTILINE)
_INTERNAL: dict[str, Any] = {"no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL, and its code is cached on disk."""
    # numba names its cache after the function, and would not notice a change to a piece in another file.
    function.__qualname__ += "_" + _source_digest(Path(function.__code__.co_filename))
    try:
        # numba tries the package's folder, then the user's cache folder.
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:
        numba.config.CACHE_DIR = _private_temporary_folder()
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))


def uncounted(compiled: Function) -> Function:
    """Drop numba's reference counting from a kernel that allocates nothing."""
    cast(Any, compiled).targetoptions["_nrt"] = False
    return compiled


def piece(function: Function) -> Function:
    """Compile a function that only kernels call. Python cannot."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, **_INTERNAL, **_OPTIONS)(function))


def inline(function: Function) -> Function:
    """Compile a small piece of a kernel, which LLVM merges into its caller."""
    return cast(Function, numba.njit(forceinline=True, **_INTERNAL, **_OPTIONS)(function))


@cache
def _source_digest(path: Path) -> str:
    """A checksum of a file, and of all that it draws on: our modules and its neighbours, in any folder."""
    sources, unread = {}, [path]
    while unread:
        file = unread.pop()
        sources[file] = file.read_bytes()
        for name in _IMPORTED.findall(sources[file].decode()):
            imported = Path(getattr(sys.modules.get(name), "__file__", None) or "")
            is_ours = name.startswith(("pdm.", "spiking.")) or imported.parent == path.parent
            if is_ours and imported.suffix == ".py" and imported not in sources:
                unread.append(imported)
    return f"{zlib.crc32(b''.join(sorted(sources.values()))):08x}"


def _private_temporary_folder() -> str:
    """A lasting folder that only this user can write to, since cached code gets executed."""
    if hasattr(os, "getuid"):
        folder = Path(tempfile.gettempdir()) / f"popdensity-cache-{os.getuid()}"
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
        if status.st_uid == os.getuid() and not status.st_mode & 0o077:
            return str(folder)
    return tempfile.mkdtemp(prefix="popdensity-cache-")


class _CompilationWatch(event.Listener):
    """Says once why the first run waits, and adds up the wait. numba compiles under one lock."""

    said = False
    depth = 0
    began = seconds = 0.0

    def on_start(self, event: Any) -> None:
        if not self.said and event.data["dispatcher"].py_func.__module__.startswith(("pdm.", "spiking.")):
            self.said = True
            print("popdensity: compiling for this processor; later runs reuse the code", file=sys.stderr)
        if self.depth == 0:
            self.began = time.monotonic()
        self.depth += 1

    def on_end(self, event: Any) -> None:
        self.depth -= 1
        if self.depth == 0:
            self.seconds += time.monotonic() - self.began


_watch = _CompilationWatch()
event.register("numba:compile", _watch)


def working_time() -> float:
    """A clock in seconds that leaves out compilation, so that a first run's result is that of later ones."""
    return time.monotonic() - _watch.seconds
