"""How a change in some populations' rates returns to them, through delays, synapses and cells.

Rates are in one row: the mean and then the rms of each population. Here s is in 1/ms.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import erfcx, ndtr

from pdm.density.linear.population import Channel
from pdm.density.threshold.panels import Complexes


def delay_transform(s: Complexes, mean: float, sd: float) -> Complexes:
    """The average of e^(−s · delay), over a normal law that is cut at 0."""
    if sd == 0:
        return np.exp(-s * mean)
    z = (s * sd - mean / sd) / math.sqrt(2)
    left = z.real < 0  # erfcx would overflow there, so it is reflected
    cut = erfcx(np.where(left, -z, z)) * math.exp(-0.5 * (mean / sd) ** 2) / 2
    whole = np.exp(np.where(left, s * (s * sd**2 / 2 - mean), 0))
    return np.where(left, whole - cut, cut) / ndtr(mean / sd)


class Pathways:
    """The channels from some sources into each of some populations."""

    def __init__(self, sources: Sequence[str], channels: Sequence[Sequence[Channel]]) -> None:
        shapes: dict[tuple[float, ...], int] = {}
        self._filters, self._origins = [], []
        for own in channels:
            keys = [(*each.times, each.projection.delay, each.projection.delay_sd) for each in own]
            self._filters.append([shapes.setdefault(key, len(shapes)) for key in keys])
            origins = np.zeros((len(own), 2 * len(sources)))
            for row, each in zip(origins, own, strict=True):
                if each.projection.source in sources:
                    row[2 * sources.index(each.projection.source) + each.moment] = 1
            self._origins.append(origins)
        self._shapes = list(shapes)
        self.heard = np.flatnonzero(np.concatenate(self._origins).any(axis=0))  # the rates that matter

    def gain(self, s: Complexes, susceptibilities: Sequence[Complexes], at_most: bool = False) -> Complexes:
        """The response of the populations' rates to the sources', given each one's to its channels.

        With `at_most`, no channel cancels another, which bounds the gain whatever the delays.
        """
        filters = np.empty((s.size, len(self._shapes)), complex)
        for column, (rise, decay, delay, delay_sd) in enumerate(self._shapes):
            filters[:, column] = delay_transform(s, delay, delay_sd) / ((1 + s * rise) * (1 + s * decay))
        rows = []
        for own, columns, origins in zip(susceptibilities, self._filters, self._origins, strict=True):
            filtered = own * filters[:, None, columns]
            flat = (np.abs(filtered) if at_most else filtered).reshape(2 * s.size, len(columns))
            rows.append((flat @ origins).reshape(s.size, 2, origins.shape[1]))
        return np.concatenate(rows, axis=1)
