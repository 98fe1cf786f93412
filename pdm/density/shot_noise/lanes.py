"""The lanes of a cell whose noise has two variables: the coloured noise, and the filtered noise y.

The two are turned into independent standard normal variables s, of which only the first moves v. So that
one takes the nodes of η, and the second needs only a few of Gauss and Hermite's. With the operators
a = ∂/∂s, a linear drift −B s and the noise that balances it have the generator −Σ B_ij a_iᵀ a_j.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm, solve_continuous_lyapunov

from pdm.density.adex.cell import AdexCell
from pdm.density.adex.lanes import Lanes, lanes_of
from pdm.density.shot_noise.cell import ShotCell
from pdm.model.checks import Floats

NUDGE = 1e-9  # of the drive, so that a cell at rest on its reset counts as just above it


class NoiseLanes(NamedTuple):
    flowing: AdexCell  # what moves along x between jumps. Its σ η is all that the noise's variables add.
    lanes: Lanes  # their `diffusion` is the change of the exchange with the rate of the coloured noise
    coloured: Floats  # the coloured noise in each lane
    y: Floats
    feeding: Floats  # the exchange for a unit of noise, which y takes up


@cache
def hermite_nodes(count: int) -> tuple[Floats, Floats, Floats]:
    """The nodes, the roots of their weights, and ∂/∂s between them."""
    slope = np.diag(np.sqrt(np.arange(1.0, count)), 1)
    nodes, vectors = np.linalg.eigh(slope + slope.T)
    vectors *= np.sign(vectors[0])
    return nodes, vectors[0], vectors.T @ slope @ vectors


def noise_lanes(cell: ShotCell, w: Floats, weights: Floats, degree: int, count: int) -> NoiseLanes:
    """Those of `lanes_of`, each at so many nodes in y."""
    own = cell.diffusive
    present = np.array([own.sigma > 0, count > 1])
    drift = np.array([[own.noise_rate, 0.0], [-1 / cell.time, 1 / cell.time]])[present][:, present]
    noise = np.diag(np.array([own.sigma**2 * own.noise_rate, own.white / cell.time**2])[present])
    felt = np.array([1.0, math.sqrt(cell.fano) - 1])[present]
    to_standard = _standardising(drift, noise, felt)
    from_standard = np.linalg.inv(to_standard)
    drift = to_standard @ drift @ from_standard
    deviation = float((felt @ from_standard)[:1].sum())  # the SD of what is felt, with a sign

    flowing = own._replace(
        drive=cell.drive + NUDGE,
        sigma=math.sqrt(2) * abs(deviation) * (own.sigma > 0),
        noise_rate=0.0,
        white=cell.gaussian_white,
        held=True,
    )
    base = lanes_of(flowing, w, weights, degree)
    nodes, root, slope = hermite_nodes(count)
    each_node, each_lane = np.eye(count), np.eye(base.w.size)
    standard = np.array([np.repeat(math.sqrt(2) * base.eta, count), np.tile(nodes, base.w.size)])[present]
    slopes = np.array([np.kron(base.slope / math.sqrt(2), each_node), np.kron(each_lane, slope)])[present]
    exchange = -np.einsum("ij,iba,jbc->ac", drift, slopes, slopes)
    coloured = np.zeros(base.w.size * count)
    diffusion = np.zeros_like(exchange)
    if own.sigma:
        # The nodes' own matrix is exact, where a product of their slopes is cut off.
        missing = np.kron(base.diffusion, each_node) + slopes[0].T @ slopes[0]
        exchange += drift[0, 0] * missing
        coloured = from_standard[0] @ standard
        raising = np.einsum("i,iba->ab", to_standard[:, 0], slopes)
        lowering = np.einsum("i,iab->ab", from_standard[0], slopes)
        # A faster coloured noise has the same variance, but another covariance with y.
        surplus = np.einsum("i,iba->ab", own.sigma**2 / 2 * to_standard[:, 0] - from_standard[0], slopes)
        diffusion = raising @ (surplus - lowering) + to_standard[0, 0] * from_standard[0, 0] * missing
    reset = _product(base.reset, each_node)
    if own.refractory and not own.held:
        reset = reset @ expm(own.refractory * exchange)
    lanes = Lanes(
        w=np.repeat(base.w, count),
        eta=math.copysign(1 / math.sqrt(2), deviation) * standard[:1].sum(axis=0),
        unit=_product(base.unit, root),
        exchange=np.kron(base.exchange, each_node) + exchange,
        exchange_slope=_product(base.exchange_slope, each_node),
        diffusion=diffusion,
        slope=_product(base.slope, each_node),
        reset=reset,
    )
    feeding = np.einsum("i,iba->ab", to_standard[:, -1:].sum(axis=1) * (count > 1) / cell.time, slopes)
    y = from_standard[-1:].sum(axis=0) @ standard * (count > 1)
    slowest = min(own.noise_rate if own.sigma else math.inf, 1 / cell.time if count > 1 else math.inf)
    flowing = flowing._replace(sigma=math.sqrt(2) * abs(deviation), noise_rate=slowest, held=own.held)
    return NoiseLanes(flowing, lanes, coloured, y, feeding)


def _product(of_lanes: Floats, of_nodes: Floats) -> Floats:
    return np.asarray(np.kron(of_lanes, of_nodes), float)


def _standardising(drift: Floats, noise: Floats, felt: Floats) -> Floats:
    """The matrix that makes the variables independent and standard. Of two, the first is what is felt."""
    order = np.eye(felt.size)
    if not felt.size:
        return order
    if felt.size == 2:
        order[0] = felt
    covariance = order @ solve_continuous_lyapunov(drift, noise) @ order.T
    return np.asarray(np.linalg.solve(np.linalg.cholesky(covariance), order), float)
