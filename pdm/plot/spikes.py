"""Simulations, alone and over the theory."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from pdm.analysis.matching import cell_labels, closed_course, matched, population_names
from pdm.plot.axes import MOST_NAMED, axes_or_new, label, legend, literal, require

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D

LEAST_GAP_SCALE = 1.0  # %, so that gaps which are all small look small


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
        labels = [literal(name) for name, count in zip(_names(simulation), counts, strict=True) if count]
        names.set_ticks((edges[:-1] + (counts - 1) / 2)[counts > 0], labels)
        names.tick_params(length=0)
    return ax


def cycle_histogram(theory: xr.Dataset, simulation: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Each population's histogram of a cycle or transient, ± one standard error, on the theory's curve."""
    theory, simulation = _without_sources(matched(theory, simulation), simulation)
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
    _theory_legend(ax, lines, _names(simulation), loc="best")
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
    labels = cell_labels(simulation)
    names = list(dict.fromkeys(labels.tolist()))
    style: dict[str, Any] = {"fmt": "o", "markersize": size, "elinewidth": 0.5, "alpha": 0.6}
    dots = [ax.errorbar(*(x[labels == name] for x in (predicted, rate, error)), **style) for name in names]
    line = ax.axline((0, 0), slope=1, color="black", linewidth=0.8)
    top = 1.05 * max(predicted.max(), (rate + error).max()) or 1
    ax.set(
        xlabel="rate in theory (Hz)",
        ylabel="simulated rate (Hz)",
        xlim=(0, top),
        ylim=(0, top),
        aspect="equal",
    )
    named = [literal(name) for name in names] if len(names) > 1 else ["cells"]
    legend(ax, [line, *dots], ["equal rates", *named], loc="upper left")
    return ax


def rate_distribution(
    theory: xr.Dataset, simulation: xr.Dataset | None = None, ax: Axes | None = None
) -> Axes:
    """The share of each population's cells below each rate: the theory's curve, on the simulation's band.

    The band is ± one standard error. Populations whose cells are alike in the theory are left out.
    """
    remedy = "give the model cells or random wiring"
    require(theory, "rate_quantile", remedy, {"population", "quantile"})
    if simulation is not None:
        require(simulation, "rate_quantile", remedy, {"population", "quantile"})
        theory = matched(theory, simulation)
    ax, shares, spread = axes_or_new(ax), theory["quantile"].values, np.atleast_1d(theory["rate_sd"].values)
    rows, lines = np.flatnonzero(spread > 0) if spread.any() else np.arange(spread.size), []
    for index, row in enumerate(rows):
        lines += ax.plot(
            np.atleast_2d(theory["rate_quantile"])[row], shares, color=f"C{index}", linewidth=1.2
        )
        if simulation is not None:
            rate, error = (
                np.atleast_2d(simulation[name])[row] for name in ("rate_quantile", "rate_quantile_error")
            )
            ax.fill_betweenx(shares, rate - error, rate + error, color=f"C{index}", alpha=0.25, linewidth=0)
    names = [_names(theory)[row] for row in rows]
    if simulation is None:
        legend(ax, lines, [literal(name) for name in names])
    else:
        _theory_legend(ax, lines, names, loc="lower right")
    ax.set(xlabel="mean firing rate of a cell (Hz)", ylabel=label(theory["quantile"]), ylim=(0, 1))
    ax.set_xlim(left=0)
    return ax


def gap(result: xr.Dataset, ax: Axes | None = None, spike_noise: bool = True) -> Axes:
    """Each cell at its place in the (θ, q) plane, coloured by how far the solver is from the spikes.

    Args:
        result: The ``gap`` of a validation with cells.
        ax: Where to draw.
        spike_noise: Which of the two solutions to show. They share one colour scale.
    """
    both = 100 * require(
        result, "cell_gap", "pass the gap of a validation with cells", {"spike_noise", "cell"}
    )
    ax, shown = axes_or_new(ax), both.sel(spike_noise=int(spike_noise))
    most = max(np.nan_to_num(100 * np.abs(result["largest_gap"].values)).max(), LEAST_GAP_SCALE)
    area = np.clip(20_000 / shown.size, 1, 60)
    dots = ax.scatter(
        shown["q"],
        shown["theta"],
        area,
        shown,
        cmap="RdBu_r",
        vmin=-most,
        vmax=most,
        edgecolors="0.6",
        linewidths=0.2,
    )
    dots.set_rasterized(shown.size > 5000)
    ax.figure.colorbar(dots, ax=ax, label="solver against spikes (%)")
    title = f"{'with' if spike_noise else 'without'} spike noise"
    ax.set(xlabel=label(result["q"]), ylabel=label(result["theta"]), title=title)
    return ax


def _names(result: xr.Dataset) -> list[str]:
    """The populations' names; a lone one's is empty."""
    return population_names(result) or [""]


def _without_sources(theory: xr.Dataset, simulation: xr.Dataset) -> tuple[xr.Dataset, xr.Dataset]:
    """Both without the rows of Poisson sources, whose rates are given."""
    if "population" not in simulation.dims:
        return theory, simulation
    has_cells = simulation["cell_count"].values > 0
    return theory.isel(population=has_cells), simulation.isel(population=has_cells)


def _theory_legend(ax: Axes, lines: list[Line2D], names: list[str], **placing: str) -> None:
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch

    colour = "black" if len(names) > 1 else "C0"
    handles = [Line2D([], [], color=colour, linewidth=1.2), Patch(color=colour, alpha=0.25)]
    labels = ["theory", "spikes ± standard error"]
    if len(names) > 1 and len(names) + len(labels) <= MOST_NAMED:
        handles, labels = handles + lines, labels + [literal(name) for name in names]
    legend(ax, handles, labels, **placing)
