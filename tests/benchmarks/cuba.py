"""The simulator's time for CUBA, beside Brian2's in the same run. It exits with 1 past a third of that.

Run it as ``python -m tests.benchmarks.cuba --python PYTHON_WITH_BRIAN2`` on an idle machine.
"""

import sys
from functools import partial
from pathlib import Path

import click
import numpy as np

import pdm
import spiking
from pdm.runtime.progress import hidden_progress
from tests.benchmarks.measuring import peer_result, print_table, share_of_brian2

PEER = Path(__file__).with_name("brian2_cuba.py")
MOST_SHARE = 1 / 3
SECONDS = 10  # as in the peer


@click.command(help=__doc__)
@click.option("--python", default=sys.executable, help="A Python that has Brian2.")
def main(python):
    brian2 = peer_result(python, PEER)
    simulate = partial(spiking.simulate, pdm.cuba_network())
    with hidden_progress():
        runs = [simulate(1000 * SECONDS, seed=seed).sel(population="E") for seed in range(40)]
        share = share_of_brian2(simulate, brian2, SECONDS, repeats=9)
    ours = np.array([[run.mean_rate, run.rate_sd] for run in runs]).T
    print_table(
        ["Hz", f"ours, over {len(runs)} wirings", "their SD", "Brian2, one wiring"],
        [
            (name, own.mean(), own.std(ddof=1), brian2[name])
            for name, own in zip(("rate", "rate_sd"), ours, strict=True)
        ],
    )
    if share > MOST_SHARE:
        raise click.ClickException(f"missed: a whole call takes {share:.2f} of Brian2's time")


if __name__ == "__main__":
    main()
