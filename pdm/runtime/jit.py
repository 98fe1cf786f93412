"""The one door to numba."""

import os
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

# Fused multiply-adds only: reordering sums would make results depend on the vector width.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
_INTERNAL: dict[str, Any] = {"no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL, and its code is cached on disk."""
    try:
        # numba tries the package's folder, then the user's cache folder.
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:
        numba.config.CACHE_DIR = _private_temporary_folder()
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))


def piece(function: Function) -> Function:
    """Compile a function that only kernels call."""
    return cast(Function, numba.njit(**_INTERNAL, **_OPTIONS)(function))


def inline(function: Function) -> Function:
    """Compile a small piece of a kernel, which LLVM merges into its caller."""
    return cast(Function, numba.njit(forceinline=True, **_INTERNAL, **_OPTIONS)(function))


def _private_temporary_folder() -> str:
    """A lasting folder that only this user can write to, since cached code gets executed."""
    if hasattr(os, "getuid"):
        folder = Path(tempfile.gettempdir()) / f"popdensity-cache-{os.getuid()}"
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
        if status.st_uid == os.getuid() and not status.st_mode & 0o077:
            return str(folder)
    return tempfile.mkdtemp(prefix="popdensity-cache-")


class _CompilationNotice(event.Listener):
    """Says once why the first run waits."""

    said = False

    def on_start(self, event: Any) -> None:
        if not self.said and event.data["dispatcher"].py_func.__module__.startswith(("pdm.", "spiking.")):
            self.said = True
            print("popdensity: compiling for this processor; later runs reuse the code", file=sys.stderr)

    def on_end(self, event: Any) -> None:
        """Nothing to add."""


event.register("numba:compile", _CompilationNotice())
