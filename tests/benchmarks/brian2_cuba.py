"""The peer of `cuba`: Brian2's run time for the CUBA network, as generated C++.

It runs under a Python of its own, which needs Brian2 and a C++ compiler but not popdensity. Its last line
is JSON with `seconds_per_second`, the better of a serial run and one on two threads, without compilation;
and with the mean and SD of the cells' rates.
"""

import json
import sys
import tempfile

import brian2
from brian2 import ms

SECONDS = 10
EXCITATORY, CELLS, PROBABILITY = 3200, 4000, 0.02
EQUATIONS = """
dv/dt = (excitation + inhibition - 49*mV - v) / (20*ms) : volt (unless refractory)
dexcitation/dt = -excitation / (5*ms) : volt
dinhibition/dt = -inhibition / (10*ms) : volt
"""


def timed_run(threads):
    """`threads` is OpenMP's count, for which 0 builds without it."""
    with tempfile.TemporaryDirectory() as folder:
        brian2.device.reinit()
        brian2.set_device("cpp_standalone", directory=folder)
        brian2.prefs.devices.cpp_standalone.openmp_threads = threads
        brian2.seed(0)
        cells = brian2.NeuronGroup(
            CELLS, EQUATIONS, threshold="v > -50*mV", reset="v = -60*mV", refractory=5 * ms, method="exact"
        )
        cells.v = "-60*mV + 10*mV * rand()"
        synapses = [
            brian2.Synapses(cells[:EXCITATORY], cells, on_pre="excitation += 1.62*mV"),
            brian2.Synapses(cells[EXCITATORY:], cells, on_pre="inhibition -= 9*mV"),
        ]
        for each in synapses:
            each.connect(p=PROBABILITY)
        monitor = brian2.SpikeMonitor(cells, record=False)
        brian2.Network(cells, *synapses, monitor).run(1000 * SECONDS * ms)
        rates = monitor.count[:] / SECONDS
        seconds = brian2.device._last_run_time / SECONDS
        return {"seconds_per_second": seconds, "rate": rates.mean(), "rate_sd": rates.std()}


if __name__ == "__main__":
    runs = map(timed_run, map(int, sys.argv[1:] or [0, 2]))
    print(json.dumps(min(runs, key=lambda run: run["seconds_per_second"])))
