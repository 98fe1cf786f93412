"""Carrying a density over to other grids, with the same time step."""

from typing import NamedTuple

import numpy as np

from pdm.density.grid.nodes import shares, standard_nodes
from pdm.density.scheme.density import CENTRE, SPREAD, Density, by_node
from pdm.model.checks import Floats

POINTS = 6  # through which a polynomial runs: as many as in the scheme's own reconstruction


class Saved(NamedTuple):
    """What a `Density` holds beyond its inputs."""

    faces: Floats
    eta: Floats
    recent: Floats
    state: Floats


def saved_from(density: Density) -> Saved:
    parts = density.v_grid.faces, density.eta_grid.eta, density.recent, density.state
    return Saved._make(part.astype(np.float32) for part in parts)


def restore(density: Density, saved: Saved) -> None:
    """Put a saved state in a density. No mass is made or lost, and the moments of η are kept."""
    old, new, reset = saved.faces.astype(float), density.v_grid.faces, density.v_grid.reset
    eta, old_reset = density.eta_grid.eta, int(np.searchsorted(old, 1.0))
    ring = density.eta_grid.wait + 1
    rows = np.einsum(
        "kfo,on->kfn", by_node(saved.state, old.size + ring), _lagrange(eta, saved.eta.astype(float))
    )
    state = by_node(density.state, new.size + ring)
    if len(state) > 1:
        rows = np.einsum(
            "lk,kfn->lfn", shares(standard_nodes(len(state))[0], standard_nodes(len(rows))[0]), rows
        )
        density.state[-1, [CENTRE, SPREAD]] = saved.state[-1, [CENTRE, SPREAD]]
    # The density jumps at the reset, so no polynomial crosses it.
    for source, target in (
        (slice(0, old_reset + 1), slice(0, reset)),
        (slice(old_reset, old.size), slice(reset, new.size)),
    ):
        state[:, target] = np.einsum("no,koe->kne", _lagrange(old[source], new[target]), rows[:, source])
    state[:, new.size - 1 :] = rows[:, old.size - 1 :]
    density.recent[:] = saved.recent


def _lagrange(nodes: Floats, points: Floats) -> Floats:
    """Points × nodes: the weights of interpolation. A point outside the nodes counts as at their end."""
    points, offsets = np.clip(points, nodes[0], nodes[-1]), np.arange(POINTS)
    near = np.clip(np.searchsorted(nodes, points) - POINTS // 2, 0, nodes.size - POINTS)[:, None] + offsets
    stencil, same = nodes[near], np.eye(POINTS, dtype=bool)
    factors = (points[:, None] - stencil)[:, None] / (stencil[:, :, None] - stencil[:, None] + same)
    weights = np.zeros((points.size, nodes.size))
    np.put_along_axis(weights, near, np.where(same, 1, factors).prod(axis=2), axis=1)
    return weights
