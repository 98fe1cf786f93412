"""A validation as one result, as text and as a picture."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from pdm.analysis.matching import cell_labels, population_names
from pdm.commands.pictures import Panel
from pdm.commands.summary import aligned
from pdm.model.result import model_of
from pdm.plot.axes import without_sources
from pdm.plot.curves import rates
from pdm.plot.spikes import cell_scatter, cycle_histogram, gap, rate_distribution

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes

    from pdm.analysis.validate import Validation

_RATES = ("mean_rate", "mean_rate_error", "cell_rate", "cell_rate_error")
_SPREAD = ("rate_sd", "rate_sd_error", "rate_quantile", "rate_quantile_error")
_FINITE_SIZE = ("agrees", "difference", "z", "mean_difference", "mean_z", "sd_z", "quantile_z")
_TESTS = {"mean_z": "mean rates", "z": "cells' rates", "rate_z": "time bins"}
_NOISE = "without spike noise", "with spike noise"
_GAUSSIAN = "Both have fixed wiring, and Gaussian noise in place of the spikes of Synapses."
_SOURCES = {
    "driven_": "under the mean field",
    "driven_theory_": "solved under the mean field",
    "full_": "in the full network",
    "finite_size_": "for the full network",
}


def as_result(validation: Validation) -> xr.Dataset:
    """The theory's rates and the numerical test under their own names, and the rest under prefixes."""
    parts = [
        ("", validation.theory, _RATES + _SPREAD),
        ("driven_", validation.driven, _RATES),
        ("full_", validation.full, _RATES + _SPREAD),
        ("finite_size_", validation.finite_size, _FINITE_SIZE),
    ]
    if validation.driven_theory is not validation.theory:
        parts.append(("driven_theory_", validation.driven_theory, _RATES))
    variables = {}
    for prefix, source, names in parts:
        for name in (name for name in names if name in source):
            long_name = ", ".join(filter(None, [source[name].attrs["long_name"], _SOURCES.get(prefix)]))
            variables[prefix + name] = source[name].assign_attrs(long_name=long_name)
    for whole in validation.numerical, validation.gap:
        variables |= {str(name): variable for name, variable in whole.data_vars.items()}
    result = validation.numerical.drop_vars(list(validation.numerical.data_vars)).assign(variables)
    return result.assign_attrs(kind="validate", dt=validation.full.attrs["dt"])


def report(validation: Validation) -> str:
    """The numerical check, and apart from it the gap to the full network."""
    numerical, full, gaps = validation.numerical, validation.full, validation.gap
    tests = [name for name in _TESTS if name in numerical and (name != "z" or "cell" in numerical.dims)]
    lines = [
        f"Numerical check: the solver {'agrees' if numerical['agrees'] else 'DISAGREES'} with spiking cells "
        "under its mean field.",
        *([_GAUSSIAN] if model_of(validation.driven) != model_of(full) else []),
        _numerical_table(validation.driven_theory, validation.driven),
        *(
            f"Largest |z| of the {_TESTS[name]}: {np.abs(numerical[name].values).max():.2f}; "
            f"up to {numerical[name].attrs['limit']:.2f} passes."
            for name in tests
        ),
        "",
        "Finite-size gap: the solver against the full spiking network. It is a fact about the model.",
        _gap_table(validation, "mean_rate", "mean_gap", "mean", full["cell_count"].values.ravel() > 0),
    ]
    if "sd_gap" in gaps and (varied := validation.theory["rate_sd"].values.ravel() > 0).any():
        lines += ["", _gap_table(validation, "rate_sd", "sd_gap", "SD", varied)]
    if "largest_gap" in gaps:
        lines += ["", *(_largest_gap(gaps.sel(spike_noise=noise), full) for noise in (0, 1))]
    return "\n".join([*lines, "", f"Repeat this run with --seed {full.attrs['seed']}."])


def _numerical_table(theory: xr.Dataset, driven: xr.Dataset) -> str:
    columns = theory["mean_rate"], driven["mean_rate"], driven["mean_rate_error"], driven["cell_count"]
    rows = [["population", "solver (Hz)", "spikes (Hz)", "standard error", "solver against spikes"]]
    for name, solver, spikes, error, cells in zip(_names(driven), *map(np.ravel, columns), strict=True):
        if cells:
            share = _percent(solver / spikes - 1 if spikes > 0 else np.nan)
            rows.append([name, f"{solver:#.5g}", f"{spikes:#.5g}", f"{error:.2g}", share])
    return aligned(rows)


def _gap_table(validation: Validation, variable: str, gap: str, word: str, shown: NDArray[np.bool_]) -> str:
    full = validation.full
    columns = validation.theory[variable], full[variable], full[f"{variable}_error"], *validation.gap[gap]
    rows = [["population", f"solver's {word} (Hz)", "spikes (Hz)", "standard error", *_NOISE]]
    for name, show, solver, spikes, error, *gaps in zip(
        _names(full), shown, *map(np.ravel, columns), strict=True
    ):
        if show:
            rows.append([name, f"{solver:#.5g}", f"{spikes:#.5g}", f"{error:.2g}", *map(_percent, gaps)])
    return aligned(rows)


def _largest_gap(gaps: xr.Dataset, full: xr.Dataset) -> str:
    heading = f"Largest gap over the cells, {_NOISE[gaps['spike_noise'].item()]}"
    if np.isnan(gaps["largest_gap"]):
        return f"{heading}: none, since the solver finds no state or no cell fired."
    index = gaps["largest_gap_cell"].item()
    cell, labels = gaps.isel(cell=index), cell_labels(full)
    place = f"theta = {cell['theta'].item():.3g}, q = {cell['q'].item():.3g}"
    place += f" in {labels[index]}" if len(set(labels)) > 1 else ""
    return (
        f"{heading}: {gaps['largest_gap'].item():+.1%} ± {gaps['largest_gap_error'].item():.1%}, at {place}."
    )


def _names(result: xr.Dataset) -> list[str]:
    return population_names(result) or ["all"]


def _percent(share: float) -> str:
    return "-" if np.isnan(share) else f"{share:+.2%}"


def panels(validation: Validation) -> list[Panel]:
    """The numerical check in time and cell by cell; then the full network's gaps and distributions."""
    theory, driven, full = validation.driven_theory, validation.driven, validation.full
    varies = all("time" in result.dims for result in (theory, driven))
    drawn: list[Panel] = [partial(cycle_histogram if varies else _bars_and_marks, theory, driven)]
    if "cell_rate" in driven:
        drawn.append(partial(cell_scatter, theory, driven))
    if "cell_rate" in driven and full is not driven:
        drawn += [partial(gap, validation.gap, spike_noise=noise) for noise in (False, True)]
    if "rate_quantile" in full:
        drawn.append(partial(rate_distribution, validation.theory, full))
    return drawn


def _bars_and_marks(theory: xr.Dataset, simulation: xr.Dataset, ax: Axes) -> None:
    rates(simulation.drop_dims("time", errors="ignore"), ax)
    predicted = without_sources(theory)["mean_rate"].values.ravel()
    places = np.arange(predicted.size)
    marks = ax.hlines(predicted, places - 0.4, places + 0.4, color="C1", zorder=3)
    names = ["theory", "spikes ± standard error"]
    ax.legend(
        [marks, ax.patches[0]], names, frameon=False, ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1)
    )
