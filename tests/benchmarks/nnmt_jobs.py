"""NNMT's times (s) and answers for the jobs of `peers.py`. It runs in a Python that has NNMT."""

import json
import sys
import timeit
from functools import partial

import numpy as np
from nnmt.lif import delta, exp


def arguments_of(cell):
    """Its formulas hold only for noise much faster than the membrane."""
    tau_m, tau_s, tau_r = (cell[name] / 1000 for name in ("tau_m", "tau_noise", "tau_ref"))
    inputs = {"mu": np.array([cell["drive"]]), "sigma": np.array([cell["sigma"] * np.sqrt(tau_s / tau_m)])}
    return inputs | {"tau_m": tau_m, "tau_s": tau_s, "tau_r": tau_r, "V_th_rel": 1.0, "V_0_rel": 0.0}


def rate(cell):
    return exp._firing_rate_shift(**arguments_of(cell))


def gain(cell, frequency):
    omegas = 2 * np.pi * np.array(frequency)
    return np.abs(exp._transfer_function_shift(**arguments_of(cell), omegas=omegas, synaptic_filter=False))


def loop(weights, in_degrees, outside, drive, reset, threshold, tau_m, tau_ref, tau_s):
    """Rates alone, with no test of their stability. It has no drive, so the reset and the threshold move."""
    weights, in_degrees, drive, tau_m = map(np.array, (weights, in_degrees, drive, tau_m))
    cells = reset - drive, threshold - drive, tau_m / 1000, tau_ref / 1000, *([tau_s / 1000] if tau_s else [])
    sources = weights[:, -1:], in_degrees[:, -1:], np.array([outside])
    return (exp if tau_s else delta)._firing_rates(weights[:, :-1], in_degrees[:, :-1], *cells, *sources)


if __name__ == "__main__":
    job = json.load(sys.stdin)
    run, answers = partial(globals()[job["call"]], **job["arguments"]), []
    times = timeit.repeat(lambda: answers.append(run()), number=1, repeat=3)
    print(json.dumps([np.median(times), np.ravel(answers[0]).tolist()]))
