"""How often the error estimate covers the true error. It exits with 1 if that is too seldom.

Run it as ``python -m tests.benchmarks.error_estimates``. Its output is the table of "How well it holds"
in docs/method.md. A ratio is the true error over the estimate. The truth has three sources:

- A solve at a tenth of the default tolerance. A rate counts only if that solve's own estimate is under a
  third of the one judged.
- The values in tests/reference, less twice their uncertainty.
- The simulator, less three of its standard errors. It resolves only errors of about 1%, but it would
  show a fault that every resolution shares, such as a pulse that is missed.
"""

import math
import warnings
from dataclasses import replace
from functools import partial
from unittest.mock import patch

import click
import numpy as np

import pdm
import spiking
from pdm.density.accuracy import budget
from pdm.runtime.progress import hidden_progress
from tests import random_models, reference
from tests.benchmarks.measuring import print_table

# name: (problem, cases)
FAMILIES = {
    "one population": (random_models.population_problem, 100),
    "hard regimes": (random_models.hard_problem, 30),
    "cascades": (random_models.cascade_problem, 20),
    "maps": (random_models.map_problem, 4),
    "maps under a constant drive": (random_models.constant_map_problem, 20),
    "maps with weak noise": (random_models.weak_map_problem, 1),
    "loops": (random_models.loop_problem, 20),
    "loops with weak noise": (random_models.weak_loop_problem, 60),
    "steps and ramps": (random_models.transient_problem, 40),
    "pulses": (random_models.pulse_problem, 30),
    "noisy recorded stimuli": (random_models.recorded_problem, 20),
    "white noise": (random_models.white_problem, 40),
    "spike noise": (random_models.spike_noise_problem, 30),
}
SIMULATED = "one population", "pulses", "noisy recorded stimuli", "white noise"
TOLERANCES = 1e-3, 1e-2
TRUTH = {"rtol": 1e-4, "atol": 1e-5}
UPDATES_PER_DENSITY = 4e8  # a twentieth of the usual budget, so that no hard case takes long
CELL_MILLISECONDS = 4e6  # of each simulation
LEAST_COVERED, LARGEST_RATIO = 0.97, 3


def against_finer_solve(solve):
    """For each tolerance, the ratios of the rates that count."""
    try:
        truth, results = solve(**TRUTH), [solve(rtol=rtol) for rtol in TOLERANCES]
    except pdm.NoSteadyStateError:
        return [[] for _ in TOLERANCES]
    return [
        random_models.error_ratios(each, truth)[np.ravel(truth.mean_rate_error < each.mean_rate_error / 3)]
        for each in results
    ]


def against_value(solve, rate, margin, name="mean_rate"):
    results = (solve(rtol=rtol) for rtol in TOLERANCES)
    return [
        np.ravel(np.maximum(abs(each[name] - rate) - margin, 0) / each[f"{name}_error"]) for each in results
    ]


def against_simulator(solve):
    """For a lone population, in its steady state or over the duration of an `evolve`."""
    population, *duration = solve.args
    period = getattr(population.drive, "period", None) or 1
    time = duration[0] if duration else period * math.ceil(500 / period)
    run = spiking.simulate(replace(population, size=int(CELL_MILLISECONDS / time)), time, seed=0, dt=0.05)
    return against_value(solve, run["mean_rate"].item(), 3 * run["mean_rate_error"].item())


def against_references():
    for case in reference.RATES["populations"] + reference.REGIMES["populations"]:
        solve = partial(pdm.solve, reference.population_of(case))
        yield against_value(solve, case["rate"], 2 * case["uncertainty"])
    for case in reference.WHITE["populations"]:
        solve = partial(pdm.solve, reference.white_population_of(case))
        yield against_value(solve, case["rate"], 1e-4 * case["rate"])
    for case in reference.RATES["networks"]:
        columns = "theta", "q", "rate", "uncertainty"
        theta, q, rate, uncertainty = (np.array([cell[key] for cell in case["pyramidal"]]) for key in columns)
        solve = partial(pdm.solve, pdm.ell_network(case["frequency"]), {"theta": theta, "q": q})
        yield against_value(solve, rate, 2 * uncertainty, "cell_rate")


def problems(name, seed, scale):
    problem, cases = FAMILIES[name]
    return (problem(np.random.default_rng([seed, case])) for case in range(math.ceil(scale * cases)))


def comparisons(families, seed, scale):
    for name in families or FAMILIES:
        yield name, "a finer solve", map(against_finer_solve, problems(name, seed, scale))
    for name in set(SIMULATED).intersection(families) if families else SIMULATED:
        yield name, "the simulator", map(against_simulator, problems(name, seed, scale / 10))
    if not families:
        yield "`tests/reference`", "independent methods", against_references()


def summary(name, truth, cases, gathered):
    row = [name, truth, len(cases)]
    for ratios in map(np.concatenate, zip(*cases, strict=True)):
        gathered.append(ratios)
        row += [f"{np.mean(ratios <= 1):.1%}", round(float(ratios.max(initial=0)), 1)]
    return row


@click.command(help=__doc__)
@click.option("--seed", default=2, help="The estimate's constants were chosen on seed 0.")
@click.option("--scale", default=1.0, help="A factor on the number of cases.")
@click.option("--family", "families", multiple=True, type=click.Choice(list(FAMILIES)))
def main(seed, scale, families):
    for category in pdm.AccuracyWarning, pdm.ApproximationWarning:
        warnings.simplefilter("ignore", category)
    headings, gathered = ["problems", "truth", "cases"], []
    for rtol in TOLERANCES:
        headings += [f"covered at `rtol={rtol}`", "largest ratio"]
    with hidden_progress(), patch.object(budget, "UPDATES_PER_DENSITY", UPDATES_PER_DENSITY):
        found = comparisons(families, seed, scale)
        print_table(headings, (summary(name, truth, list(cases), gathered) for name, truth, cases in found))
    # Each row counts alike, or the maps' many cells would hide the rest.
    covered, every = (
        np.mean([np.mean(ratios <= 1) for ratios in gathered if ratios.size]),
        np.concatenate(gathered),
    )
    print(f"\nOn average {covered:.1%} are covered. The largest ratio is {every.max():.2g}.")
    if covered < LEAST_COVERED or every.max() > LARGEST_RATIO:
        raise click.ClickException(
            f"the estimate must cover {LEAST_COVERED:.0%}, with no ratio over {LARGEST_RATIO}"
        )


if __name__ == "__main__":
    main()
