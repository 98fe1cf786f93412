"""How well `ApproximationWarning` tells where Gaussian noise fails, on random cells under Poisson input.

Every fourth cell is exponential or adapts.

python -m tests.benchmarks.approximation_warning [cells] [first seed]
"""

import sys
import warnings
from dataclasses import replace

import numpy as np

import pdm
import spiking
from pdm import Network, Poisson, Population, Synapses

SPIKES = 15_000  # in each simulation, for a sampling error under 1%


def log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def random_input(rng, kind, sign, tau_m):
    """Synapses whose spike moves a resting cell by 0.2% to 25% of the way to threshold, and their rate."""
    size, tau = log_uniform(rng, 0.002, 0.25), 0 if kind == "jump" else log_uniform(rng, 0.3, 60)
    options = {"tau": tau, "weight_sd": 0.0}
    weight = sign * size * (1 + tau_m / tau if tau else 1)
    if tau and rng.random() < 0.3:
        options["tau_rise"], weight = tau * rng.uniform(0.05, 1), weight / 1.5
    if kind == "conductance":
        options["reversal"] = rng.uniform(3, 6) if sign > 0 else rng.uniform(-1, 0)
        weight /= options["reversal"] - 0.7
    if rng.random() < 0.25:
        options["weight_sd"] = abs(weight) * rng.uniform(0.1, 1)
    rate = log_uniform(rng, 2, 40)
    deviation = log_uniform(rng, 0.04, 0.5)
    in_degree = np.clip(round(2000 * (deviation / size) ** 2 / (rate * (tau_m + tau))), 1, 40_000 // rate)
    return {"in_degree": float(in_degree), "weight": weight, **options}, rate


def random_cell(seed):
    """A cell with one to three inputs, whose mean voltage lies from 3 SDs below its threshold to 2 above."""
    rng = np.random.default_rng(seed)
    tau_m, kinds = log_uniform(rng, 5, 30), ["jump", "current", "conductance"]
    kind, signs = rng.choice([*kinds, "mixed"]), [[1], [-1], [1, -1], [1, -1], [1, -1, 1]][rng.integers(5)]
    inputs = [
        random_input(rng, rng.choice(kinds) if kind == "mixed" else kind, sign, tau_m) for sign in signs
    ]
    own = {
        "sigma": rng.uniform(0, 0.3) * (rng.random() < 0.2),
        "white": rng.uniform(0, 0.2) * (rng.random() < 0.1),
    }
    drive, leak, variance = 0.0, 1.0, own["white"] ** 2 + own["sigma"] ** 2 / 3
    for each, rate in inputs:
        area = each["weight"] * ((each["tau"] + 1.7 * each.get("tau_rise", 0)) or tau_m)
        force, count = each.get("reversal", 2) - 1, each["in_degree"] * rate / 1000
        drive, leak = drive + count * area * force, leak + count * area * ("reversal" in each)
        variance += count * (area * force) ** 2 / (tau_m + each["tau"])
    drive = 1 - drive + np.sqrt(variance / 2) * leak**0.25 * rng.uniform(-3, 2)
    cell = Population(drive, tau_m=tau_m, tau_ref=rng.choice([0, 1, 2, 5]), size=256, **own)
    sources = {f"X{index}": Poisson(rate) for index, (_, rate) in enumerate(inputs)}
    synapses = [Synapses(f"X{index}", "cell", **each) for index, (each, _) in enumerate(inputs)]
    return Network({"cell": cell} | sources, synapses)


def as_adex(network, seed):
    """The same input onto a cell that is exponential, adapts, or both."""
    rng, cell = np.random.default_rng([seed, 1]), network.populations["cell"]
    slope = log_uniform(rng, 0.02, 0.2) * (rng.random() < 0.75)
    adaptation = pdm.Adaptation(
        log_uniform(rng, 30, 300), log_uniform(rng, 0.01, 0.1), rng.uniform(0, 0.4), 0.7
    )
    adaptation = adaptation if not slope or rng.random() < 0.6 else None
    cell = replace(cell, threshold=1 - slope, slope=slope, peak=1 + 5 * slope, adaptation=adaptation)
    return Network(network.populations | {"cell": cell}, network.connections)


def outcome(seed):
    """The solver's rate, whether it warned, and the simulator's rate; or None for a rate far under 1 Hz."""
    network = as_adex(random_cell(seed), seed) if seed % 4 == 3 else random_cell(seed)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        rate = pdm.solve(network, rtol=3e-3)["mean_rate"][0].item()
    if rate < 0.3:
        return None
    duration = np.clip(1000 * SPIKES / (256 * rate), 1000, 30_000)
    simulated = spiking.simulate(network, duration, seed=seed)["mean_rate"][0].item()
    return rate, any(each.category is pdm.ApproximationWarning for each in caught), simulated


def main(count=400, first=10_000):
    rate, warned, simulated = np.array([*filter(None, map(outcome, range(first, first + count)))]).T
    kept = simulated > 1
    gap, warned = np.abs(rate[kept] / simulated[kept] - 1), warned[kept] > 0
    print(f"{kept.sum()} cells over 1 Hz; {warned.sum()} warned; {(gap > 0.1).sum()} off by more than 10%")
    print(f"off by more than 10% and unwarned: {np.mean((gap > 0.1) & ~warned):.1%} of all")
    print(f"warned though within 3%: {warned[gap < 0.03].mean():.1%} of {(gap < 0.03).sum()}")
    print(f"gap of the unwarned: median {np.median(gap[~warned]):.1%}, largest {gap[~warned].max():.1%}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
