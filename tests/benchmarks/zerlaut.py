"""The simulator's time for Zerlaut's network, beside Brian2's in the same run. It exits with 1 past half.

Run it as ``python -m tests.benchmarks.zerlaut --python PYTHON_WITH_BRIAN2`` on an idle machine.
"""

import sys
from functools import partial
from pathlib import Path

import click
import numpy as np

import pdm
import spiking
from pdm.model.errors import recorded_warnings
from pdm.runtime.progress import hidden_progress
from tests.benchmarks.measuring import peer_result, print_table, share_of_brian2
from tests.spiking.adaptive_cells import ADAPTIVE

PEER = Path(__file__).with_name("brian2_zerlaut.py")
MOST_SHARE = 1 / 2
SECONDS = 4  # as in the peer


@click.command(help=__doc__)
@click.option("--python", default=sys.executable, help="A Python that has Brian2.")
def main(python):
    brian2 = peer_result(python, PEER)
    simulate = partial(spiking.simulate, pdm.zerlaut_network())
    with hidden_progress(), recorded_warnings(withhold=True):
        runs = np.array([simulate(1000 * SECONDS, seed=seed).mean_rate[:2] for seed in range(4)])
        share = share_of_brian2(simulate, brian2, SECONDS, repeats=3)
    rates = runs.mean(axis=0), runs.std(axis=0, ddof=1), brian2["rates"], ADAPTIVE["zerlaut"][0]["rates"]
    headings = ["Hz", f"ours, over {len(runs)} wirings", "their SD", "Brian2", "NEST"]
    print_table(headings, zip("EI", *rates, strict=True))
    if share > MOST_SHARE:
        raise click.ClickException(f"missed: a whole call takes {share:.2f} of Brian2's time")


if __name__ == "__main__":
    main()
