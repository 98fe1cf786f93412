"""Simulations, alone and over the theory."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from pdm.analysis.compare import closed_course, matched
from pdm.plot.axes import MOST_NAMED, axes_or_new, label, literal, require

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D


def raster(simulation: xr.Dataset, ax: Axes | None = None) -> Axes:
    """A dot for each spike, with the populations stacked from the bottom."""
    time = require(simulation, "spike_time", "simulate with spikes=True", {"spike"})
    counts = simulation["cell_count"].values.ravel()
    edges = np.append(0, np.cumsum(counts))
    ax = axes_or_new(ax)
    size = np.clip(300 / np.sqrt(time.size + 1), 0.7, 3)  # Smaller dots keep a crowd from merging.
    for index, name in enumerate(_names(simulation)):
        own = simulation["spike_population"].values == name if name else slice(None)
        rows = edges[index] + simulation["spike_cell"].values[own]
        ax.plot(
            time.values[own],
            rows,
            ".",
            color=f"C{index}",
            markersize=size,
            markeredgewidth=0,
            rasterized=True,
        )
    ax.set(
        xlabel="time (ms)",
        ylabel="cell",
        xlim=(0, simulation.attrs["duration"]),
        ylim=(-0.5, edges[-1] - 0.5),
    )
    if "population" in simulation.dims:
        names = ax.secondary_yaxis("right")
        names.set_ticks(edges[:-1] + (counts - 1) / 2, [literal(name) for name in _names(simulation)])
        names.tick_params(length=0)
    return ax


def cycle_histogram(theory: xr.Dataset, simulation: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Each population's histogram of a cycle or transient, ± one standard error, on the theory's curve."""
    theory = matched(theory, simulation)
    for result in theory, simulation:
        if "time" not in getattr(result.get("rate"), "dims", ()):
            raise ValueError("this plot needs rates that vary in time; use a model with a varying drive")
    time, curves = closed_course(theory)
    centres = simulation["time"].values
    edges = np.linspace(0, centres[0] + centres[-1], centres.size + 1)
    rates, errors = (np.atleast_2d(simulation[name].values) for name in ("rate", "rate_error"))
    ax = axes_or_new(ax)
    lines = []
    for index, (curve, rate, error) in enumerate(zip(np.atleast_2d(curves), rates, errors, strict=True)):
        lines += ax.plot(time, curve, color=f"C{index}", linewidth=1.2)
        ax.stairs(rate + error, edges, baseline=rate - error, fill=True, color=f"C{index}", alpha=0.25)
        ax.stairs(rate, edges, baseline=None, color=f"C{index}", linewidth=0.8, alpha=0.7)
    _histogram_legend(ax, lines, _names(simulation))
    ax.set(xlabel=label(simulation["time"]), ylabel=label(simulation["rate"]), xlim=edges[[0, -1]])
    ax.set_ylim(bottom=0)
    return ax


def cell_scatter(theory: xr.Dataset, simulation: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Each cell's simulated rate, ± one standard error, against the theory's."""
    rate = require(simulation, "cell_rate", "simulate with cells", {"cell"}).values
    predicted = require(matched(theory, simulation), "cell_rate", "solve with cells", {"cell"}).values
    error = simulation["cell_rate_error"].values
    ax = axes_or_new(ax)
    size = 2 if rate.size > 100 else 4
    ax.errorbar(predicted, rate, error, fmt="o", markersize=size, elinewidth=0.5, alpha=0.6, label="cells")
    ax.axline((0, 0), slope=1, color="black", linewidth=0.8, label="equal rates")
    top = 1.05 * max(predicted.max(), (rate + error).max()) or 1
    ax.set(
        xlabel="rate in theory (Hz)",
        ylabel="simulated rate (Hz)",
        xlim=(0, top),
        ylim=(0, top),
        aspect="equal",
    )
    ax.legend(frameon=False, loc="upper left")
    return ax


def _names(simulation: xr.Dataset) -> list[str]:
    """The populations' names; a lone one's is empty."""
    return simulation["population"].values.ravel().tolist() if "population" in simulation.coords else [""]


def _histogram_legend(ax: Axes, lines: list[Line2D], names: list[str]) -> None:
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch

    colour = "black" if len(names) > 1 else "C0"
    handles = [Line2D([], [], color=colour, linewidth=1.2), Patch(color=colour, alpha=0.25)]
    labels = ["theory", "spikes ± standard error"]
    if 1 < len(names) <= MOST_NAMED:
        handles, labels = handles + lines, labels + [literal(name) for name in names]
    ax.legend(handles, labels, frameon=False)
