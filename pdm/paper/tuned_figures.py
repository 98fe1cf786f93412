"""Figures of the frequency-tuned networks."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure

from pdm.networks.ell import ell_network
from pdm.networks.tuned import GRANULE_CELLS, effective_correlation, tuning
from pdm.paper import published, style
from pdm.paper.data import Architecture
from pdm.paper.results import Results

COLOURS = style.BLUE, style.ORANGE
SHOWN_FREQUENCIES = 5, 60, 120


def tuned_networks(results: Results) -> Figure:
    """Fig. 4: which cells each frequency reaches, and the spread of rates that follows."""
    figure = style.new_figure(6.6)
    rows = figure.add_gridspec(2, 1, height_ratios=[8, 5])
    upper, lower = figure.add_subfigure(rows[0]), figure.add_subfigure(rows[1])
    planes = upper.subplots(2, len(SHOWN_FREQUENCIES), sharex=True, sharey=True)
    for row, (name, architecture) in zip(planes, results.architectures.items(), strict=True):
        for ax, frequency in zip(row, SHOWN_FREQUENCIES, strict=True):
            dots = _effective_input(ax, architecture, frequency)
        row[0].set_ylabel(f"{name}\n{style.THETA}")
    for ax in planes[-1]:
        ax.set_xlabel(style.Q)
    upper.colorbar(dots, ax=planes, label="tuned input, as a share of the largest", aspect=35)
    curves = lower.subplots(1, 3)
    _tuned_curves(results, *curves)
    style.letter([*planes[:, 0], *curves])
    style.shared_legend(lower, curves, columns=3)
    return figure


def _effective_input(ax: Axes, architecture: Architecture, frequency: float) -> PathCollection:
    cells, weight = architecture.cells, architecture.connected @ tuning(frequency)
    correlation = effective_correlation(cells, architecture.connected, frequency)
    ax.set_title(f"{frequency} Hz, eff. ϱ = {correlation:.2f}".replace("-", "−"))
    share = weight / weight.max()
    return ax.scatter(cells["q"], cells["theta"], 5, share, cmap="coolwarm", vmin=0, vmax=1, linewidths=0)


def _tuned_curves(results: Results, by_frequency: Axes, by_correlation: Axes, means: Axes) -> None:
    for name, colour in zip(results.architectures, COLOURS, strict=True):
        tuned = results.tuned.sel(network=name)
        for ax, x, y in (
            (by_frequency, "frequency", "sd"),
            (by_correlation, "effective_correlation", "sd"),
            (means, "frequency", "mean"),
        ):
            ax.plot(tuned[x], tuned[f"density_{y}"], color=colour, label=f"{name}, density")
            ax.plot(tuned[x], tuned[f"spiking_{y}"], color=colour, label=f"{name}, spiking", **style.SPIKES)
    responses = results.responses
    for ax, values in (
        (by_frequency, [response.recorded_sd for response in responses.values()]),
        (means, [response.recorded_mean for response in responses.values()]),
    ):
        ax.plot(list(responses), values, "D", color="black", markersize=3.5, label="recorded")
        ax.set(xlabel="stimulus frequency (Hz)", xticks=[0, 40, 80, 120], ylim=(0, 1.05 * ax.get_ylim()[1]))
    by_frequency.set_ylabel(style.SPREAD)
    by_correlation.set(xlabel="effective ϱ", ylabel=style.SPREAD, xlim=(1, -1), ylim=by_frequency.get_ylim())
    means.set_ylabel("mean rate (Hz)")


def tuning_and_inputs(results: Results) -> Figure:
    """Appendix B: the granule cells' tuning, and how many of them reach each pyramidal cell."""
    figure = style.new_figure(2.9)
    gains, inputs = figure.subplots(1, 2)
    shades = colormaps["viridis"](np.linspace(0, 0.85, len(published.TUNING_FREQUENCIES)))
    for frequency, shade in zip(published.TUNING_FREQUENCIES, shades, strict=True):
        gain = tuning(frequency)
        gains.stairs(gain, np.arange(GRANULE_CELLS + 1) + 0.5, color=shade, linewidth=1.3)
        gains.text(gain.argmax() + 1.5, gain.max() + 0.04, f"{frequency:g} Hz", ha="center", fontsize=7)
    gains.set(xlabel="granule cell l", ylabel="factor C(l, φ) on the drive", xlim=(-10, 112), ylim=(0, 1.7))
    for (name, architecture), colour in zip(results.architectures.items(), COLOURS, strict=True):
        inputs.plot(np.sort(architecture.connected.sum(axis=1)), color=colour, label=name)
    in_degree = ell_network().connections[-1].in_degree or 0
    inputs.axhline(in_degree, color="black", linestyle="--", linewidth=1, label="network of Figs 2 and 3")
    inputs.set(xlabel="pyramidal cell, sorted", ylabel="granule cells that reach it", ylim=(0, None))
    inputs.legend()
    style.letter([gains, inputs])
    return figure
