"""How often the error estimate covers the true error, on random problems.

Run it as ``python -m tests.benchmarks.error_estimates``. The truth is a solve at a thirtieth of the
default tolerance. A case counts only if the truth's own estimate is under a quarter of the one judged.
"""

import warnings

import click
import numpy as np

import pdm
from pdm.runtime.progress import hidden_progress
from tests import random_models

# name: (problem, cases)
FAMILIES = {
    "one population": (random_models.population_problem, 200),
    "one population, hard regimes": (random_models.hard_problem, 60),
    "cascades": (random_models.cascade_problem, 40),
    "maps": (random_models.map_problem, 15),
    "loops": (random_models.loop_problem, 20),
    "transients": (random_models.transient_problem, 40),
}
TOLERANCES = 1e-3, 1e-2
TRUTH = {"rtol": 3e-5, "atol": 3e-6}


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


@click.command(help=__doc__)
@click.option("--seed", default=1)
@click.option("--family", "families", multiple=True, type=click.Choice(list(FAMILIES)))
def main(seed, families):
    warnings.simplefilter("ignore", pdm.AccuracyWarning)
    print(
        "| problems | rtol | cases | rates covered | largest true error / estimate |\n|---|---|---|---|---|"
    )
    for name in families or FAMILIES:
        with hidden_progress():
            found = ratios(*FAMILIES[name], seed)
        for rtol, cases in found.items():
            every = np.concatenate(cases)
            row = f"{name} | {rtol:g} | {len(cases)} | {np.mean(every <= 1):.1%} | {every.max():.2f}"
            print(f"| {row} |", flush=True)


if __name__ == "__main__":
    main()
