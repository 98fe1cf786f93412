"""Rates (Hz) from an independent finite-volume solver and from Monte Carlo runs, with their uncertainty."""

import json
from dataclasses import replace
from pathlib import Path

from pdm import Network, Poisson, Population, Sinusoid, Synapses

RATES, REGIMES, WHITE, SPIKES, PUBLISHED, LOOPS = (
    json.loads((Path(__file__).parent / name).read_text(encoding="utf-8"))
    for name in ("rates.json", "regimes.json", "white.json", "spikes.json", "published.json", "loops.json")
)


def population_of(case, **changes):
    """The population that a case describes. A frequency of 0 means a constant drive."""
    keys = "sigma", "tau_m", "tau_noise", "tau_ref", "threshold", "reset", "noise_in_refractory"
    wave = case["offset"], case["amplitude"], case["frequency"]
    drive = Sinusoid(*wave) if case["frequency"] else case["offset"]
    return Population(drive, **{key: case[key] for key in keys} | changes)


def white_population_of(case):
    """The population of a case in `WHITE`."""
    keys = "drive", "white", "tau_m", "tau_ref", "threshold", "reset"
    return Population(sigma=0, **{key: case[key] for key in keys})


def driven_cell_of(case, **changes):
    """The network of a case in `SPIKES`: the population "cell", and a Poisson source for each input."""
    keys = "drive", "sigma", "white", "tau_m", "tau_noise", "tau_ref", "threshold", "reset"
    populations = {"cell": Population(**{key: case[key] for key in keys if key in case} | changes)}
    synapses = []
    for index, each in enumerate(case.get("inputs", [])):
        populations[f"X{index}"] = Poisson(each["source_rate"])
        synapses.append(
            Synapses(f"X{index}", "cell", **{k: v for k, v in each.items() if k != "source_rate"})
        )
    return Network(populations, synapses)


def loop_of(case):
    """One of the networks of `loops.json`."""
    cell = Population(case["drive"], 0, 20, tau_ref=2, threshold=20, reset=10, white=case["white"])
    sources = zip("EI", (case["in_degree"], case["in_degree"] / 4), case["weight"], case["tau"], strict=True)
    synapses = [
        Synapses(source, target, count, weight, tau=tau, delay=2, delay_sd=1.5)
        for source, count, weight, tau in sources
        for target in "EI"
    ]
    return Network({"E": replace(cell, size=8000), "I": replace(cell, size=2000)}, synapses)
