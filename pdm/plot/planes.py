"""Rates over the (θ, q) plane, and the density over the (v, η) plane."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from pdm.model import checks
from pdm.model.checks import Floats
from pdm.plot.axes import axes_or_new, label, literal, require

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes

# The share of the mass that a picture of the density may leave out at each side.
UNSEEN_MASS = 1e-4


def rate_map(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """ν(θ, q) in colour, with contours. A map with only one θ or one q is drawn as a curve."""
    rate = require(result, "mean_rate", "pass a result of rate_map", {"theta", "q"})
    if not rate.dims:
        raise ValueError("this plot needs rates along theta or q; pass a result of rate_map")
    rate = rate.sortby(list(rate.dims))
    ax = axes_or_new(ax)
    if rate.ndim == 1 or 1 in rate.shape:
        along = max(rate.dims, key=rate.sizes.__getitem__)
        ax.plot(rate[along], rate.values.ravel(), marker="o", markersize=3)
        ax.set(xlabel=label(rate[along]), ylabel=label(rate))
        return ax
    theta, q, values = rate["theta"].values, rate["q"].values, rate.transpose("theta", "q").values
    mesh = ax.pcolormesh(q, theta, values, shading="gouraud", rasterized=True)
    if np.ptp(values) > 0:
        ax.clabel(ax.contour(q, theta, values, colors="white", linewidths=0.7), fmt="%g", fontsize="small")
    ax.figure.colorbar(mesh, ax=ax, label=label(rate))
    ax.set(xlabel=label(rate["q"]), ylabel=label(rate["theta"]))
    return ax


def cell_rates(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Each cell at its place in the (θ, q) plane, coloured by its rate."""
    rate = require(result, "cell_rate", "compute it with cells", {"cell"})
    ax = axes_or_new(ax)
    area = np.clip(12_000 / rate.size, 1, 40)
    dots = ax.scatter(rate["q"], rate["theta"], area, rate, linewidths=0, rasterized=rate.size > 5000)
    ax.figure.colorbar(dots, ax=ax, label=label(rate))
    ax.set(xlabel=label(rate["q"]), ylabel=label(rate["theta"]))
    return ax


def density(
    result: xr.Dataset, ax: Axes | None = None, population: str | None = None, time: float | None = None
) -> Axes:
    """The density in (v, η), from a result computed with ``density=True``.

    Args:
        result: From `solve` or `evolve`.
        ax: Where to draw.
        population: Which to show; by default the cells' population, or else the last.
        time: The nearest stored time (ms) is shown; by default a cycle's average, or a transient's end.
    """
    require(result, "density", "compute it with density=True", {"population", "time", "v", "eta"})
    rho, name = _of_population(result, population)
    rho, moment = _at_time(rho, time, transient=result.attrs.get("kind") == "evolve")
    rho = rho.transpose("eta", "v")
    v_width, eta_width = result["v_width"].values, result["eta_width"].values
    v = _faces(result["v_center" if "v_center" in result else "v"].values, v_width)
    eta = _faces(result["eta_center" if "eta_center" in result else "eta"].values, eta_width)
    values = rho.values[: eta.size - 1, : v.size - 1]
    mass = values * np.outer(np.diff(eta), np.diff(v))
    ax = axes_or_new(ax)
    mesh = ax.pcolormesh(v, eta, values, cmap="magma", vmin=0, rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label=label(result["density"]))
    ax.set(xlim=_occupied(v, mass.sum(axis=0)), ylim=_occupied(eta, mass.sum(axis=1)))
    ax.set(xlabel="voltage v", ylabel="noise η", title=", ".join(filter(None, [literal(name), moment])))
    return ax


def _of_population(result: xr.Dataset, population: str | None) -> tuple[xr.DataArray, str]:
    rho = result["density"]
    if "population" not in rho.dims:
        if population is not None:
            raise ValueError(f"this result has a single population; leave out population={population!r}")
        return rho, ""
    names = rho["population"].values.tolist()
    if population is None:
        population = result.attrs.get("cell_population", names[-1])
    name = checks.choice("population", population, names)
    return rho.sel(population=name), name


def _at_time(rho: xr.DataArray, time: float | None, transient: bool) -> tuple[xr.DataArray, str]:
    if "time" not in rho.dims:
        return rho, ""
    if time is None and not transient:
        return rho.mean("time"), "mean over the cycle"
    times = rho["time"].values
    time = times[-1] if time is None else checks.number("time", time, "ms")
    step = 1.001 * np.diff(times).max(initial=0)
    if not times[0] - step <= time <= times[-1] + step:
        raise ValueError(f"time must lie between {times[0]:g} and {times[-1]:g} ms; got {time:g}")
    rho = rho.sel(time=time, method="nearest")
    return rho, f"t = {rho['time'].item():.4g} ms"


def _faces(centers: Floats, widths: Floats) -> Floats:
    """The edges of a grid's cells, less the padding that a sweep adds."""
    centers, widths = centers[np.isfinite(centers)], widths[np.isfinite(centers)]
    return np.append(centers - widths / 2, centers[-1] + widths[-1] / 2)


def _occupied(faces: Floats, mass: Floats) -> tuple[float, float]:
    """The range that holds nearly all the mass."""
    below, cut = np.cumsum(mass), UNSEEN_MASS * mass.sum()
    return faces[np.argmax(below >= cut)], faces[np.argmax(below >= below[-1] - cut) + 1]
