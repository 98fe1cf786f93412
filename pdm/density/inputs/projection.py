"""A `Connection` or `Synapses`, reduced to the moments of what it brings to a cell."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from pdm.model.network import Connection
from pdm.model.synapses import Synapses


@dataclass(frozen=True, eq=False)
class Projection:
    """All the synapses from one population onto a cell with q = 1. Times are in ms, and rates per ms.

    A spike brings a pulse of drive, or of conductance where there is a reversal. The pulse has passed
    through two leaky stages in a row, and its area is a. Averages ⟨·⟩ are over the cell's K synapses.
    """

    source: str
    target: str
    in_degree: float  # K
    area: float  # K ⟨a⟩, so that the mean input is this times the source's rate
    power: float  # K ⟨a²⟩; 0 where the noise of the spikes is left out
    spike_area: float  # ⟨a³⟩ / ⟨a²⟩, which sets the noise's skew
    reversal: float | None
    rise: float  # the shorter of the two stages' times
    decay: float  # 0 for a jump
    delay: float
    delay_sd: float = 0.0
    # The mean input's variance across cells is this times the squares of the sources' rms and mean rate.
    scatter: tuple[float, float] = (0.0, 0.0)
    connected: NDArray[np.bool_] | None = None

    @property
    def variance_times(self) -> tuple[float, float]:
        """The two stages through which the input's variance follows the rate.

        The squared pulse has three. The two shortest are merged, which keeps its mean delay.
        """
        if self.rise == 0:
            return 0.0, self.decay / 2
        return self.rise / 2 + self.rise * self.decay / (self.rise + self.decay), self.decay / 2


def projection_of(
    connection: Connection | Synapses, sources: float, tau_m: float, spike_noise: bool | None, scattered: bool
) -> Projection:
    """Reduce a connection from so many cells, onto cells that may be `scattered` by random wiring."""
    if isinstance(connection, Synapses):
        projection, spread = _of_synapses(connection, tau_m)
        noisy, random = spike_noise is not False, connection.wiring == "random"
        sources = math.inf if connection.multapses else sources
    else:
        projection, spread = _of_connection(connection, sources), 1.0
        noisy, random = spike_noise is True, False
    if scattered and projection.connected is None and projection.in_degree > 0:
        projection = replace(projection, scatter=_scatter(projection, spread, sources, random))
    return projection if noisy else replace(projection, power=0.0)


def _of_connection(connection: Connection, sources: float) -> Projection:
    in_degree = connection.in_degree or sources
    area = connection.strength * connection.alpha * connection.tau_rise
    rise, decay = sorted((connection.tau_rise, connection.tau_decay))
    connected = None if connection.connected is None else np.asarray(connection.connected)
    moments = area, area**2 / in_degree, area / in_degree
    ends = connection.source, connection.target
    return Projection(
        *ends, in_degree, *moments, connection.reversal, rise, decay, connection.delay, connected=connected
    )


def _of_synapses(synapses: Synapses, tau_m: float) -> tuple[Projection, float]:
    """The projection, and ⟨a²⟩ / ⟨a⟩²."""
    rise, decay = sorted((synapses.tau_rise, synapses.tau))
    one = synapses.weight * (_area_over_peak(rise, decay) if decay else tau_m)
    first, second, third = _weight_moments(synapses.weight_sd / abs(synapses.weight or 1))
    moments = synapses.in_degree * one * first, synapses.in_degree * one**2 * second, one * third / second
    ends, times = (synapses.source, synapses.target), (rise, decay, synapses.delay, synapses.delay_sd)
    return Projection(*ends, synapses.in_degree, *moments, synapses.reversal, *times), second / first**2


def _area_over_peak(rise: float, decay: float) -> float:
    if rise == 0:
        return decay
    excess = decay / rise - 1
    return decay * math.exp(math.log1p(excess) / excess if excess > 0 else 1.0)


def _weight_moments(sd: float) -> tuple[float, float, float]:
    """The first three moments of the positive part of a normal law about 1."""
    if sd < 0.05:  # nothing is cut, to rounding error
        first = 1.0
    else:
        first = 1 + sd * math.sqrt(2 / math.pi) * math.exp(-0.5 / sd**2) / math.erfc(-math.sqrt(0.5) / sd)
    second = first + sd**2
    return first, second, second + 2 * sd**2 * first


def _scatter(projection: Projection, spread: float, sources: float, random: bool) -> tuple[float, float]:
    """From the weights' spread, and from which and how many sources a cell has (Amit & Brunel 1997)."""
    count = projection.in_degree
    drawn = count / sources if count <= sources else 0.0  # more synapses than sources are drawn independently
    unit = projection.area**2 / count
    if random:
        return unit * (spread - drawn), 0.0
    return unit * (spread - drawn), unit * (drawn - 1 + (count % 1) * (1 - count % 1) / count)
