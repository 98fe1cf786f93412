"""The simulator's speed on the paper's network, and its cost at ten times the size.

Run it as ``python tests/benchmarks/simulator.py``.
"""

import json
import time
import tracemalloc
from collections.abc import Callable
from functools import partial

import pdm
import spiking
from pdm.runtime.progress import hidden_progress
from pdm.runtime.threads import thread_limit

SECONDS = 10  # simulated in each run
REPEATS = 3


def paper_run(cells: int) -> Callable[[], object]:
    """A whole call, with its wiring, warm-up and result."""
    return partial(spiking.simulate, pdm.ell_network(5), 1000 * SECONDS, pdm.sample_cells(cells), seed=1)


def seconds_per_second(run: Callable[[], object]) -> float:
    """The best of several runs' times, for each simulated second."""
    times = []
    for _ in range(REPEATS):
        start = time.perf_counter()
        run()
        times.append(time.perf_counter() - start)
    return min(times) / SECONDS


def peak_megabytes(run: Callable[[], object]) -> float:
    """The most memory that a run reserves, touched or not."""
    tracemalloc.start()
    try:
        run()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def measure() -> dict[str, float]:
    """Time (s for each simulated s) and memory (MB). The paper's network has 1000 pyramidal cells."""
    small, large = paper_run(1000), paper_run(10_000)
    with hidden_progress():
        small()  # compiles, or loads the compiled code
        with thread_limit(1):
            one_thread = seconds_per_second(small)
        return {
            "seconds_per_second": seconds_per_second(small),
            "seconds_per_second_one_thread": one_thread,
            "seconds_per_second_10000_cells": seconds_per_second(large),
            "peak_megabytes": peak_megabytes(small),
            "peak_megabytes_10000_cells": peak_megabytes(large),
        }


if __name__ == "__main__":
    print(json.dumps(measure(), indent=2))
