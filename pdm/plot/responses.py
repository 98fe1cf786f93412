"""The density of intervals, the spectrum of a spike train, and the frequency response."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from pdm.plot.axes import axes_or_new, curves_of, label, legend, note_failures, require_along, without_sources

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes

# A picture of the intervals' density ends where it has fallen to this share of its peak.
FAINTEST_DENSITY = 5e-3


def intervals(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """The density of the intervals between spikes, for each population and each point of a sweep."""
    result = without_sources(result)
    density = require_along(result, "interval_density", "interval", "pass a result of intervals")
    lengths = result["interval_center" if "interval_center" in result else "interval"]
    xs, ys = curves_of(lengths.broadcast_like(density), "interval"), curves_of(density, "interval")
    ax = axes_or_new(ax)
    legend(ax, [ax.plot(xs[name], y)[0] for name, y in ys.items()], list(ys))
    ends = [xs[name][y > FAINTEST_DENSITY * np.nanmax(y)].max(initial=0) for name, y in ys.items()]
    ax.set(xlabel=label(lengths), ylabel=label(density), xlim=(0, max(ends, default=0) or None))
    ax.set_ylim(bottom=0)
    note_failures(result, ax)
    return ax


def spectrum(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """The power of one cell's spike train. A dotted line marks the rate, to which it tends.

    The power of the population's mean train is dashed, on a logarithmic axis at the right.
    """
    result = without_sources(result)
    power = require_along(result, "power", "frequency", "pass a result of spectrum")
    ax = axes_or_new(ax)
    rates = curves_of(result["mean_rate"].broadcast_like(power), "frequency")
    lines = _over_frequency(power, ax)
    for name, line in lines.items():
        ax.axhline(rates[name][0], color=line.get_color(), linestyle=":", linewidth=0.8)
    ax.set_ylim(bottom=0)
    if "population_power" in result and (result["population_power"] > 0).any():
        of_means, right = result["population_power"].sortby("frequency"), ax.twinx()
        for name, curve in curves_of(of_means, "frequency").items():
            right.plot(of_means["frequency"].values, curve, color=lines[name].get_color(), linestyle="--")
        right.set_yscale("log", nonpositive="mask")
        right.set_ylabel("power of the population (Hz), dashed")
        right.spines["right"].set_visible(True)
    note_failures(result, ax)
    return ax


def response(result: xr.Dataset, ax: Axes | Sequence[Axes] | None = None) -> tuple[Axes, Axes]:
    """A Bode plot. It returns the axes of the gain and those of the phase.

    Args:
        result: From `response`, or from a sweep of it.
        ax: A pair of axes. A single one is split into two.
    """
    from matplotlib.ticker import LogFormatter

    require_along(result, "gain", "frequency", "pass a result of response")
    result = without_sources(result)
    upper, lower = _pair(ax)
    note_failures(result, upper)
    _over_frequency(result["gain"], upper)
    _over_frequency(_unwrapped(result["phase"]), lower, named=False)
    units = result["gain"].attrs.get("units", "1")
    upper.set_ylabel("gain (Hz per Hz)" if units == "1" else "gain\n(Hz per unit of drive)")
    if (result["gain"] > 0).any():
        upper.set_yscale("log", nonpositive="mask")
        upper.yaxis.set_major_formatter("{x:g}")
        upper.yaxis.set_minor_formatter(LogFormatter())
    lower.axhline(0, color="0.8", linewidth=0.8, zorder=0)
    if upper.get_shared_x_axes().joined(upper, lower):
        upper.set_xlabel("")
        upper.tick_params(labelbottom=False)
    return upper, lower


def _unwrapped(phase: xr.DataArray) -> xr.DataArray:
    """The phase as a curve that goes on past ±π, as a delay makes it do."""
    phase = phase.sortby("frequency")
    return phase.copy(data=np.unwrap(phase.values, axis=phase.get_axis_num("frequency")))


def _pair(ax: Any) -> tuple[Axes, Axes]:
    if np.shape(ax) == (2,):
        return ax[0], ax[1]
    if np.shape(ax) or (ax is not None and ax.get_subplotspec() is None):
        raise ValueError(f"a Bode plot needs a pair of axes, or one subplot to split; got {ax!r}")
    upper = axes_or_new(ax)
    halves = upper.get_subplotspec().subgridspec(2, 1)  # type: ignore[union-attr]
    upper.set_subplotspec(halves[0])
    return upper, upper.figure.add_subplot(halves[1], sharex=upper)


def _over_frequency(variable: xr.DataArray, ax: Axes, named: bool = True) -> dict[str, Any]:
    """Draw each curve of a variable, and give the lines under their names."""
    variable = variable.sortby("frequency")
    frequency = variable["frequency"].values
    lines = {
        name: ax.plot(frequency, curve, marker="o", markersize=2.5)[0]
        for name, curve in curves_of(variable, "frequency").items()
    }
    if named:
        legend(ax, list(lines.values()), list(lines))
    if 0 < 10 * frequency[0] <= frequency[-1]:
        ax.set_xscale("log")
    ax.set(xlabel=label(variable["frequency"]), ylabel=label(variable))
    return lines
