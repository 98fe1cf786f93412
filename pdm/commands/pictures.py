"""The picture that ``--plot`` draws of each kind of result."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pdm.files.output import write_figure
from pdm.plot.axes import label
from pdm.plot.curves import rates, sweep
from pdm.plot.planes import cell_rates, density, rate_map
from pdm.plot.responses import intervals, response, spectrum
from pdm.plot.spikes import raster, rate_distribution
from pdm.plot.states import steady_states

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes

# Draws on the axes that it is given as ``ax``.
Panel = Callable[..., Any]

PANEL_INCHES = (5.6, 4.2)


def panels_of(result: xr.Dataset) -> list[Panel]:
    """The picture of its kind, or the rates beside any cells, density, spikes and spread of rates."""
    whole: dict[str, Panel] = {
        "rate_map": rate_map,
        "intervals": intervals,
        "spectrum": spectrum,
        "response": response,
        "steady_states": steady_states,
        "sweep": sweep,
    }
    kind = result.attrs.get("kind", "")
    if kind == "sweep" and "cv" in result:
        return [partial(sweep, result, variable="cv"), partial(intervals, result)]
    if kind == "sweep" and "rate_sd" in result and "stable" not in result:
        return [partial(sweep, result), partial(sweep, result, variable="rate_sd")]
    if picture := whole.get(result.attrs.get("compute", kind)):
        return [partial(picture, result)]
    parts: dict[str, Panel] = {
        "mean_rate": rates,
        "cell_rate": cell_rates,
        "density": density,
        "spike_time": raster,
    }
    panels: list[Panel] = [partial(picture, result) for name, picture in parts.items() if name in result]
    if "rate_quantile" in result and (result["rate_sd"] > 0).any():
        panels.append(partial(rate_distribution, result))
    return panels


def fitted_spread(fit: xr.Dataset, spread: xr.Dataset, ax: Axes) -> None:
    """The model's spread against the correlation, and where the recorded spread meets it."""
    ax.plot(spread["correlation"], spread["rate_sd"], label="model")
    ax.axhline(fit["observed_sd"].item(), color="C1", label="recorded")
    ax.plot(fit["correlation"], fit["observed_sd"], "ko", label="fit")
    ax.axvspan(fit["low"].item(), fit["high"].item(), color="0.9", label="95% interval")
    ax.set(xlabel=label(fit["correlation"]), ylabel=label(spread["rate_sd"]), xlim=(-1, 1), ylim=(0, None))
    ax.legend(frameon=False)


def draw(panels: Sequence[Panel], path: Path) -> None:
    """Write panels side by side as one picture."""
    from matplotlib.figure import Figure  # pyplot would look for a screen.

    width, height = PANEL_INCHES
    figure = Figure(figsize=(width * len(panels), height), layout="constrained")
    for panel, ax in zip(panels, figure.subplots(1, len(panels), squeeze=False)[0], strict=True):
        panel(ax=ax)
    write_figure(figure, path)
