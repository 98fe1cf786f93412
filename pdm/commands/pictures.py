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
from pdm.plot.spikes import raster

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes

    from pdm.model.network import Model

# Draws on the axes that it is given as ``ax``.
Panel = Callable[..., Any]

PANEL_INCHES = (5.6, 4.2)


def panels_of(result: xr.Dataset) -> list[Panel]:
    """A map, a sweep, or the populations' rates beside whichever of cells, density and spikes there are."""
    whole: dict[str, Panel] = {"rate_map": rate_map, "sweep": sweep}
    if (kind := result.attrs.get("kind")) in whole:
        return [partial(whole[kind], result)]
    parts: dict[str, Panel] = {
        "mean_rate": rates,
        "cell_rate": cell_rates,
        "density": density,
        "spike_time": raster,
    }
    return [partial(picture, result) for name, picture in parts.items() if name in result]


def fitted_spread(fit: xr.Dataset, model: Model, population: str, ax: Axes) -> None:
    """The model's spread against the correlation, and where the recorded spread meets it."""
    from pdm.analysis.fit import CORRELATIONS
    from pdm.analysis.spread import rate_spread

    spread = rate_spread(model, CORRELATIONS, population=population)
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
