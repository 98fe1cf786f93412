"""The picture that ``--plot`` draws of each kind of result."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pdm.files.output import write_figure
from pdm.files.result_table import has_adaptation, with_mean_adaptation
from pdm.plot.axes import label, literal, without_sources
from pdm.plot.curves import rates, sweep
from pdm.plot.phases import phase_diagram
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
MOST_IN_A_ROW = 4  # panels
MOST_OVERLAID = 3  # values of a second parameter whose branches can share a panel


def panels_of(result: xr.Dataset) -> list[Panel]:
    """The picture of its kind, or the rates beside any cells, density, spikes and spread of rates."""
    whole: dict[str, Panel] = {
        "rate_map": rate_map,
        "intervals": intervals,
        "spectrum": spectrum,
        "response": response,
        "steady_states": steady_states,
    }
    kind = result.attrs.get("kind", "")
    if kind == "sweep" and (panels := _sweep_panels(result)):
        return panels
    if picture := whole.get(result.attrs.get("compute", kind)):
        return [partial(picture, result)]
    parts: dict[str, Panel] = {
        "mean_rate": rates,
        "cell_rate": cell_rates,
        "density": density,
        "spike_time": raster,
    }
    panels = [partial(picture, result) for name, picture in parts.items() if name in result]
    if has_adaptation(result):
        panels.insert(1, partial(rates, result, variable="adaptation"))
    if "rate_quantile" in result and (result["rate_sd"] > 0).any():
        panels.append(partial(rate_distribution, result))
    return panels


def _sweep_panels(result: xr.Dataset) -> list[Panel]:
    """A sweep's picture; or none, where that of a single result serves."""
    compute = result.attrs.get("compute", "solve")
    if compute == "intervals":
        return [partial(sweep, result, variable="cv"), partial(intervals, result)]
    counts = [count for count in result["failure"].shape if count > 1]
    if compute == "steady_states" and 2 in (len(counts), result["failure"].ndim):
        has_branches = result["failure"].size <= MOST_OVERLAID * result["failure"].shape[0]
        return [partial(phase_diagram, result), *[partial(steady_states, result)] * has_branches]
    if compute not in ("solve", "evolve"):
        return []
    panels: list[Panel] = [partial(sweep, result)]
    if "rate_sd" in result:
        panels.append(partial(sweep, result, variable="rate_sd"))
    if compute == "evolve":
        names = without_sources(result)["population"].values.tolist() if "population" in result.dims else [""]
        panels += [partial(_courses, result, name, "rate") for name in names[: 2 * MOST_IN_A_ROW]]
        panels += [
            partial(_courses, result, name, "adaptation")
            for name in names[: 2 * MOST_IN_A_ROW]
            if has_adaptation(_of(result, name))
        ]
    elif has_adaptation(result):
        panels.append(partial(sweep, with_mean_adaptation(result), variable="adaptation"))
    return panels


def _of(result: xr.Dataset, population: str) -> xr.Dataset:
    return result.sel(population=population) if population else result


def _courses(result: xr.Dataset, population: str, variable: str, ax: Axes) -> None:
    sweep(_of(result, population), ax, variable).set_title(literal(population), loc="left")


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
    rows = math.ceil(len(panels) / MOST_IN_A_ROW)
    columns = math.ceil(len(panels) / rows)
    figure = Figure(figsize=(width * columns, height * rows), layout="constrained")
    for number, panel in enumerate(panels, 1):
        panel(ax=figure.add_subplot(rows, columns, number))
    write_figure(figure, path)
