"""The decorators through which all of our code is compiled. They change no setting of numba's."""

from collections.abc import Callable
from typing import Any, NoReturn, TypeVar, cast

import numba
import numpy as np

from pdm.runtime.compile_cache import kernel_cache

Function = TypeVar("Function", bound=Callable[..., Any])

# Fused multiply-adds only: reordering sums would make results depend on the vector width.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
# A literal 0 as an argument would make numba compile the callee a second time, for that value alone.
ZERO = cast(int, np.int64(0))


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL, and its code is cached on disk."""
    compiled = _compiled(function)
    if compiled is not _refuse:
        compiled._cache = kernel_cache(function)
    return cast(Function, compiled)


def uncounted(compiled: Function) -> Function:
    """Drop numba's reference counting from a kernel that allocates nothing."""
    if compiled is not _refuse:
        cast(Any, compiled).targetoptions["_nrt"] = False
    return compiled


def piece(function: Function) -> Function:
    """Compile a function that only kernels call. Python cannot."""
    return cast(Function, _compiled(function, no_cpython_wrapper=True, no_cfunc_wrapper=True))


def inline(function: Function) -> Function:
    """Compile a small piece of a kernel, which LLVM merges into its caller."""
    return cast(Function, _compiled(function, forceinline=True, no_cfunc_wrapper=True))


def _compiled(function: Callable[..., Any], **options: Any) -> Any:
    return _refuse if numba.config.DISABLE_JIT else numba.njit(**options, **_OPTIONS)(function)


def _refuse(*_: Any, **__: Any) -> NoReturn:
    """Stands for every kernel where numba is switched off: vector instructions have no form in Python."""
    raise OSError("NUMBA_DISABLE_JIT is set, but popdensity runs only as compiled code; unset it")
