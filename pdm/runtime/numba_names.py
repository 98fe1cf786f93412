"""Whether numba still has the private names on which `pieces` and `compile_cache` build.

An override that numba no longer calls could crash the process. So if one name is gone, none is used.
"""

from collections.abc import Iterable
from importlib import import_module

# By module in `numba.core`, and class or function.
USED = {
    "caching.FunctionCache": ["_cache_file", "cache_path", "load_overload", "save_overload"],
    "caching.IndexDataCacheFile": ["load", "save", "flush"],
    "codegen.JITCPUCodegen": ["set_env"],
    "codegen.JITCodeLibrary": [
        "_ensure_finalized",
        "_finalize_dynamic_globals",
        "_finalize_final_module",
        "_finalized",
        "_optimize_final_module",
        "codegen",
        "get_pointer_to_function",
    ],
    "compiler.Compiler": ["compile_extra", "library", "state", "targetctx"],
    "compiler_lock.global_compiler_lock": ["acquire", "release"],
    "cpu.CPUTargetOptions": ["_nrt", "forceinline", "no_cfunc_wrapper", "no_cpython_wrapper"],
    "registry.CPUDispatcher": ["_cache", "py_func", "targetoptions"],
    "serialize.dumps": [],
}


def numba_has(path: str, names: Iterable[str]) -> bool:
    """Whether a class in `numba.core` has all of these, as its own attributes or in its methods' code."""
    module, _, name = path.rpartition(".")
    try:
        owner = getattr(import_module(f"numba.core.{module}"), name)
    except (ImportError, AttributeError):
        return False
    methods = [each for base in getattr(owner, "__mro__", ()) for each in vars(base).values()]
    in_code = {word for each in methods if hasattr(each, "__code__") for word in each.__code__.co_names}
    return set(names) <= in_code | set(dir(owner))


ALL_PRESENT = all(numba_has(path, names) for path, names in USED.items())
