"""White noise: diffusion in v, with a threshold that absorbs.

The mass above x, counted with what has been absorbed, obeys the heat equation with no slope at the
threshold. It is solved to fourth order in x by Numerov's formula, and to second order in time by two
implicit stages that damp the shortest waves (the L-stable method of Alexander 1977).
"""

import math
from typing import Any

from pdm.density.scheme.density import Density
from pdm.model.checks import Floats
from pdm.runtime.jit import ZERO, inline, piece
from pdm.runtime.simd import WIDTH, Vector, aligned_zeros, fill, if_less, item, larger, load, smaller, store

STAGE = 1 - math.sqrt(0.5)  # the share of the time that one implicit stage covers
# Seen from the flowing mass, splitting makes the threshold swing in a sawtooth, and that absorbs like a
# still threshold nearer by SAWTOOTH · offset² / √diffusion. It is √π ζ(3/2) / (2π²).
SAWTOOTH = 0.234575
# With this, a steady flow fires on time to about 2% of a step, at any speed; see the benchmark `threshold`.
TRAILING = 1.17
RESCALED = 16  # faces, after which the minors start from 1 again, lest they overflow
ROW = 4 * WIDTH  # numbers in the scratch table for one face


@piece
def weights_if_needed(faces: Floats, blank: Floats | None) -> Floats | None:
    """The result has the type of `blank`, and with None numba compiles nothing of this module."""
    return blank if blank is None else numerov_weights(faces)


@piece
def numerov_weights(faces: Floats) -> Floats:
    """For each face, its two neighbours' weights in a second difference, and then in Numerov's mean.

    The threshold has the mirror image of face 1 above it.
    """
    weights = aligned_zeros(faces.size - 1, ZERO + 4)
    weights[0, 1], weights[0, 3] = 2 / faces[1] ** 2, 1 / 6
    for face in range(1, faces.size - 1):
        above, below = faces[face] - faces[face - 1], faces[face + 1] - faces[face]
        weights[face, 0], weights[face, 1] = 2 / (above * (above + below)), 2 / (below * (above + below))
        weights[face, 2] = (above * (above + below) - below**2) * weights[face, 0] / 12
        weights[face, 3] = (below * (above + below) - above**2) * weights[face, 1] / 12
    return weights


@inline
def leading_share(offset: Vector, diffusion: float) -> Vector:
    """The share of a step's diffusion that comes before the flow, which moves the threshold by `offset`.

    A half makes the splitting symmetric. Where the flow outruns diffusion more must come first, or mass
    that is about to fire would be absorbed a step early. If it leads away, only so much comes first as
    absorbs what an edge at the threshold loses while it leaves: its density times diffusion / distance.
    """
    outrun = math.sqrt(diffusion) / larger(larger(offset, 0.0 - offset), 1e-100)
    leaving = smaller(math.pi / 4 * outrun * outrun, 0.5)
    return if_less(offset, 0.0, leaving, 1.0 - smaller(TRAILING * outrun, 0.5))


@inline
def threshold_slip(offset: Vector, diffusion: float) -> Vector:
    """How far past the threshold the density must seem to vanish, to undo the splitting's leading error."""
    return offset * offset * (SAWTOOTH * math.sqrt(diffusion)) / (diffusion + 0.25 * offset * offset)


@inline
def factorise(faces: Floats, weights: Floats, amount: Vector, slip: Vector, scratch: Floats) -> None:
    """Eliminate upward in the tridiagonal matrix of one implicit stage.

    Each pivot is a ratio of two minors. Their recurrence has no division, for which each face would wait.
    """
    minor, coupled = fill(1.0), fill(0.0)
    for face in range(len(weights) - 1, -1, -1):
        above = amount * item(weights, 4 * face) - item(weights, 4 * face + 2)
        below = amount * item(weights, 4 * face + 1) - item(weights, 4 * face + 3)
        diagonal = 1.0 + above + below + slip * (2 / item(faces, 1) if face == 0 else 0.0)
        larger_minor = diagonal * minor - below * coupled
        inverse = minor / larger_minor
        minor, coupled = larger_minor, above * minor
        if face % RESCALED == 0:
            minor, coupled = fill(1.0), above * inverse
        store(scratch, face * ROW, above * inverse)
        store(scratch, face * ROW + WIDTH, amount * inverse)
        store(scratch, face * ROW + 2 * WIDTH, below * inverse)


@inline
def implicit_stage(rows: Floats, column: int, weights: Floats, scratch: Floats, weight: float) -> None:
    """Add to the rows a multiple of the change that one backward Euler step makes."""
    stride, change = rows.shape[1], fill(0.0)
    for face in range(len(weights) - 1, -1, -1):
        here = load(rows, face * stride + column)
        curvature = item(weights, 4 * face) * (load(rows, max(face - 1, 0) * stride + column) - here)
        curvature = curvature + item(weights, 4 * face + 1) * (
            load(rows, (face + 1) * stride + column) - here
        )
        own = curvature * load(scratch, face * ROW + WIDTH)
        change = change * load(scratch, face * ROW + 2 * WIDTH) + own
        store(scratch, face * ROW + 3 * WIDTH, change)
    for face in range(len(weights)):
        change = change * load(scratch, face * ROW) + load(scratch, face * ROW + 3 * WIDTH)
        store(rows, face * stride + column, load(rows, face * stride + column) + weight * change)


@piece
def diffuse_v(rows: Floats, column: int, density: Density, diffusion: Vector, slip: Vector) -> Vector:
    """Let the mass in these rows gain a variance of 2 · `diffusion`. Returns what the threshold absorbs."""
    v_grid, stride = density.v_grid, rows.shape[1]
    weights: Any = density.numerov
    factorise(v_grid.faces, weights, STAGE * diffusion, slip, density.scratch)
    for weight in 1 / STAGE - 1, 1.0:
        implicit_stage(rows, column, weights, density.scratch, weight)
    everything = load(rows, (v_grid.faces.size - 1) * stride + column)
    previous = absorbed = larger(load(rows, column), v_grid.least_flux)
    store(rows, column, fill(0.0))
    for face in range(1, v_grid.faces.size):
        mass = load(rows, face * stride + column)
        if v_grid.limited:
            previous = mass = smaller(larger(mass, previous), everything)
        store(rows, face * stride + column, mass - absorbed)
    return absorbed


@inline
def centre_on_reset(density: Density, column: int, inflow: Vector, reach: Vector, diffusion: float) -> None:
    """Move some of a step's inflow across the reset face, so that diffusion finds its centre in place.

    Otherwise it would start from the middle of a volume. Where the flow crosses one sooner than diffusion
    does, the flow's own reconstruction is right, and this fades out.
    """
    faces, reset, moved = density.v_grid.faces, density.v_grid.reset, density.moved
    above, below = 1 - item(faces, reset - 1), item(faces, reset + 1) - 1
    centred = smaller(larger((below - reach) * (1 / (above + below)), 0.0), 1.0)
    peclet = reach * ((above + below) / (4 * diffusion))
    moving = inflow * (centred - if_less(reach, 0.0, 1.0, 0.0)) / (1.0 + peclet * peclet)
    store(moved, reset * moved.shape[1] + column, load(moved, reset * moved.shape[1] + column) + moving)
