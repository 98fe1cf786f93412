"""Building the density of identical cells, with a first guess at its state."""

import math

import numpy as np

from pdm.density.envelope import Envelope, Setting, feature_width, find_envelope, spread
from pdm.density.lanes import WIDTH, aligned_zeros
from pdm.density.lattice import build_lattice
from pdm.density.mesh import DEGREE, REACH, build_mesh
from pdm.density.step import Ensemble
from pdm.model.checks import Floats
from pdm.runtime.jit import kernel, piece


@piece
def matched_noise(setting: Setting, leak: float) -> float:
    """The noise amplitude for which the free voltage has its exact variance, though η moves in steps."""
    membrane, both = leak * setting.pace, leak * setting.pace + setting.noise_pace
    return setting.noise * math.sqrt(membrane / both * math.tanh(both / 2) / math.tanh(membrane / 2))


@piece
def guess_state(ensemble: Ensemble, envelope: Envelope, setting: Setting, target: float, leak: float) -> None:
    """Start from the nearer of two states known in closed form. `target` is the mean free depth.

    Cells that head for a point well above the threshold spread evenly over their cycle. Others form
    a Gaussian that is cut off at the threshold, and fire at about the rate of Rice's formula.
    """
    state, faces, eta = ensemble.state, ensemble.mesh.faces, ensemble.lattice.eta
    decay, deviation = leak * setting.pace, setting.noise * spread(setting, leak) + 1e-100
    regular = target < -deviation
    if regular:
        per_step = decay / math.log1p(-1 / target)
    else:
        per_step = (
            math.sqrt(decay * setting.noise_pace) / (2 * math.pi) * math.exp(-((target / deviation) ** 2) / 2)
        )
    slope = setting.noise * setting.pace / (decay + setting.noise_pace)
    scale = math.sqrt(2) * setting.noise * feature_width(setting, leak) + 1e-100
    weights = 0.0
    for column in range(eta.size):
        weights += math.exp(-(eta[column] ** 2)) * (1 + per_step * setting.refractory_steps)
    for column in range(eta.size):
        free = math.exp(-(eta[column] ** 2)) / weights
        mean = min(max(envelope.start - slope * eta[column], 0.0), faces[-2])
        top, bottom = math.erfc(mean / scale), math.erfc((mean - faces[-1]) / scale)
        for face in range(faces.size):
            if regular:
                state[face, column] = (
                    free * math.log1p(-min(faces[face], 1.0) / target) / math.log1p(-1 / target)
                )
            else:
                state[face, column] = free * (math.erfc((mean - faces[face]) / scale) - top) / (bottom - top)
        for slot in range(faces.size, len(state)):
            state[slot, column] = free * per_step


@piece
def build_ensemble(push: Floats, leak: Floats, period: int, setting: Setting) -> Ensemble:
    """An ensemble fit for the whole input, near the state in which its first `period` steps repeat."""
    envelope = find_envelope(push, leak, period, setting)
    mesh, lattice = build_mesh(envelope, setting), build_lattice(envelope, setting)
    faces, size = mesh.faces.size, lattice.eta.size
    ensemble = Ensemble(
        aligned_zeros(faces + lattice.wait + 1, size),
        mesh,
        lattice,
        matched_noise(setting, envelope.leak),
        setting.pace,
        np.full(2, push[period - 1]),
        aligned_zeros(faces + 1, size),
        aligned_zeros(faces + REACH, (DEGREE + 1) * WIDTH),
    )
    pushes = leaks = 0.0
    for step in range(period):
        pushes, leaks = pushes + push[step], leaks + leak[step]
    guess_state(ensemble, envelope, setting, -pushes / leaks, leaks / period)
    return ensemble


@kernel
def outline(push: Floats, leak: Floats, period: int, setting: Setting) -> tuple[Floats, Floats]:
    """The faces and the values of η that `build_ensemble` would choose."""
    envelope = find_envelope(push, leak, period, setting)
    return build_mesh(envelope, setting).faces, build_lattice(envelope, setting).eta
