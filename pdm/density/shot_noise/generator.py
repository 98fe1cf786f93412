"""The generator of `adex`, with jumps, and with noise that moves v and y together.

Jumps join elements that are no neighbours. So the faces are eliminated instead of the elements, and that
leaves a banded system.
"""

from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pdm.density.adex.elements import Numbers, Transport
from pdm.density.adex.resolvent import Generator, Resolvent
from pdm.model.checks import Floats
from pdm.model.lazy import cached_property


class Term(NamedTuple):
    """A part of the jumps' operator: a product of matrices along x and between lanes."""

    within: Floats
    fired: Floats
    lanes: Floats


@dataclass(frozen=True, eq=False)
class ShotGenerator(Generator):
    slopes: Floats  # the matrix of ∂/∂x in each element
    crossing: Floats  # between lanes; times that, it is the covariance of white noise in v and in y
    terms: tuple[Term, ...]
    is_backward: bool = False

    @classmethod
    def extending(cls, generator: Generator, *more: Any) -> "ShotGenerator":
        return cls(*(getattr(generator, each.name) for each in fields(Generator)), *more)

    def _inner(self) -> Floats:
        inner = super()._inner()
        return inner + (self.slopes[:, :, None, :, None] * self.crossing[:, None]).reshape(inner.shape)

    def transposed(self) -> "ShotGenerator":
        terms = tuple(Term(each.within.T, each.fired, each.lanes.T) for each in self.terms)
        return self.extending(
            super().transposed(), self.slopes.mT, self.crossing.T, terms, not self.is_backward
        )

    def resolvent(self, s: complex) -> Resolvent:
        return BandedResolvent(self, s) if self.terms else Resolvent(self, s)

    def within(self, density: Numbers) -> Numbers:
        moved = super().within(density)
        lanes, cases = density.shape[2:]
        for each in self.terms:
            moved += each.lanes @ (each.within @ density.reshape(each.fired.size, lanes * cases)).reshape(
                density.shape
            )
        return moved

    def to_faces(self, density: Numbers) -> Numbers:
        traces = super().to_faces(density)
        for each in () if self.is_backward else self.terms:
            traces[0] += each.lanes @ np.tensordot(each.fired.reshape(density.shape[:2]), density, 2)
        return traces

    def from_faces(self, traces: Numbers) -> Numbers:
        moved = super().from_faces(traces)
        for each in self.terms if self.is_backward else ():
            moved += each.fired.reshape(*moved.shape[:2], 1, 1) * (each.lanes @ traces[0])
        return moved

    @cached_property
    def matrix(self) -> sparse.csc_array:
        """That of the elements alone. Nothing that reaches the first face comes back from it."""
        elements, _, size, lanes = self.transport.to_face.shape
        along_x = np.array([each.within for each in self.terms]).reshape(-1, elements, size, elements, size)
        joined = along_x.any(axis=(0, 2, 4)) | (np.abs(np.subtract.outer(*[np.arange(elements)] * 2)) <= 1)
        to, origin = np.nonzero(joined)
        between_lanes = np.array([each.lanes for each in self.terms])
        blocks = np.tensordot(along_x[:, to, :, origin], between_lanes, (1, 0)).swapaxes(2, 3).copy()
        np.einsum("biaja->bija", blocks)[...] += _through_faces(self.transport)[to, origin]
        blocks = blocks.reshape(to.size, size * lanes, -1)
        blocks[to == origin] += self.inner
        matrix = sparse.bsr_array((blocks, origin, np.searchsorted(to, np.arange(elements + 1)))).tocsc()
        matrix.eliminate_zeros()
        return matrix


def _through_faces(transport: Transport) -> Floats:
    """To × from × polynomials × polynomials × lanes: what elements pass to each other and to themselves."""
    elements, _, size, lanes = transport.to_face.shape
    passed, element = np.zeros((elements + 2, elements, size, size, lanes)), np.arange(elements)
    received = np.pad(transport.from_face, [(1, 1), (0, 0), (0, 0), (0, 0)])
    for side in 0, 1:
        on_face = transport.to_face[:, side] / transport.balance[element + side, None]
        for other in 0, 1:
            neighbour = element + side - other + 1
            passed[neighbour, element] += received[neighbour, other, :, None] * on_face[:, None]
    return passed[1:-1]


class BandedResolvent(Resolvent):
    """It finds faces and elements at once. So its values on the faces are followed by those within."""

    generator: ShotGenerator

    def __init__(self, generator: ShotGenerator, s: complex) -> None:
        self.generator = generator
        matrix = s * sparse.eye_array(generator.matrix.shape[0], format="csc") - generator.matrix
        self._factors = splu(matrix, permc_spec="NATURAL", diag_pivot_thresh=0.1)
        self._kind = matrix.dtype
        self._balance = generator.transport.balance[..., None]

    @cached_property
    def returned(self) -> Numbers:
        source = np.zeros((len(self._balance), *self.generator.returning.shape))
        source[self.generator.destination] = self.generator.returning
        return self.traces(np.zeros(1), source)

    def density(self, traces: Numbers, source: Numbers | float = 0.0) -> Numbers:
        return traces[len(self._balance) :].reshape(len(self._balance) - 1, -1, *traces.shape[1:]).copy()

    def traces(self, source: Numbers, on_faces: Numbers | float = 0.0) -> Numbers:
        if isinstance(on_faces, np.ndarray):
            source = source + self.generator.from_faces(on_faces / self._balance)
        flat = source.reshape(-1, source.shape[-1]).astype(self._kind)
        density = self._factors.solve(flat).reshape(source.shape)
        traces = (self.generator.to_faces(density) + on_faces) / self._balance
        return np.concatenate([traces, density.reshape(-1, *traces.shape[1:])])
