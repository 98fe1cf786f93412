"""NNMT's time (s) and rates for a loop of `large_loops.py`. It runs in a Python that has NNMT."""

import json
import sys
import time

import numpy as np
from nnmt.lif import exp

if __name__ == "__main__":
    job = {name: np.array(value) for name, value in json.load(sys.stdin).items()}
    weights, in_degrees, tau_m = job["weights"], job["in_degrees"], job["tau_m"] / 1000
    # It has no drive of its own, so the reset and the threshold move instead.
    cells = 10 - job["drive"], 20 - job["drive"], tau_m, 0.002, 0.0005
    outside = weights[:, -1:], in_degrees[:, -1:], job["outside"][None]
    start = time.perf_counter()
    rates = exp._firing_rates(weights[:, :-1], in_degrees[:, :-1], *cells, *outside)
    print(json.dumps([time.perf_counter() - start, rates.tolist()]))
