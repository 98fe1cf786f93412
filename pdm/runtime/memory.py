"""How much memory this process may take, and keeping what it has."""

import math
import os
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np


@cache
def keep_freed_memory() -> None:
    """glibc hands back each freed array that is the largest so far, and its successor pays for fresh pages.

    That is a quarter of a small solve's time. One large array, never touched, ends it.
    """
    np.empty(2**21)


def memory_limit() -> float:
    """In bytes: the least of the machine's memory, a container's limit and `ulimit -v`, as far as known."""
    limits = [math.inf]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(ValueError, OSError):
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    with suppress(ImportError):
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    return min(each for each in limits if each > 0)
