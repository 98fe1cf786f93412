"""What synapses add to a cell's inputs, given their sources' rates.

Their mean adds to the drive and the conductance. The noise of jumps is white. All filtered noise is
folded into the cell's one η, whose amplitude and time are chosen to keep two numbers: the variance of
the input, and that of the free voltage. A conductance's driving force is taken at the threshold. That
keeps Rice's rate of crossings, and with one time constant it is the exact diffusion limit.
"""

import math
from collections.abc import Sequence

import numpy as np

from pdm.density.inputs.projection import Projection
from pdm.density.inputs.skew import skew_gain
from pdm.density.inputs.table import CONDUCTANCE, DRIVE, NOISE_RATE, SIGMA, WHITE
from pdm.model.checks import Floats
from pdm.runtime.jit import inline, kernel, piece

# What a projection carries: the sources' mean rate through the pulse and through its square; the same on
# its way into the square's last stage; and their rms rate through the pulse.
MEAN, VARIANCE, INFLOW, RMS = range(4)
SIGNALS = 4
NOISE_RATE_RANGE = 4.0  # the factor by which a changing variance may hasten or slow η, which sizes the η grid
# The columns of a cell, and of a projection. Times are in units of τ_m.
THETA, SPAN, Q, OFFSET = range(4)
AREA, POWER, JUMP, OPENS, REVERSAL, RISE, DECAY, RMS_SCATTER, MEAN_SCATTER = range(9)


def synapse_table(projections: Sequence[Projection], tau_m: float) -> Floats:
    rows = [
        (
            *(each.area, each.power / tau_m, each.spike_area / tau_m),
            *(each.reversal is not None, each.reversal or 0.0),
            *(each.rise / tau_m, each.decay / tau_m, *each.scatter),
        )
        for each in projections
    ]
    return np.array(rows, dtype=float).reshape(-1, MEAN_SCATTER + 1)


@inline
def efficacy(cell: Floats, synapse: Floats) -> float:
    """The drive, in units of x, that a unit of a synapse's input gives a cell at its threshold."""
    return cell[Q] * (synapse[REVERSAL] - cell[THETA] if synapse[OPENS] else 1.0) / cell[SPAN]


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
def scatter_of(synapse: Floats, signals: Floats) -> float:
    """The variance across cells of a projection's mean input."""
    return max(synapse[RMS_SCATTER] * signals[RMS] ** 2 + synapse[MEAN_SCATTER] * signals[MEAN] ** 2, 0.0)


@inline
def total_scatter(cell: Floats, synapses: Floats, signals: Floats) -> float:
    """The SD across cells of the drive that all projections give."""
    variance = 1e-300
    for index in range(len(synapses)):
        variance += efficacy(cell, synapses[index]) ** 2 * scatter_of(synapses[index], signals[index])
    return math.sqrt(variance)


@inline
def own_share(cell: Floats, synapse: Floats, signals: Floats, scatter: float) -> float:
    """A projection's input to cells with this offset of their drive, over that to the average cell.

    A sum of few rates is skewed, about as the square of a normal variable is. That is the second term,
    which is bounded to keep the share rising.
    """
    if scatter < 1e-100:
        return 1.0
    mean = synapse[AREA] * max(signals[MEAN], 1e-6 * abs(signals[RMS]))  # bounds the slope of a silent source
    slope = efficacy(cell, synapse) * scatter_of(synapse, signals) / (scatter * mean + 1e-300)
    bend = slope**2 / (4 + 10 * slope**2)
    return (
        1 + slope * math.sqrt(1 - bend / (2 + 5 * slope**2)) * cell[OFFSET] + bend * (cell[OFFSET] ** 2 - 1)
    )


@inline
def noise_share(share: float, signals: Floats) -> float:
    """The same for its noise. More synapses bring more of it; faster sources, being more regular, do not."""
    by_count = signals[MEAN] ** 2 / (max(signals[RMS], signals[MEAN]) ** 2 + 1e-300)
    return max(1 + (share - 1) * by_count, 0.0)


@inline
def noise_power(cell: Floats, synapse: Floats, signals: Floats, scatter: float) -> float:
    """The intensity of the white noise that a projection's spikes would be, for a unit rate."""
    share = noise_share(own_share(cell, synapse, signals, scatter), signals)
    return share * efficacy(cell, synapse) ** 2 * synapse[POWER]


@inline
def add_means(row: Floats, cell: Floats, synapses: Floats, signals: Floats, scatter: float) -> None:
    for index in range(len(synapses)):
        synapse, share = synapses[index], own_share(cell, synapses[index], signals[index], scatter)
        row[DRIVE] += efficacy(cell, synapse) * synapse[AREA] * signals[index, MEAN] * share
        row[CONDUCTANCE] += cell[Q] * synapse[OPENS] * synapse[AREA] * signals[index, MEAN] * max(share, 0.0)


@inline
def add_noise(row: Floats, cell: Floats, synapses: Floats, signals: Floats, scatter: float) -> None:
    membrane, variance = 1 / row[CONDUCTANCE], row[SIGMA] ** 2 / 2
    passed, growth = variance / (1 + row[NOISE_RATE] * membrane), 0.0
    up = up_cubed = down = down_cubed = 0.0  # the free voltage's cumulants, from pulses of each sign
    for index in range(len(synapses)):
        synapse, force = synapses[index], efficacy(cell, synapses[index])
        power, rate = noise_power(cell, synapse, signals[index], scatter), max(signals[index, VARIANCE], 0.0)
        if synapse[DECAY] == 0:
            row[WHITE] += power * rate
        else:
            unit = power / (2 * (synapse[RISE] + synapse[DECAY]))
            own_passed = unit * rate * passed_share(synapse[RISE], synapse[DECAY], membrane)
            variance, passed = variance + unit * rate, passed + own_passed
            growth += unit * (signals[index, INFLOW] - rate) / synapse[DECAY]
            second, size = (
                own_passed * membrane**2,
                force * synapse[JUMP] * typical_response(synapse, membrane),
            )
            if size > 0:
                up, up_cubed = up + second, up_cubed + second * size
            else:
                down, down_cubed = down + second, down_cubed + second * size
    if up + down > 0:
        gaussian = max(passed * membrane**2 - up - down, 0.0) + row[WHITE] * membrane / 2
        gain = skew_gain(-row[DRIVE] * membrane, gaussian, up, up_cubed, down, down_cubed)
        row[SIGMA], row[WHITE] = gain * math.sqrt(2 * variance), gain**2 * row[WHITE]
        # A variance grows by new noise, not by scaling the old: so η must forget faster by σ′/σ.
        steady = (variance / passed - 1) / membrane
        row[NOISE_RATE] = min(
            max(steady + growth / variance, steady / NOISE_RATE_RANGE), steady * NOISE_RATE_RANGE
        )


@piece
def add_synaptic_input(row: Floats, cell: Floats, synapses: Floats, signals: Floats) -> None:
    """Add to one row of the inputs, given the signals of each projection."""
    scatter = total_scatter(cell, synapses, signals)
    add_means(row, cell, synapses, signals, scatter)
    add_noise(row, cell, synapses, signals, scatter)


@kernel
def add_synaptic_inputs(table: Floats, cells: Floats, synapses: Floats, signals: Floats) -> None:
    """The same for kinds × steps of rows. All kinds may share one course of signals."""
    for kind in range(len(table)):
        for step in range(table.shape[1]):
            add_synaptic_input(table[kind, step], cells[kind], synapses, signals[kind % len(signals), step])


@kernel
def describe_noise(table: Floats, cells: Floats, synapses: Floats, signals: Floats, noise: Floats) -> None:
    """Fill in kinds × steps × projections of: the free voltage's variance that each causes, the size of
    one spike's effect, the share of its input's variance that passes, and 1 / its driving force."""
    for kind, cell in enumerate(cells):
        for step in range(table.shape[1]):
            own, membrane = signals[kind % len(signals), step], 1 / table[kind, step, CONDUCTANCE]
            scatter = total_scatter(cell, synapses, own)
            for index, synapse in enumerate(synapses):
                out, pulse = noise[kind, step, index], synapse[RISE] + synapse[DECAY]
                out[2] = passed_share(synapse[RISE], synapse[DECAY], membrane)
                intensity = noise_power(cell, synapse, own[index], scatter) * max(own[index, VARIANCE], 0.0)
                out[0] = intensity * membrane / 2 * (out[2] * membrane / pulse if pulse else 1.0)
                out[1] = efficacy(cell, synapse) * synapse[JUMP] * typical_response(synapse, membrane)
                out[3] = cell[SPAN] / (synapse[REVERSAL] - cell[THETA] or math.inf)
