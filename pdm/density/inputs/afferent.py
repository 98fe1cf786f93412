"""A population's firing, and the signals that a projection makes of it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pdm.density.inputs.projection import Projection
from pdm.density.inputs.synapse import channels_of
from pdm.density.inputs.time_grid import TimeGrid
from pdm.density.inputs.working_point import SIGNALS
from pdm.model.checks import Floats


@dataclass(frozen=True, eq=False)
class Activity:
    """What a population's targets receive of it, in spikes per ms."""

    moments: Floats  # the mean and the rms of its cells' rates, × steps
    iteration_error: float = 0.0  # relative
    # Where it is a source cell by cell: the rates of its kinds, and the kind of each cell.
    by_kind: Floats | None = None
    kind_of_cell: NDArray[np.intp] | None = None

    def on_steps(self, change: Any) -> "Activity":
        """The same, with a function applied to each array of series."""
        by_kind = None if self.by_kind is None else change(self.by_kind)
        return replace(self, moments=change(self.moments), by_kind=by_kind)


@dataclass(frozen=True, eq=False)
class Afferent:
    """A projection's signals in each step."""

    projection: Projection
    signals: Floats  # kinds of source × steps × SIGNALS; one kind unless `connected` tells them apart
    source: Activity

    def felt_by(self, rows: NDArray[np.intp]) -> Floats:
        """The signals of the target cells in these rows, or the one course that all of them feel."""
        if self.projection.connected is None:
            return self.signals
        assert self.source.kind_of_cell is not None
        connected, kinds = self.projection.connected[rows], len(self.signals)
        pairs = self.source.kind_of_cell + kinds * np.arange(len(rows))[:, None]
        places = np.broadcast_to(pairs, connected.shape).ravel()
        synapses = np.bincount(places, connected.ravel(), kinds * len(rows)).reshape(len(rows), kinds)
        felt = np.zeros((len(rows), *self.signals.shape[1:]))
        for _, signal, *_ in channels_of([self.projection]):
            series = np.ascontiguousarray(self.signals[..., signal])
            felt[..., signal] = np.einsum("ck,kt->ct", synapses / self.projection.in_degree, series)
        return felt


def afferent(projection: Projection, source: Activity, time_grid: TimeGrid) -> Afferent:
    """Delay and filter a source's rates. Where nothing changes in time, each step stands for itself."""
    by_cell = projection.connected is not None and source.by_kind is not None
    kinds = np.asarray(source.by_kind)[:, None] if by_cell else source.moments[None]
    signals = np.zeros((len(kinds), SIGNALS, kinds.shape[2]))
    for channel in channels_of([projection]):
        for rates, means in zip(kinds[:, channel.moment], signals[:, channel.signal], strict=True):
            channel.filter.apply(rates, time_grid, means)
    return Afferent(projection, signals.transpose(0, 2, 1), source)
