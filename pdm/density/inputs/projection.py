"""A `Connection` or `Synapses`, reduced to the moments of what it brings to a cell."""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pdm.model.checks import SpikeNoise
from pdm.model.network import Connection
from pdm.model.synapses import Synapses


class Draw(NamedTuple):
    """How the synapses differ from cell to cell."""

    source_variance: float = 0.0  # of the sum of a cell's sources' rates, over that of one source's
    count_variance: float = 0.0
    weight_variance: float = 0.0  # over the square of the mean weight
    weight_skew: float = 0.0  # the weights' skewness, over their CV
    is_random: bool = False

    @property
    def is_uneven(self) -> bool:
        """Whether cells differ even if all their sources fire alike."""
        return self.is_random or self.count_variance > 0 or self.weight_variance > 0


class Scatter(NamedTuple):
    """The variance across cells of the mean input, over `area` squared, by cause.

    The three are factors on the sources' mean rate squared, on their rms rate squared, and on the
    difference of those (Amit & Brunel 1997).
    """

    of_count: float = 0.0
    of_weights: float = 0.0
    of_sources: float = 0.0
    needs_rms: bool = False  # otherwise the mean stands for it

    def variance(self, spread: float) -> float:
        """For sources whose rates have a mean of 1 and this SD."""
        return self.of_count + self.of_weights * (1 + spread**2) + self.of_sources * spread**2


class Counts(NamedTuple):
    """A cell has first + (pattern // stride) % values synapses."""

    first: int
    values: int
    stride: int


class Jump(NamedTuple):
    """The normal law of a synapse's jumps, which keep their sign."""

    weight: float
    spread: float  # its SD over its mean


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
    draw: Draw = field(default_factory=Draw)
    scatter: Scatter = field(default_factory=Scatter)  # the part of the draw that is an offset of the drive
    counts: Counts | None = None  # the part that is held exactly
    connected: NDArray[np.bool_] | None = None
    jump: Jump | None = None  # where jumps keep their size

    @property
    def variance_times(self) -> tuple[float, float]:
        """The two stages through which the input's variance follows the rate.

        The squared pulse has three. The two shortest are merged, which keeps its mean delay.
        """
        if self.rise == 0:
            return 0.0, self.decay / 2
        return self.rise / 2 + self.rise * self.decay / (self.rise + self.decay), self.decay / 2


def projection_of(
    connection: Connection | Synapses, sources: float, tau_m: float, spike_noise: SpikeNoise
) -> Projection:
    """Reduce a connection from so many cells."""
    if isinstance(connection, Synapses):
        projection = _of_synapses(connection, math.inf if connection.multapses else sources, tau_m)
        noisy = spike_noise is not False
        if spike_noise == "full" and projection.power and not projection.decay:
            jump = Jump(connection.weight, connection.weight_sd / abs(connection.weight))
            projection = replace(projection, jump=jump)
    else:
        projection = _of_connection(connection, sources)
        noisy = bool(spike_noise)
    return projection if noisy else replace(projection, power=0.0)


def _of_connection(connection: Connection, sources: float) -> Projection:
    in_degree = connection.in_degree or sources
    area = connection.strength * connection.alpha * connection.tau_rise
    rise, decay = sorted((connection.tau_rise, connection.tau_decay))
    connected = None if connection.connected is None else np.asarray(connection.connected)
    is_drawn = connected is None and in_degree < sources
    return Projection(
        connection.source,
        connection.target,
        in_degree,
        area=area,
        power=area**2 / in_degree,
        spike_area=area / in_degree,
        reversal=connection.reversal,
        rise=rise,
        decay=decay,
        delay=connection.delay,
        draw=Draw(_source_variance(in_degree, sources) if is_drawn else 0.0),
        connected=connected,
    )


def _of_synapses(synapses: Synapses, sources: float, tau_m: float) -> Projection:
    rise, decay = sorted((synapses.tau_rise, synapses.tau))
    one = synapses.weight * (_area_over_peak(rise, decay) if decay else tau_m)
    sd = synapses.weight_sd / abs(synapses.weight or 1)
    first, second, third = _weight_moments(sd)
    count, is_random = synapses.in_degree, synapses.wiring == "random"
    source_variance = _source_variance(count, sources)
    variance = sd**2 - first * (first - 1)
    third_cumulant = (first - 1) * (first * (2 * first - 1) - sd**2)
    draw = Draw(
        source_variance,
        count_variance=source_variance if is_random else (count % 1) * (1 - count % 1),
        weight_variance=variance / first**2,
        weight_skew=third_cumulant * first / variance**2 if third_cumulant else 0.0,
        is_random=is_random,
    )
    return Projection(
        synapses.source,
        synapses.target,
        count,
        area=count * one * first,
        power=count * one**2 * second,
        spike_area=one * third / second,
        reversal=synapses.reversal,
        rise=rise,
        decay=decay,
        delay=synapses.delay,
        delay_sd=synapses.delay_sd,
        draw=draw,
    )


def _source_variance(count: float, sources: float) -> float:
    """A cell with more synapses than there are sources takes each source in turn, and draws the rest."""
    rest = count % sources
    return rest * (1 - rest / sources)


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
