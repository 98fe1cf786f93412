"""The response of a cell under white noise, by a route that shares nothing with the solver's.

ψ solves the backward equation (white²/2) ψ″ + (drive − v) ψ′ = s τ_m ψ, and stays bounded far below the
reset. The responses follow from it at the threshold and the reset (Brunel & Hakim 1999). Here s is in 1/ms.
"""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import newton


def backward_solution(cell, drive, white, s):
    """ψ and its two derivatives (rows), at the reset and at the threshold (columns)."""

    def slope(v, y):
        return [y[1], 2 * (s * cell.tau_m * y[0] - (drive - v) * y[1]) / white**2]

    ends = [cell.reset, cell.threshold]
    span = min(cell.reset, drive) - 5 * white, cell.threshold
    psi = solve_ivp(slope, span, [1 + 0j, 0j], "DOP853", ends, rtol=1e-9, atol=1e-30).y
    return np.array([*psi, slope(np.array(ends), psi)[1]])


def renewal_defect(cell, drive, white, s):
    """It vanishes where the transform of the intervals' density is 1: at the population's eigenvalues."""
    psi = backward_solution(cell, drive, white, s)[0]
    return psi[1] - np.exp(-s * cell.tau_ref) * psi[0]


def relative_responses(cell, drive, white, s):
    """The rate's relative response to the drive, and to white²."""
    psi, z = backward_solution(cell, drive, white, s), s * cell.tau_m
    below = psi[0, 1] - np.exp(-s * cell.tau_ref) * psi[0, 0]
    return (psi[1, 1] - psi[1, 0]) / ((1 + z) * below), (psi[2, 1] - psi[2, 0]) / (2 * (2 + z) * below)


def brunel_characteristic(network, rate, s):
    """1 less the loop gain of Brunel's network, whose cells fire at this rate (per ms)."""
    cell, inputs = network.populations["E"], [each for each in network.connections if each.target == "E"]
    rates = np.array(
        [network.populations["X"].rate / 1000 if each.source == "X" else rate for each in inputs]
    )
    mean, variance = (
        np.array([cell.tau_m * c.in_degree * c.weight**power for c in inputs]) for power in (1, 2)
    )
    returned = np.array([0 if each.source == "X" else rate * np.exp(-s * each.delay) for each in inputs])
    to_mean, to_variance = relative_responses(cell, mean @ rates, np.sqrt(variance @ rates), s)
    return 1 - (to_mean * mean + to_variance * variance) @ returned


def eigenvalue_of(state):
    """Of one state of `steady_states`, in 1/ms."""
    return complex(state["growth_rate"], 2 * np.pi * state["frequency"]) / 1000


def zero_near(function, s):
    return complex(newton(function, s, x1=s * (1 + 1e-3j), tol=1e-8))
