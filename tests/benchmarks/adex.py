"""The solver's times for exponential and adapting cells, beside their targets. It exits with 1 past any.

Run it as ``python -m tests.benchmarks.adex --python PYTHON_WITH_BRIAN2`` on an idle machine.
"""

import itertools
import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path

import click
import numpy as np

import pdm
from pdm.runtime.progress import hidden_progress
from tests.benchmarks import jobs
from tests.benchmarks.measuring import brian2_unit, median_times, peer_options, print_table
from tests.spiking.adaptive_cells import ADAPTIVE, network_of

ZERLAUT_PEER = Path(__file__).with_name("brian2_zerlaut.py")
CALLS = itertools.count()


def fresh(compute, build, *arguments, **options):
    """Each call has a slightly different input, so that it finds nothing of the last one kept."""
    return lambda: compute(build(1e-9 * next(CALLS)), *arguments, **options)


def reference_cell(case, change):
    return network_of(case, drive=case["cell"]["drive"] + change).populations["cell"]


def zerlaut(change, after=None):
    network = pdm.zerlaut_network(4 + change)
    if after is None:
        return network
    step = pdm.Poisson(pdm.Samples([0], [after], before=4 + change))
    return replace(network, populations=network.populations | {"X": step})


def adapting_map(frequency):
    changes = {"populations.P.adaptation.tau": 100, "populations.P.adaptation.jump": 0.15}
    return partial(pdm.rate_map, pdm.ell_network(frequency, **changes), jobs.THETA, jobs.Q)


def timings(unit, zerlaut_unit):
    """Each job's name, time, limit and the unit of both."""
    frequency = np.geomspace(1, 300, 30)
    for group, most in ("white", 0.05), ("coloured", 0.5):
        for case in ADAPTIVE[group]:
            cell = partial(reference_cell, case)
            (time,) = median_times(fresh(pdm.solve, cell))
            yield f"`solve`, {group}: {case['name']}", time / unit, most, "units"
            if group == "white":
                (time,) = median_times(fresh(pdm.response, cell, frequency), repeats=3)
                yield f"`response`, {group}: {case['name']}", time / unit, 0.5, "units"
    for hertz in 5, 30, 120:
        adapting, leaky = median_times(adapting_map(hertz), jobs.rate_map(hertz), repeats=3)
        yield f"the map at {hertz} Hz, with an adapting P", adapting / leaky, 8, "leaky maps"
    step = fresh(pdm.evolve, partial(zerlaut, after=6), 1000, rtol=1e-2)
    steady, course = median_times(fresh(pdm.solve, zerlaut), step, repeats=3)
    yield "`solve` of Zerlaut's network", steady / unit, 5, "units"
    yield "1 s of it after a step, at `rtol=1e-2`", course / zerlaut_unit, 0.2, "Brian2's time for it"


@click.command(help=__doc__)
@peer_options
def main(python, peer):
    warnings.simplefilter("ignore", pdm.ApproximationWarning)
    units = brian2_unit(python, peer), brian2_unit(python, ZERLAUT_PEER)
    with hidden_progress():
        rows = list(timings(*units))
    print_table(["job", "time", "at most", "in"], rows)
    if missed := [name for name, time, most, _ in rows if time > most]:
        raise click.ClickException("missed: " + "; ".join(missed))


if __name__ == "__main__":
    main()
