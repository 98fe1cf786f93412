"""The faces of the elements in x: close at the threshold, at the reset and where the mass lies."""

import math
from collections.abc import Callable

import numpy as np

from pdm.density.adex.cell import AdexCell
from pdm.model.checks import Floats

# These set only the cost: whether a mesh suffices is measured. Lengths are those of elements at fineness 1.
BULK = 2.5  # SDs of the free voltage
MOST_IN_BULK = 8  # weaker noise gets no more elements
GROWTH = 1.0  # of an element, for each unit of distance from the bulk
LAYER_GROWTH = 2.5  # the same from a layer
UPSWING, UPSWING_GROWTH = 2.0, 0.3  # slopes
CORNER = 0.05  # of the way that coloured noise takes v before it turns
DEPTH = 4.5  # SDs of the free voltage below its lowest mean
SAMPLES = np.concatenate([[0], np.geomspace(1e-7, 0.02, 40), np.linspace(0.03, 1, 60)])


def faces_of(cell: AdexCell, w: tuple[float, float], fineness: float, fastest: float) -> tuple[Floats, int]:
    """The faces, and the index of the reset's, for w in this range and for |s| up to `fastest`."""
    leak, deviation = cell.conductance, cell.deviation
    nearest, farthest = ((each - cell.drive) / leak for each in w)
    end = max(farthest, 1.0) + (DEPTH + math.log(fineness)) * deviation
    top = max(min(cell.bottleneck, nearest + 2 * deviation), 0.0)
    bottom = max(farthest + deviation, top + deviation)
    bulk = max(BULK * deviation, (bottom - top) / MOST_IN_BULK)
    diffusion = leak * deviation**2
    from_reset = abs(float(cell.speed(np.ones(1))[0]) - sum(w) / 2) + leak * deviation
    reset_layer = max(min(4 * diffusion / from_reset, BULK * deviation), 1e-3)
    peak_layer = _peak_layer(cell, sum(w) / 2, fineness, fastest)

    def per_length(x: Floats) -> Floats:
        outside = np.maximum(np.maximum(top - x, x - bottom), 0.0)
        count = 1 / (bulk + GROWTH * outside) + 1 / (reset_layer + LAYER_GROWTH * np.abs(x - 1))
        count += 1 / (peak_layer + LAYER_GROWTH * x)
        if slope := cell.dynamics.slope:
            count += 1 / (UPSWING * slope + UPSWING_GROWTH * np.abs(x - cell.bottleneck))
        return fineness * count

    upper = _spaced(np.concatenate([SAMPLES / 2, 1 - SAMPLES[-2::-1] / 2]), per_length)
    lower = _spaced(1 + SAMPLES * (end - 1), per_length)
    return np.append(upper, lower[1:]), upper.size - 1


def _peak_layer(cell: AdexCell, w: float, fineness: float, fastest: float) -> float:
    """The length over which the density falls to 0 where cells fire. A fast upswing leaves none."""
    if not cell.has_edge:
        return math.inf
    corner = CORNER * cell.sigma / (cell.noise_rate + cell.conductance) / fineness**3
    speed = abs(float(cell.speed(np.zeros(1))[0]) - w) + cell.conductance * cell.deviation
    speed += math.sqrt(cell.white * fastest)
    return max(corner, 2 * cell.white / speed, 1e-6)


def _spaced(x: Floats, per_length: Callable[[Floats], Floats]) -> Floats:
    """Faces from the first x to the last."""
    count = np.append(0.0, np.cumsum(np.diff(x) * per_length((x[1:] + x[:-1]) / 2)))
    return np.interp(np.linspace(0, count[-1], math.ceil(count[-1]) + 1), count, x)
