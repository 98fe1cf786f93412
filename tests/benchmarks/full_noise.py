"""The gaps of rate and CV to spikes on random E–I networks, with ``spike_noise="full"`` and without.

Seeds take jumps, currents and conductances in turn. Each is drawn again until the diffusion limit has a
stable state from 4 to 80 Hz. It exits with 1 if over 5% of the networks are far off with no warning.

python -m tests.benchmarks.full_noise [networks] [first seed]
"""

import sys
import warnings
from contextlib import suppress
from dataclasses import replace

import numpy as np

import pdm
import spiking
from pdm import Network, Poisson, Population, Synapses
from pdm.runtime.progress import hidden_progress

KINDS = "jumps", "currents", "conductances"
SPIKES = 40  # of each cell, so that few intervals are too long for the run
FAR = np.array([0.1, 0.2])  # in rate and in CV
MOST_UNWARNED = 0.05
MEAN_VOLTAGE, REVERSALS = 15.0, {"E": 70.0, "I": -10.0}


def log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def random_network(rng, kind):
    """A spike of E moves v by about 0.05 to 0.6 mV, of the 10 from reset to threshold."""
    size, in_degree = round(log_uniform(rng, 1600, 4000)), 4 * round(log_uniform(rng, 10, 80))
    jump, inhibition = log_uniform(rng, 0.05, 0.6), rng.uniform(4, 7)
    taus = {"E": log_uniform(rng, 1, 5), "I": log_uniform(rng, 2, 10)}
    delay = rng.uniform(0.5, 2.5)
    delays = {"delay": delay, "delay_sd": delay * rng.uniform(0.2, 0.8)}
    cell = Population(rng.uniform(17, 30), 0, 20, tau_ref=2, threshold=20, reset=10, size=size)
    if has_source := rng.random() < 0.5:
        outside = rng.uniform(0.3, 1) * cell.drive
        cell = replace(cell, drive=cell.drive - outside)
    else:
        cell = replace(cell, white=rng.uniform(0.5, 5))
    populations = {"E": cell, "I": replace(cell, size=size // 4, tau_m=rng.choice([10, 15, 20]))}

    def synapses(source, target, count, weight, **options):
        like = "I" if weight < 0 else "E"
        if kind != "jumps":
            options["tau"] = taus[like]
            weight *= 20 / taus[like]
        if kind == "conductances":
            options["reversal"] = REVERSALS[like]
            weight /= REVERSALS[like] - MEAN_VOLTAGE
        return Synapses(source, target, count, weight, **options)

    connections = []
    for target in "EI":
        connections.append(synapses("E", target, in_degree, jump, **delays))
        connections.append(synapses("I", target, in_degree // 4, -inhibition * jump, **delays))
        if has_source:
            connections.append(synapses("X", target, in_degree, jump))
    if has_source:
        populations["X"] = Poisson(1000 * outside / (20 * jump * in_degree))
    return Network(populations, connections)


def figures(result):
    return np.array([result[name].sel(population=["E", "I"]).values for name in ("mean_rate", "cv")])


def gaps_of(seed):
    """For each setting: the larger of E's and I's gap in rate and in CV, and whether it warned or refused."""
    rng = np.random.default_rng(seed)
    while True:
        network = random_network(rng, KINDS[seed % 3])
        with suppress(pdm.NoSteadyStateError):
            plain = pdm.intervals(network, rtol=1e-2)
            if figures(plain)[0].min() > 4 and figures(plain)[0].max() < 80:
                break
    spikes = figures(spiking.simulate(network, max(1000 * SPIKES / figures(plain)[0].min(), 2000), seed=seed))

    def row(result):
        gaps = figures(result) / spikes - 1
        return *gaps[[0, 1], np.abs(gaps).argmax(axis=1)], "ApproximationWarning" in result.attrs["warnings"]

    try:
        full = pdm.intervals(network, rtol=1e-2, spike_noise="full")
    except pdm.NoSteadyStateError:
        return row(plain), (np.nan, np.nan, True)
    gaps = np.round([*row(plain), *row(full)], 3)
    print(f"{seed} {KINDS[seed % 3]}: {spikes[0, 0]:.1f} Hz, CV {spikes[1, 0]:.2f}; {gaps}", flush=True)
    return row(plain), row(full)


def main(count=60, first=0):
    warnings.simplefilter("ignore")
    np.set_printoptions(suppress=True)
    with hidden_progress():
        found = np.abs([gaps_of(seed) for seed in range(first, first + count)])
    for name, rows in zip(("default", "full"), found.swapaxes(0, 1), strict=True):
        gaps, warned = rows[:, :2], rows[:, 2] > 0
        unwarned = ((gaps > FAR).any(axis=1) & ~warned).sum()
        for figure, own in zip(("rate", "CV"), gaps.T, strict=True):
            print(
                f"{name}, {figure}: median {np.nanmedian(own):.1%}, worst {np.nanmax(own):.1%}, "
                f"worst with no warning {own[~warned].max(initial=0):.1%}"
            )
        print(
            f"{name}: {warned.sum()} of {count} warn, of which {np.isnan(gaps[:, 0]).sum()} refuse; "
            f"{unwarned} are far off with no warning"
        )
    return int(unwarned > MOST_UNWARNED * count)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
