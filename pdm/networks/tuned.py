"""The frequency-tuned networks of Appendix B."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pdm.model import checks, limits
from pdm.model.cells import theta_and_q
from pdm.model.checks import Floats
from pdm.model.network import Connection, Network, Wiring, neurons
from pdm.networks.ell import ell_network

GRANULE_CELLS = 100
TOP_FREQUENCY = 125.0  # Hz
# x(l): pairs of cells share a preferred frequency, here as a share of the top frequency.
PREFERENCE = (np.arange(GRANULE_CELLS) // 2 + 0.5) / (GRANULE_CELLS // 2)


def tuning(frequency: float) -> Floats:
    """C(l, φ), the factor on the drive of each of the 100 granule cells at a frequency φ (Hz)."""
    frequency = checks.number("frequency", frequency, "Hz", above=0)
    if frequency > TOP_FREQUENCY:
        raise ValueError(
            f"frequency must be at most {TOP_FREQUENCY:g} Hz in a tuned network; got {frequency:g}"
        )
    log_beta = 19 * np.log(PREFERENCE) + (21.52 * TOP_FREQUENCY / frequency - 21) * np.log1p(-PREFERENCE)
    return 1.5 * np.exp(log_beta - log_beta.max())


def tuned_network(frequency: float, connected: Any) -> Network:
    """The network of Appendix B, in which each granule cell prefers a frequency.

    Args:
        frequency: φ, the drive's frequency, up to 125 Hz.
        connected: Booleans, pyramidal cells × 100: which E cells, and which I cells, reach each one.
    """
    matrix = _checked_matrix(connected)
    plain = ell_network(frequency)
    cells = neurons(plain)
    populations = {
        "E": replace(cells["E"], size=GRANULE_CELLS, drive_gain=tuning(frequency)),
        "I": replace(cells["I"], size=GRANULE_CELLS),
        "P": replace(cells["P"], size=len(matrix)),
    }
    connections = [
        replace(each, connected=matrix) if isinstance(each, Connection) and each.target == "P" else each
        for each in plain.connections
    ]
    return Network(populations, connections)


def band_connections(cells: Any, seed: int | None = 0) -> NDArray[np.bool_]:
    """Network 1: each granule cell reaches a band of the (q, θ) plane, tilted by its preferred frequency.

    Returns booleans, cells × 100, for `tuned_network`.
    """
    theta, q, diagonal = _centred(cells)
    excess = _distance_to_line(theta, q, (1 - 2 * PREFERENCE) * diagonal) - 0.1
    return _draw(np.maximum(excess, 0), seed)


def wedge_connections(cells: Any, seed: int | None = 0) -> NDArray[np.bool_]:
    """Network 2: each granule cell reaches two opposite wedges of the (q, θ) plane.

    Returns booleans, cells × 100, for `tuned_network`.
    """
    theta, q, diagonal = _centred(cells)
    slope = (0.8 - 1.6 * PREFERENCE) * diagonal
    inside = np.abs(theta - slope * q) < 0.4 * np.abs(q)
    return _draw(np.where(inside, 0, _distance_to_line(theta, q, slope)), seed)


def effective_correlation(cells: Any, connected: Any, frequency: float) -> float:
    """The correlation of θ and q, each cell weighted by the tuning Σ_l W_jl C(l, φ) of its inputs.

    As in the authors' code, granule cells with C below 0.01 are left out.
    """
    theta, q = theta_and_q(cells)
    matrix, gain = _checked_matrix(connected), tuning(frequency)
    if len(matrix) != theta.size:
        raise ValueError(f"connected needs one row for each of {theta.size} cells; got {len(matrix)}")
    weights = matrix @ np.where(gain < 0.01, 0, gain)
    reached = weights > 0
    if np.unique(theta[reached]).size < 2 or np.unique(q[reached]).size < 2:
        raise ValueError(f"too few distinct cells get input at {frequency:g} Hz to correlate; use more cells")
    covariance = np.cov(theta, q, aweights=weights)
    return float(covariance[0, 1] / np.sqrt(covariance[0, 0] * covariance[1, 1]))


def _checked_matrix(connected: Any) -> NDArray[np.bool_]:
    matrix = np.asarray(Wiring(connected))
    if matrix.shape[1] != GRANULE_CELLS:
        raise ValueError(f"connected must be cells × {GRANULE_CELLS}; got shape {matrix.shape}")
    return matrix


def _centred(cells: Any) -> tuple[Floats, Floats, float]:
    """θ and q as columns, measured from the middle of their ranges, and the slope of the diagonal."""
    theta, q = theta_and_q(cells)
    limits.refuse_above(
        limits.SYNAPSES, theta.size * GRANULE_CELLS, "entries in connected", "use fewer cells"
    )
    if np.ptp(q) == 0:
        raise ValueError(f"these connections need cells that differ in q; all have {q[0]:g}")
    theta, q = (values - (values.min() + values.max()) / 2 for values in (theta, q))
    return theta[:, None], q[:, None], float(np.ptp(theta) / np.ptp(q))


def _distance_to_line(theta: Floats, q: Floats, slope: Floats) -> Floats:
    return np.abs(theta - slope * q) / np.hypot(1, slope)


def _draw(distance: Floats, seed: int | None) -> NDArray[np.bool_]:
    rng = np.random.default_rng(None if seed is None else checks.integer("seed", seed, at_least=0))
    return rng.random(distance.shape) < np.exp(-100 * distance)
