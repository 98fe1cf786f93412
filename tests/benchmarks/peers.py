"""NNMT and neurolib beside the solver: each one's time, and its largest error against spikes.

Run it as ``python -m tests.benchmarks.peers --python PEERS`` on an idle machine.
"""

import warnings
from dataclasses import asdict, replace
from functools import partial

import click
import numpy as np
from scipy.integrate import cumulative_trapezoid

import pdm
import spiking
from pdm.runtime.progress import hidden_progress
from tests.benchmarks.measuring import brian2_unit, median_times, peer_answer, peer_options, print_table
from tests.reference import PUBLISHED

FAST_NOISE = pdm.Population(0.8, 2, tau_noise=0.5, tau_ref=1, size=20_000)
SLOW_NOISE = replace(FAST_NOISE, sigma=0.75, tau_noise=5)
FREQUENCY, SIMULATED, AMPLITUDE = np.geomspace(1, 1000, 30), 15, 0.05
# ALN has a table for this one cell. Its inputs are in mV/ms, and its noise is 1.5 mV/√ms.
ALN_STEP = {"before": 0.8, "after": 1.6, "b": 40.0, "duration": 500}
ALN_CELL = pdm.Population(
    pdm.Samples([0], [-65 + 20 * ALN_STEP["after"]], before=-65 + 20 * ALN_STEP["before"]),
    0,
    20,
    tau_ref=1.5,
    threshold=-50,
    reset=-70,
    white=1.5 * 20**0.5,
    slope=1.5,
    peak=-40,
    adaptation=pdm.Adaptation(200, ALN_STEP["b"] / 10),
    size=100_000,
)
BIN = 10  # ms


def nnmt_loop(python, network):
    """Its time (s) and rates for like cells with like currents, or with jumps, and one Poisson source."""
    names, (*cells, outside) = list(network.populations), network.populations.values()
    weights, in_degrees = np.zeros((2, len(cells), len(names)))
    for each in network.connections:
        place = names.index(each.target), names.index(each.source)
        weights[place] = each.weight * (each.tau / cells[place[0]].tau_m or 1)
        in_degrees[place] = each.in_degree
    arguments = {"weights": weights.tolist(), "in_degrees": in_degrees.tolist(), "outside": outside.rate}
    arguments |= {name: [getattr(each, name) for each in cells] for name in ("drive", "tau_m")}
    arguments |= {name: getattr(cells[0], name) for name in ("reset", "threshold", "tau_ref")}
    return nnmt(python, "loop", **arguments, tau_s=network.connections[0].tau)


def nnmt(python, call, **arguments):
    return peer_answer(python, "nnmt_jobs.py", {"call": call, "arguments": arguments})


def simulated_gain(cell, frequency):
    driven = replace(cell, drive=pdm.Sinusoid(cell.drive, AMPLITUDE, frequency))
    times = spiking.simulate(driven, 200_000 / frequency, seed=0, spikes=True).spike_time.values
    return (
        2
        * abs(np.exp(2j * np.pi * frequency * times / 1000).sum())
        * frequency
        / (200 * cell.size * AMPLITUDE)
    )


def comparisons(python):
    """The job; the peer's time and answer; our call, and how to read its result; and the spikes' answer."""

    def rates(result):
        return np.ravel(result.mean_rate)[: -1 if "population" in result.dims else None]

    for cell in FAST_NOISE, SLOW_NOISE:
        label, spikes = f"τ_n = {cell.tau_noise:g} ms", rates(spiking.simulate(cell, 3000, seed=0))
        yield (
            f"a rate, {label}: NNMT",
            nnmt(python, "rate", cell=asdict(cell)),
            partial(pdm.solve, cell),
            rates,
            spikes,
        )
        seconds, gain = nnmt(python, "gain", cell=asdict(cell), frequency=FREQUENCY.tolist())
        yield (
            f"30 gains, {label}, checked at {FREQUENCY[SIMULATED]:.0f} Hz: NNMT",
            (seconds, gain[SIMULATED]),
            partial(pdm.response, cell, FREQUENCY),
            lambda result: result.gain.values[SIMULATED],
            simulated_gain(cell, FREQUENCY[SIMULATED]),
        )
    brunel, microcircuit = pdm.brunel_network(), pdm.microcircuit("fixed")
    spikes = rates(spiking.simulate(brunel, 2000, seed=0))
    yield "Brunel's rates: NNMT", nnmt_loop(python, brunel), partial(pdm.solve, brunel), rates, spikes
    ours, nest = partial(pdm.solve, pdm.microcircuit()), PUBLISHED["microcircuit"]["nest_rate"]
    yield "the microcircuit's rates: NNMT", nnmt_loop(python, microcircuit), ours, rates, nest

    edges = np.arange(0, ALN_STEP["duration"] + 1, BIN)

    def binned(result):
        return (
            np.diff(np.interp(edges, result.time, cumulative_trapezoid(result.rate, result.time, initial=0)))
            / BIN
        )

    seconds, rate = peer_answer(python, "neurolib_step.py", ALN_STEP)
    times = spiking.simulate(ALN_CELL, edges[-1], seed=0, spikes=True).spike_time
    yield (
        f"an AdEx step, in bins of {BIN} ms: ALN",
        (seconds, rate.reshape(edges.size - 1, -1).mean(axis=1)),
        partial(pdm.evolve, ALN_CELL, edges[-1]),
        binned,
        np.histogram(times, edges)[0] * 1000 / (BIN * ALN_CELL.size),
    )


def rows(python, unit):
    for job, (seconds, theirs), call, read, spikes in comparisons(python):
        errors = [f"{np.abs(np.divide(each, spikes) - 1).max():.1%}" for each in (read(call()), theirs)]
        yield job, median_times(call, repeats=5)[0] / unit, errors[0], seconds / unit, errors[1]


@click.command(help=__doc__)
@peer_options
def main(python, peer):
    warnings.simplefilter("ignore")
    with hidden_progress():
        headings = ["job and peer", "our units", "our error", "its units", "its error"]
        print_table(headings, rows(python, brian2_unit(python, peer)))


if __name__ == "__main__":
    main()
