"""Building the density of identical cells, with a first guess at its state."""

import math

from pdm.density.grid.adex_voltage import adex_voltage
from pdm.density.grid.free_voltage import (
    AdexNodes,
    FreeVoltage,
    ScaledCell,
    Typical,
    deviation,
    feature_width,
    free_voltage,
    typical_inputs,
)
from pdm.density.grid.noise_grid import build_noise_grid
from pdm.density.grid.voltage_grid import REACH, build_voltage_grid
from pdm.density.inputs.table import DRIVE, Inputs
from pdm.density.scheme.adex_parts import guess_adex_state, is_leaky, parts_if_needed
from pdm.density.scheme.density import Density
from pdm.density.scheme.reconstruction import ROW
from pdm.density.scheme.white_noise import weights_if_needed
from pdm.runtime.interrupts import off_main_thread
from pdm.runtime.jit import ZERO, kernel, piece, uncounted
from pdm.runtime.simd import aligned_zeros, zeros


@uncounted
@piece
def guess_state(density: Density, start: float, typical: Typical, scaled: ScaledCell) -> None:
    """Begin with the nearer of two states known in closed form. `start` is the free mean.

    Cells that head for a point well above the threshold spread evenly over their cycle. Others form
    a Gaussian that is cut off at the threshold, and fire at about the rate of Rice's formula.
    """
    state, faces, eta = density.state, density.v_grid.faces, density.eta_grid.eta
    target, width = -typical.drive / typical.conductance, deviation(typical) + 1e-100
    regular = target < -width
    if regular:
        per_tau = typical.conductance / math.log1p(-1 / target)
    else:
        per_tau = math.sqrt(typical.conductance * typical.noise_rate) / (2 * math.pi)
        per_tau *= math.exp(-((target / width) ** 2) / 2)
    per_step, slope = per_tau * scaled.dt_over_tau, typical.sigma / (typical.conductance + typical.noise_rate)
    scale = math.sqrt(2) * feature_width(typical) + 1e-100
    weights = 0.0
    for column in range(eta.size):
        weights += math.exp(-(eta[column] ** 2)) * (1 + per_step * scaled.refractory_steps)
    for column in range(eta.size):
        share = math.exp(-(eta[column] ** 2)) / weights
        mean = min(max(start - slope * eta[column], 0.0), faces[-2])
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
def expected_voltage(inputs: Inputs, period: int, scaled: ScaledCell, adex: AdexNodes | None) -> FreeVoltage:
    if adex is None:
        return free_voltage(inputs, period, scaled)
    return adex_voltage(inputs, period, scaled, adex.dynamics)


@piece
def build_density(
    inputs: Inputs, period: int, free: FreeVoltage, scaled: ScaledCell, adex: AdexNodes | None
) -> Density:
    """An empty density that is fit for all the inputs."""
    nodes, signed = 1, False
    if adex is not None:
        nodes = adex.nodes.size
        signed = nodes > 1
    v_grid, eta_grid = build_voltage_grid(free, scaled, signed), build_noise_grid(free, scaled)
    faces, size = v_grid.faces.size, eta_grid.eta.size
    density = Density(
        aligned_zeros(nodes * (faces + eta_grid.wait + 1) + (nodes > 1), size),
        v_grid,
        eta_grid,
        weights_if_needed(v_grid.faces, scaled.numerov),
        scaled.dt_over_tau,
        zeros(ZERO + 2),
        aligned_zeros(nodes * (faces + 1), size),
        aligned_zeros(faces + REACH, ZERO + ROW),
        parts_if_needed(inputs, v_grid, eta_grid, scaled, adex),
    )
    density.recent[0] = density.recent[1] = inputs.table[period - 1, DRIVE]
    return density


@piece
def guessed_density(
    inputs: Inputs, period: int, scaled: ScaledCell, adex: AdexNodes | None, is_long: bool
) -> tuple[Density, int]:
    """A density with a guess at its state, and the step of the period at which that guess is best."""
    free, typical = expected_voltage(inputs, period, scaled, adex), typical_inputs(inputs, period)
    density = build_density(inputs, period, free, scaled, adex)
    if adex is not None:  # noqa: SIM102  (numba leaves out only a plain test for None)
        if not is_leaky(adex):
            guess_adex_state(density, inputs, period, scaled, adex)
            return density, free.trough_step
    if is_long:  # A guess is best where the cells are farthest from firing.
        typical = Typical(-free.trough * typical.conductance, *typical[1:])
    guess_state(density, free.trough if is_long else free.start, typical, scaled)
    return density, free.trough_step


@off_main_thread
@kernel
def new_density(inputs: Inputs, period: int, scaled: ScaledCell) -> Density:
    """`build_density`, for Python."""
    free = expected_voltage(inputs, period, scaled, scaled.adex)
    return build_density(inputs, period, free, scaled, scaled.adex)
