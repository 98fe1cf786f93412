"""Time and memory of loops with many populations, beside NNMT. It exits with 1 if a limit is passed.

Run it as ``python -m tests.benchmarks.large_loops --python PEERS`` on an idle machine, under ``ulimit -v``.
Each job runs in a process of its own, which first solves a small loop, so that nothing is left to load.
"""

import resource
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import click
import numpy as np

import pdm
from pdm.runtime.progress import hidden_progress
from tests import circuits
from tests.benchmarks.measuring import brian2_unit, peer_options, print_table
from tests.benchmarks.peers import nnmt_loop

STEP = pdm.Samples([10], [1.0], "hold", before=0.0)
CALLS = {
    "solve": pdm.solve,
    "response": lambda network: pdm.response(network, np.geomspace(1, 300, 30), population="P0"),
    "evolve": lambda network: pdm.evolve(network, 50, rtol=1e-2),
}
# The call, the populations, the inputs of each, and the limit in units.
JOBS = [
    *(
        (call, count, 6, 30 if (call, count) == ("solve", 256) else None)
        for call in CALLS
        for count in (32, 256)
    ),
    ("solve", 64, 63, 10),
]
MOST_MEGABYTES = 1000


def measured(call, count, inputs):
    warnings.simplefilter("ignore", pdm.ApproximationWarning)
    drive = STEP if call == "evolve" else 0.0
    network = circuits.large_loop(count, inputs, first_drive=drive)
    with hidden_progress():
        CALLS[call](circuits.large_loop(8, first_drive=drive))
        start = time.perf_counter()
        rates = CALLS[call](network)["mean_rate"].values[:-1]
    return time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3, rates


def rows(python, unit, only, missed):
    for call, count, inputs, limit in (each for each in JOBS if only in each[0]):
        with ProcessPoolExecutor(1, get_context("spawn")) as process:
            seconds, megabytes, rates = process.submit(measured, call, count, inputs).result()
        if megabytes > MOST_MEGABYTES or seconds / unit > (limit or np.inf):
            missed.append(f"{call} of {count}")
        peer = ["", ""]
        if call == "solve":
            theirs, their_rates = nnmt_loop(python, circuits.large_loop(count, inputs))
            peer = [theirs / unit, f"{np.abs(their_rates / rates - 1).max():.1%}"]
        yield call, count, count * (inputs + 1), seconds / unit, round(megabytes), *peer


@click.command(help=__doc__)
@peer_options
@click.option("--unit", type=float, help="Take this many seconds as the unit, and do not run Brian2.")
@click.option("--only", default="", help="Run only this call.")
def main(python, peer, unit, only):
    missed = []
    headings = ["call", "populations", "connections", "units", "MB", "NNMT (units)", "largest gap to it"]
    print_table(headings, rows(python, unit or brian2_unit(python, peer), only, missed))
    if missed:
        raise click.ClickException("past the limit: " + "; ".join(missed))


if __name__ == "__main__":
    main()
