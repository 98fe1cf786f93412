"""Speed and memory against their targets, beside Brian2. It exits with 1 if a target is missed.

Run it as ``python -m tests.benchmarks.speed`` on an idle machine.
"""

import os
import subprocess
import sys
import tempfile
import tracemalloc
from functools import partial
from pathlib import Path

import click

import pdm
import spiking
from pdm.runtime.progress import hidden_progress
from pdm.runtime.threads import in_threads, thread_limit
from tests.benchmarks.kernel import pyramidal_cycle
from tests.benchmarks.measuring import best_times, brian2_unit, peer_options, print_table

COMMAND = Path(sys.executable).with_name("popdensity")
# A child's peak memory starts from its parent's, so a small process starts the command.
PEAK_OF = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, capture_output=True);"
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


def solving(frequency, cells):
    return partial(pdm.solve, pdm.ell_network(frequency), pdm.sample_cells(cells))


def solving_tuned(frequency, count=1000):
    cells = pdm.sample_cells(count, sigma_theta=0.2)
    return partial(pdm.solve, pdm.tuned_network(frequency, pdm.band_connections(cells)), cells, rtol=1e-2)


def simulating(cells, seconds=10):
    """A whole call, with its wiring, warm-up and result."""
    return partial(spiking.simulate, pdm.ell_network(5), 1000 * seconds, pdm.sample_cells(cells), seed=1)


def running(*arguments, **environment):
    return partial(
        subprocess.run, [COMMAND, *arguments], check=True, capture_output=True, env=os.environ | environment
    )


def on_one_thread(job):
    with thread_limit(1):
        job()


def bare_kernels():
    """Two equal, independent jobs with no Python in them: what the host gives a second thread."""
    cycles = [pyramidal_cycle()[2] for _ in range(2)]
    return lambda: list(in_threads(lambda cycle: [cycle() for _ in range(20)], cycles))


def peak_megabytes(job):
    """The most memory that a call reserves, touched or not."""
    tracemalloc.start()
    try:
        job()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def timed_jobs(folder):
    """Each job, its time (s), and its target in units."""
    for frequency in 5, 120:
        yield f"1000 cells at 0.1%, {frequency} Hz", *best_times(solving(frequency, 1000)), 1
    stationary = partial(pdm.solve, pdm.Population(0.35, tau_ref=0.5))
    yield "one stationary population at 0.1%", *best_times(stationary), 0.04
    for frequency in 5, 110:
        yield (
            f"Appendix B, 1000 cells at 1%, {frequency} Hz",
            *best_times(solving_tuned(frequency), repeats=3),
            8,
        )
    yield "our simulator, 1 s of the network", best_times(simulating(1000), repeats=5)[0] / 10, 0.1
    draw = "map", "--plot", folder / "map.png"
    yield "`popdensity map --plot`, whole process", *best_times(running(*draw), repeats=5), 7
    yield "`popdensity --help`", *best_times(running("--help")), 1
    first = running(*draw, NUMBA_CACHE_DIR=str(folder / "numba"), MPLCONFIGDIR=str(folder / "matplotlib"))
    yield "the first `popdensity map --plot`, with compilation", *best_times(first, repeats=1), 100


def ratios(folder):
    """Each quantity, its value, and the least and the most that it may be."""
    for frequency in 5, 120:
        few, many = best_times(solving(frequency, 1000), solving(frequency, 100_000), repeats=15)
        yield f"time of 100,000 cells over 1000, {frequency} Hz", many / few, None, 1.5
    threaded = {
        "the bare kernel": (bare_kernels(), 25, None),
        "1000 cells, 5 Hz": (solving(5, 1000), 25, 1.6),
        "1000 cells, 120 Hz": (solving(120, 1000), 25, 1.6),
        "Appendix B, 5 Hz": (solving_tuned(5), 5, 1.6),
    }
    for name, (job, repeats, least) in threaded.items():
        both, one = best_times(job, partial(on_one_thread, job), repeats=repeats)
        yield f"speed of all threads over one: {name}", one / both, least, None
    peak = subprocess.check_output(
        [sys.executable, "-c", PEAK_OF, COMMAND, "map", "--plot", folder / "map.png"]
    )
    yield (
        "memory of `popdensity map --plot` (MB)",
        int(peak) / (1e6 if sys.platform == "darwin" else 1e3),
        None,
        500,
    )


def target(least, most):
    return f"≥ {least}" if least else f"≤ {most}" if most else "none"


def tenfold():
    """Time and memory at ten times the size, as multiples."""
    pairs = {
        "solver, 1000 to 10,000 cells": (solving(5, 1000), solving(5, 10_000)),
        "solver, a period of 200 to 2000 ms": (solving(5, 1000), solving(0.5, 1000)),
        "solver, Appendix B, 1000 to 10,000 cells": (solving_tuned(110), solving_tuned(110, 10_000)),
        "simulator, 1000 to 10,000 cells": (simulating(1000), simulating(10_000)),
        "simulator, 10 to 100 s": (simulating(1000), simulating(1000, 100)),
    }
    for name, (small, large) in pairs.items():
        before, after = best_times(small, large, repeats=2)
        yield name, after / before, peak_megabytes(large) / peak_megabytes(small)


@click.command(help=__doc__)
@peer_options
def main(python, peer):
    unit = brian2_unit(python, peer)
    with hidden_progress(), tempfile.TemporaryDirectory() as scratch:
        jobs = [(name, time, time / unit, most) for name, time, most in timed_jobs(Path(scratch))]
        print_table(["job", "seconds", "units", "target"], jobs)
        found = list(ratios(Path(scratch)))
        rows = ((name, value, target(least, most)) for name, value, least, most in found)
        print_table(["quantity", "measured", "target"], rows)
        print_table(["ten times the size", "time ×", "memory ×"], tenfold())
    missed = [name for name, _, units, most in jobs if units > most]
    missed += [name for name, value, least, most in found if not (least or 0) <= value <= (most or value)]
    if missed:
        raise click.ClickException("missed: " + "; ".join(missed))


if __name__ == "__main__":
    main()
