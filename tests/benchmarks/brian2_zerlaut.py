"""The peer of `zerlaut`: Brian2's run time for the network of Zerlaut et al. (2018), as generated C++.

It runs under a Python of its own, which needs Brian2 and a C++ compiler but not popdensity. Its last line
is JSON with `seconds_per_second`, the better of a serial run and one on two threads, without compilation;
and with the `rates` of E and I after the adaptation has settled. It takes Euler steps, Brian2's cheapest.
"""

import json
import sys
import tempfile

import brian2
from brian2 import Hz, ms, mV

SECONDS, SETTLING = 4, 2
EXCITATORY, CELLS = 8000, 10_000
EQUATIONS = """
dv/dt = (-65*mV - v + upswing - w - ge * v - gi * (v + 80*mV)) / (20*ms) : volt (unless refractory)
upswing = slope * exp((v + 50*mV) / slope) : volt
dw/dt = (coupling * (v + 65*mV) - w) / (500*ms) : volt
dge/dt = -ge / (5*ms) : 1
dgi/dt = -gi / (5*ms) : 1
slope : volt (constant)
coupling : 1 (constant)
jump : volt (constant)
"""


def timed_run(threads):
    """`threads` is OpenMP's count, for which 0 builds without it."""
    with tempfile.TemporaryDirectory() as folder:
        brian2.device.reinit()
        brian2.set_device("cpp_standalone", directory=folder)
        brian2.prefs.devices.cpp_standalone.openmp_threads = threads
        brian2.seed(0)
        cells = brian2.NeuronGroup(
            CELLS,
            EQUATIONS,
            threshold="v > -50*mV + 5 * slope",
            reset="v = -65*mV; w += jump",
            refractory=5 * ms,
            method="euler",
        )
        excitatory, inhibitory = cells[:EXCITATORY], cells[EXCITATORY:]
        cells.v = "-65*mV + 10*mV * rand()"
        excitatory.slope = 2 * mV
        excitatory.coupling = 0.4
        excitatory.jump = 2 * mV
        inhibitory.slope = 0.5 * mV
        synapses = [
            brian2.Synapses(excitatory, cells, on_pre="ge += 0.1", delay=0.1 * ms),
            brian2.Synapses(inhibitory, cells, on_pre="gi += 0.5", delay=0.1 * ms),
        ]
        for each, in_degree in zip(synapses, (400, 100), strict=True):
            each.connect(i=f"k for k in sample(N_pre, size={in_degree})")
        source = brian2.PoissonInput(cells, "ge", 400, 4 * Hz, 0.1)
        monitor = brian2.SpikeMonitor(cells)
        brian2.Network(cells, *synapses, source, monitor).run(1000 * SECONDS * ms)
        late = monitor.i[:][monitor.t[:] > 1000 * SETTLING * ms]
        counts = (late < EXCITATORY).sum() / EXCITATORY, (late >= EXCITATORY).sum() / (CELLS - EXCITATORY)
        rates = [count / (SECONDS - SETTLING) for count in counts]
        return {"seconds_per_second": brian2.device._last_run_time / SECONDS, "rates": rates}


if __name__ == "__main__":
    runs = map(timed_run, map(int, sys.argv[1:] or [0, 2]))
    print(json.dumps(min(runs, key=lambda run: run["seconds_per_second"])))
