"""Keeping a needless import out of the processes that are ours alone."""

import sys
from importlib.machinery import ModuleSpec, PathFinder
from typing import Any


class _FinderWithoutDask(PathFinder):
    @classmethod
    def find_spec(cls, fullname: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        return None if fullname == "dask" else super().find_spec(fullname, path, target)


def hide_dask() -> None:
    """Act as if Dask were not installed: xarray spends up to a second importing it, only to not use it.

    A None in `sys.modules` would not do, since xarray takes any entry there for Dask itself.
    """
    if "xarray" not in sys.modules:  # Otherwise it has already seen Dask, and counts on it.
        sys.meta_path[:] = [_FinderWithoutDask if each is PathFinder else each for each in sys.meta_path]
