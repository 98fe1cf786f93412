"""The values of s (1/ms) at which a loop's matrix, 1 − loop gain, is singular.

Inverse iteration finds them from many starts. The argument principle then counts those to the right of
all that were found, and the search goes on until there is none.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from pdm.model.checks import Complexes, Floats
from pdm.runtime.progress import progress

STARTS_PER_DECADE, SAMPLES_PER_DECADE = 5, 24
MOST_STARTS = 200
MOST_ENTRIES = 1_000_000  # of the matrices that are held at once
ITERATIONS = 60
WANDERING, CLOSING = 20, 1e-2  # after so many, a start is dropped unless its steps are this short
DIFFERENCE, CONVERGED, DISTINCT = 1e-8, 1e-8, 1e-5  # relative to |s|; closer zeros count as one
LARGEST_TURN = 0.7  # of a delay's phase, or of the determinant's from what its slopes foretell
LARGEST_BEND = 1.5  # of the determinant's logarithm over a step; a zero beside the step would make it 4
HALVINGS = 40
SEARCHES = 30


class Characteristic(NamedTuple):
    matrices: Callable[[Complexes], Complexes]  # s × size × size
    size: int
    poles: Complexes  # of the cells' own responses, all left of the axis
    lowest: float  # below this |s| the matrix barely changes
    highest: float  # zeros are counted up to this real part, and this imaginary part
    delay: float  # the longest of one projection


class Scan(NamedTuple):
    beyond: int  # the zeros right of a line, with their conjugates
    nearest: Complexes  # the points of the line that lie nearest to a zero, the nearest first


def zeros(loop: Characteristic, left: float = 0.0, margin: float | None = None) -> Complexes:
    """Zeros in the upper half-plane, by falling real part. If any is right of `left`, the first leads.

    With a `margin`, damped ones are looked for only within that share of their size from the axis.
    """
    line = scan(loop, left, margin or 1.0)
    ladder, starts = _ladder(loop, STARTS_PER_DECADE), [line.nearest]
    if line.beyond or margin is None:
        starts += [1j * ladder, ladder[::2] + 0j, *([] if line.beyond else [-ladder[::2] + 0j])]
    found = _inverse_iteration(loop, np.concatenate(starts))
    if margin is None and not (found.real > 0).any():
        found = np.append(found, _beside_poles(loop))
    found = _distinct(found)
    for _ in range(SEARCHES):
        if line.beyond == 0:
            return found
        if found.size and (beyond := found[0].real + DISTINCT * abs(found[0])) > left:
            left = beyond
            line = scan(loop, left) if left < loop.highest else Scan(0, line.nearest)
        else:
            left, line = _last_line(loop, left, line)
        if line.beyond:
            found = _distinct(np.append(found, _inverse_iteration(loop, line.nearest)))
    raise ArithmeticError("an unstable eigenvalue was counted, and could not be located")


def scan(loop: Characteristic, left: float, margin: float = 1.0) -> Scan:
    """Go round the box from this real part on, and see how far the determinant's phase turns.

    A large loop's turns many times between two points. Its slopes at both tell how many.
    """
    top = left + (loop.highest - left) * np.geomspace(1e-3, 1, 12) + 1j * loop.highest
    s = np.concatenate(
        [left + 1j * _frequencies(loop), top, loop.highest * (1 + 1j * np.linspace(0.8, 0, 5))]
    )
    values, slopes = _logarithm(loop, s)
    for halvings in range(HALVINGS + 1):
        steps = np.diff(s)
        foretold = steps * (slopes[1:] + slopes[:-1]) / 2
        miss = np.diff(values) - foretold
        miss.imag = (miss.imag + math.pi) % (2 * math.pi) - math.pi
        bends = np.abs(steps * np.diff(slopes))
        wide = np.flatnonzero((np.abs(miss) > LARGEST_TURN) | (bends > LARGEST_BEND))
        if not wide.size or halvings == HALVINGS:
            break
        middle = s[wide] + steps[wide] / 2
        added = zip((s, values, slopes), (middle, *_logarithm(loop, middle)), strict=True)
        s, values, slopes = (np.insert(whole, wide + 1, part) for whole, part in added)
    # A zero at a distance d gives the logarithm a curvature of 1/d². This is |s| / d.
    nearness = (
        np.sqrt(bends) / (np.abs(steps) + 1e-300) * (np.abs(s[:-1]) + loop.lowest) * (s[1:].real == left)
    )
    padded = np.pad(nearness, 1)
    peaks = np.flatnonzero((nearness >= padded[:-2]) & (nearness >= padded[2:]) & (nearness > 0.3 / margin))
    peaks = peaks[np.argsort(-nearness[peaks], kind="stable")[: _most_starts(loop)]]
    return Scan(round(-(foretold + miss).imag.sum() / math.pi), s[peaks] + steps[peaks] / 2)


def resonances(poles: Complexes) -> Floats:
    """Frequencies that show each sharp pole. Poles that lie close together share theirs."""
    poles = poles[-poles.real < 0.2 * poles.imag, None]
    grain = 2 ** np.floor(np.log2(-poles.real))
    return np.unique(np.round((poles.imag + poles.real * np.linspace(-2, 2, 5)) / grain) * grain)


def _frequencies(loop: Characteristic) -> Floats:
    even = np.linspace(0, loop.highest, math.ceil(loop.highest * loop.delay / LARGEST_TURN) + 2)
    omega = np.concatenate([even, _ladder(loop, SAMPLES_PER_DECADE)[:-1], resonances(loop.poles)])
    return np.unique(omega[omega <= loop.highest])


def _ladder(loop: Characteristic, per_decade: int) -> Floats:
    count = math.ceil(per_decade * math.log10(loop.highest / loop.lowest)) + 1
    return np.geomspace(loop.lowest, loop.highest, count)


def _most_starts(loop: Characteristic) -> int:
    return max(MOST_STARTS // math.isqrt(loop.size), 10)


def _batches(loop: Characteristic, count: int) -> Iterator[slice]:
    size = max(min(MOST_ENTRIES // loop.size**2, 2048), 1)
    with progress("stability", count) as done:
        for first in range(0, count, size):
            yield slice(first, first + size)
            done(size)


def _logarithm(loop: Characteristic, s: Complexes) -> tuple[Complexes, Complexes]:
    """That of the determinant, and its derivative."""
    values, slopes = np.empty((2, s.size), complex)
    step = DIFFERENCE * (np.abs(s) + loop.lowest)
    for batch in _batches(loop, s.size):
        here, there = (np.linalg.slogdet(loop.matrices(s[batch] + each)) for each in (0, step[batch]))
        values[batch] = here.logabsdet + 1j * np.angle(here.sign)
        slopes[batch] = there.logabsdet - here.logabsdet + 1j * np.angle(there.sign / here.sign)
    slopes /= step
    return values, slopes


def _last_line(loop: Characteristic, left: float, line: Scan) -> tuple[float, Scan]:
    """A line just short of the last zero, by bisection on the count."""
    right = loop.highest
    for _ in range(HALVINGS // 4):
        middle = math.sqrt((left + loop.lowest) * (right + loop.lowest)) - loop.lowest
        if (further := scan(loop, middle)).beyond:
            left, line = middle, further
        else:
            right = middle
    return left, line


def _beside_poles(loop: Characteristic) -> Complexes:
    """Weak feedback leaves a zero next to each pole, which only shows once the pole is divided out."""
    poles = loop.poles[(loop.poles.imag >= 0) & (loop.poles.real > 3 * loop.poles.real.max(initial=-np.inf))]
    poles = _distinct(poles)[: _most_starts(loop)]
    return _inverse_iteration(loop, poles - 1e-3 * poles.real, poles)


def _inverse_iteration(loop: Characteristic, starts: Complexes, poles: Complexes | None = None) -> Complexes:
    """The zeros that are reached from these starts. Each start may have a pole to divide out."""
    s = starts + 1e-4j * (np.abs(starts) + loop.lowest) * (
        poles is None
    )  # so that a real start can leave the axis
    vectors = np.tile(np.exp(1j * np.arange(loop.size) ** 2)[:, None], (s.size, 1, 1))
    found = [np.empty(0, complex)]
    # Far to the left a delay's factor swamps all else. Such a start is dropped.
    with np.errstate(all="ignore"):
        for iteration in range(ITERATIONS):
            if not s.size:
                break
            scale = np.abs(s) + loop.lowest
            step, vectors = _newton_step(loop, s, vectors)
            if poles is not None:
                step *= (s - poles) / (s - poles - step)
            length = np.abs(step)
            done = (length < CONVERGED * scale) & (iteration > 0)
            found.append((s + step)[done])
            going = ~done & np.isfinite(length) & (scale < 2 * loop.highest)
            going &= (iteration < WANDERING) | (length < CLOSING * scale)
            # The first round only turns the vectors toward the nearest zero's.
            step *= np.minimum(1, scale / (2 + scale * loop.delay / 2) / length) * (iteration > 0)
            s, vectors = (s + step)[going], vectors[going]
            poles = None if poles is None else poles[going]
    return np.concatenate(found)


def _newton_step(loop: Characteristic, s: Complexes, vectors: Complexes) -> tuple[Complexes, Complexes]:
    """For T(s) x = 0, from y = T⁻¹ T′ x. Returns the steps in s, and the next vectors."""
    following, difference = np.empty_like(vectors), DIFFERENCE * (np.abs(s) + loop.lowest)
    for batch in _batches(loop, s.size):
        here = loop.matrices(s[batch])
        change = loop.matrices(s[batch] + difference[batch]) @ vectors[batch] - here @ vectors[batch]
        swamped = ~(np.abs(here).max(axis=(1, 2)) < 1 / CONVERGED)
        here[swamped], change[swamped] = np.eye(loop.size), np.nan
        try:
            following[batch] = np.linalg.solve(here, change)
        except np.linalg.LinAlgError:  # a start has reached its zero to the last bit
            here[np.linalg.slogdet(here).sign == 0] += CONVERGED / 10 * np.eye(loop.size)
            following[batch] = np.linalg.solve(here, change)
    sizes = np.linalg.norm(following, axis=(1, 2))
    overlap = (following.conj() * vectors).sum(axis=(1, 2))
    # Until the vectors agree, the step keeps the length that the growth of the vector suggests.
    steps = -difference * np.linalg.norm(vectors, axis=(1, 2)) / sizes * overlap / np.abs(overlap)
    return steps, following / sizes[:, None, None]


def _distinct(s: Complexes) -> Complexes:
    """One of each pair of conjugates and of each cluster, by falling real part."""
    s = s.real + 1j * np.where(np.abs(s.imag) < DISTINCT * np.abs(s) + 1e-12, 0.0, np.abs(s.imag))
    s = s[np.argsort(-s.real, kind="stable")]
    repeated = np.tril(np.abs(s[:, None] - s) <= DISTINCT * np.abs(s), -1).any(axis=1)
    return s[~repeated]
