"""Wiring that is not what the solver takes it for: the same for all cells, but for chance."""

import math

import numpy as np

from pdm.importers.sources import Links
from pdm.model.checks import Floats, Indices

MOST_CELLS = 300  # whose inputs are compared, pair by pair
STANDARD_ERRORS = 6
LEAST_EXCESS = 0.1  # over chance, in a variance, that is worth a warning


def is_patterned(links: Links, sources: Indices) -> bool:
    """Whether some cells' sources, weights or delays are more alike than by chance, as in space."""
    cells = np.unique(links["target"])
    cells = cells[:: math.ceil(cells.size / MOST_CELLS)]
    links = links[np.isin(links["target"], cells)]
    places = np.searchsorted(cells, links["target"]), np.searchsorted(sources, links["source"])
    spreads = [links[key] - links[key].mean() for key in ("weight", "delay") if np.ptp(links[key])]
    shape = cells.size, sources.size
    return any(_rows_correlate(values, places, shape) for values in (np.ones(links.size), *spreads))


def _rows_correlate(values: Floats, places: tuple[Indices, Indices], shape: tuple[int, int]) -> bool:
    """Any two rows of N entries in a random order have a correlation of variance 1 / (N − 1)."""
    from scipy.sparse import csr_array

    matrix = csr_array((values, places), shape=shape)
    length = shape[1]
    means = matrix.sum(axis=1) / length
    covariance = (matrix @ matrix.T).toarray() / length - np.outer(means, means)
    uneven = covariance.diagonal() > 1e-9 * means**2
    if uneven.sum() < 3:
        return False
    variances = covariance.diagonal()[uneven]
    correlation = covariance[np.ix_(uneven, uneven)] / np.sqrt(np.outer(variances, variances))
    pairs = correlation[np.triu_indices(variances.size, 1)]
    pairs -= min(pairs.mean(), 0)  # Fixed out-degrees make all cells a little unlike.

    first, second, third, fourth = (
        matrix.power(order).sum(axis=1)[uneven] / length for order in (1, 2, 3, 4)
    )
    kurtosis = np.mean((fourth - 4 * first * third + 6 * first**2 * second - 3 * first**4) / variances**2)
    coincidence = kurtosis**2 / length / pairs.size  # Sparse rows meet rarely, and then that counts for much.
    error = math.sqrt(2 / pairs.size + coincidence) + coincidence
    return bool((length - 1) * np.mean(pairs**2) > 1 + LEAST_EXCESS + STANDARD_ERRORS * error)


def weights_follow_cells(links: Links) -> bool:
    """Whether the cells' mean weights differ more than by chance: an analysis of variance."""
    _, cell, counts = np.unique(links["target"], return_inverse=True, return_counts=True)
    if counts.size < 2 or np.ptp(links["weight"]) == 0:
        return False
    deviations = links["weight"] - links["weight"].mean()
    between = np.sum(np.bincount(cell, deviations) ** 2 / counts) / (counts.size - 1)
    margin = math.exp(STANDARD_ERRORS * math.sqrt(2 / (counts.size - 1)))
    return bool(between > (1 + LEAST_EXCESS) * margin * deviations.var())


def shared_fraction(links: Links) -> float:
    """The part of a cell's sources that another cell has too, on average."""
    stride = links["target"].max() + 1
    pairs = np.unique(links["source"] * stride + links["target"])
    cells = np.unique(links["target"]).size
    _, out_degrees = np.unique(pairs // stride, return_counts=True)
    return float(np.sum(out_degrees * (out_degrees - 1)) / (pairs.size * max(cells - 1, 1)))
