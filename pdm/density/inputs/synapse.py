"""The synaptic kernel, as two leaky stages in a row:  τ_r a′ = r − a,  τ_d y′ = a − y,  g ∝ y.

Each step is exact for a rate that is constant within it.
"""

import math
from typing import NamedTuple

import numpy as np

from pdm.model.checks import Floats
from pdm.model.network import Connection
from pdm.runtime.jit import inline, kernel


class Synapse(NamedTuple):
    """A connection's times, in steps."""

    rise: float
    decay: float
    delay: float


def in_steps(connection: Connection, dt: float) -> Synapse:
    return Synapse(connection.tau_rise / dt, connection.tau_decay / dt, connection.delay / dt)


def area(connection: Connection) -> float:
    """strength · ∫K, the conductance for one spike per ms."""
    return connection.strength * connection.alpha * connection.tau_rise


@inline
def retained(rise: float, decay: float, steps: float) -> tuple[float, float, float]:
    """After some steps without input: what is left of a, of y, and what a has added to y."""
    of_a, of_y = math.exp(-steps / rise), math.exp(-steps / decay)
    gap = abs(steps / rise - steps / decay)
    return of_a, of_y, max(of_a, of_y) * steps / decay * (-math.expm1(-gap) / gap if gap > 0 else 1.0)


@inline
def filter_step(
    a: float, y: float, rate: float, rise: float, decay: float, left: tuple[float, float, float]
) -> tuple[float, float, float]:
    """a and y after a step, and the mean of y over it."""
    gain_a = (a - rate) * (left[0] - 1)
    gain_y = (y - rate) * (left[1] - 1) + (a - rate) * left[2]
    return a + gain_a, y + gain_y, rate - rise * gain_a - decay * gain_y


@inline
def delayed(rates: Floats, period: int, step: int, delay: float) -> float:
    """The mean rate a delay before a step. Steps count from time 0, and earlier ones repeat."""
    late = step - int(delay)
    early, share = late - 1, delay - int(delay)
    late_rate = rates[period + late if late >= 0 else late % period]
    return late_rate + share * (rates[period + early if early >= 0 else early % period] - late_rate)


@kernel
def periodic_stages(rates: Floats, period: int, synapse: Synapse) -> tuple[float, float]:
    """a and y at time 0, when the first `period` rates have repeated for ever."""
    rise, decay, delay = synapse
    a, y, left = 0.0, 0.0, retained(rise, decay, 1.0)
    for step in range(-period, 0):
        a, y, _ = filter_step(a, y, delayed(rates, period, step, delay), rise, decay, left)
    a /= -math.expm1(-period / rise)
    return a, (y + a * retained(rise, decay, float(period))[2]) / -math.expm1(-period / decay)


@kernel
def filtered(rates: Floats, period: int, synapse: Synapse) -> Floats:
    """(K ∗ r)(t − delay) / ∫K for a series of rates."""
    rise, decay, delay = synapse
    a, y = periodic_stages(rates, period, synapse)
    means, left = np.empty(rates.size), retained(rise, decay, 1.0)
    for index in range(rates.size):
        a, y, means[index] = filter_step(
            a, y, delayed(rates, period, index - period, delay), rise, decay, left
        )
    return means
