"""The zeros of a loop's characteristic function, det(1 − loop gain). Here s is in 1/ms.

The secant method finds zeros from many starts. The argument principle then counts those to the right
of all that were found, and the search goes on until there is none.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pdm.density.threshold.panels import Complexes
from pdm.model.checks import Floats

STARTS_PER_DECADE, SAMPLES_PER_DECADE = 5, 24
MOST_STARTS = 200
ITERATIONS = 60  # enough for a double zero, to which the secant method converges only linearly
WANDERING, CLOSING = 20, 1e-2  # after so many, a start is dropped unless its steps are this short
CONVERGED = 1e-9
DISTINCT = 1e-5  # zeros closer than this, relative to their size, count as one
LARGEST_TURN = 0.7  # of the function's logarithm, between two points of a contour
HALVINGS = 40
SEARCHES = 30


class Characteristic(NamedTuple):
    function: Callable[[Complexes], Complexes]
    poles: Complexes  # of the cells' own responses, all left of the axis
    lowest: float  # below this |s| the function barely changes
    highest: float  # zeros are counted up to this real part, and this imaginary part
    delay: float  # the longest way round the loop


def zeros(loop: Characteristic) -> Complexes:
    """Zeros in the upper half-plane, by falling real part. If any is right of the axis, the first leads."""
    omega = frequencies_for(loop)
    ladder = _ladder(loop, STARTS_PER_DECADE)
    starts = np.concatenate([_dips(loop, 0.0, omega), 1j * ladder, ladder[::2], -ladder[::2]], dtype=complex)
    found = _secant(loop, starts)
    found = _distinct(found if (found.real > 0).any() else np.append(found, _beside_poles(loop)))
    for _ in range(SEARCHES):
        left = max(found[0].real + DISTINCT * abs(found[0]), 0.0) if found.size else 0.0
        omega = np.union1d(omega, found.imag[found.imag < loop.highest])
        if left >= loop.highest or count_right_of(loop, left, omega) == 0:
            return found
        found = _distinct(np.append(found, _secant(loop, _dips(loop, _last_line(loop, left, omega), omega))))
    raise ArithmeticError("an unstable eigenvalue was counted, and could not be located")


def count_right_of(loop: Characteristic, left: float, omega: Floats) -> int:
    """How many zeros lie in the box from this real part on, by how far the phase turns around it."""
    side = np.linspace(0, 1, SAMPLES_PER_DECADE)
    top = left + (loop.highest - left) * np.geomspace(1e-4, 1, SAMPLES_PER_DECADE) + 1j * loop.highest
    s = np.concatenate([left + 1j * omega, top, loop.highest * (1 + 1j * side[::-1])])
    values = loop.function(s)
    for _ in range(HALVINGS):
        turns = np.log(values[1:] / values[:-1])
        if not (wide := np.flatnonzero(np.abs(turns) > LARGEST_TURN)).size:
            break
        middle = (s[wide] + s[wide + 1]) / 2
        s, values = np.insert(s, wide + 1, middle), np.insert(values, wide + 1, loop.function(middle))
    return round(-turns.imag.sum() / math.pi)


def _ladder(loop: Characteristic, per_decade: int) -> Floats:
    count = math.ceil(per_decade * math.log10(loop.highest / loop.lowest)) + 1
    return np.geomspace(loop.lowest, loop.highest, count)


def frequencies_for(loop: Characteristic) -> Floats:
    """Points close enough to follow the delays, and each resonance of the cells."""
    even = np.linspace(0, loop.highest, math.ceil(loop.highest * loop.delay / LARGEST_TURN) + 2)
    resonant = (loop.poles.imag[:, None] + loop.poles.real[:, None] * np.linspace(-2, 2, 5)).ravel()
    resonant = resonant[(resonant > 0) & (resonant < loop.highest)]
    return np.unique(np.concatenate([even, _ladder(loop, SAMPLES_PER_DECADE), resonant]))


def _dips(loop: Characteristic, real: float, omega: Floats) -> Complexes:
    """The points of a vertical line at which the function is least, and so nearest to a zero."""
    s = real + 1j * omega
    size = np.pad(np.abs(loop.function(s)), 1, constant_values=np.inf)
    dips = np.flatnonzero((size[1:-1] <= size[:-2]) & (size[1:-1] <= size[2:]))
    return s[dips[np.argsort(size[1:-1][dips], kind="stable")[:MOST_STARTS]]]


def _last_line(loop: Characteristic, left: float, omega: Floats) -> float:
    """A real part just short of the last zero's, by bisection on the count."""
    right = loop.highest
    for _ in range(HALVINGS // 2):
        middle = (left + right) / 2
        left, right = (middle, right) if count_right_of(loop, middle, omega) else (left, middle)
    return left


def _beside_poles(loop: Characteristic) -> Complexes:
    """Weak feedback leaves a zero next to each pole, which only shows once the pole is divided out."""
    poles = _distinct(loop.poles)[:MOST_STARTS]
    poles = poles[poles.real > 3 * poles.real.max(initial=-np.inf)]
    return _secant(loop, poles - 1e-3 * poles.real, poles)


def _secant(loop: Characteristic, starts: Complexes, poles: Complexes | None = None) -> Complexes:
    """The zeros that are reached from these starts. Each start may have a pole to divide out."""

    def function(s: Complexes, index: np.ndarray) -> Complexes:
        return loop.function(s) * (1 if poles is None else s - poles[index])

    index, found = np.arange(starts.size), [np.empty(0, complex)]
    # Far to the left a delay's factor overflows. Such a start is dropped.
    with np.errstate(all="ignore"):
        # A first step off the real axis lets a real start reach a complex zero.
        before, s = starts + (1 + 1j) * 1e-4 * (np.abs(starts) + loop.lowest), starts.astype(complex)
        earlier = function(before, index)
        for iteration in range(ITERATIONS):
            value, scale = function(s, index), np.abs(s) + loop.lowest
            step = -value * (s - before) / (value - earlier)
            length = np.abs(step)
            done = (length < CONVERGED * scale) & (np.abs(s - before) < DISTINCT * scale)
            found.append((s + step)[done])
            going = ~done & np.isfinite(length) & (scale < 2 * loop.highest)
            going &= (iteration < WANDERING) | (length < CLOSING * scale)
            if not going.any():
                break
            step *= np.minimum(1, scale / (2 + scale * loop.delay / 2) / length)
            before, s, earlier, index = s[going], (s + step)[going], value[going], index[going]
    return np.concatenate(found)


def _distinct(s: Complexes) -> Complexes:
    """One of each pair of conjugates and of each cluster, by falling real part."""
    s = s.real + 1j * np.where(np.abs(s.imag) < DISTINCT * np.abs(s), 0.0, np.abs(s.imag))
    s = s[np.argsort(-s.real, kind="stable")]
    repeated = np.tril(np.abs(s[:, None] - s) <= DISTINCT * np.abs(s), -1).any(axis=1)
    return s[~repeated]
