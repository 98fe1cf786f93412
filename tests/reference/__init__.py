"""Rates (Hz) from an independent finite-volume solver and from Monte Carlo runs, with their uncertainty."""

import json
from pathlib import Path

from pdm import Population, Sinusoid

RATES, REGIMES = (
    json.loads((Path(__file__).parent / name).read_text(encoding="utf-8"))
    for name in ("rates.json", "regimes.json")
)


def population_of(case, **changes):
    """The population that a case describes. A frequency of 0 means a constant drive."""
    keys = "sigma", "tau_m", "tau_noise", "tau_ref", "threshold", "reset", "noise_in_refractory"
    wave = case["offset"], case["amplitude"], case["frequency"]
    drive = Sinusoid(*wave) if case["frequency"] else case["offset"]
    return Population(drive, **{key: case[key] for key in keys} | changes)
