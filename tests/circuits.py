"""Circuits with several states, or with many populations. Voltages are in mV."""

from dataclasses import replace

import numpy as np

import pdm
from pdm import Network, Poisson, Population, Synapses


def cell(drive, **changes):
    return Population(
        drive, **{"sigma": 0, "tau_m": 20, "tau_ref": 2, "threshold": 20, "reset": 10} | changes
    )


def decision(a=17.5, b=17.5):
    """Two pools with slow self-excitation, which share fast inhibition."""
    cells = {"A": cell(a, white=3), "B": cell(b, white=3), "I": cell(17, white=3, tau_m=10)}
    synapses = [
        Synapses(source, target, 100, weight, tau=tau, delay=0.5)
        for pool in "AB"
        for source, target, weight, tau in [
            (pool, pool, 0.055, 100),
            (pool, "I", 0.2, 5),
            ("I", pool, -0.4, 5),
        ]
    ]
    return Network(cells, synapses)


def ring(columns, drive=20):
    """A ring attractor."""
    synapses = [
        Synapses(
            f"C{j}",
            f"C{k}",
            200,
            0.05 * (3 * np.cos(2 * np.pi * (j - k) / columns) - 1) / columns,
            tau=20,
            delay=1,
        )
        for j in range(columns)
        for k in range(columns)
    ]
    return Network({f"C{k}": cell(drive, white=4) for k in range(columns)}, synapses)


def brunel_ring(pairs, g=5, eta=2):
    """Brunel's networks, of which each takes a tenth of its excitation from the next."""
    brunel, cells, synapses = pdm.brunel_network(g, eta), {}, []
    for k in range(pairs):
        for name in "EI":
            cells[target := f"{name}{k}"] = brunel.populations[name]
            synapses += [
                Synapses(f"E{k}", target, 900, 0.1, delay=1.5),
                Synapses(f"E{(k + 1) % pairs}", target, 100, 0.1, delay=10, delay_sd=5),
                Synapses(f"I{k}", target, 250, -0.1 * g, delay=1.5),
                Synapses("X", target, 1000, 0.1),
            ]
    return Network(cells | {"X": brunel.populations["X"]}, synapses)


def chain(layers, drive=15):
    cells = {f"L{k}": cell(15 if k else drive, white=4) for k in range(layers)}
    return Network(cells, [Synapses(f"L{k}", f"L{k + 1}", 100, 0.3, tau=5) for k in range(layers - 1)])


def coba(wiring="fixed"):
    """The conductance-based benchmark of Brette et al. (2007)."""
    own = Population(-60, 0, 20, tau_ref=5, threshold=-50, reset=-60)
    kinds = [("E", 64, 0.6, 5, 0), ("I", 16, 6.7, 10, -80)]
    synapses = [
        Synapses(source, target, count, weight, tau=tau, reversal=reversal, delay=0.1, wiring=wiring)
        for target in "EI"
        for source, count, weight, tau, reversal in kinds
    ]
    return Network({"E": replace(own, size=3200), "I": replace(own, size=800)}, synapses)


def large_loop(count, inputs=6, seed=0, first_drive=0.0):
    """Populations that all differ, each with fast currents from some others, half of them inhibitory."""
    rng = np.random.default_rng(seed)
    cells = {f"P{k}": cell(rng.uniform(-1, 1), tau_m=rng.uniform(10, 12)) for k in range(count)}
    cells["P0"] = replace(cells["P0"], drive=first_drive)
    synapses = []
    for k, target in enumerate(cells):
        others = 1 + np.append(0, 1 + rng.choice(count - 2, inputs - 1, replace=False))
        for index, step in enumerate(others):
            weight = rng.uniform(0.8, 1.2) * (-1.2 if index % 2 else 0.8)
            source, delay = f"P{(k + step) % count}", rng.uniform(1, 12)
            synapses.append(Synapses(source, target, 300 / inputs, weight, tau=0.5, delay=delay))
        synapses.append(Synapses("X", target, 1000, 3, tau=0.5))
    return Network(cells | {"X": Poisson(13.5)}, synapses)


def random_circuit(seed, size=800):
    """Two to six populations with time constants from 2 to 100 ms, which often have several states."""
    rng = np.random.default_rng(seed)

    def time():
        return float(np.exp(rng.uniform(np.log(2), np.log(100))))

    count = rng.integers(2, 7)
    inhibits = rng.permutation(count) < rng.integers(0, count // 2 + 2)
    cells = {}
    for k, is_inhibitory in enumerate(inhibits):
        noise = (
            {"white": rng.uniform(2, 4)}
            if rng.random() < 0.7
            else {"sigma": rng.uniform(4, 7), "tau_noise": 5}
        )
        cells[f"P{k}"] = cell(
            rng.uniform(13, 19) + 4 * is_inhibitory, tau_m=rng.uniform(8, 30), tau_ref=6, size=size, **noise
        )
    synapses = []
    for source, is_inhibitory in zip(cells, inhibits, strict=True):
        for target in cells:
            if rng.random() < (0.85 if is_inhibitory != (source == target) else 0.5):
                gain, tau = rng.uniform(0.1, 0.7) * (1 if source == target or is_inhibitory else 0.4), time()
                weight = (-1 if is_inhibitory else 1) * 1000 * gain / (40 * tau)  # the gain is in mV per Hz
                synapses.append(Synapses(source, target, 40, weight, tau=tau, delay=rng.uniform(0.5, 3)))
    return Network(cells, synapses)
