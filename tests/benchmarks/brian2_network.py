"""The yardstick: Brian2's run time for the paper's spiking network at 5 Hz, as generated C++.

It runs under a Python of its own, which needs Brian2 and a C++ compiler but not popdensity. Its last
line is JSON with `seconds_per_second`, the better of a serial run and one on two threads, without
compilation; and with the populations' rates, which should be near 8, 19 and 25 Hz.
"""

import json
import tempfile

import brian2
import numpy as np
from brian2 import ms

SECONDS = 4  # long enough that the start-up does not count
STEP = 0.1  # ms, the paper's, with its method: Euler's

# name: (size, σ, τ_ref in ms, whether the stimulus reaches it)
POPULATIONS = {"E": (200, 1.0, 0.5, True), "I": (200, 1.0, 0.5, False), "P": (1000, 0.75, 1.0, True)}
# (source, target): (strength, reversal, delay in ms, in-degree)
CONNECTIONS = {
    ("E", "I"): (2.7, 6.5, 0, 200),
    ("E", "P"): (2.3, 6.5, 20, 40),
    ("I", "P"): (1.0, -0.5, 20, 40),
}
TIMES = {"tau_m": 10 * ms, "tau_n": 5 * ms, "tau_rise": 2 * ms, "tau_decay": 10 * ms}
ALPHA = 2


def equations(name):
    """A membrane, its noise, and two stages of a conductance for each population that it hears."""
    _, sigma, _, stimulated = POPULATIONS[name]
    terms = ["-v", f"{sigma} * eta"]
    lines = ["deta/dt = xi / sqrt(tau_n) - eta / tau_n : 1", "theta : 1 (constant)", "q : 1 (constant)"]
    if stimulated:
        terms.append("afferent")
        lines.append("afferent = 0.35 * (1 + sin(10 * pi * t / second)) : 1 (shared, constant over dt)")
    for (source, target), (_, reversal, _, _) in CONNECTIONS.items():
        if target == name:
            terms.append(f"q * g_{source} * ({reversal} - v)")
            lines.append(f"dg_{source}/dt = (rise_{source} - g_{source}) / tau_decay : 1")
            lines.append(f"drise_{source}/dt = -rise_{source} / tau_rise : 1")
    return "\n".join([f"dv/dt = ({' + '.join(terms)}) / tau_m : 1 (unless refractory)", *lines])


def populations(rng):
    groups = {}
    for name, (size, _, tau_ref, _) in POPULATIONS.items():
        firing = {"threshold": "v > theta", "reset": "v = 0", "refractory": tau_ref * ms}
        groups[name] = group = brian2.NeuronGroup(size, equations(name), method="euler", **firing)
        group.theta = rng.lognormal(0, 0.08, size) if name == "P" else 1
        group.q = np.linspace(0.5, 1.5, size) if name == "P" else 1
    return groups


def synapses(groups, rng):
    for (source, target), (strength, _, delay, in_degree) in CONNECTIONS.items():
        senders, receivers = groups[source], groups[target]
        arrival = f"rise_{source}_post += {ALPHA * strength / in_degree}"
        pathway = brian2.Synapses(senders, receivers, on_pre=arrival, delay=delay * ms)
        chosen = rng.random((len(receivers), len(senders))).argsort(axis=1)[:, :in_degree]
        pathway.connect(i=chosen.ravel(), j=np.arange(len(receivers)).repeat(in_degree))
        yield pathway


def timed_run(threads):
    """`threads` is OpenMP's count, for which 0 builds without it."""
    with tempfile.TemporaryDirectory() as folder:
        brian2.device.reinit()
        brian2.set_device("cpp_standalone", directory=folder)
        brian2.prefs.devices.cpp_standalone.openmp_threads = threads
        brian2.defaultclock.dt = STEP * ms
        brian2.seed(0)
        rng = np.random.default_rng(0)
        groups = populations(rng)
        counts = {name: brian2.SpikeMonitor(group, record=False) for name, group in groups.items()}
        network = brian2.Network(*groups.values(), *synapses(groups, rng), *counts.values())
        network.run(1000 * SECONDS * ms, namespace=TIMES)
        rates = {name: float(each.count[:].mean()) / SECONDS for name, each in counts.items()}
        return {"seconds_per_second": brian2.device._last_run_time / SECONDS, "rates": rates}


if __name__ == "__main__":
    print(json.dumps(min(map(timed_run, (0, 2)), key=lambda run: run["seconds_per_second"])))
