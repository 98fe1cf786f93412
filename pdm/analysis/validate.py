"""Checking the density solution of a model against its spiking network."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

from pdm.analysis.compare import compare
from pdm.density.transient import evolve
from pdm.model import checks
from pdm.model.network import Model, as_network, drive_period
from pdm.rates import solve
from spiking.simulation import checked_options, simulate

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True, eq=False)
class Validation:
    """The density solution beside two spiking runs.

    Attributes:
        theory: The density solution.
        driven: Spiking cells under the theory's conductances, which the density equations describe exactly.
        full: The spiking network. Where there are no connections it is `driven` itself.
        numerical: The theory compared with `driven`. Disagreement is a numerical fault.
        finite_size: The theory compared with `full`. A gap is a fact about the network's size.
    """

    theory: xr.Dataset
    driven: xr.Dataset
    full: xr.Dataset
    numerical: xr.Dataset
    finite_size: xr.Dataset


def validate(
    model: Model,
    duration: float,
    cells: Any = None,
    *,
    seed: int | None = None,
    dt: float = 0.1,
    rtol: float = 1e-3,
    population: str | None = None,
) -> Validation:
    """Solve a model, and simulate it for `duration` (ms) both under its mean field and in full.

    The arguments are those of ``solve`` and ``spiking.simulate``. Under a drive that never repeats,
    the theory is that of ``evolve``.
    """
    duration, dt, seed = checked_options(duration, dt, seed)
    period = drive_period(as_network(model))
    if period == math.inf:
        theory = evolve(model, duration, cells, rtol=rtol, population=population)
    else:
        checks.number(
            "duration", duration, "ms; one period of the drive", at_least=(period or 0) * (1 - 1e-12)
        )
        theory = solve(model, cells, rtol=rtol, population=population)
    run = partial(simulate, model, duration, cells, seed=seed, dt=dt, population=population)
    full = run()
    driven = run(conductance=theory["conductance"]) if "conductance" in theory else full
    return Validation(theory, driven, full, compare(theory, driven), compare(theory, full))
