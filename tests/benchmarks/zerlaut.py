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
from tests.benchmarks.measuring import median_times, peer_result, print_table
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
        short, long = median_times(
            *(partial(simulate, 1000 * each, seed=0) for each in (1, SECONDS)), repeats=3
        )
    times = {
        "Brian2's time loop": brian2["seconds_per_second"],
        "our time loop": (long - short) / (SECONDS - 1),
        f"a whole call for {SECONDS} s, with wiring and warm-up": long / SECONDS,
        "a whole call for 1 s": short,
    }
    rows = [(name, time, time / brian2["seconds_per_second"]) for name, time in times.items()]
    print_table(["what", "seconds for each simulated one", "share of Brian2's"], rows)
    rates = runs.mean(axis=0), runs.std(axis=0, ddof=1), brian2["rates"], ADAPTIVE["zerlaut"][0]["rates"]
    headings = ["Hz", f"ours, over {len(runs)} wirings", "their SD", "Brian2", "NEST"]
    print_table(headings, zip("EI", *rates, strict=True))
    if (share := rows[2][2]) > MOST_SHARE:
        raise click.ClickException(f"missed: a whole call takes {share:.2f} of Brian2's time")


if __name__ == "__main__":
    main()
