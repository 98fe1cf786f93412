"""The spikes that a source of mass goes on to cause, in Laplace's domain.

That is the solution ψ(s) of the backward equation, which serves every source at once. Each s would take a
factorisation. But a few of them, with their Krylov vectors, span ψ at all the others. So the equation is
projected on those, and the s at which the last ones mattered most is added until they no longer do.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pdm.density.adex.elements import Numbers
from pdm.density.adex.steady_density import SteadyDensity
from pdm.model.checks import Complexes, Floats
from pdm.model.lazy import cached_property

KRYLOV = 6  # vectors from each factorisation
DEPENDENT = 1e-11  # a vector with a smaller share that is new adds only rounding errors
FAINT = 0.01  # a value under this share of its column's largest is held to that share's tolerance
MOST_FACTORISATIONS = 40


class Future(NamedTuple):
    """ψ = 1 · lasting / s + basis · coefficients."""

    s: Complexes
    lasting: Complexes  # for each s; 0 if cells do not return
    coefficients: Complexes  # s × vectors


class Reduction:
    """The backward equation of cells that return after each spike, or else of their first spike alone."""

    def __init__(self, steady: SteadyDensity, returns: bool, tolerance: float) -> None:
        self.returns = returns
        self.tolerance = tolerance
        self.slowest = steady.cell.slowest
        self.generator = steady.generator.transposed()
        self.refractory = steady.cell.refractory
        self.unit = steady.lanes.unit[:, None]
        self.shape = steady.density.shape[:3]
        constant = np.einsum("ei,n->ein", steady.elements.integrals(1.0), steady.lanes.unit).ravel()
        self.size = float(np.linalg.norm(constant))
        self.basis = self._images = np.empty((constant.size, 0))
        self.faces = np.empty((*steady.traces.shape[:2], 0))  # the vectors' values there, but at the peak
        self._moving = np.empty((0, 0))
        self._append(constant[:, None] / self.size)
        self.shifts: list[complex] = []
        self.checked = 1  # the vectors that there were before the last factorisation

    def values(self, s: Complexes, read: Callable[[Future], Complexes]) -> Complexes:
        """Some linear functions of ψ, as s × functions. `read` takes them from a `Future` on the basis."""
        if not self.shifts:
            self._add(s[np.argmin(np.abs(s))])
        before, values = (read(self._projected(s, count)) for count in (self.checked, self.basis.shape[1]))
        unsettled = np.arange(s.size)
        while len(self.shifts) < MOST_FACTORISATIONS:
            largest = (
                np.abs(values).max(axis=0) if self.returns else 1.0
            )  # a probability's transform is 1 at 0
            allowed = self.tolerance * (np.abs(values) + FAINT * largest) + 1e-300
            excess = (np.abs(values - before) / allowed).max(axis=1) * ~np.isin(s, self.shifts)
            unsettled = unsettled[excess[unsettled] > 1]
            if not unsettled.size:
                break
            self._add(s[unsettled[np.argmax(excess[unsettled])]])
            before = values.copy()
            values[unsettled] = read(self._projected(s[unsettled], self.basis.shape[1]))
        return values

    def _on_faces(self, vectors: Numbers) -> Numbers:
        reaching = self.generator.to_faces(vectors.reshape(*self.shape, vectors.shape[1]))
        return reaching / self.generator.transport.balance[..., None]

    @cached_property
    def _firing_share(self) -> Floats:
        """A column for each lane, with the source that a ψ of 1 at its peak is."""
        traces = np.zeros((*self.faces.shape[:2], self.unit.size))
        traces[0] = np.eye(self.unit.size)
        return self.generator.from_faces(traces).reshape(-1, self.unit.size)

    def _from_peak(self, value: Numbers) -> Numbers:
        """The source that these values of ψ at the peak are for the elements."""
        traces = np.zeros((*self.faces.shape[:2], value.shape[1]), value.dtype)
        traces[0] = value
        return self.generator.from_faces(traces).reshape(-1, value.shape[1])

    def _returned(self, vectors: Numbers) -> Numbers:
        """What ψ at the reset adds to its own equation, before the delay."""
        return self._from_peak(self.generator.returning @ self._on_faces(vectors)[self.generator.origin])

    def _add(self, shift: complex) -> None:
        self.shifts.append(shift)
        # Mass is conserved, so the equation is singular at 0 itself.
        shift += 1e-4 * self.slowest * self.returns * (abs(shift) < 1e-4 * self.slowest)
        shift = shift if shift.imag else shift.real
        resolvent, delay = self.generator.resolvent(shift), self.returns * np.exp(-shift * self.refractory)
        origin = self.generator.origin
        echo = np.linalg.inv(np.eye(self.unit.size) - delay * resolvent.returned[origin]) * delay
        source, found = self._from_peak(self.unit), [self.basis[:, :1]]
        for _ in range(KRYLOV):
            source = source.reshape(*self.shape, 1)
            traces = resolvent.traces(source)
            traces += resolvent.returned @ (echo @ traces[origin])
            vector, known = resolvent.density(traces, source).reshape(-1, 1), np.hstack(found)
            for _ in range(2):
                vector = vector - known @ (known.conj().T @ vector)
            found.append(vector / np.linalg.norm(vector))
            source = found[-1] + self.refractory * delay * self._returned(found[-1])
        self._extend(np.hstack(found[1:]))

    def _extend(self, vectors: Numbers) -> None:
        vectors = np.hstack([vectors.real, vectors.imag])
        for least in DEPENDENT, 0.5:
            new = vectors - self.basis @ (self.basis.T @ vectors)
            directions, sizes, _ = np.linalg.svd(new, full_matrices=False)
            vectors = directions[:, sizes > least]
        self.checked = self.basis.shape[1]
        self._append(vectors)

    def _append(self, vectors: Floats) -> None:
        generator = self.generator
        on_faces = self._on_faces(vectors)
        image = generator.within(vectors.reshape(*self.shape, vectors.shape[1]))
        image = (image + generator.from_faces(on_faces)).reshape(vectors.shape)
        self.basis = np.hstack([self.basis, vectors])
        self.faces = np.concatenate([self.faces, on_faces], axis=2)
        self._moving = np.hstack([np.vstack([self._moving, vectors.T @ self._images]), self.basis.T @ image])
        self._images = np.hstack([self._images, image])
        at_peak = self.basis.T @ self._firing_share
        self._returning = at_peak @ (generator.returning @ self.faces[generator.origin])
        self._firing = at_peak @ self.unit[:, 0]

    def _projected(self, s: Complexes, count: int) -> Future:
        """The solution on the first so many vectors."""
        matrices = s[:, None, None] * np.eye(count) - self._moving[:count, :count]
        firing = self._firing[:count]
        if self.returns:
            matrices -= np.exp(-s * self.refractory)[:, None, None] * self._returning[:count, :count]
            # The constant's column vanishes with s, so it is divided by s.
            matrices[..., 0] = self.size * np.eye(count)[0] + window(s, self.refractory)[:, None] * firing
        coefficients = np.zeros((s.size, self.basis.shape[1]), complex)
        coefficients[:, :count] = np.linalg.solve(matrices, firing[:, None])[..., 0]
        lasting = coefficients[:, 0] * self.returns
        coefficients[:, 0] -= lasting
        return Future(s, lasting, coefficients)


def window(s: Complexes, duration: float) -> Complexes:
    """The transform of 1 over a duration."""
    return np.divide(-np.expm1(-s * duration), s, out=np.full_like(s, duration), where=s != 0)
