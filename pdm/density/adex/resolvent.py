"""The discrete generator of the density equation, and the solution of (s − generator) ρ = source."""

from dataclasses import dataclass

import numpy as np

from pdm.density.adex.cell import AdexCell
from pdm.density.adex.elements import OUTWARD, Elements, Numbers, Transport, transport
from pdm.density.adex.lanes import Lanes
from pdm.model.checks import Floats
from pdm.model.lazy import cached_property


@dataclass(frozen=True, eq=False)
class Generator:
    """Transport along x, exchange between lanes, and a return from one face to another."""

    transport: Transport
    position: Floats  # the matrix of x in each element
    exchange: Floats
    exchange_slope: Floats
    returning: Floats
    origin: int  # the faces from which and to which mass returns
    destination: int

    @cached_property
    def inner(self) -> Floats:
        """A matrix for each element."""
        return self._inner()

    def _inner(self) -> Floats:
        elements, size, _, lanes = self.transport.inner.shape
        matrices = self.position[:, :, None, :, None] * self.exchange_slope[:, None]
        np.einsum("eiaib->eiab", matrices)[...] += self.exchange
        np.einsum("eiaja->eija", matrices)[...] += self.transport.inner
        return matrices.reshape(elements, size * lanes, -1)

    def transposed(self) -> "Generator":
        """That of the backward equation."""
        matrices = self.exchange.T, self.exchange_slope.T, self.returning.T
        return Generator(self.transport.transposed(), self.position, *matrices, self.destination, self.origin)

    def resolvent(self, s: complex) -> "Resolvent":
        return Resolvent(self, s)

    def within(self, density: Numbers) -> Numbers:
        """The change that a density makes in itself, but for that through the faces."""
        return (self.inner @ density.reshape(*self.inner.shape[:2], density.shape[3])).reshape(density.shape)

    def to_faces(self, density: Numbers) -> Numbers:
        return self.transport.to_faces(density)

    def from_faces(self, traces: Numbers) -> Numbers:
        return self.transport.from_faces(traces)


def speeds(cell: AdexCell, elements: Elements, lanes: Lanes) -> tuple[Floats, Floats, Numbers]:
    """The arguments of `transport`."""
    own = cell.sigma * lanes.eta - lanes.w
    on_sides = cell.speed(elements.sides)[..., None] + own
    return cell.speed(elements.points)[..., None] + own, on_sides, OUTWARD[:, None] * on_sides < 0


def generator_of(cell: AdexCell, elements: Elements, lanes: Lanes) -> Generator:
    along_x = transport(elements, *speeds(cell, elements, lanes), cell.white / 2, least_penalty=1e-12)
    along_x.balance[0] = 1.0
    matrices = lanes.exchange, lanes.exchange_slope, lanes.reset
    return Generator(along_x, elements.position, *matrices, 0, elements.reset)


class Resolvent:
    """(s − generator)⁻¹ for mass that does not return.

    Each element is eliminated by itself. That leaves a block-tridiagonal system on the faces.
    """

    def __init__(self, generator: Generator, s: complex) -> None:
        self.generator = generator
        along_x = generator.transport
        elements, _, size, lanes = along_x.to_face.shape
        self._inverse = np.linalg.inv(s * np.eye(size * lanes) - generator.inner)
        blocks = self._inverse.reshape(elements, size, lanes, size, lanes)
        reaching = np.einsum("esia,eiajb->esajb", along_x.to_face, blocks)
        between = np.einsum("esajb,etjb->estab", reaching, along_x.from_face)
        diagonal = (along_x.balance[..., None] * np.eye(lanes)).astype(between.dtype)
        diagonal[:-1] -= between[:, 0, 0]
        diagonal[1:] -= between[:, 1, 1]
        self._pivots = np.empty_like(diagonal)
        self._upward = between[:, 0, 1]
        self._downward = np.empty_like(self._upward)
        for face in range(elements, 0, -1):
            self._pivots[face] = np.linalg.inv(diagonal[face])
            self._downward[face - 1] = self._pivots[face] @ between[face - 1, 1, 0]
            diagonal[face - 1] -= self._upward[face - 1] @ self._downward[face - 1]
        self._pivots[0] = np.linalg.inv(diagonal[0])

    def _in_elements(self, source: Numbers) -> Numbers:
        return (self._inverse @ source.reshape(*self._inverse.shape[:2], -1)).reshape(source.shape)

    def _on_faces(self, source: Numbers) -> Numbers:
        traces = source.astype(self._pivots.dtype)
        for face in range(len(traces) - 1, 0, -1):
            traces[face] = self._pivots[face] @ traces[face]
            traces[face - 1] += self._upward[face - 1] @ traces[face]
        traces[0] = self._pivots[0] @ traces[0]
        for face in range(1, len(traces)):
            traces[face] += self._downward[face - 1] @ traces[face - 1]
        return traces

    @cached_property
    def returned(self) -> Numbers:
        """The values on the faces that follow from a unit in each lane of the origin, once it returns."""
        source = np.zeros_like(self._pivots)
        source[self.generator.destination] = self.generator.returning
        return self._on_faces(source)

    def density(self, traces: Numbers, source: Numbers | float = 0.0) -> Numbers:
        """That within the elements, given the values on the faces."""
        return self._in_elements(self.generator.transport.from_faces(traces) + source)

    def traces(self, source: Numbers, on_faces: Numbers | float = 0.0) -> Numbers:
        """The values on the faces, for sources within the elements and on the faces."""
        return self._on_faces(self.generator.transport.to_faces(self._in_elements(source)) + on_faces)
