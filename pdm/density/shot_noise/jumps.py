"""Jumps on the elements in x. The shifted density is projected on the polynomials exactly."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from pdm.density.adex.elements import Elements
from pdm.model.checks import Floats, Indices


class Scattering(NamedTuple):
    """What jumps do to a density, whose elements and polynomials stand in one row."""

    within: Floats  # to × from
    fired: Floats


def scattering(elements: Elements, sizes: Floats, rates: Floats) -> list[Scattering]:
    """That of jumps of some sizes, for each row of their rates."""
    within, fired = zip(*(_at_unit_rate(elements, size) for size in sizes.tolist()), strict=True)
    return [Scattering(np.tensordot(row, within, 1), row @ fired) for row in rates]


def _at_unit_rate(elements: Elements, size: float) -> Scattering:
    """Mass at x goes to x − size. It fires if that is below 0, and stays if it is past the last face."""
    faces, basis = elements.faces, elements.basis
    count, polynomials = faces.size - 1, basis.values.shape[1]
    edges = np.unique(np.clip(np.append(faces, faces + size), 0.0, min(faces[-1], faces[-1] + size)).clip(0))
    half = np.diff(edges)[:, None] / 2
    points, weights = edges[:-1, None] + half * (1 + basis.points), half * basis.weights
    middle = edges[:-1] + half[:, 0]
    fires = middle < size
    origin, leaving = _values(elements, middle, points)
    landing, arriving = _values(elements, middle[~fires] - size, points[~fires] - size)
    weighted = weights[..., None] * leaving
    within = np.zeros((count, count, polynomials, polynomials))
    np.add.at(within, (origin, origin), -leaving.mT @ weighted)
    np.add.at(within, (landing, origin[~fires]), arriving.mT @ weighted[~fires])
    fired = np.zeros((count, polynomials))
    np.add.at(fired, origin[fires], weighted[fires].sum(axis=1))
    return Scattering(within.swapaxes(1, 2).reshape(fired.size, -1), fired.ravel())


def _values(elements: Elements, middle: Floats, points: Floats) -> tuple[Indices, Floats]:
    """The element that holds each stretch, and its polynomials there: stretches × points × polynomials."""
    element = np.searchsorted(elements.faces[1:-1], middle)
    half, degrees = elements.half[element, None], np.arange(elements.basis.values.shape[1])
    values = legendre.legvander((points - elements.faces[element, None]) / half - 1, degrees[-1])
    return element.astype(np.intp), (values * np.sqrt((degrees + 0.5) / half[..., None])).astype(float)
