"""Rates (Hz) from an independent finite-volume solver and from Monte Carlo runs, with their uncertainty."""

import json
from pathlib import Path

from pdm import Network, Poisson, Population, Sinusoid, Synapses

RATES, REGIMES, WHITE, SPIKES, PUBLISHED = (
    json.loads((Path(__file__).parent / name).read_text(encoding="utf-8"))
    for name in ("rates.json", "regimes.json", "white.json", "spikes.json", "published.json")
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
