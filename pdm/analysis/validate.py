"""Checking the density solution of a model against its spiking network."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

from pdm.analysis.compare import compare
from pdm.analysis.diffusion_limit import diffusion_limit
from pdm.analysis.gap import gaps
from pdm.density.transient import evolve
from pdm.model import checks
from pdm.model.cells import cells_by_population
from pdm.model.checks import SpikeNoise
from pdm.model.errors import ApproximationWarning, muted, recorded_warnings
from pdm.model.network import Model, as_network, drive_period
from pdm.model.synapses import Synapses
from pdm.rates import solve
from spiking.measurement.short_runs import ShortRunWarning
from spiking.network.topology import Topology
from spiking.simulation import checked_options, run_topology, simulate

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True, eq=False)
class Validation:
    """The density solution beside two spiking runs.

    Attributes:
        theory: The density solution.
        driven: Spiking cells under a mean field, which the density equations describe exactly. Spikes whose
            noise counts are shrunk to their diffusion limit, and these cells get that noise as their own.
        full: The spiking network. Where there are no connections it is `driven` itself.
        numerical: `driven_theory` compared with `driven`. Disagreement is a numerical fault.
        finite_size: The theory compared with `full`. A gap is a fact about the model.
        driven_theory: The density solution with those shrunk spikes, or else `theory`.
        gap: The solver's rates over those of `full`, less 1, along ``spike_noise`` (0 and 1): ``mean_gap``,
            ``sd_gap``, and with cells ``cell_gap`` and ``largest_gap``, each with its standard error.
    """

    theory: xr.Dataset
    driven: xr.Dataset
    full: xr.Dataset
    numerical: xr.Dataset
    finite_size: xr.Dataset
    driven_theory: xr.Dataset
    gap: xr.Dataset


def validate(
    model: Model,
    duration: float,
    cells: Any = None,
    *,
    seed: int | None = None,
    dt: float = 0.1,
    rtol: float = 1e-3,
    population: str | None = None,
    spike_noise: SpikeNoise = None,
) -> Validation:
    """Solve a model, and simulate it for `duration` (ms) both under its mean field and in full.

    The arguments are those of ``solve`` and ``spiking.simulate``. Under a drive that never repeats,
    the theory is that of ``evolve``. Whatever `spike_noise` is, the gap is given with and without it,
    and under ``"full"`` the gap with it is that of ``"full"``.
    """
    duration, dt, seed = checked_options(duration, dt, seed)
    network, spike_noise = as_network(model), checks.spike_noise(spike_noise)
    period, options = drive_period(network), {"cells": cells, "population": population}
    if period != math.inf:
        checks.number(
            "duration", duration, "ms; one period of the drive", at_least=(period or 0) * (1 - 1e-12)
        )
    solver = partial(evolve, duration=duration) if period == math.inf else solve
    theory_of = partial(solver, rtol=rtol, **options)

    theory = theory_of(model, spike_noise=spike_noise)
    with muted(ShortRunWarning):  # Only rates are compared.
        full = simulate(model, duration, seed=seed, dt=dt, **options)
    # Whether the theory counts the noise of each connection.
    counted = {
        isinstance(c, Synapses) if spike_noise is None else bool(spike_noise) for c in network.connections
    }
    without, with_noise = (
        theory if counted <= {noise} else _if_it_has_one(theory_of, model, noise) for noise in (False, True)
    )
    nearest = theory if with_noise is None else with_noise
    topology = Topology(network, cells_by_population(network, cells, population))
    noisy = [link for link in network.connections if isinstance(link, Synapses) or spike_noise]
    driven_theory, cell_noise = theory, {}
    if noisy or topology.drawn:
        limit = diffusion_limit(topology, noisy, nearest)
        with muted(ApproximationWarning):  # of the network that the user gave, `theory` has said all
            driven_theory = theory_of(limit.shrunk, spike_noise=None)
        model, network, cell_noise = limit.gaussian, limit.gaussian, limit.cell_noise
    means = {name: driven_theory[name] for name in ("conductance", "synaptic_drive") if name in driven_theory}
    driven = full
    if means:
        with muted(ShortRunWarning):
            under_means = Topology(network, topology.cells, frozenset(means), cell_noise)
            driven = run_topology(model, under_means, means, duration, seed, dt)
    if "population" in full.dims:  # without the sources that were added
        driven_theory, driven = (
            _of(each, list(topology.network.populations)) for each in (driven_theory, driven)
        )
    gap = gaps([without, with_noise], nearest, full)
    return Validation(
        theory, driven, full, compare(driven_theory, driven), compare(theory, full), driven_theory, gap
    )


def _if_it_has_one(
    theory_of: Callable[..., xr.Dataset], model: Model, spike_noise: bool
) -> xr.Dataset | None:
    """The solution under an assumption that the user did not make, and so is not to be warned of."""
    with recorded_warnings(withhold=True), suppress(ValueError):
        return theory_of(model, spike_noise=spike_noise)
    return None


def _of(result: xr.Dataset, populations: list[str]) -> xr.Dataset:
    return result if result.sizes["population"] == len(populations) else result.sel(population=populations)
