"""Rational functions through values on the imaginary axis, which carry a response into the whole plane."""

from dataclasses import dataclass

import numpy as np

from pdm.model.checks import Complexes, Floats

FAINT = 10.0  # a pole that adds less than so many times the tolerance to any value fits only their error


@dataclass(frozen=True, eq=False)
class Rational:
    """constant + Σ residue / (s − pole), for several functions that share their poles."""

    poles: Complexes
    residues: Complexes  # poles × functions
    constant: Complexes

    def __call__(self, s: Complexes) -> Complexes:
        return self.constant + (1 / (s[:, None] - self.poles)) @ self.residues


def fit_rational(omega: Floats, values: Complexes, tolerance: float) -> Rational:
    """Fit real, stable functions to their values (frequencies × functions) at s = iω, from ω = 0 up."""
    scale = np.abs(values).max(axis=0)
    scale[scale == 0] = 1.0
    s, scaled = 1j * omega, values / scale
    poles = _poles(s, _independent(scaled, tolerance), tolerance)
    poles = poles[poles.real < 0]
    strength = np.abs(_residues(s, scaled, poles)[1:]).max(axis=1, initial=0) / -poles.real
    poles = poles[strength > FAINT * tolerance]
    terms = _residues(s, scaled, poles) * scale
    return Rational(poles, terms[1:], terms[0])


def _independent(values: Complexes, tolerance: float) -> Complexes:
    """As few real combinations of the functions as span them."""
    _, sizes, directions = np.linalg.svd(np.concatenate([values.real, values.imag]), full_matrices=False)
    return values @ directions[sizes >= tolerance * sizes[0]].T


def _poles(s: Complexes, values: Complexes, tolerance: float) -> Complexes:
    """The eigenvalues of Loewner's pencil, cut to its numerical rank. Alternate points make its two sides."""
    s, falling = s[1:], (values[1:] - values[0]) / s[1:, None]  # the same poles, and no constant
    # These weights make each decade count alike.
    knee = np.abs(s)[np.argmax(np.abs(values[1:] - values[0]).max(axis=1) > 0.3 * np.abs(values).max())]
    weights = np.sqrt(np.abs(s) * (np.abs(s) + knee))

    def loewner(f: Complexes) -> Floats:
        left, right, at = f[::2, :, None], f[1::2].T, s[::2, None, None]
        upper, lower = (left - right) / (at - s[1::2]), (left - right.conj()) / (at + s[1::2])
        columns = np.concatenate([upper + lower, 1j * (upper - lower)], axis=2)
        columns *= weights[::2, None, None] * np.tile(weights[1::2], 2)
        return np.concatenate([columns.real, columns.imag]).reshape(-1, columns.shape[2])

    u, sizes, vt = np.linalg.svd(loewner(falling), full_matrices=False)
    rank = int((sizes > tolerance * sizes[0]).sum())
    shifted = u[:, :rank].T @ loewner(s[:, None] * falling) @ vt[:rank].T
    return np.linalg.eigvals(shifted / sizes[:rank, None]).astype(complex)


def _residues(s: Complexes, values: Complexes, poles: Complexes) -> Complexes:
    """The constant and the residues, by least squares on both halves of the axis."""
    s, values = np.append(s, -s[1:]), np.concatenate([values, values[1:].conj()])
    basis = np.column_stack([np.ones_like(s), poles.real / (s[:, None] - poles)])
    return np.linalg.lstsq(basis, values)[0] * np.append(1.0, poles.real)[:, None]
