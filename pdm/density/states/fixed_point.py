"""The periodic state of a density: the fixed point of the map over one period.

A constant input is a period of one step. Errors here are counted in spikes per cell.
"""

import math

import numpy as np

from pdm.density.grid.free_voltage import ScaledCell
from pdm.density.inputs.table import COLUMNS, Inputs, between
from pdm.density.scheme.density import Density
from pdm.density.scheme.first_guess import build_density
from pdm.density.scheme.step import advance
from pdm.model.checks import Floats
from pdm.runtime.jit import ZERO, kernel, piece
from pdm.runtime.simd import WIDTH, fill, larger, load, store, total

MEMORY = 24  # directions that Anderson's method keeps before it restarts on a longer horizon
CHECKPOINTS = 16
# Past both of these, iteration ends and the error reached is reported.
MOST_WORK = 6e8  # updates of a finite volume
LEAST_TIME = 16  # in units of τ_m
# A fit differentiates a steady rate with steps of 1e-8, so iteration goes on to this relative error,
SMOOTH = 1e-11
STALLED = 8  # unless rounding has stopped its progress for so many rounds,
SMOOTHING_WORK = 5e7  # or so many updates have not been enough.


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
def displaced_mass(one: Floats, other: Floats, faces: int) -> float:
    """Kolmogorov's distance between two states at each η, summed. The ring continues the x axis."""
    distance = 0.0
    for column in range(0, one.shape[1], WIDTH):
        largest = difference = fill(0.0)
        for row in range(len(one)):
            offset = row * one.shape[1] + column
            difference = load(one, offset) - load(other, offset) + (difference if row >= faces else fill(0.0))
            largest = larger(largest, larger(difference, 0.0 - difference))
        distance += total(largest)
    return distance


@piece
def spike_error(displaced: float, spikes: float) -> float:
    """Displaced mass gains or loses at most about one spike, and less where spikes are rare."""
    return min(displaced, 1.0) * min(1.0, 5 * spikes)


@piece
def settle_by_overlap(
    density: Density, inputs: Inputs, fired: Floats, rtol: float, floor: float
) -> tuple[float, int]:
    """Run one long period, then as much of the next as it takes to merge with the first.

    Returns the error, or infinity if the two have not merged by the last checkpoint, and the steps taken.
    """
    state, window = density.state, math.ceil(1 / density.dt_over_tau)
    count = min(CHECKPOINTS, fired.size // window)
    checkpoints = np.empty((count + 1, *state.shape))
    for index in range(count + 1):
        start, end = index * window, (index + 1) * window if index < count else fired.size
        advance(density, between(inputs, start, end), fired[start:end])
        combine(checkpoints[index], 1.0, state, 0.0, state)
    spikes, again, error, end = fired.sum(), np.empty(window), math.inf, 0
    for index in range(count):
        start, end = index * window, (index + 1) * window
        advance(density, between(inputs, start, end), again)
        change = 0.0
        for step in range(window):
            change += abs(again[step] - fired[start + step])
            fired[start + step] = again[step]
        remaining = change + spike_error(
            displaced_mass(state, checkpoints[index], density.v_grid.faces.size), spikes
        )
        if remaining <= rtol * (spikes + floor * fired.size):
            error = remaining
            break
    combine(state, 1.0, checkpoints[count], 0.0, state)
    return error, fired.size + end


@piece
def run_periods(density: Density, inputs: Inputs, periods: int, fired: Floats) -> float:
    """Advance by whole periods, leaving their average in `fired`. Returns all the mass that fired."""
    steps = periods * fired.size
    table, record = np.empty((steps, COLUMNS)), np.empty(steps)
    for step in range(steps):
        for column in range(COLUMNS):
            table[step, column] = inputs.table[step % fired.size, column]
    advance(density, Inputs(table, inputs.substeps), record)
    fired.fill(0.0)
    for step in range(steps):
        fired[step % fired.size] += record[step] / periods
    return record.sum()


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
def settle_by_anderson(
    density: Density, inputs: Inputs, fired: Floats, rtol: float, floor: float
) -> tuple[float, int]:
    """Iterate the map over a few periods with Anderson's acceleration.

    Returns the error per period, and the steps taken.
    """
    state, faces = density.state, density.v_grid.faces.size
    periods = math.ceil((0.5 / density.dt_over_tau + density.eta_grid.wait) / fired.size)
    residuals, images = np.empty((MEMORY + 1, *state.shape)), np.empty((MEMORY + 1, *state.shape))
    start, residual, last_residual, last_image = state.copy(), state.copy(), state.copy(), state.copy()
    count, age, taken = ZERO, 0, 0
    last_spikes, most_spikes, amplification, least, stalled = math.inf, 0.0, 1.0, math.inf, 0
    while True:
        steps = periods * fired.size
        combine(start, 1.0, state, 0.0, state)
        spikes = run_periods(density, inputs, periods, fired)
        taken += steps
        work, elapsed = taken * density.moved.size, taken * density.dt_over_tau
        displaced = displaced_mass(state, start, faces)
        # A residual understates the error by the number of horizons that the slowest mode lasts.
        slowness = max(amplification, 1 + 1 / (density.dt_over_tau * steps))
        most_spikes = max(most_spikes, spikes)  # the lull after a volley must not pass for a low rate
        error = spike_error(slowness * displaced, most_spikes) + abs(spikes - last_spikes)
        met, least, stalled = error <= rtol * (spikes + floor * steps), min(least, error), stalled + 1
        stalled *= error > least
        smooth = fired.size > 1 or error <= SMOOTH * spikes or stalled > STALLED or work > SMOOTHING_WORK
        if (met and smooth) or (work > MOST_WORK and elapsed > LEAST_TIME and error < math.inf):
            return error / periods, taken
        last_spikes = spikes
        if age > MEMORY:
            count, age, periods, last_spikes = 0, 0, 2 * periods, 2 * spikes
            continue
        combine(residual, 1.0, state, -1.0, start)
        if age > 0:
            combine(residuals[count], 1.0, residual, -1.0, last_residual)
            combine(images[count], 1.0, state, -1.0, last_image)
            count += add_direction(residuals, images, count)
        combine(last_residual, 1.0, residual, 0.0, residual)
        combine(last_image, 1.0, state, 0.0, state)
        for direction in range(count):
            combine(state, 1.0, state, -dot(residual, residuals[direction]), images[direction])
        amplification = max(amplification / 2, displaced_mass(state, start, faces) / (displaced + 1e-300))
        age += 1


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
    errors, limited, updates = np.empty(count), np.empty(count), 0
    while True:
        own = Inputs(inputs.table[kind], inputs.substeps)
        density, error = build_density(own, period, scaled), math.inf
        if (period - 4 * scaled.refractory_steps) * scaled.dt_over_tau > 4:
            error, steps = settle_by_overlap(density, own, fired[kind], rtol, floor)
            updates += steps * density.moved.size
        if error == math.inf:
            error, steps = settle_by_anderson(density, own, fired[kind], rtol, floor)
            updates += steps * density.moved.size
        errors[kind], limited[kind] = error / period, density.v_grid.limited
        kind += 1
        if kind == count:
            return density, errors, limited, updates
