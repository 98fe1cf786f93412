"""How often the error estimate covers the true error. It exits with 1 if that is too seldom.

Run it as ``python -m tests.benchmarks.error_estimates``. It solves with the budget that users have. A ratio
is the true error over the estimate. The truth has three sources, and a rate counts only where its truth
is fine enough to show an estimate to be wrong:

- A solve at a tenth of the default tolerance, where its own estimate is under a third of the one tested.
- Siegert's formula for each cell of a population with wide and skewed laws of θ and q.
- The values in tests/reference, less twice their uncertainty, where that is under the estimate.
"""

import math
import time
import warnings
from functools import partial

import click
import numpy as np

import pdm
from pdm.runtime.progress import hidden_progress
from tests import cell_laws, random_models, reference
from tests.benchmarks.measuring import print_table

# name: (problem, cases)
FAMILIES = {
    "one population": (random_models.population_problem, 100),
    "hard regimes": (random_models.hard_problem, 30),
    "slow noise": (random_models.slow_problem, 20),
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
    "exponential and adapting cells": (random_models.adex_problem, 60),
    "the same in time": (random_models.adex_in_time_problem, 40),
}
WITH_TRUE_RATES = {
    "wide laws of cells": (cell_laws.driven_problem, 100),
    "wide laws in a loop": (cell_laws.looped_problem, 100),
    "wide laws, in time steps": (partial(cell_laws.driven_problem, stepped=True), 20),
    "wide laws in a loop, in time steps": (partial(cell_laws.looped_problem, stepped=True), 10),
}
REFERENCES = "references"
NAMES = [*FAMILIES, *WITH_TRUE_RATES, REFERENCES]
TOLERANCES = 1e-3, 1e-2
TRUTH = {"rtol": 1e-4, "atol": 1e-5}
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
    ratios = []
    for result in (solve(rtol=rtol) for rtol in TOLERANCES):
        error = np.ravel(result[f"{name}_error"])
        ratios.append((np.maximum(np.ravel(abs(result[name] - rate)) - margin, 0) / error)[margin < error])
    return ratios


def against_siegert(problem):
    return against_value(*problem, 0.0, "cell_rate")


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


def comparison(name, seed, scale):
    """Where a family's truth comes from, and the ratios of each of its cases."""
    if name == REFERENCES:
        return "independent methods", list(against_references())
    problem, count = (FAMILIES | WITH_TRUE_RATES)[name]
    problems = (problem(np.random.default_rng([seed, case])) for case in range(math.ceil(scale * count)))
    if name in WITH_TRUE_RATES:
        return "Siegert's formula", list(map(against_siegert, problems))
    return "a finer solve", list(map(against_finer_solve, problems))


def summary(name, seed, scale, gathered):
    started = time.process_time()
    truth, cases = comparison(name, seed, scale)
    row = [name, truth, len(cases)]
    for ratios in map(np.concatenate, zip(*cases, strict=True)):
        if ratios.size:
            gathered.append(ratios)
            row += [ratios.size, f"{np.mean(ratios <= 1):.1%}", round(float(ratios.max()), 1)]
        else:
            row += [0, "", ""]
    return [*row, round(time.process_time() - started)]


@click.command(help=__doc__)
@click.option("--seed", default=2, help="The estimate's constants were chosen on seed 0.")
@click.option("--scale", default=1.0, help="A factor on the number of cases.")
@click.option("--family", "families", multiple=True, type=click.Choice(NAMES), help="By default, all.")
def main(seed, scale, families):
    for category in pdm.AccuracyWarning, pdm.ApproximationWarning:
        warnings.simplefilter("ignore", category)
    headings, gathered = ["problems", "truth", "cases"], []
    for rtol in TOLERANCES:
        headings += [f"rates at `rtol={rtol}`", "covered", "largest ratio"]
    with hidden_progress():
        rows = (summary(name, seed, scale, gathered) for name in families or NAMES)
        print_table([*headings, "CPU seconds"], rows)
    if not gathered:
        raise click.ClickException("no truth was fine enough to count; raise --scale")
    # Each row counts alike, or the maps' many cells would hide the rest.
    covered = np.mean([np.mean(ratios <= 1) for ratios in gathered])
    largest = max(ratios.max() for ratios in gathered)
    print(f"\nOn average {covered:.1%} are covered. The largest ratio is {largest:.2g}.")
    if covered < LEAST_COVERED or largest > LARGEST_RATIO:
        raise click.ClickException(
            f"the estimate must cover {LEAST_COVERED:.0%}, with no ratio over {LARGEST_RATIO}"
        )


if __name__ == "__main__":
    main()
