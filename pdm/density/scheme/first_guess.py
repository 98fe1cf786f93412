"""Building the density of identical cells, with a first guess at its state."""

import math

import numpy as np

from pdm.density.grid.free_voltage import FreeVoltage, ScaledCell, feature_width, free_voltage, spread
from pdm.density.grid.noise_grid import build_noise_grid
from pdm.density.grid.voltage_grid import DEGREE, REACH, build_voltage_grid
from pdm.density.scheme.step import Density
from pdm.model.checks import Floats
from pdm.runtime.jit import kernel, piece
from pdm.runtime.simd import WIDTH, aligned_zeros


@piece
def matched_noise(scaled: ScaledCell, conductance: float) -> float:
    """The noise amplitude for which the free voltage has its exact variance, though η moves in steps."""
    membrane, both = (
        conductance * scaled.dt_over_tau,
        conductance * scaled.dt_over_tau + scaled.dt_over_tau_noise,
    )
    return scaled.noise * math.sqrt(membrane / both * math.tanh(both / 2) / math.tanh(membrane / 2))


@piece
def guess_state(
    density: Density, free: FreeVoltage, scaled: ScaledCell, target: float, conductance: float
) -> None:
    """Start from the nearer of two states known in closed form. `target` is the mean free x.

    Cells that head for a point well above the threshold spread evenly over their cycle. Others form
    a Gaussian that is cut off at the threshold, and fire at about the rate of Rice's formula.
    """
    state, faces, eta = density.state, density.v_grid.faces, density.eta_grid.eta
    decay, deviation = conductance * scaled.dt_over_tau, scaled.noise * spread(scaled, conductance) + 1e-100
    regular = target < -deviation
    if regular:
        per_step = decay / math.log1p(-1 / target)
    else:
        per_step = (
            math.sqrt(decay * scaled.dt_over_tau_noise)
            / (2 * math.pi)
            * math.exp(-((target / deviation) ** 2) / 2)
        )
    slope = scaled.noise * scaled.dt_over_tau / (decay + scaled.dt_over_tau_noise)
    scale = math.sqrt(2) * scaled.noise * feature_width(scaled, conductance) + 1e-100
    weights = 0.0
    for column in range(eta.size):
        weights += math.exp(-(eta[column] ** 2)) * (1 + per_step * scaled.refractory_steps)
    for column in range(eta.size):
        share = math.exp(-(eta[column] ** 2)) / weights
        mean = min(max(free.start - slope * eta[column], 0.0), faces[-2])
        top, bottom = math.erfc(mean / scale), math.erfc((mean - faces[-1]) / scale)
        for face in range(faces.size):
            if regular:
                state[face, column] = (
                    share * math.log1p(-min(faces[face], 1.0) / target) / math.log1p(-1 / target)
                )
            else:
                state[face, column] = share * (math.erfc((mean - faces[face]) / scale) - top) / (bottom - top)
        for slot in range(faces.size, len(state)):
            state[slot, column] = share * per_step


@piece
def build_density(drive: Floats, conductance: Floats, period: int, scaled: ScaledCell) -> Density:
    """A density fit for the whole input, near the state in which its first `period` steps repeat."""
    free = free_voltage(drive, conductance, period, scaled)
    v_grid, eta_grid = build_voltage_grid(free, scaled), build_noise_grid(free, scaled)
    faces, size = v_grid.faces.size, eta_grid.eta.size
    density = Density(
        aligned_zeros(faces + eta_grid.wait + 1, size),
        v_grid,
        eta_grid,
        matched_noise(scaled, free.conductance),
        scaled.dt_over_tau,
        np.full(2, drive[period - 1]),
        aligned_zeros(faces + 1, size),
        aligned_zeros(faces + REACH, (DEGREE + 1) * WIDTH),
    )
    drives = conductances = 0.0
    for step in range(period):
        drives, conductances = drives + drive[step], conductances + conductance[step]
    guess_state(density, free, scaled, -drives / conductances, conductances / period)
    return density


@kernel
def grid_edges(drive: Floats, conductance: Floats, period: int, scaled: ScaledCell) -> tuple[Floats, Floats]:
    """The faces and the values of η that `build_density` would choose."""
    free = free_voltage(drive, conductance, period, scaled)
    return build_voltage_grid(free, scaled).faces, build_noise_grid(free, scaled).eta
