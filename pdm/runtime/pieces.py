"""Compiled functions that exist only to be linked into kernels.

numba optimises every function and makes machine code for it, then does both again in each caller, and
in each caller's caller. A piece stops at LLVM's intermediate form, and leaves that work to the kernel.
That saves a third of the time. Each private name of numba's that is used here is listed in `numba_names`.
"""

import gc
import os
from types import SimpleNamespace
from typing import Any

import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher

from pdm.model.lazy import cached_property

if hasattr(os, "register_at_fork"):  # A child must not inherit the lock from a thread that it lacks.
    os.register_at_fork(
        before=global_compiler_lock.acquire,
        after_in_parent=global_compiler_lock.release,
        after_in_child=global_compiler_lock.release,
    )


class KernelCompiler(Compiler):
    def compile_extra(self, function: Any) -> Any:
        """Compile without collecting garbage on the way, which would take a tenth of the time."""
        collecting = gc.isenabled()
        gc.disable()
        try:
            return super().compile_extra(function)
        finally:
            if collecting:
                gc.enable()


class _UnbuiltLibrary(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        """Left to the kernel."""

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    @property
    def codegen(self) -> Any:
        """Without machine code there is no address at which to set the environment."""
        return SimpleNamespace(set_env=lambda name, environment: None)


class _PieceCompiler(Compiler):
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _UnbuiltLibrary(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


class Piece(CPUDispatcher):
    """A function for kernels to call. A call from Python, as in a test, compiles a whole copy of it."""

    def __init__(self, function: Any, options: dict[str, Any]) -> None:
        self._options = options
        unwrapped = {"nopython": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
        super().__init__(function, targetoptions=options | unwrapped, pipeline_class=_PieceCompiler)

    @cached_property
    def _whole(self) -> Any:
        return numba.njit(**self._options)(self.py_func)

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        return self._whole(*arguments, **named)
