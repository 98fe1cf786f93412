"""A cheap and rough cell: w is replaced by its mean, and all noise by white noise of the same variance.

It only says where grids and nodes should lie, and where a search should start.
"""

import math

import numpy as np

from pdm.density.inputs.dynamics import Dynamics
from pdm.density.inputs.table import CONDUCTANCE, DRIVE, NOISE_RATE, SIGMA, WHITE
from pdm.model.checks import Floats
from pdm.runtime.jit import ZERO, kernel, piece

ABOVE, BELOW = 48, 24  # intervals in x, on each side of the reset
DEPTH = 4.0  # SDs below the free mean
MILNE = 1.4604  # −ζ(1/2): free paths past a threshold at which the density of coloured noise seems to vanish
RESCALING = 1e100
STEEPEST = 200.0  # an exponent; more would change no rate that counts
HIGHEST_RATE = 1e4  # per τ_m
ITERATIONS = 60
RATE, MEAN_W = range(2)


@piece
def voltage_variance(row: Floats) -> float:
    """That of the free voltage."""
    leak = row[CONDUCTANCE]
    return (row[SIGMA] ** 2 / (leak + row[NOISE_RATE]) + row[WHITE]) / (2 * leak)


@piece
def bottleneck_of(dynamics: Dynamics, leak: float) -> float:
    """The x, between peak and reset, at which v rises most slowly."""
    return min(max(dynamics.onset - dynamics.slope * math.log(leak), 0.0), 1.0)


@piece
def readiness(row: Floats, dynamics: Dynamics) -> float:
    """From 0 to 1: how readily a cell fires again from the reset.

    A burst takes w several jumps on at once. Nodes that are close for that would have spurious growing modes.
    """
    reach = 2 * dynamics.slope + math.sqrt(voltage_variance(row)) + 1e-100
    return math.exp(-max(1 - dynamics.onset, 0.0) / reach)


@piece
def coloured_density(row: Floats, drift: float, slope: float) -> float:
    """The density for a unit flux that coloured noise, whose speed is finite, leaves at the bottleneck."""
    leak, rate = row[CONDUCTANCE], row[NOISE_RATE]
    coloured = row[SIGMA] ** 2 / (2 * leak * (leak + rate))
    if coloured == 0:
        return 0.0
    share = coloured / voltage_variance(row)
    free_path = math.sqrt(coloured * leak / rate)
    speed = math.hypot(max(drift, 0.0), math.sqrt(coloured * leak * rate) / MILNE)
    return share**2 * free_path / (free_path + slope) / speed


@piece
def rate_and_mean(
    row: Floats, w: float, dynamics: Dynamics, refractory: float, profile: Floats
) -> tuple[float, float]:
    """The rate and the mean x at a fixed w, by integrating the density down from the peak.

    `profile` receives points x in its first row, and in its second a multiple of the mass above each.
    """
    drive = row[DRIVE] - w
    leak = row[CONDUCTANCE]
    variance = voltage_variance(row) + 1e-12
    depth = max(-drive / leak - 1, 0.0) + DEPTH * math.sqrt(variance)
    x = density = mass = moment = 0.0
    flux = 1.0
    bottleneck = bottleneck_of(dynamics, leak)
    held_back = coloured_density(row, drive + leak * bottleneck + dynamics.slope * leak, dynamics.slope)
    profile[0, 0] = profile[1, 0] = 0.0
    for index in range(ABOVE + BELOW):
        width = 1 / ABOVE if index < ABOVE else depth / BELOW
        if index < ABOVE:  # It enters at the bottleneck, shared between the two nearest points.
            density += flux * held_back * max(1 - abs(min(bottleneck * ABOVE, ABOVE - 1) - index), 0.0)
        x += width / 2
        drift = drive + leak * x
        if dynamics.slope > 0:
            drift += dynamics.slope * math.exp(min((dynamics.onset - x) / dynamics.slope, STEEPEST))
        time = width / (leak * variance)
        z = max(drift * time, -STEEPEST)
        kept = math.exp(-z)
        mean = (1 - kept) / z if abs(z) > 1e-4 else 1 - z / 2
        inflow = flux * time if index < ABOVE else 0.0
        within = width * (density * mean + inflow * ((1 - mean) / z if abs(z) > 1e-4 else 0.5))
        density = density * kept + inflow * mean
        mass += within
        moment += within * x
        x += width / 2
        profile[0, index + 1], profile[1, index + 1] = x, mass
        if mass > RESCALING:
            for point in range(index + 2):
                profile[1, point] /= mass
            density, moment, flux = density / mass, moment / mass, flux / mass
            mass = 1.0
    mass += flux * refractory
    return min(flux / mass, HIGHEST_RATE), (moment + flux * refractory) / mass


@piece
def adaptation_target(rate: float, mean_x: float, dynamics: Dynamics) -> float:
    """The value toward which the mean of w relaxes."""
    return dynamics.coupling * (dynamics.rest - mean_x) + dynamics.jump * rate / dynamics.decay


@piece
def new_profile() -> Floats:
    return np.empty((ZERO + 2, ZERO + ABOVE + BELOW + 1))


@piece
def excess_of(row: Floats, w: float, dynamics: Dynamics, refractory: float) -> float:
    rate, mean_x = rate_and_mean(row, w, dynamics, refractory, new_profile())
    return w - adaptation_target(rate, mean_x, dynamics)


@piece
def steady_w(row: Floats, dynamics: Dynamics, refractory: float) -> float:
    """The mean w that is its own target, by the Illinois method from that of a silent cell."""
    leak = row[CONDUCTANCE]
    near = dynamics.coupling * (leak * dynamics.rest + row[DRIVE]) / (leak + dynamics.coupling)
    at_near = excess_of(row, near, dynamics, refractory)
    far, at_far = near, at_near
    step = -math.copysign(min(abs(at_near), 0.1), at_near)
    for _ in range(ITERATIONS):
        if at_near * at_far <= 0:
            break
        near, at_near = far, at_far
        far += step
        at_far = excess_of(row, far, dynamics, refractory)
        step *= 2
    for _ in range(ITERATIONS):
        if abs(at_far) < 1e-13 or at_far == at_near:
            break
        between = far - at_far * (far - near) / (at_far - at_near)
        at_between = excess_of(row, between, dynamics, refractory)
        if at_between * at_far < 0:
            near, at_near = far, at_far
        else:
            at_near /= 2
        far, at_far = between, at_between
    return far


@kernel
def fill_rough_states(rows: Floats, dynamics: Dynamics, refractory: float, states: Floats) -> None:
    for index in range(len(rows)):
        w = steady_w(rows[index], dynamics, refractory)
        states[index, RATE] = rate_and_mean(rows[index], w, dynamics, refractory, new_profile())[0]
        states[index, MEAN_W] = w


def rough_states(rows: Floats, dynamics: Dynamics, refractory: float) -> Floats:
    """Under each row of constant inputs: the RATE (per τ_m) and MEAN_W."""
    states = np.empty((len(rows), 2))
    fill_rough_states(np.ascontiguousarray(rows, dtype=float), dynamics, refractory, states)
    return states


@kernel
def burst_readiness(row: Floats, dynamics: Dynamics) -> float:
    """`readiness`, for Python."""
    return readiness(row, dynamics)
