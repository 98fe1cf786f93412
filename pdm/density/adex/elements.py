"""The density equation on elements in x, by a hybridised discontinuous Galerkin method.

    face      0     1     2   ...   reset   ...   E
    x     0 ----|-----|-- ... --- 1 --- ... --|
    element      0     1                    E-1

In each element and lane the density ρ is a sum of orthonormal polynomials. Elements meet only through a
value t on each face, which balances the fluxes there. The flow is taken upwind, and diffusion by the
symmetric interior penalty method. On face 0, t is the flux that fires. So

    dρ/dt = inner · ρ + from_face · t,        balance · t = to_face · ρ + source.

Arrays of ρ are elements × polynomials × lanes × cases, and arrays of t are faces × lanes × cases.
"""

from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray

from pdm.model.checks import Floats
from pdm.model.lazy import cached_property

Numbers = NDArray[Any]  # real or complex

OUTWARD = np.array([-1.0, 1.0])


class Basis(NamedTuple):
    """Polynomials that are orthonormal on [−1, 1]."""

    points: Floats
    weights: Floats
    values: Floats  # points × polynomials
    slopes: Floats
    end_values: Floats  # sides × polynomials
    end_slopes: Floats  # outward


@cache
def basis_of(degree: int) -> Basis:
    points, weights = legendre.leggauss(degree + 4)
    series = np.diag(np.sqrt(np.arange(degree + 1) + 0.5))
    both = series, legendre.legder(series)
    values, slopes = (np.asarray(legendre.legval(points, each), float).T for each in both)
    end_values, end_slopes = (legendre.legval(OUTWARD, each).T for each in both)
    return Basis(points, weights, values, slopes, end_values, OUTWARD[:, None] * end_slopes)


@dataclass(frozen=True, eq=False)
class Elements:
    faces: Floats
    reset: int  # the index of its face
    basis: Basis

    @cached_property
    def half(self) -> Floats:
        return np.diff(self.faces) / 2

    @cached_property
    def points(self) -> Floats:
        """Elements × points of quadrature."""
        return self.faces[:-1, None] + self.half[:, None] * (1 + self.basis.points)

    @cached_property
    def sides(self) -> Floats:
        return np.column_stack([self.faces[:-1], self.faces[1:]])

    def integrals(self, function: Floats | float) -> Floats:
        """Elements × polynomials: the integral of each, times a function that is given at the points."""
        return np.sqrt(self.half)[:, None] * ((function * self.basis.weights) @ self.basis.values)

    @property
    def position(self) -> Floats:
        """The matrix of x in each element."""
        values = self.basis.values
        return values.T @ ((self.points * self.basis.weights)[..., None] * values)


class Transport(NamedTuple):
    """The motion along x, in which each lane keeps to itself."""

    inner: Floats  # elements × polynomials × polynomials × lanes
    from_face: Floats  # elements × sides × polynomials × lanes
    to_face: Floats  # the same
    balance: Floats  # faces × lanes

    def transposed(self) -> "Transport":
        return Transport(self.inner.swapaxes(1, 2), self.to_face, self.from_face, self.balance)

    def within(self, density: Numbers) -> Numbers:
        return np.einsum("eijn,ejnc->einc", self.inner, density)

    def from_faces(self, traces: Numbers) -> Numbers:
        upper, lower = self.from_face[:, 0, ..., None], self.from_face[:, 1, ..., None]
        return upper * traces[:-1, None] + lower * traces[1:, None]

    def to_faces(self, density: Numbers) -> Numbers:
        return on_faces(np.einsum("esin,einc->esnc", self.to_face, density))


def on_faces(sides: Numbers) -> Numbers:
    """Add up what the two elements at each face give it."""
    total = np.zeros((len(sides) + 1, *sides.shape[2:]), sides.dtype)
    total[:-1] = sides[:, 0]
    total[1:] += sides[:, 1]
    return total


def transport(
    elements: Elements,
    speed: Floats,
    side_speed: Floats,
    leaves: NDArray[np.bool_],
    diffusion: float,
    least_penalty: float = 0.0,
) -> Transport:
    """It is linear in the speed and the diffusion, so it also gives the effect of a change in them.

    Args:
        elements: The elements.
        speed: How fast v rises: elements × points × lanes.
        side_speed: The same on the elements' sides.
        leaves: Whether the flow leaves an element on each side, in each lane.
        diffusion: Half the variance that x gains in unit time.
        least_penalty: Gives t a value where nothing crosses a face.
    """
    basis, half = elements.basis, elements.half[:, None, None]
    values = (basis.end_values / np.sqrt(half))[..., None]
    slopes = (basis.end_slopes / half**1.5)[..., None]
    outward = -OUTWARD[:, None] * side_speed
    penalty = diffusion * basis.values.shape[1] ** 2 / (2 * half) + least_penalty
    entering = np.where(leaves, 0.0, -outward) + penalty
    to_face = (entering + outward)[:, :, None] * values - diffusion * slopes
    from_face = entering[:, :, None] * values - diffusion * slopes
    weighted = basis.slopes.T * basis.weights
    inner = -np.einsum("iq,qj->ijq", weighted, basis.values) @ (speed / half)[:, None]
    inner -= (diffusion * (weighted @ basis.slopes) / half**2)[..., None]
    inner -= (values[:, :, :, None] * to_face[:, :, None]).sum(axis=1)
    inner += diffusion * (slopes[:, :, :, None] * values[:, :, None]).sum(axis=1)
    # Nothing enters at the peak, where the density vanishes.
    from_face[0, 0] = entering[0, 0] = 0.0
    return Transport(inner, from_face, to_face, on_faces(entering))
