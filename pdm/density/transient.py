"""The course of a model in time."""

import math
from dataclasses import replace
from typing import Any

import xarray as xr

from pdm.density.full_noise import with_full_noise
from pdm.density.history import History, history_of, same_cells
from pdm.density.inputs.problem import Problem, problem_of
from pdm.density.snapshots import refuse_many_frames
from pdm.density.solution import noise_attribute, refuse_large_result, solution
from pdm.density.stepping.checkpoints import Checkpoints, checkpoints_from
from pdm.density.stepping.continuation import Earlier, memory_steps
from pdm.density.stepping.network import NetworkSolver
from pdm.density.stepping.population import without_divergence
from pdm.density.stepping.resolution import Resolution, first_resolution
from pdm.model import checks, limits
from pdm.model.cells import cells_by_population
from pdm.model.checks import SpikeNoise
from pdm.model.network import Model, as_network
from pdm.model.result import package_version, packed, records_warnings, unpacked
from pdm.model.tolerance import Tolerance
from pdm.runtime.progress import progress

OVERLAP = 3  # coarsest steps by which a run starts before the end of the one that it goes on from
BEGINNING = 2000  # steps, from which the size of a long course of densities is foreseen
MOST_MEMORY = 1_000_000  # steps that synapses remember; past this no state is stored


@records_warnings
@progress("solving")
def evolve(
    model: Model,
    duration: float,
    cells: Any = None,
    *,
    initial: xr.Dataset | None = None,
    rtol: float = 1e-3,
    atol: float = 1e-3,
    density: bool = False,
    population: str | None = None,
    spike_noise: SpikeNoise = None,
) -> xr.Dataset:
    """Follow a model in time, from the steady state under its drives' values at t = 0.

    Args:
        model: A `Population` or a `Network`, with any drives.
        duration: How long to follow it (ms).
        cells: Cells that differ in θ and q, as in `solve`.
        initial: An earlier result to go on from: the last time of an `evolve`, clock and all; phase 0 of a
            `solve`; or one of the `steady_states`. The drives and Poisson rates may differ from the earlier
            model's. The rest must be the same, and its cells and `spike_noise` carry over.
        rtol: The relative error allowed in a mean rate. ``rate`` is within 10 · rtol of its peak.
        atol: The absolute error allowed on top of that (Hz).
        density: Also return the density in (v, η) at each time.
        population: Which population the cells make up, where several could be meant.
        spike_noise: Whether the randomness of arriving spikes counts, as in `solve`.

    Returns:
        The variables of `solve`, with ``time`` over the duration and the means taken over it.
    """
    network = as_network(model)
    duration = checks.number("duration", duration, "ms", above=0)
    limits.refuse_above(limits.DURATION, duration, "duration, in ms", "follow a shorter time")
    tolerance, density = Tolerance(rtol, atol), checks.flag("density", density)
    history = history_of(initial, network, checks.spike_noise(spike_noise))
    checked = same_cells(initial, network, cells_by_population(network, cells, population))
    problem = problem_of(network, history.stimuli, checked, history.spike_noise)
    signature, end = [package_version(), tolerance.rtol, tolerance.atol], history.end + duration
    kept = checkpoints_from(unpacked(history.last_state), signature)
    resolution = first_resolution(problem, (history.end, end), tolerance, kept.dt if kept else None)
    problem, start = with_full_noise(problem, history.start, in_time=True)
    attrs = history.attributes() | noise_attribute(history.spike_noise)
    history = replace(history, start=start)
    if density and duration > 10 * (beginning := BEGINNING * resolution.time_grid.dt):
        shorter = first_resolution(
            problem, (history.end, history.end + beginning), tolerance, resolution.time_grid.dt
        )
        refuse_many_frames(_solver(problem, history, shorter, kept)[0], duration)

    def attempt(resolution: Resolution) -> tuple[xr.Dataset, NetworkSolver, Earlier | None]:
        solver, earlier = _solver(problem, history, resolution, kept)
        return (
            solution(model, checked, solver, density, kind="evolve", end_time=end, **attrs),
            solver,
            earlier,
        )

    result, solver, earlier = without_divergence(attempt, resolution)
    if solver.ending is not None:
        if earlier is not None:
            earlier.advance_unused(solver, solver.ending)
        solver.ending.unstable = solver.unstable
        result.attrs["last_state"] = packed(solver.ending.as_text(signature))
    return result


def _solver(
    problem: Problem, history: History, resolution: Resolution, kept: Checkpoints | None
) -> tuple[NetworkSolver, Earlier | None]:
    """One that goes on from the densities that were kept if their step still suits, and else starts at 0."""
    time_grid = resolution.time_grid
    dt, end = time_grid.dt, time_grid.window[1]
    time, memory = 4 * dt * (math.floor(end / (4 * dt) + 1e-6) - OVERLAP), memory_steps(problem, dt)
    ending = Checkpoints(time, dt, memory) if time > 0 and memory < MOST_MEMORY else None
    if kept and kept.dt == dt and kept.time <= history.end - 4 * dt * (OVERLAP - 1):
        refuse_large_result(problem, kept.memory + time_grid.future - round(kept.time / dt))
        earlier = Earlier(kept, problem, resolution, history.start)
        return earlier.continued(ending), earlier
    refuse_large_result(problem, time_grid.steps)
    return NetworkSolver(problem, resolution, history.start, ending=ending), None
