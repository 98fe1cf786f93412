"""The periodic state of a density: the fixed point of the map over one period.

A constant input is a period of one step. Errors here are counted in spikes per cell.
"""

import math
from typing import NamedTuple

import numpy as np

from pdm.density.grid.free_voltage import ScaledCell, longest_memory
from pdm.density.inputs.table import Inputs
from pdm.density.scheme.density import Density, node_rows
from pdm.density.scheme.first_guess import guessed_density
from pdm.density.scheme.reset import rewind_ring
from pdm.density.scheme.step import take_step
from pdm.model.checks import Floats
from pdm.runtime.interrupts import check_for_interrupt, off_main_thread
from pdm.runtime.jit import ZERO, kernel, piece, uncounted
from pdm.runtime.simd import WIDTH, fill, larger, load, store, total, zeros

LONG_PERIOD = 3  # τ_m, and as many τ_ref; a few such periods forget the start, with no acceleration
LAPS = 3  # periods after which a density that has not forgotten its start needs acceleration after all
MEMORY = 24  # directions that Anderson's method keeps before it restarts on a longer horizon
HORIZON = 0.5  # τ_m, besides τ_ref: the shortest run that Anderson's method takes as one map
STATES = 2 * MEMORY + 6  # that it holds. A long period is compared with the last at as many times.
FIRING_SHARE = 5  # displaced mass fires at most so many times as often as the average cell
# Past both of these, iteration ends and the error reached is reported.
MOST_WORK = 6e8  # updates of a finite volume: about 2 s
LEAST_TIME = 16  # τ_m
DIVERGED = 1e4  # displaced mass, which only masses of both signs can reach
UPDATES_PER_CHECK = 20_000_000  # for Ctrl-C: about 0.05 s


class Settling(NamedTuple):
    """What one density's iteration works with."""

    inputs: Inputs
    fired: Floats  # in each step of the period
    rtol: float
    floor: float  # a negligible mass per step
    states: Floats  # scratch: `STATES` of them
    updates: Floats  # of a finite volume: so far, and at the next check for Ctrl-C


@piece
def combine(out: Floats, a: float, x: Floats, b: float, y: Floats) -> None:
    """out = a x + b y, for finite x and y."""
    for offset in range(0, out.size, WIDTH):
        store(out, offset, a * load(x, offset) + b * load(y, offset))


@piece
def dot(x: Floats, y: Floats) -> float:
    products = fill(0.0)
    for offset in range(0, x.size, WIDTH):
        products = products + load(x, offset) * load(y, offset)
    return total(products)


@piece
def displaced_mass(one: Floats, other: Floats, density: Density) -> float:
    """Kolmogorov's distance between two states at each η and w, summed. The ring continues the x axis."""
    distance, faces, rows = 0.0, density.v_grid.faces.size, node_rows(density)
    for first in range(0, len(one), rows):
        for column in range(0, one.shape[1], WIDTH):
            largest = difference = fill(0.0)
            for row in range(min(rows, len(one) - first)):
                offset = (first + row) * one.shape[1] + column
                before = difference if row >= faces else fill(0.0)
                difference = load(one, offset) - load(other, offset) + before
                largest = larger(largest, larger(difference, 0.0 - difference))
            distance += total(largest)
    return distance


@piece
def spike_error(displaced: float, spikes: float) -> float:
    """Displaced mass gains or loses at most about one spike, and less where spikes are rare."""
    return min(displaced, 1.0) * min(1.0, FIRING_SHARE * spikes)


@piece
def run(density: Density, settling: Settling, start: int, end: int) -> tuple[float, float]:
    """Take these steps of the repeating input. Each phase of `fired` receives its average over them.

    Returns the mass that fired, and how much the first period of the steps changed `fired`.
    """
    fired, updates, size = settling.fired, settling.updates, density.moved.size
    spikes = change = 0.0
    for step in range(end - start):
        lap, phase = (start + step) // fired.size, (start + step) % fired.size
        now = take_step(density, step, settling.inputs, phase)
        if lap == 0:
            change, fired[phase] = change + abs(now - fired[phase]), 0.0
        spikes, fired[phase] = spikes + now, fired[phase] + (now - fired[phase]) / (lap + 1)
        updates[0] += size
        if updates[0] > updates[1]:
            updates[1] += UPDATES_PER_CHECK
            check_for_interrupt()
    rewind_ring(density, end - start)
    return spikes, change


@uncounted
@piece
def settle_by_overlap(density: Density, settling: Settling, start: int, laps: int) -> float:
    """Run through long periods from about this step, until a window is as it was a period before.

    Returns the error, or infinity if that does not happen.
    """
    state, period, earlier = density.state, settling.fired.size, settling.states
    window = max(math.ceil(1 / density.dt_over_tau), period // (len(earlier) - 1))
    windows, spikes = min(period // window, len(earlier)), 0.0
    for count in range(laps * windows):
        index = (start // window + count) % windows
        fired, change = run(
            density, settling, index * window, (index + 1) * window if index + 1 < windows else period
        )
        if count < windows:
            spikes += fired
        else:
            displaced = displaced_mass(state, earlier[index], density)
            error = change + spike_error(displaced, spikes)
            if error <= settling.rtol * (spikes + settling.floor * period):
                combine(state, 1.0, earlier[windows - 1], 0.0, state)
                return error
        combine(earlier[index], 1.0, state, 0.0, state)
    combine(state, 1.0, earlier[windows - 1], 0.0, state)
    return math.inf


@piece
def add_direction(residuals: Floats, images: Floats, count: int) -> bool:
    """Make the newest change of residual orthonormal to the others, and treat its image alike."""
    residual, image = residuals[count], images[count]
    before = dot(residual, residual)
    for other in range(count):
        overlap = dot(residual, residuals[other])
        combine(residual, 1.0, residual, -overlap, residuals[other])
        combine(image, 1.0, image, -overlap, images[other])
    after = dot(residual, residual)
    # Rounding errors must not be taken for a direction: they carry mass.
    if after <= max(1e-10 * before, 1e-24):
        return False
    combine(residual, 1 / math.sqrt(after), residual, 0.0, residual)
    combine(image, 1 / math.sqrt(after), image, 0.0, image)
    return True


@piece
def accelerate(state: Floats, states: Floats, count: int, is_first: bool) -> int:
    """Anderson's method: move the image of `states[0]` to where the residual should be least.

    `count` is the number of directions that are known. Returns the new one.
    """
    start, residual, last_residual, last_image = states[0], states[1], states[2], states[3]
    residuals, images = states[4 : MEMORY + 5], states[MEMORY + 5 :]
    combine(residual, 1.0, state, -1.0, start)
    if not is_first:
        combine(residuals[count], 1.0, residual, -1.0, last_residual)
        combine(images[count], 1.0, state, -1.0, last_image)
        count += add_direction(residuals, images, count)
    combine(last_residual, 1.0, residual, 0.0, residual)
    combine(last_image, 1.0, state, 0.0, state)
    for direction in range(count):
        combine(state, 1.0, state, -dot(residual, residuals[direction]), images[direction])
    return count


@uncounted
@piece
def settle_by_anderson(density: Density, settling: Settling, memory: float) -> float:
    """Iterate the map over a few periods, with acceleration. Returns the error per period."""
    state, start, period = density.state, settling.states[0], settling.fired.size
    periods = math.ceil((HORIZON * math.sqrt(memory) / density.dt_over_tau + density.eta_grid.wait) / period)
    count, age, taken = ZERO, ZERO, 0
    last_spikes, most_spikes, amplification = math.inf, 0.0, 1.0
    while True:
        steps = periods * period
        combine(start, 1.0, state, 0.0, state)
        spikes, taken = run(density, settling, ZERO, steps)[0], taken + steps
        displaced, work = displaced_mass(state, start, density), taken * density.moved.size
        # A residual understates the error by the number of horizons that the slowest mode lasts.
        slowness = max(amplification, 1 + memory / (density.dt_over_tau * steps))
        most_spikes = max(most_spikes, spikes)  # the lull after a volley must not pass for a low rate
        error = spike_error(slowness * displaced, most_spikes) + abs(spikes - last_spikes)
        met = error <= settling.rtol * (spikes + settling.floor * steps)
        spent = (
            work > MOST_WORK
            and taken * density.dt_over_tau > LEAST_TIME * math.sqrt(memory)
            and error < math.inf
        )
        if not displaced < DIVERGED:
            settling.fired[0] = math.nan
            return math.nan
        if met or spent:
            return error / periods
        if age > MEMORY:
            count, age, periods, last_spikes = ZERO, ZERO, 2 * periods, 2 * spikes
            continue
        count, age, last_spikes = accelerate(state, settling.states, count, age == 0), age + 1, spikes
        amplification = max(amplification / 2, displaced_mass(state, start, density) / (displaced + 1e-300))


@off_main_thread
@kernel
def settle_each(
    inputs: Inputs, scaled: ScaledCell, rtol: float, floor: float, fired: Floats
) -> tuple[Density, Floats, Floats, int]:
    """Find the periodic state of several kinds of cell in one call.

    The period is as long as a row of `fired`, which receives the mass that fires in each step. A
    density also suits the rest of its inputs. `floor` is a negligible mass per step.

    Returns:
        The last density, at the start of its period; the errors of the spikes per step; 1 for each
        kind whose fluxes were limited; and the updates of a finite volume that all this took.
    """
    (count, period), kind = fired.shape, ZERO
    errors, limited, updates = zeros(count), zeros(count), zeros(ZERO + 2)
    updates[1] = UPDATES_PER_CHECK
    memory = longest_memory(scaled.adex)
    laps = LAPS if memory == 1 else 2 * LAPS  # The feedback through w makes it forget faster than its tau.
    is_long = period > LONG_PERIOD * (scaled.refractory_steps + max(memory / 2, 1.0) / scaled.dt_over_tau)
    while True:
        own = Inputs(inputs.table[kind], inputs.substeps)
        density, start = guessed_density(own, period, scaled, scaled.adex, is_long)
        states = np.empty((STATES, len(density.state), density.state.shape[1]))
        settling = Settling(own, fired[kind], rtol, floor, states, updates)
        error = settle_by_overlap(density, settling, start, laps) if is_long else math.inf
        if error == math.inf:
            error = settle_by_anderson(density, settling, memory)
        errors[kind], limited[kind] = error / period, density.v_grid.limited
        kind += 1
        if kind == count:
            return density, errors, limited, int(updates[0])
