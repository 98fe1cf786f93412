"""Lining up a theory's populations, cells and times with a simulation's."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from pdm.model.checks import Floats

if TYPE_CHECKING:
    import xarray as xr


def matched(theory: xr.Dataset, simulation: xr.Dataset) -> xr.Dataset:
    """The theory with its populations in the simulation's order, if the two describe the same cells."""
    if "degrees_of_freedom" not in getattr(simulation, "data_vars", ()):
        raise ValueError("the second result must be a whole one from spiking.simulate; pass the theory first")
    if "mean_rate" not in getattr(theory, "data_vars", ()) or set(theory["mean_rate"].dims) - {"population"}:
        raise ValueError("the theory must be one result of solve or evolve, not a map or a sweep")
    if theory.attrs.get("method") == "spiking":
        raise ValueError("both results are simulations; pass one of solve or evolve as the theory")
    if simulation.attrs["kind"] == "part of a period":
        raise ValueError(
            f"the simulation's {simulation.attrs['duration']:g} ms are less than a period; run it longer"
        )
    ours, theirs = (population_names(result) for result in (theory, simulation))
    if sorted(ours) != sorted(theirs):
        raise ValueError(
            f"the theory has {ours or 'a lone population'} and the simulation {theirs or 'a lone one'}; "
            "compare results for the same populations"
        )
    _check_cells(theory, simulation)
    _check_course(theory, simulation)
    return theory.sel(population=simulation["population"].values) if "population" in theory.dims else theory


def population_names(result: xr.Dataset) -> list[str]:
    return result["population"].values.ravel().tolist() if "population" in result.coords else []


def cell_labels(result: xr.Dataset) -> Any:
    """Each cell's population."""
    if "cell_population" in result.coords:
        return result["cell_population"].values.astype(str)
    return np.full(result["theta"].size, result.attrs.get("cell_population", ""))


def _check_cells(theory: xr.Dataset, simulation: xr.Dataset) -> None:
    ours, theirs = (
        result["theta"].size if "theta" in result.coords else 0 for result in (theory, simulation)
    )
    if ours != theirs:
        raise ValueError(f"the theory has {ours} cells and the simulation {theirs}; give both the same cells")
    if ours and population_names(theory) and (cell_labels(theory) != cell_labels(simulation)).any():
        first, second = (list(dict.fromkeys(cell_labels(each).tolist())) for each in (theory, simulation))
        raise ValueError(
            f"the theory's cells make up {first} and the simulation's {second}; give both the same cells"
        )
    for name in ("theta", "q") if ours else ():
        if (differs := ~np.isclose(theory[name].values, simulation[name].values, rtol=1e-9, atol=0)).any():
            cell = int(np.argmax(differs))
            raise ValueError(
                f"cell {cell} has {name} {theory[name].values[cell]:g} in the theory and "
                f"{simulation[name].values[cell]:g} in the simulation; give both the same cells, in one order"
            )


def _check_course(theory: xr.Dataset, simulation: xr.Dataset) -> None:
    """A transient's mean depends on when it starts and ends."""
    evolved, kind = theory.attrs.get("kind") == "evolve", simulation.attrs["kind"]
    if evolved and kind == "periodic":
        raise ValueError("the simulation is in its periodic state, and the theory a transient; use solve")
    if evolved and kind == "transient":
        (start, end), duration = theory["time"].values[[0, -1]], simulation.attrs["duration"]
        if start != 0 or not math.isclose(end, duration, rel_tol=1e-9):
            raise ValueError(
                f"the theory runs from {start:g} to {end:g} ms and the simulation from 0 to {duration:g} ms; "
                "give both the same duration"
            )


def closed_course(theory: xr.Dataset, name: str = "rate") -> tuple[Floats, Floats]:
    """A theory's times and rates, time last, with a period's end point put back."""
    time, rate = theory["time"].values, theory[name].transpose(..., "time").values
    if theory.attrs.get("kind") == "evolve":
        return time, rate
    return np.append(time, time[-1] + time[1]), np.concatenate([rate, rate[..., :1]], axis=-1)


def bin_means(rate: Floats, time: Floats, edges: Floats) -> Floats:
    """The exact means of the straight lines between samples."""
    knots = np.union1d(time, edges)
    values = np.interp(knots, time, rate)
    area = np.append(0, np.cumsum(np.diff(knots) * (values[1:] + values[:-1]) / 2))
    return np.diff(area[np.searchsorted(knots, edges)]) / np.diff(edges)
