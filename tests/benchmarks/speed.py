"""The solver's time over ranges of its parameters, beside Brian2. It exits with 1 if a limit is passed.

Run it as ``python -m tests.benchmarks.speed`` on an idle machine. A range is tried at both ends, and at
seeded random points between them, evenly on a log scale. Each time is a median of several runs.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import click
import numpy as np

import pdm
from pdm.runtime.progress import hidden_progress
from tests.benchmarks import jobs
from tests.benchmarks.measuring import brian2_unit, median_times, peer_options, print_table

COMMAND = Path(sys.executable).with_name("popdensity")
# A child's peak memory starts from its parent's, so a small process starts the command.
PEAK_OF = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, capture_output=True);"
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)
PATIENCE = 0.6  # s for which a short job is repeated
MOST_MEGABYTES = 500


class Row(NamedTuple):
    """A job over a range of one parameter."""

    name: str
    job_at: Callable[[float], Callable[[], object]]
    ends: tuple[float, ...]
    limit: float | None  # in units, for the worst point


def map_at_sigma(frequency):
    return lambda sigma: jobs.rate_map(frequency, sigma=sigma)


def map_with_white(frequency):
    return lambda white: jobs.rate_map(frequency, white=white)


def fixed(compute, *arguments, **options):
    return lambda _: partial(compute, *arguments, **options)


FULL = {"spike_noise": "full"}
ROWS = [
    Row("the map, 5 to 200 Hz", jobs.rate_map, (5, 200), 0.2),
    Row("the map, 1 Hz", jobs.rate_map, (1,), 1),
    Row("the map with spike noise, 5 to 200 Hz", partial(jobs.rate_map, spike_noise=True), (5, 200), 0.8),
    Row("the map, 5 Hz, `white` from 0.1 to 0.4 in P", map_with_white(5), (0.1, 0.4), 0.5),
    Row("the map, 120 Hz, `white` from 0.1 to 0.4 in P", map_with_white(120), (0.1, 0.4), 0.5),
    Row("the map, 5 Hz, P's σ from 0.3 to 0.75", map_at_sigma(5), (0.3, 0.75), 3),
    Row("the map, 5 Hz, P's σ from 0.05 to 0.3", map_at_sigma(5), (0.05, 0.3), 5),
    Row("the map, 40 Hz, P's σ from 0.3 to 0.75", map_at_sigma(40), (0.3, 0.75), 3),
    Row("the map, 40 Hz, P's σ from 0.05 to 0.3", map_at_sigma(40), (0.05, 0.3), 5),
    Row("1000 cells, 5 Hz", jobs.cells, (5,), 0.15),
    Row(
        "1000 cells at `rtol=atol=1e-4`, 5 to 120 Hz",
        partial(jobs.cells, rtol=1e-4, atol=1e-4),
        (5, 120),
        0.8,
    ),
    Row("Appendix B, 1000 cells at 1%, 5 Hz", jobs.tuned_cells, (5,), 2),
    Row("1 s of Brunel's network after a step to η from 2.2 to 3", jobs.brunel_step, (2.2, 3), 0.6),
    Row("10 s of 1 kHz noise through an E–I loop, SD 0.02 to 0.08", jobs.recorded_loop, (0.02, 0.08), 3),
    Row("10 s of 1 kHz noise through an E–I loop, SD 0.3", jobs.recorded_loop, (0.3,), 4),
    Row("one stationary population, σ from 0.3 to 2", jobs.stationary, (0.3, 2), 0.01),
    Row("an f–I curve of 50 points, `white` from 0.1 to 1", jobs.f_i_curve, (0.1, 1), 0.2),
    Row("the distribution of rates in CUBA", fixed(pdm.solve, pdm.cuba_network()), (0,), None),
    Row("those of the microcircuit", fixed(pdm.solve, pdm.microcircuit()), (0,), 8),
    Row("`steady_states` of the microcircuit", fixed(pdm.steady_states, pdm.microcircuit()), (0,), 6),
    Row("`fit_correlation` on CUBA", lambda _: jobs.cuba_fit(), (0,), 40),
    Row("Brunel's network in full", fixed(pdm.solve, pdm.brunel_network(), **FULL), (0,), 3),
    Row(
        "the microcircuit in full, fixed wiring",
        fixed(pdm.solve, pdm.microcircuit("fixed"), **FULL),
        (0,),
        30,
    ),
]


def points_of(row, count, seed):
    if len(row.ends) == 1:
        return row.ends
    rng = np.random.default_rng([seed, ROWS.index(row)])
    return *row.ends, *np.exp(rng.uniform(*np.log(row.ends), count)).tolist()


def median_time(job, clock):
    """The median time (s) of as many calls as `PATIENCE` allows, and of three at least."""
    times = []
    while sum(times) < PATIENCE or len(times) < 3:
        start = clock()
        job()
        times.append(clock() - start)
    return statistics.median(times)


def range_rows(rows, count, seed, unit, clock):
    for row in rows:
        points = points_of(row, count, seed)
        row.job_at(points[-1])()  # compiles
        units = np.array([median_time(row.job_at(point), clock) for point in points]) / unit
        yield row.name, float(np.median(units)), float(units.max()), points[units.argmax()], row.limit


def spike_noise_row(count, seed):
    pairs = (
        median_times(jobs.rate_map(frequency), jobs.rate_map(frequency, spike_noise=True), repeats=3)
        for frequency in points_of(ROWS[0], count, seed)
    )
    return "the map's time with spike noise over that without, at worst", max(b / a for a, b in pairs), 2


def many_cells_row():
    pairs = (median_times(jobs.cells(each), jobs.cells(each, 100_000)) for each in (5, 30, 120))
    return "the time for 100,000 cells over that for 1000, at worst", max(b / a for a, b in pairs), 1.5


def running(*arguments, **environment):
    return partial(
        subprocess.run, [COMMAND, *arguments], check=True, capture_output=True, env=os.environ | environment
    )


def command_rows(folder, unit):
    """Whole processes."""
    draw = "map", "--plot", folder / "map.png"
    first = running(*draw, NUMBA_CACHE_DIR=str(folder / "numba"), MPLCONFIGDIR=str(folder / "matplotlib"))
    yield (
        "the first `popdensity map --plot`, with compilation (units)",
        median_times(first, repeats=1)[0] / unit,
        25,
    )
    yield "a later `popdensity map --plot` (units)", median_times(running(*draw), repeats=3)[0] / unit, 7
    yield "`popdensity --help` (units)", median_times(running("--help"))[0] / unit, 1
    peak = int(subprocess.check_output([sys.executable, "-c", PEAK_OF, COMMAND, *draw]))
    yield (
        "memory of `popdensity map --plot` (MB)",
        peak / (1e6 if sys.platform == "darwin" else 1e3),
        MOST_MEGABYTES,
    )


def checked(rows, value, missed):
    """The rows, noting in `missed` those whose entry at `value` is past their limit."""
    for row in rows:
        if row[-1] is not None and row[value] > row[-1]:
            missed.append(row[0])
        yield row


@click.command(help=__doc__)
@peer_options
@click.option("--points", default=4, help="Random points in each range, besides its ends.")
@click.option("--seed", default=0)
@click.option("--only", help="Run only the ranges whose name holds this text.")
@click.option("--unit", type=float, help="Take this many seconds as the unit, and do not run Brian2.")
@click.option("--cpu", is_flag=True, help="Count the CPU time of all threads, as on a busy machine.")
def main(python, peer, points, seed, only, unit, cpu):
    warnings.simplefilter("ignore", pdm.ApproximationWarning)
    unit, missed = unit or brian2_unit(python, peer), []
    clock, rows = time.process_time if cpu else time.perf_counter, [r for r in ROWS if (only or "") in r.name]
    with hidden_progress(), tempfile.TemporaryDirectory() as scratch:
        found = range_rows(rows, points, seed, unit, clock)
        print_table(
            ["job", "median (units)", "worst (units)", "worst at", "limit"], checked(found, 2, missed)
        )
        if not only:
            others = [spike_noise_row(points, seed), many_cells_row(), *command_rows(Path(scratch), unit)]
            print_table(["quantity", "measured", "limit"], checked(others, 1, missed))
    if missed:
        raise click.ClickException("past the limit: " + "; ".join(missed))


if __name__ == "__main__":
    main()
