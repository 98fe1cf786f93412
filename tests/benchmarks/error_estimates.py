"""How often the error estimate covers the true error, on random problems.

Run it as ``python -m tests.benchmarks.error_estimates``. The truth is a solve at a tenth of the
default tolerance. A case counts only if the truth's own estimate is under a quarter of the one judged.
"""

import warnings

import click
import numpy as np

import pdm
from pdm.runtime.progress import hidden_progress
from tests import random_models
from tests.benchmarks.measuring import print_table

# name: (problem, cases)
FAMILIES = {
    "one population": (random_models.population_problem, 400),
    "one population, hard regimes": (random_models.hard_problem, 150),
    "cascades": (random_models.cascade_problem, 60),
    "maps": (random_models.map_problem, 15),
    "loops": (random_models.loop_problem, 50),
    "transients": (random_models.transient_problem, 100),
}
TOLERANCES = 1e-3, 1e-2
TRUTH = {"rtol": 1e-4, "atol": 1e-6}


def ratios(problem, cases, seed):
    """For each tolerance, the ratios of true to estimated error in each case that counts."""
    found = {rtol: [] for rtol in TOLERANCES}
    for case in range(cases):
        solve = problem(np.random.default_rng([seed, case]))
        truth = solve(**TRUTH)
        for rtol in TOLERANCES:
            result = solve(rtol=rtol)
            counts = np.ravel(truth["mean_rate_error"] < result["mean_rate_error"] / 4)
            if counts.any():
                found[rtol].append(random_models.error_ratios(result, truth)[counts])
    return found


def rows(families, seed):
    for name in families:
        for rtol, cases in ratios(*FAMILIES[name], seed).items():
            every = np.concatenate(cases)
            yield name, rtol, len(cases), f"{np.mean(every <= 1):.1%}", np.median(every), every.max()


@click.command(help=__doc__)
@click.option("--seed", default=2)
@click.option("--family", "families", multiple=True, type=click.Choice(list(FAMILIES)))
def main(seed, families):
    warnings.simplefilter("ignore", pdm.AccuracyWarning)
    headings = "problems", "rtol", "cases", "rates covered", "median ratio", "largest ratio"
    with hidden_progress():
        print_table(headings, rows(families or FAMILIES, seed))


if __name__ == "__main__":
    main()
