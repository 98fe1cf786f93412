"""Random problems, for the tests and benchmarks that check the solver away from any reference value.

Each `*_problem` takes a generator and returns a function of the tolerance.
"""

from dataclasses import replace
from functools import partial

import numpy as np

import pdm


def log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def population(rng, *, hard=False, periodic=None):
    """The drive lies within a few standard deviations of the threshold, where rates are hardest to get."""
    sigma = log_uniform(rng, *((0.03, 5) if hard else (0.3, 2)))
    tau_noise = log_uniform(rng, *((0.2, 100) if hard else (1, 30)))
    tau_m = log_uniform(rng, 5, 20)
    deviation = sigma * np.sqrt(tau_noise / (2 * (tau_m + tau_noise)))
    drive = 1 - deviation * rng.uniform(-3, 3.5)
    if rng.random() < 0.5 if periodic is None else periodic:
        frequency = log_uniform(rng, *((2, 1000) if hard else (4, 200)))
        amplitude, rectify = deviation * rng.uniform(0.3, 3), bool(rng.random() < 0.5 and drive > 0)
        drive = pdm.Sinusoid(drive, amplitude, frequency, rectify)
    return pdm.Population(
        drive=drive,
        sigma=sigma,
        tau_m=tau_m,
        tau_noise=tau_noise,
        tau_ref=0 if rng.random() < 0.2 else log_uniform(rng, 0.1, 5),
        reset=0 if rng.random() < 0.5 else rng.uniform(-0.5, 0.7),
        noise_in_refractory="held" if rng.random() < 0.25 else "evolves",
    )


def cascade(rng):
    """The paper's network with most of its parameters changed."""
    paper = pdm.ell_network(
        log_uniform(rng, 4, 150), offset=rng.uniform(0.25, 0.6), amplitude=rng.uniform(0.1, 0.6)
    )
    populations = {
        name: replace(
            each,
            sigma=each.sigma * rng.uniform(0.7, 1.3),
            tau_noise=log_uniform(rng, 2.5, 10),
            tau_ref=rng.uniform(0.2, 2),
        )
        for name, each in paper.populations.items()
    }
    connections = [
        replace(each, strength=each.strength * rng.uniform(0.6, 1.4), delay=rng.uniform(0, 25))
        for each in paper.connections
    ]
    return pdm.Network(populations, connections)


def population_problem(rng):
    return partial(pdm.solve, population(rng))


def hard_problem(rng):
    return partial(pdm.solve, population(rng, hard=True))


def slow_problem(rng):
    """Noise that is 50 to 10,000 times as slow as the membrane, half of the time beside white noise."""
    sigma = log_uniform(rng, 0.05, 2)
    white = sigma * log_uniform(rng, 0.01, 1) * rng.integers(2)
    drive, tau_noise = 1 + sigma * rng.uniform(-2.5, 2), log_uniform(rng, 500, 100_000)
    cell = pdm.Population(drive, sigma, tau_noise=tau_noise, tau_ref=rng.choice([0, 2]), white=white)
    return partial(pdm.solve, cell)


def cascade_problem(rng):
    return partial(pdm.solve, cascade(rng))


def map_problem(rng):
    theta = np.linspace(rng.uniform(0.6, 0.9), rng.uniform(1.1, 1.6), 12)
    return partial(
        pdm.rate_map, cascade(rng), theta, np.linspace(rng.uniform(0, 0.8), rng.uniform(1.2, 2), 12)
    )


def constant_map_problem(rng):
    """So many cells that they are interpolated."""
    cell = population(rng, periodic=False)
    return partial(
        pdm.rate_map, pdm.Network({"A": cell}, []), np.linspace(0.9, rng.uniform(1.05, 1.3), 40), [1]
    )


def weak_map_problem(rng):
    network = pdm.ell_network(
        log_uniform(rng, 10, 200), **{"populations.P.sigma": log_uniform(rng, 0.15, 0.5)}
    )
    return partial(pdm.rate_map, network, np.linspace(0.7, 1.4, 19), np.linspace(0.5, 1.5, 11))


def self_connected(rng, cell):
    """Inhibition outweighs excitation and acts soon, so the steady state is stable."""
    connections = [
        pdm.Connection("A", "A", rng.uniform(0, 0.15), 6.5, delay=rng.uniform(0, 3)),
        pdm.Connection("A", "A", rng.uniform(1, 3), -0.5, delay=rng.uniform(0, 1)),
    ]
    return pdm.Network({"A": cell}, connections)


def loop_problem(rng):
    return partial(pdm.solve, self_connected(rng, population(rng)))


def weak_loop_problem(rng):
    """Cells that the drive locks, wholly or nearly. The loop is too weak to change their period."""
    drive = pdm.Sinusoid(rng.uniform(0.95, 1.4), rng.uniform(0.1, 0.5), log_uniform(rng, 15, 100))
    cell = pdm.Population(drive, log_uniform(rng, 0.01, 0.15), tau_ref=rng.uniform(0, 3))
    feedback = pdm.Connection("A", "A", rng.uniform(0.02, 0.3), -0.5, delay=rng.uniform(0, 2))
    return partial(pdm.solve, pdm.Network({"A": cell}, [feedback]))


def transient_problem(rng):
    cell = population(rng, periodic=False)
    levels = cell.drive + cell.sigma * rng.uniform(-0.3, 0.5, 4)
    drive = pdm.Samples(np.sort(rng.uniform(0, 50, 4)), levels, str(rng.choice(["hold", "linear"])))
    return partial(pdm.evolve, replace(cell, drive=drive), rng.uniform(30, 80))


def pulse_problem(rng):
    """Pulses of either sign, mostly shorter than a step; half of them take themselves back."""
    cell, width = population(rng, periodic=False), log_uniform(rng, 0.01, 1)
    height = rng.choice([1, 1, -1]) * rng.uniform(0.05, 0.5) * cell.tau_m / width
    times = np.append(0, rng.uniform(1, 10) + width * np.arange(3))
    levels = cell.drive + height * np.array([0, 1, -rng.integers(2), 0])
    if rng.random() < 0.5:
        return partial(
            pdm.solve, replace(cell, drive=pdm.Samples(times, levels, "hold", rng.uniform(13, 50)))
        )
    return partial(pdm.evolve, replace(cell, drive=pdm.Samples(times, levels, "hold")), rng.uniform(15, 40))


def recorded_problem(rng):
    """A stimulus of independent samples, at 1 to 20 kHz."""
    cell, interval, duration = population(rng, periodic=False), log_uniform(rng, 0.05, 1), rng.uniform(30, 80)
    times = np.arange(0, duration + interval, interval)
    levels = rng.normal(cell.drive, cell.sigma * rng.uniform(0.1, 0.7) / np.sqrt(interval), times.size)
    levels[0] = cell.drive
    drive = pdm.Samples(times, levels, str(rng.choice(["hold", "linear"])))
    return partial(pdm.evolve, replace(cell, drive=drive), duration)


def white_problem(rng):
    """White noise in place of some or all of η, with the same variance of the free voltage."""
    cell, share = population(rng, periodic=rng.random() < 0.75), min(rng.uniform(0.05, 1.6), 1)
    white = cell.sigma * np.sqrt(share * cell.tau_noise / (cell.tau_m + cell.tau_noise))
    return partial(pdm.solve, replace(cell, sigma=cell.sigma * np.sqrt(1 - share), white=white))


def spike_noise_problem(rng):
    """A cell under balanced jumps or currents, whose excitation waxes and wanes."""
    tau = 0 if rng.random() < 0.4 else log_uniform(rng, 1, 10)
    weight = rng.uniform(0.01, 0.03) * (10 / tau if tau else 1)
    populations = {
        "cell": pdm.Population(rng.uniform(0.6, 1.1), 0, tau_ref=rng.uniform(0, 3)),
        "E": pdm.Poisson(pdm.Sinusoid(10, rng.uniform(0.5, 4), log_uniform(rng, 5, 100))),
        "I": pdm.Poisson(10),
    }
    synapses = [
        pdm.Synapses("E", "cell", 400, weight, tau=tau),
        pdm.Synapses("I", "cell", 100, -4 * weight, tau=tau, delay=rng.uniform(0.1, 2)),
    ]
    return partial(pdm.solve, pdm.Network(populations, synapses))


def adex_population(rng, kind=None):
    """An exponential or adapting cell under white noise, coloured noise or both, with a constant drive."""
    kind = kind or rng.choice(["exponential", "adapting", "adex", "resonant", "bursting"])
    deviation, tau_m = log_uniform(rng, 0.06, 0.4), log_uniform(rng, 5, 20)
    tau_noise, coloured = log_uniform(rng, 1, 20), rng.choice([0, 0, 1, 1, rng.random()])
    slope = (
        0
        if kind == "adapting" or (kind == "resonant" and rng.random() < 0.5)
        else log_uniform(rng, 0.03, 0.25)
    )
    reset = 1 + slope * rng.uniform(-0.5, 1.5) if kind == "bursting" else rng.uniform(-0.3, 0.5)
    tau, jump, coupling = log_uniform(rng, 30, 300), log_uniform(rng, 0.02, 0.4), rng.uniform(-0.2, 0.5)
    if kind == "resonant":
        tau, jump, coupling = tau_m * rng.uniform(1, 6), jump / 3, rng.uniform(1, 3)
    elif kind == "bursting":
        jump = deviation * rng.uniform(1.5, 4)
    elif kind == "exponential":
        jump = coupling = 0
    drive = (1 + deviation * rng.uniform(-2.5, 2)) * (1 + coupling) + jump * tau * rng.uniform(0, 0.02)
    return pdm.Population(
        drive=drive,
        sigma=deviation * np.sqrt(2 * coloured * (1 + tau_m / tau_noise)),
        white=deviation * np.sqrt(2 * (1 - coloured)),
        tau_m=tau_m,
        tau_noise=tau_noise,
        tau_ref=0 if rng.random() < 0.3 else log_uniform(rng, 0.1, 5),
        reset=reset,
        noise_in_refractory="held" if rng.random() < 0.25 else "evolves",
        slope=slope,
        peak=None if rng.random() < 0.3 or not slope else 1 + slope * rng.uniform(2, 12),
        adaptation=pdm.Adaptation(tau, jump, coupling, 0) if jump else None,
    )


def adex_problem(rng):
    return partial(pdm.solve, adex_population(rng))


def adex_in_time_problem(rng):
    """Under a sinusoid, or after a step of either sign."""
    cell, change = adex_population(rng), log_uniform(rng, 0.05, 0.6)
    if rng.random() < 0.5:
        wave = pdm.Sinusoid(cell.drive, change, log_uniform(rng, 4, 100), rectify=False)
        return partial(pdm.solve, replace(cell, drive=wave))
    step = pdm.Samples([0], [cell.drive + change * rng.choice([1, 1, -0.5])], before=cell.drive)
    return partial(pdm.evolve, replace(cell, drive=step), rng.uniform(40, 120))


def error_ratios(result, truth):
    """The true error of each mean rate, as a multiple of its estimate."""
    error, estimate = (
        np.ravel(abs(result["mean_rate"] - truth["mean_rate"])),
        np.ravel(result["mean_rate_error"]),
    )
    return np.divide(
        error, estimate, out=np.zeros(error.size), where=error > 0
    )  # a Poisson source has neither
