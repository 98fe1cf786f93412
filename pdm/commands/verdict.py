"""A validation as one result, as text and as a picture."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from pdm.commands.pictures import Panel
from pdm.commands.summary import aligned
from pdm.plot.curves import rates
from pdm.plot.spikes import cell_scatter, cycle_histogram

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes

    from pdm.analysis.validate import Validation

_RATES = ("mean_rate", "mean_rate_error", "cell_rate", "cell_rate_error")
_TESTS = {"mean_z": "mean rates", "z": "cells' rates", "rate_z": "time bins"}
_SOURCES = {
    "driven_": "under the mean field",
    "full_": "in the full network",
    "finite_size_": "for the full network",
}


def as_result(validation: Validation) -> xr.Dataset:
    """The theory's rates and the numerical test under their own names, and the rest under prefixes."""
    parts = [
        ("", validation.theory, _RATES),
        ("driven_", validation.driven, _RATES),
        ("full_", validation.full, _RATES),
        ("finite_size_", validation.finite_size, ("agrees", "difference", "z", "mean_difference", "mean_z")),
    ]
    variables = {}
    for prefix, source, names in parts:
        for name in (name for name in names if name in source):
            long_name = ", ".join(filter(None, [source[name].attrs["long_name"], _SOURCES.get(prefix)]))
            variables[prefix + name] = source[name].assign_attrs(long_name=long_name)
    variables |= {str(name): variable for name, variable in validation.numerical.data_vars.items()}
    result = validation.numerical.drop_vars(list(validation.numerical.data_vars)).assign(variables)
    return result.assign_attrs(kind="validate", dt=validation.full.attrs["dt"])


def report(result: xr.Dataset) -> str:
    """The numerical verdict, and apart from it the finite-size gap."""
    verdict = "agrees" if result["agrees"] else "DISAGREES"
    tests = [name for name in _TESTS if name in result and (name != "z" or "cell" in result.dims)]
    scores = [
        f"Largest |z| of the {_TESTS[name]}: {np.abs(result[name].values).max():.2f}; "
        f"up to {result[name].attrs['limit']:.2f} passes."
        for name in tests
    ]
    return "\n".join(
        [
            f"Numerical check: the solver {verdict} with spiking cells under its mean field.",
            _beside_theory(result, "driven_"),
            *scores,
            "",
            "Finite-size gap: the full spiking network against the solver. It is a fact about the model.",
            _beside_theory(result, "full_"),
            "",
            f"Repeat this run with --seed {result.attrs['seed']}.",
        ]
    )


def _beside_theory(result: xr.Dataset, prefix: str) -> str:
    names = result["population"].values if "population" in result.dims else ["all"]
    columns = (
        result[name].values.ravel()
        for name in ("mean_rate", f"{prefix}mean_rate", f"{prefix}mean_rate_error")
    )
    rows = [["population", "solver (Hz)", "spikes (Hz)", "standard error", "difference"]]
    for name, theory, spikes, error in zip(names, *columns, strict=True):
        difference = f"{spikes / theory - 1:+.2%}" if theory > 0 and spikes > 0 else "-"
        rows.append([str(name), f"{theory:#.5g}", f"{spikes:#.5g}", f"{error:.2g}", difference])
    return aligned(rows)


def panels(validation: Validation) -> list[Panel]:
    """The theory against the mean-field-driven run, in time and cell by cell as far as they vary."""
    theory, driven = validation.theory, validation.driven
    varies = all("time" in result.dims for result in (theory, driven))
    first = partial(cycle_histogram if varies else _bars_and_marks, theory, driven)
    return [first, partial(cell_scatter, theory, driven)] if "cell_rate" in driven else [first]


def _bars_and_marks(theory: xr.Dataset, simulation: xr.Dataset, ax: Axes) -> None:
    rates(simulation.drop_dims("time", errors="ignore"), ax)
    predicted = theory["mean_rate"].values.ravel()
    places = np.arange(predicted.size)
    marks = ax.hlines(predicted, places - 0.4, places + 0.4, color="C1", zorder=3)
    names = ["theory", "spikes ± standard error"]
    ax.legend(
        [marks, ax.patches[0]], names, frameon=False, ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1)
    )
