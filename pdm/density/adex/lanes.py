"""The nodes in (w, η). Each is a lane along v with a drive of its own, and the lanes exchange mass."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from pdm.density.adex.cell import AdexCell
from pdm.density.adex.noise_nodes import noise_nodes, without_noise
from pdm.density.grid.nodes import drift_matrix, shares
from pdm.model.checks import Floats


class Lanes(NamedTuple):
    """Matrices are [to, from]."""

    w: Floats
    eta: Floats
    unit: Floats  # the mass that a 1 in each lane stands for
    exchange: Floats  # at x = 0
    exchange_slope: Floats  # its change with x
    diffusion: Floats  # its change with the noise's rate
    slope: Floats  # ∂/∂η
    reset: Floats  # from a spike to the end of the refractory period


def lanes_of(cell: AdexCell, w: Floats, weights: Floats, degree: int) -> Lanes:
    """Those for these nodes in w, which have about these shares of the mass, and for this degree in η."""
    dynamics = cell.dynamics
    if cell.sigma:
        noise = noise_nodes(
            (w - cell.surplus) / cell.sigma, dynamics.slope * cell.conductance / cell.sigma, degree
        )
    else:
        noise = without_noise(w.size)
    node = np.repeat(np.arange(w.size), noise.eta.size // w.size)
    root = np.sqrt(weights)

    def between_lanes(between_nodes: Floats) -> Floats:
        return (between_nodes * root / root[:, None])[node[:, None], node] * noise.overlap

    drift = dynamics.decay * drift_matrix(w)
    at_reset = dynamics.coupling * (dynamics.rest - 1)
    returning = at_reset + (w + dynamics.jump - at_reset) * np.exp(-dynamics.decay * cell.refractory)
    reset = between_lanes(shares(w, returning))
    if cell.sigma and cell.refractory and not cell.held:
        reset = reset @ expm(cell.noise_rate * cell.refractory * noise.diffusion)
    return Lanes(
        w[node],
        noise.eta,
        root[node] * noise.root,
        between_lanes(drift * (dynamics.coupling * dynamics.rest - w)) + cell.noise_rate * noise.diffusion,
        between_lanes(-dynamics.coupling * drift),
        noise.diffusion,
        noise.slope,
        reset,
    )
