"""Figures of the network in which all granule cells share one drive."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import TwoSlopeNorm
from matplotlib.figure import Figure

from pdm.model.checks import Floats
from pdm.paper import published, style
from pdm.paper.results import Response, Results
from pdm.paper.style import BLUE, GREEN, GREY, ORANGE, PURPLE, RED

PHASES = np.linspace(0, 2 * np.pi, 401)


def cycles(results: Results) -> Figure:
    """Fig. 2: the pyramidal cells' rate over one cycle."""
    figure = style.new_figure(3.1)
    panels = figure.subplots(1, 2, sharey=True)
    for ax, (frequency, response) in zip(panels, results.responses.items(), strict=True):
        _model_cycle(ax, response, frequency)
        _recorded_cycle(ax, response, frequency)
        ax.set(title=f"{frequency} Hz stimulus", xlabel="phase of the drive", xlim=(0, 2 * np.pi))
        ax.set_xticks(np.pi * np.arange(5) / 2, ["0", "π/2", "π", "3π/2", "2π"])
    panels[0].set(ylabel="population firing rate (Hz)", ylim=(0, None))
    style.letter(panels)
    style.shared_legend(figure, panels, columns=3)
    return figure


def _model_cycle(ax: Axes, response: Response, frequency: float) -> None:
    ax.plot(PHASES, _cycle(response.density, frequency), color=BLUE, label="density", zorder=3)
    ax.plot(*_samples(response.spiking, frequency), color=BLUE, label="spiking network", **style.SPIKES)
    ax.plot(PHASES, _cycle(response.blocked, frequency), color=ORANGE, label="density, blocked")


def _samples(result: xr.Dataset, frequency: float) -> tuple[Floats, Floats]:
    """The pyramidal cells' rate, with its times as phases."""
    return 2 * np.pi * frequency / 1000 * result["time"].values, result["rate"].sel(population="P").values


def _cycle(result: xr.Dataset, frequency: float) -> Floats:
    return np.interp(PHASES, *_samples(result, frequency), period=2 * np.pi)


def _recorded_cycle(ax: Axes, response: Response, frequency: float) -> None:
    """The recordings' phase has an origin of its own, so they are shifted to peak with the model."""
    if response.recording is None:
        ax.axhline(response.recorded_mean, color="black", linestyle=":", label="recorded mean")
        return
    cycle = response.recording.cycle
    shift = _mean_phase(*_samples(response.density, frequency)) - _mean_phase(
        cycle["phase_rad"], cycle["intact"]
    )
    for name, colour in ("intact", "black"), ("blocked", RED):
        rate = np.interp(PHASES, cycle["phase_rad"] + shift, cycle[name], period=2 * np.pi)
        ax.plot(PHASES, rate, "--", color=colour, linewidth=1, label=f"recorded, {name} (phase aligned)")


def _mean_phase(phase: Floats, rate: Floats) -> float:
    return float(np.angle(rate @ np.exp(1j * phase)))


def spread(results: Results) -> Figure:
    """Fig. 3: the spread of rates against ϱ, and the ϱ that fits the recordings."""
    figure = style.new_figure(5.6)
    (*curves, fits, rates) = panels = figure.subplots(2, 2, height_ratios=[3, 2]).ravel()
    curves[1].sharey(curves[0])
    for row, (frequency, response) in enumerate(results.responses.items()):
        _spread_curves(curves[row], response, frequency)
        _fitted_correlation(fits, response, frequency, row)
        _fitted_rates(rates, response, row)
    curves[0].set_ylim(bottom=0)
    fits.set(title="fit to the recorded SD", xlabel=style.CORRELATION, xlim=(-1.05, 1.05))
    rates.set(title="rates at the fitted ϱ", xlabel="mean firing rate of a cell (Hz)", xlim=(0, None))
    for ax in fits, rates:
        ax.set_yticks([0, 1], [f"{frequency} Hz" for frequency in results.responses])
        ax.set(ylim=(1.6, -0.6), ylabel="stimulus")
    for ax in *curves, fits:
        ax.set_xticks([-1, -0.5, 0, 0.5, 1])
    style.letter(panels)
    style.shared_legend(figure, panels, columns=4)
    return figure


def _spread_curves(ax: Axes, response: Response, frequency: int) -> None:
    correlation, spiking = response.spread["correlation"], response.spiking_spread
    ax.plot(correlation, response.spread["rate_sd"], color=BLUE, label="density")
    ax.plot(correlation, response.frozen_spread["rate_sd"], "--", color=ORANGE, label="frozen-η formula")
    ax.plot(correlation, response.spread["law_sd"], "-.", color=GREEN, label="C · SD(q/θ)")
    ax.plot(spiking["correlation"], spiking["rate_sd"], color=BLUE, label="spiking network", **style.SPIKES)
    theirs = published.SIMULATED_CORRELATIONS, published.SIMULATED_SD[frequency]
    ax.plot(*theirs, "x", color=RED, markersize=4, label="Ly & Marsat's model")
    ax.axhline(response.recorded_sd, color="black", linestyle=":", linewidth=1, label="recorded SD")
    title = f"{frequency} Hz stimulus, C = {response.spread['law_constant'].item():.1f} Hz"
    ax.set(title=title, xlabel=style.CORRELATION, ylabel=style.SPREAD, xlim=(-1.05, 1.05))


def _fitted_correlation(ax: Axes, response: Response, frequency: int, row: int) -> None:
    ax.plot(published.FITTED_CORRELATION[frequency], row + 0.2, "x", color=RED, markersize=4)
    if response.fit is None:
        ax.text(0, row, "no ϱ reaches the recorded SD", horizontalalignment="center")
        return
    best, low, high = (response.fit[name].item() for name in ("correlation", "low", "high"))
    reach = [[best - low], [high - best]]
    ax.errorbar(
        best, row, xerr=reach, fmt="s", color=BLUE, markersize=4, capsize=3, label="fit, 95% interval"
    )


def _fitted_rates(ax: Axes, response: Response, row: int) -> None:
    if response.fitted_rates is not None:
        counts, edges = np.histogram(response.fitted_rates, bins=20)
        heights = row - 0.5 * counts / counts.max()
        ax.stairs(heights, edges, baseline=row, fill=True, color=BLUE, alpha=0.4, label="model cells")
    if response.recording is not None:
        rates = response.recording.rates
        ax.plot(rates, np.full(rates.size, row + 0.12), "|", color="black", label="recorded cells")
    mean, sd = response.recorded_mean, response.recorded_sd
    ax.errorbar(mean, row + 0.3, xerr=sd, fmt="D", color=GREY, markersize=3, label="recorded mean ± SD")


def rates_by_cell(results: Results) -> Figure:
    """Appendix C: each cell's rate against its θ and its q."""
    figure = style.new_figure(5.0)
    panels = figure.subplots(2, 2, sharex="col", sharey=True)
    for row, (frequency, response) in zip(panels, results.responses.items(), strict=True):
        for ax, name, label in zip(row, ("theta", "q"), (style.THETA, style.Q), strict=True):
            for correlation, colour in zip(
                published.SCATTER_CORRELATIONS, (PURPLE, BLUE, ORANGE), strict=True
            ):
                cells = response.spread.sel(correlation=correlation)
                legend = f"ϱ = {correlation:g}".replace("-", "−")
                ax.plot(cells[name], cells["cell_rate"], ".", color=colour, markersize=2, label=legend)
            ax.set(title=f"{frequency} Hz stimulus", xlabel=label)
            ax.tick_params(labelbottom=True)
        row[0].set_ylabel("mean firing rate (Hz)")
    panels[0, 0].set_ylim(bottom=0)
    panels[0, 0].legend(markerscale=4)
    style.letter(panels.flat)
    return figure


def frozen_error(results: Results) -> Figure:
    """How far the frozen-η formula lies from the density solution, over (θ, q)."""
    figure = style.new_figure(3.0)
    panels = figure.subplots(1, 2, sharey=True)
    errors = np.array([response.frozen_error for response in results.responses.values()])
    step = 10
    levels = step * np.arange(min(errors.min() // step, -1), max(errors.max() // step, 0) + 2)
    norm = TwoSlopeNorm(0, -np.abs(levels).max(), np.abs(levels).max())
    for ax, (frequency, response) in zip(panels, results.responses.items(), strict=True):
        plane = response.frozen_error["q"], response.frozen_error["theta"], response.frozen_error
        filled = ax.contourf(*plane, levels, cmap="RdBu_r", norm=norm)
        lines = ax.contour(
            *plane, levels[levels % (2 * step) == 0], colors="k", linewidths=0.5, linestyles="solid"
        )
        ax.clabel(lines, fmt=lambda level: f"{level:g}%".replace("-", "−"), fontsize=7)
        ax.set(title=f"{frequency} Hz stimulus", xlabel=style.Q)
    panels[0].set_ylabel(style.THETA)
    figure.colorbar(filled, ax=panels, label="error of the frozen-η formula (%)")
    style.letter(panels)
    return figure
