"""What synapses add to a cell's inputs, given their sources' rates.

Their mean adds to the drive and the conductance. The noise of jumps is white. All filtered noise is
folded into the cell's one η, whose amplitude and time are chosen to keep two numbers: the variance of
the input, and that of the free voltage. A conductance's driving force is taken at the threshold. That
keeps Rice's rate of crossings, and with one time constant it is the exact diffusion limit. An exponential
cell has no sharp threshold, and takes it halfway between the mean free voltage and its bottleneck.
That stands in for the skew of conductances too, which then counts as none.
"""

import math
from collections.abc import Sequence

import numpy as np

from pdm.density.inputs.dynamics import firing_voltage
from pdm.density.inputs.kinds import Kinds
from pdm.density.inputs.projection import Counts, Jump, Projection
from pdm.density.inputs.skew import skew_gain
from pdm.density.inputs.table import COLUMNS, CONDUCTANCE, DRIVE, NOISE_RATE, SIGMA, WHITE
from pdm.model.adaptation import Adaptation
from pdm.model.checks import Floats
from pdm.model.network import Population
from pdm.runtime.jit import inline, kernel, piece, uncounted

# What a projection carries: the sources' mean rate through the pulse and through its square; the same on
# its way into the square's last stage; and their rms rate through the pulse.
MEAN, VARIANCE, INFLOW, RMS = range(4)
SIGNALS = 4
NOISE_RATE_RANGE = 4.0  # the factor by which a changing variance may hasten or slow η, which sizes the η grid
# The columns of a cell, and of a projection. Times are in units of τ_m.
TOP, SPAN, Q, OFFSET, PATTERN = range(5)
SLOPE, ONSET, COUPLING, REST = range(5, 9)  # as in `Dynamics`
SIGMA_GAIN, RATE_GAIN = range(9, 11)  # factors on η, from the spectrum of the true trains
AREA, POWER, JUMP, OPENS, REVERSAL, RISE, DECAY = range(7)
OF_COUNT, OF_WEIGHTS, OF_SOURCES, NEEDS_RMS, WEIGHT_VARIANCE, WEIGHT_SKEW = range(7, 13)
IN_DEGREE, FIRST_COUNT, COUNT_VALUES, COUNT_STRIDE = range(13, 17)
JUMP_COLUMN = 17  # that of the inputs which holds its size of jump; 0 in the diffusion limit
RATE_SKEW = 1.5  # the skewness of a sum of few rates over its CV, as for the square of a normal variable
NO_ADAPTATION = Adaptation(1.0)


def cell_table(population: Population, kinds: Kinds, gains: Floats) -> Floats:
    top, adaptation = firing_voltage(population, kinds.theta), population.adaptation or NO_ADAPTATION
    span = top - population.reset
    of_upswing = population.slope / span, (top - kinds.theta) / span
    of_w = np.full(top.size, adaptation.coupling), (top - (adaptation.rest or 0.0)) / span
    return np.column_stack([top, span, kinds.q, kinds.offset, kinds.pattern, *of_upswing, *of_w, gains])


def synapse_table(projections: Sequence[Projection], tau_m: float, jumps: Sequence[Jump]) -> Floats:
    rows = [
        (
            *(each.area, each.power / tau_m, each.spike_area / tau_m),
            *(each.reversal is not None, each.reversal or 0.0),
            *(each.rise / tau_m, each.decay / tau_m),
            *(*each.scatter, each.draw.weight_variance, each.draw.weight_skew),
            *(each.in_degree, *(each.counts or Counts(0, 0, 0))),
            COLUMNS + jumps.index(each.jump) if each.jump else 0,
        )
        for each in projections
    ]
    return np.array(rows, dtype=float).reshape(-1, JUMP_COLUMN + 1)


@inline
def efficacy(cell: Floats, synapse: Floats, x: float) -> float:
    """The drive, in units of x, that a unit of a synapse's input gives a cell at this x."""
    return cell[Q] * (synapse[REVERSAL] - cell[TOP] + x * cell[SPAN] if synapse[OPENS] else 1.0) / cell[SPAN]


@inline
def distance_and_crossing(row: Floats, cell: Floats) -> tuple[float, float]:
    """The way from the mean free voltage to where cells go on to fire, and the x at which noise counts."""
    free = (cell[COUPLING] * cell[REST] - row[DRIVE]) / (row[CONDUCTANCE] + cell[COUPLING])
    if cell[SLOPE] == 0:
        return free, 0.0
    bottleneck = max(cell[ONSET] - cell[SLOPE] * math.log(row[CONDUCTANCE]), 0.0)
    distance = free - bottleneck
    # A free mean beyond the bottleneck counts as at it, and smoothly so.
    return distance, bottleneck + (distance + math.hypot(distance, cell[SLOPE])) / 4


@inline
def passed_share(rise: float, decay: float, membrane: float) -> float:
    """The share of a filtered input's variance that a membrane with this time constant lets through."""
    return (rise * decay + (rise + decay) * membrane) / ((rise + membrane) * (decay + membrane))


@inline
def typical_response(synapse: Floats, membrane: float) -> float:
    """∫ψ³ / ∫ψ² for the voltage ψ that a unit jump leaves, once it has passed the synapse's filter."""
    pulse = synapse[RISE] + synapse[DECAY]
    return 4 / 3 * membrane * (membrane + pulse) / ((2 * membrane + pulse) * (membrane + 2 * pulse))


@inline
def count_share(cell: Floats, synapse: Floats) -> float:
    """The number of synapses that a cell's pattern gives it, over the mean number."""
    if synapse[COUNT_VALUES] == 0:
        return 1.0
    digit = int(cell[PATTERN]) // int(synapse[COUNT_STRIDE]) % int(synapse[COUNT_VALUES])
    return (synapse[FIRST_COUNT] + digit) / synapse[IN_DEGREE]


@inline
def rms_of(synapse: Floats, signals: Floats) -> float:
    return abs(signals[RMS] if synapse[NEEDS_RMS] else signals[MEAN])


@inline
def scatter_of(synapse: Floats, signals: Floats) -> tuple[float, float, float]:
    """The variance across cells of a projection's mean input, and the shares due to count and weights."""
    square, mean_square = signals[MEAN] ** 2, rms_of(synapse, signals) ** 2
    of_count, of_weights = synapse[OF_COUNT] * square, synapse[OF_WEIGHTS] * mean_square
    of_others = (synapse[OF_COUNT] - synapse[OF_SOURCES]) * square + synapse[OF_SOURCES] * mean_square
    variance = max(of_weights + of_others, 0.0)
    whole = max(variance, of_count + of_weights) + 1e-300
    return synapse[AREA] ** 2 * variance, of_count / whole, of_weights / whole


@inline
def total_scatter(cell: Floats, synapses: Floats, signals: Floats) -> float:
    """The SD across cells of the drive that all projections give."""
    variance = 1e-300
    for index in range(len(synapses)):
        synapse = synapses[index]
        if synapse[OF_COUNT] + synapse[OF_WEIGHTS] + synapse[OF_SOURCES] > 0:
            own = count_share(cell, synapse) * scatter_of(synapse, signals[index])[0]
            variance += efficacy(cell, synapse, cell[ONSET]) ** 2 * own
    return math.sqrt(variance)


@inline
def own_shares(cell: Floats, synapse: Floats, signals: Floats, scatter: float) -> tuple[float, float]:
    """A projection's mean input and its noise for cells with this wiring, over those for the average cell.

    The bend in the offset gives the input its skew, and is bounded to keep the share rising. The noise
    grows with the count and with the squares of the weights. Faster sources, being more regular, add none.
    """
    count = count_share(cell, synapse)
    if scatter < 1e-100:
        return count, count
    variance, by_count, by_weights = scatter_of(synapse, signals)
    # The second term bounds the slope of a silent source.
    mean = synapse[AREA] * max(signals[MEAN], 1e-6 * (rms_of(synapse, signals) + abs(signals[MEAN])))
    slope = efficacy(cell, synapse, cell[ONSET]) * variance / (scatter * mean + 1e-300)
    skew = 1 + by_weights * (synapse[WEIGHT_SKEW] / RATE_SKEW - 1)
    bend = skew * slope**2 / (4 + 10 * slope**2)
    linear = slope * math.sqrt(1 - skew * bend / (2 + 5 * slope**2))
    change = linear * cell[OFFSET] + bend * (cell[OFFSET] ** 2 - 1)
    squares = by_weights * (2 * change + by_weights * (change**2 - slope**2)) / (1 + synapse[WEIGHT_VARIANCE])
    return count * (1 + change), count * max(1 + by_count * change + squares, 0.0)


@inline
def noise_power(cell: Floats, synapse: Floats, signals: Floats, scatter: float, x: float) -> float:
    """The intensity of the white noise that a projection's spikes would be, for a unit rate."""
    return own_shares(cell, synapse, signals, scatter)[1] * efficacy(cell, synapse, x) ** 2 * synapse[POWER]


@inline
def add_means(row: Floats, cell: Floats, synapses: Floats, signals: Floats, scatter: float) -> None:
    for index in range(len(synapses)):
        synapse = synapses[index]
        share = own_shares(cell, synapse, signals[index], scatter)[0]
        row[DRIVE] += efficacy(cell, synapse, 0.0) * synapse[AREA] * signals[index, MEAN] * share
        row[CONDUCTANCE] += cell[Q] * synapse[OPENS] * synapse[AREA] * signals[index, MEAN] * max(share, 0.0)


@inline
def add_noise(row: Floats, cell: Floats, synapses: Floats, signals: Floats, scatter: float) -> None:
    membrane, variance = 1 / row[CONDUCTANCE], row[SIGMA] ** 2 / 2
    passed, growth = variance / (1 + row[NOISE_RATE] * membrane), 0.0
    distance, x = distance_and_crossing(row, cell)
    up = up_cubed = down = down_cubed = 0.0  # the free voltage's cumulants, from pulses of each sign
    for index in range(len(synapses)):
        synapse, force = synapses[index], efficacy(cell, synapses[index], x)
        power, rate = (
            noise_power(cell, synapse, signals[index], scatter, x),
            max(signals[index, VARIANCE], 0.0),
        )
        if synapse[DECAY] == 0:
            row[WHITE] += power * rate
            if synapse[JUMP_COLUMN]:
                row[int(synapse[JUMP_COLUMN])] += power * rate
        else:
            unit = power / (2 * (synapse[RISE] + synapse[DECAY]))
            own_passed = unit * rate * passed_share(synapse[RISE], synapse[DECAY], membrane)
            variance, passed = variance + unit * rate, passed + own_passed
            growth += unit * (signals[index, INFLOW] - rate) / synapse[DECAY]
            second, size = (
                own_passed * membrane**2,
                force * synapse[JUMP] * typical_response(synapse, membrane),
            )
            if synapse[OPENS] and cell[SLOPE] > 0:
                size = 0.0
            if size > 0:
                up, up_cubed = up + second, up_cubed + second * size
            else:
                down, down_cubed = down + second, down_cubed + second * size
    if up + down > 0:
        gaussian = max(passed * membrane**2 - up - down, 0.0) + row[WHITE] * membrane / 2
        gain = skew_gain(distance, gaussian, up, up_cubed, down, down_cubed)
        row[SIGMA], row[WHITE] = gain * math.sqrt(2 * variance), gain**2 * row[WHITE]
        for column in range(COLUMNS, len(row)):
            row[column] *= gain**2
        # A variance grows by new noise, not by scaling the old: so η must forget faster by σ′/σ.
        steady = (variance / passed - 1) / membrane
        row[NOISE_RATE] = min(
            max(steady + growth / variance, steady / NOISE_RATE_RANGE), steady * NOISE_RATE_RANGE
        )
    row[SIGMA] *= cell[SIGMA_GAIN]
    row[NOISE_RATE] *= cell[RATE_GAIN]


@piece
def add_synaptic_input(row: Floats, cell: Floats, synapses: Floats, signals: Floats) -> None:
    """Add to one row of the inputs, given the signals of each projection."""
    scatter = total_scatter(cell, synapses, signals)
    add_means(row, cell, synapses, signals, scatter)
    add_noise(row, cell, synapses, signals, scatter)


@uncounted
@kernel
def add_synaptic_inputs(table: Floats, cells: Floats, synapses: Floats, signals: Floats) -> None:
    """The same for kinds × steps of rows. All kinds may share one course of signals."""
    for kind in range(len(table)):
        for step in range(table.shape[1]):
            add_synaptic_input(table[kind, step], cells[kind], synapses, signals[kind % len(signals), step])


@uncounted
@kernel
def describe_noise(table: Floats, cells: Floats, synapses: Floats, signals: Floats, noise: Floats) -> None:
    """Fill in kinds × steps × projections of: the free voltage's variance that each causes, the size of
    one spike's effect, the share of its input's variance that passes, and 1 / its driving force."""
    for kind, cell in enumerate(cells):
        for step in range(table.shape[1]):
            own, membrane = signals[kind % len(signals), step], 1 / table[kind, step, CONDUCTANCE]
            scatter, x = total_scatter(cell, synapses, own), distance_and_crossing(table[kind, step], cell)[1]
            for index, synapse in enumerate(synapses):
                out, pulse = noise[kind, step, index], synapse[RISE] + synapse[DECAY]
                out[2] = passed_share(synapse[RISE], synapse[DECAY], membrane)
                intensity = noise_power(cell, synapse, own[index], scatter, x) * max(
                    own[index, VARIANCE], 0.0
                )
                out[0] = intensity * membrane / 2 * (out[2] * membrane / pulse if pulse else 1.0)
                out[1] = efficacy(cell, synapse, x) * synapse[JUMP] * typical_response(synapse, membrane)
                out[3] = cell[SPAN] / (synapse[REVERSAL] - cell[TOP] + x * cell[SPAN] or math.inf)
