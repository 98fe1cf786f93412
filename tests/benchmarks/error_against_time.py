"""What accuracy a given time buys, for the rates of the paper's 1000 cells at 5 Hz.

Run it as ``python -m tests.benchmarks.error_against_time``. An error is the RMS over the cells, relative
to each cell's rate. The solver's is measured against a far finer solve. A simulation's is its sampling
error, measured between two independent halves of one run. Brian2 counts spikes of the same network, so
it is given our simulator's error at the same duration, and its own measured time for each second.
"""

from functools import partial

import click
import numpy as np
from matplotlib.figure import Figure

import pdm
import spiking
from pdm.runtime.progress import hidden_progress
from tests.benchmarks.measuring import best_times, brian2_unit, peer_options, print_table

NETWORK, CELLS = pdm.ell_network(5), pdm.sample_cells()
TOLERANCES = 1e-2, 3e-3, 1e-3, 3e-4, 1e-4
SECONDS = 1, 4, 16, 64, 256


def rms_percent(relative):
    return 100 * float(np.sqrt(np.mean(relative**2)))


def solver_points(truth):
    for rtol in TOLERANCES:
        solve = partial(pdm.solve, NETWORK, CELLS, rtol=rtol, atol=0)
        yield (
            f"rtol {rtol:g}",
            *best_times(solve, repeats=3),
            rms_percent(solve()["cell_rate"].values / truth - 1),
        )


def sampling_error(seconds, truth):
    """Both halves share their wiring, so its fixed effect on each cell cancels."""
    run = spiking.simulate(NETWORK, 2000 * seconds, CELLS, seed=1, spikes=True)
    own = run["spike_population"].values == "P"
    signs = np.sign(run["spike_time"].values[own] - 1000 * seconds)
    change = np.bincount(run["spike_cell"].values[own], signs, truth.size) / seconds
    return rms_percent(change / truth / np.sqrt(2))


def draw(curves, path):
    figure = Figure(figsize=(6, 3.8), layout="constrained")
    ax = figure.subplots()
    for name, points in curves.items():
        _, times, errors = zip(*points, strict=True)
        ax.loglog(times, errors, marker="o", label=name)
    ax.set(xlabel="run time (s)", ylabel="RMS error of a cell's rate (%)")
    ax.grid(alpha=0.3)
    ax.legend()
    figure.savefig(path, dpi=130)


@click.command(help=__doc__)
@peer_options
@click.option("--plot", type=click.Path(dir_okay=False), help="Also draw the curves.")
def main(python, peer, plot):
    unit = brian2_unit(python, peer)
    with hidden_progress():
        truth = pdm.solve(NETWORK, CELLS, rtol=4e-5, atol=0)["cell_rate"].values
        curves = {"solver": list(solver_points(truth)), "our simulator": [], "Brian2": []}
        for seconds in SECONDS:
            error = sampling_error(seconds, truth)
            (time,) = best_times(partial(spiking.simulate, NETWORK, 1000 * seconds, CELLS, seed=1), repeats=2)
            curves["our simulator"].append((f"{seconds} s", time, error))
            curves["Brian2"].append((f"{seconds} s", unit * seconds, error))
    rows = ((name, *point) for name, points in curves.items() for point in points)
    print_table(["method", "setting", "seconds", "error (%)"], rows)
    if plot:
        draw(curves, plot)


if __name__ == "__main__":
    main()
