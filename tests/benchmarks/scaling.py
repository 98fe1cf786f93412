"""How the solver's time and memory grow with the problem, and what a second thread gives.

Run it as ``python -m tests.benchmarks.scaling`` on an idle machine.
"""

import tracemalloc
from functools import partial

import pdm
from pdm.runtime.progress import hidden_progress
from pdm.runtime.threads import in_threads, thread_limit
from tests.benchmarks import jobs
from tests.benchmarks.kernel import pyramidal_cycle
from tests.benchmarks.measuring import median_times, print_table


def peak_megabytes(job):
    """The most memory that a call reserves, touched or not."""
    tracemalloc.start()
    try:
        job()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def in_loop(drive, **noise):
    return jobs.cells_in_loop(1000, drive, **noise), jobs.cells_in_loop(100_000, drive, **noise), 9


def growth():
    pairs = {
        "1000 to 100,000 cells, 5 Hz": (jobs.cells(5), jobs.cells(5, 100_000), 9),
        "1000 to 100,000 cells, 120 Hz": (jobs.cells(120), jobs.cells(120, 100_000), 9),
        "the same in an E–I loop, 20 Hz": in_loop(pdm.Sinusoid(0.7, 0.3, 20)),
        "the same under a constant drive": in_loop(0.7),
        "the same with white noise alone": in_loop(0.7, sigma=0, white=0.4),
        "a period of 200 to 2000 ms": (jobs.cells(5), jobs.cells(0.5), 3),
        "Appendix B, 1000 to 10,000 cells": (jobs.tuned_cells(110), jobs.tuned_cells(110, 10_000), 2),
    }
    for name, (small, large, repeats) in pairs.items():
        before, after = median_times(small, large, repeats=repeats)
        yield name, after / before, peak_megabytes(large) / peak_megabytes(small)


def bare_kernels():
    """Two equal, independent jobs with no Python in them: what the host gives a second thread."""
    cycles = [pyramidal_cycle()[2] for _ in range(2)]
    return lambda: in_threads(lambda cycle: [cycle() for _ in range(20)], cycles)


def on_one_thread(job):
    with thread_limit(1):
        job()


def speed_ups():
    threaded = {
        "the bare kernel": (bare_kernels(), 15),
        "the map, 5 Hz": (jobs.rate_map(5), 15),
        "the map, 120 Hz": (jobs.rate_map(120), 15),
        "Appendix B, 5 Hz": (jobs.tuned_cells(5), 3),
    }
    for name, (job, repeats) in threaded.items():
        every, one = median_times(job, partial(on_one_thread, job), repeats=repeats)
        yield name, one / every


if __name__ == "__main__":
    with hidden_progress():
        print_table(["what grows", "time ×", "memory ×"], growth())
        print_table(["job", "speed of all threads over one"], speed_ups())
