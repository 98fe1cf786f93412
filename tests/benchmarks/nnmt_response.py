"""NNMT's times (s) for the jobs of `response.py` that it can do. It runs in a Python that has NNMT."""

import json
import sys
import timeit

import numpy as np
from nnmt.lif import exp


def transfer_function(cell, frequency):
    """Its formula holds only for noise much faster than the membrane."""
    tau_m, tau_s, tau_ref = (cell[name] / 1000 for name in ("tau_m", "tau_noise", "tau_ref"))
    mu, sigma = np.array([cell["drive"]]), np.array([cell["sigma"] * np.sqrt(tau_s / tau_m)])
    omegas = 2 * np.pi * np.array(frequency)
    return exp._transfer_function_shift(mu, sigma, tau_m, tau_s, tau_ref, 1.0, 0.0, omegas, False)


def microcircuit_rates(job):
    """Rates alone: it has no test of stability to go with them."""
    weights, in_degrees = (np.array(job[name]) for name in ("weights", "in_degrees"))
    inputs = weights[:, :-1], in_degrees[:, :-1], 0.0, 15.0, 0.01, 0.002, 0.0005
    return exp._firing_rates(*inputs, weights[:, -1:], in_degrees[:, -1:], np.array([8.0]))


if __name__ == "__main__":
    job = json.load(sys.stdin)
    runs = {
        "response": lambda: transfer_function(job["cell"], job["frequency"]),
        "microcircuit": lambda: microcircuit_rates(job),
    }
    times = {name: np.median(timeit.repeat(run, number=1, repeat=3)) for name, run in runs.items()}
    print(json.dumps(times | {"rates": microcircuit_rates(job).tolist()}))
