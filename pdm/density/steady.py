"""Steady and periodic states."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from pdm.density.accuracy.approximation import warn_if_approximate
from pdm.density.accuracy.cell_rates import CellRates, cell_rates
from pdm.density.full_noise import with_full_noise
from pdm.density.inputs.kinds import plain_kinds
from pdm.density.inputs.problem import problem_of
from pdm.density.inputs.stimulus import repeating_stimuli
from pdm.density.report import resolution_attributes
from pdm.density.solution import noise_attribute, refuse_large_result, solution
from pdm.density.stationary.network import Moments
from pdm.density.stepping.network import NetworkSolver
from pdm.density.stepping.population import without_divergence
from pdm.density.stepping.resolution import Resolution, first_resolution
from pdm.model.cells import Cells
from pdm.model.checks import Floats, SpikeNoise
from pdm.model.network import LONE, Model, Network, as_network, neurons
from pdm.model.tolerance import Tolerance
from pdm.runtime.blas import one_blas_thread


@one_blas_thread  # once, and not at each level
def steady_state(
    model: Model,
    cells: Mapping[str, Cells],
    tolerance: Tolerance,
    density: bool = False,
    spike_noise: SpikeNoise = None,
    initial: xr.Dataset | None = None,
) -> xr.Dataset:
    """The steady or periodic state of every population."""
    network = as_network(model)
    problem = problem_of(network, repeating_stimuli(network), cells, spike_noise)
    resolution = first_resolution(problem, None, tolerance, with_density=density)
    refuse_large_result(problem, resolution.time_grid.steps)
    start = None if initial is None else starting_rates(initial, network)
    problem, start = with_full_noise(problem, start, density or not resolution.is_stationary)

    def attempt(resolution: Resolution) -> xr.Dataset:
        solver = NetworkSolver(problem, resolution, start=start)
        return solution(model, cells, solver, density, kind="solve", **noise_attribute(spike_noise))

    return without_divergence(attempt, resolution)


def probe_rates(
    network: Network,
    probes: Cells,
    cells: Mapping[str, Cells],
    tolerance: Tolerance,
    spike_noise: SpikeNoise,
) -> tuple[Floats, Floats, dict[str, Any]]:
    """The mean rates and errors of probe cells, with the attributes that say how they were found."""
    problem = problem_of(network, repeating_stimuli(network), cells, spike_noise)
    resolution = first_resolution(problem, None, tolerance)
    problem, start = with_full_noise(problem, None, not resolution.is_stationary)
    kinds = plain_kinds(probes.population, probes.theta, probes.q)

    def attempt(resolution: Resolution) -> tuple[NetworkSolver, CellRates]:
        solver = NetworkSolver(problem, resolution, probed=problem.populations, start=start)
        return solver, cell_rates(solver, kinds, with_course=False)

    solver, rates = without_divergence(attempt, resolution)
    warn_if_approximate(solver, kinds)
    attrs = resolution_attributes(solver, rates.level) | noise_attribute(spike_noise)
    return rates.mean, rates.error, attrs | {"cells_solved": rates.solves}


def starting_rates(initial: xr.Dataset, network: Network) -> Moments:
    """The mean and the rms rate (per ms) of each population in an earlier result."""
    if not isinstance(initial, xr.Dataset) or "mean_rate" not in initial:
        raise ValueError(
            f"initial must be a result with a mean_rate; got a {type(initial).__name__} without one"
        )
    if extra := [str(dim) for dim in initial["mean_rate"].dims if dim != "population"]:
        raise ValueError(
            f"initial must hold one state, not several along {extra[0]}; use .isel({extra[0]}=...)"
        )
    names = np.atleast_1d(initial["population"]).tolist() if "population" in initial.coords else [LONE]
    mean = np.atleast_1d(initial["mean_rate"]) / 1000
    rms = np.hypot(mean, np.atleast_1d(initial.get("rate_sd", 0.0)) / 1000)
    if missing := [name for name in neurons(network) if name not in names]:
        raise ValueError(f'initial has no rate for population "{missing[0]}"; it holds {names}')
    if not (np.isfinite(rms) & (mean >= 0)).all():
        raise ValueError(
            f"initial must hold rates of 0 or more; got {1000 * mean}, so pick a state that exists"
        )
    return dict(zip(names, zip(mean.tolist(), rms.tolist(), strict=True), strict=True))
