"""The decorators through which all of our code is compiled. They change no setting of numba's.

Under a numba whose private names have changed, they are plain `numba.njit`, which is only slower.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, NoReturn, TypeVar, cast

import numba
import numpy as np

from pdm.runtime.numba_names import ALL_PRESENT

if ALL_PRESENT:
    from pdm.runtime.compile_cache import kernel_cache
    from pdm.runtime.pieces import KernelCompiler, Piece

Function = TypeVar("Function", bound=Callable[..., Any])

# Fused multiply-adds only: reordering sums would make results depend on the vector width.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
# A literal 0 as an argument would make numba compile the callee a second time, for that value alone.
ZERO = cast(int, np.int64(0))


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL, and its code is cached on disk."""
    if numba.config.DISABLE_JIT:
        return cast(Function, _refuse)
    if not ALL_PRESENT:
        with suppress(RuntimeError):  # No folder for a cache can be written.
            return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
        return piece(function)
    compiled = numba.njit(no_cfunc_wrapper=True, pipeline_class=KernelCompiler, **_OPTIONS)(function)
    compiled._cache = kernel_cache(function)
    return cast(Function, compiled)


def uncounted(compiled: Function) -> Function:
    """Drop numba's reference counting from code that allocates nothing, and from the pieces that it calls.

    The counts are slow to run and to compile.
    """
    if ALL_PRESENT and compiled is not _refuse:
        cast(Any, compiled).targetoptions["_nrt"] = False
    return compiled


def piece(function: Function) -> Function:
    """Compile a function for kernels to call."""
    return cast(Function, Piece(function, _OPTIONS) if ALL_PRESENT else numba.njit(**_OPTIONS)(function))


def inline(function: Function) -> Function:
    """Compile a small piece of a kernel, which LLVM merges into its caller."""
    return cast(
        Function, Piece(function, _OPTIONS | {"forceinline": True}) if ALL_PRESENT else piece(function)
    )


def _refuse(*_: Any, **__: Any) -> NoReturn:
    """Stands for every kernel where numba is switched off: vector instructions have no form in Python."""
    raise OSError("NUMBA_DISABLE_JIT is set, but popdensity runs only as compiled code; unset it")
