"""The models of the cases in the reference for exponential and adapting cells."""

import json
from pathlib import Path

import numpy as np

import pdm
from tests import reference

ADAPTIVE = json.loads((Path(reference.__file__).parent / "adaptive.json").read_text(encoding="utf-8"))


def network_of(case, **changes):
    """The population "cell", and a Poisson source for each of its inputs."""
    adaptation = pdm.Adaptation(**case["adaptation"]) if "adaptation" in case else None
    populations = {"cell": pdm.Population(**case["cell"] | changes, adaptation=adaptation)}
    synapses = []
    for index, each in enumerate(case.get("inputs", [])):
        populations[f"X{index}"] = pdm.Poisson(each["source_rate"])
        options = {key: value for key, value in each.items() if key != "source_rate"}
        synapses.append(pdm.Synapses(f"X{index}", "cell", **options))
    return pdm.Network(populations, synapses)


def assert_within(run, name, expected, uncertainty=0):
    error = np.hypot(run[f"{name}_error"], uncertainty)
    np.testing.assert_array_less(np.abs(run[name] - expected), 4 * error + run.step_error * np.abs(expected))
