"""What the shared flags ask for: a model, its cells, and where the result goes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
import numpy as np

from pdm.commands.models import ModelSource
from pdm.commands.pictures import Panel, draw, panels_of
from pdm.commands.summary import summary
from pdm.files.output import PICTURE_SUFFIXES, check_writable
from pdm.files.results import RESULT_SUFFIXES, read_result, to_json, without_last_state, write_result
from pdm.files.table import read_cells
from pdm.model.cells import cell_population
from pdm.model.checks import Floats
from pdm.model.errors import as_lines
from pdm.model.lazy import cached_property
from pdm.model.network import Model, Network, Population, as_network, neurons
from pdm.model.sampling import sample_cells

if TYPE_CHECKING:
    import xarray as xr

# A threshold in this range is in the paper's units, as the θ of `sample_cells` is.
PAPERS_THRESHOLDS = 0.5, 2.0


def thresholds_for(cells: Population, shares: Any) -> Floats:
    """Thresholds in a model's units, from those around the paper's 1: shares of the way up from the reset.

    An exponential cell's may lie below its reset, and must stay below its peak.
    """
    span = max(cells.threshold - cells.reset, cells.slope)
    if not cells.slope:
        return cells.reset + span * np.asarray(shares)
    if cells.peak is not None:
        span = min(span, 2 * (cells.peak - cells.threshold))
    return cells.threshold + span * (np.asarray(shares) - 1)


@dataclass(frozen=True)
class Job:
    """The shared flags. Making one checks them, so that a bad path is reported before any work.

    `cell_files` and `samples` are keyed by population, or by None where the flag named none.
    """

    origin: Path | str = "ell"
    settings: Mapping[str, Any] = field(default_factory=dict)
    frequency: float | None = None
    blocked: bool = False
    population: str | None = None
    cell_files: Mapping[str | None, Path] = field(default_factory=dict)
    sheet: str | None = None
    samples: Mapping[str | None, int] = field(default_factory=dict)
    correlation: float | None = None
    initial: Path | None = None
    state: int | None = None
    other_input: Path | None = None
    out: Path | None = None
    plot: Path | None = None
    as_json: bool = False

    def __post_init__(self) -> None:
        named = self.cell_files.keys() | self.samples.keys()
        if self.cell_files.keys() & self.samples.keys():
            raise click.UsageError("--cells and --sample both give the cells; use one of them")
        if None in named and len(named) > 1:
            raise click.UsageError("with several --cells or --sample, name each one's population: E=...")
        if self.correlation is not None and not self.samples:
            raise click.UsageError("--correlation applies to sampled cells; add --sample 1000")
        if self.sheet is not None and not self.cell_files:
            raise click.UsageError("--sheet names a sheet of the workbook in --cells; give that too")
        if self.frequency is not None and "frequency" in self.settings:
            raise click.UsageError("--frequency and --set frequency do the same; use one of them")
        if self.state is not None and self.initial is None:
            raise click.UsageError("--state picks one of the states in --initial; give that too")
        for path, suffixes in (self.out, RESULT_SUFFIXES), (self.plot, PICTURE_SUFFIXES):
            if path is not None:
                check_writable(path, suffixes, self.inputs)

    @property
    def inputs(self) -> list[Path]:
        """The files that are read, and so must not be written."""
        paths = self.origin, *self.cell_files.values(), self.initial, self.other_input
        return [path for path in paths if isinstance(path, Path)]

    @property
    def parameters(self) -> dict[str, Any]:
        """Those that the flags fix."""
        return {**self.settings, **({} if self.frequency is None else {"frequency": self.frequency})}

    @cached_property
    def _source(self) -> ModelSource:
        return ModelSource(self.origin)

    @cached_property
    def _intact(self) -> Model:
        return self._source.build(self.parameters)

    @cached_property
    def target_name(self) -> str:
        """The name of the population that cells make up. Blocking does not change which that is."""
        return cell_population(as_network(self._intact), self.population)

    @property
    def target(self) -> Population:
        """The population that cells make up."""
        return self._population(self.target_name)

    def _population(self, name: str) -> Population:
        network = as_network(self._intact)
        return neurons(network)[cell_population(network, name)]

    @cached_property
    def model(self) -> Model:
        """The model, as the flags change it."""
        return self._after_blocking(self._intact)

    def check_model(self) -> None:
        """Report a fault in the model's file now, and not as a fault of each point of a sweep."""
        self._source.build({})

    def model_at(self, /, **point: Any) -> Model:
        """The model with further parameters changed."""
        model = self._source.build(self.parameters | point)
        return model if "blocked" in point else self._after_blocking(model)

    def _after_blocking(self, model: Model) -> Model:
        if not self.blocked or isinstance(model, Population):
            return model
        return Network(model.populations, [c for c in model.connections if c.target != self.target_name])

    @cached_property
    def _tables(self) -> dict[str | None, Any]:
        """The cells of each flag."""
        tables: dict[str | None, Any] = {
            name: read_cells(path, self.sheet, self._lowest_threshold(name))
            for name, path in self.cell_files.items()
        }
        return tables | {name: self._sample(name, count) for name, count in self.samples.items()}

    def _lowest_threshold(self, name: str | None) -> float:
        target = self._population(name or self.target_name)
        return -np.inf if target.slope else target.reset

    def _sample(self, name: str | None, count: int) -> dict[str, Any]:
        cells, target = sample_cells(count, self.correlation or 0), self._population(name or self.target_name)
        theta = cells["theta"].values
        if not PAPERS_THRESHOLDS[0] <= target.threshold <= PAPERS_THRESHOLDS[1]:
            theta = thresholds_for(target, theta)
        return {"theta": theta, "q": cells["q"].values}

    @property
    def tables(self) -> Any:
        """The one table of cells, or each under its population's name, or None."""
        return self._tables.get(None, self._tables) or None

    @property
    def cells(self) -> dict[str, Any]:
        """The arguments ``cells`` and ``population`` of a computation, where there are cells."""
        if None in self._tables:
            return {"cells": self.tables, "population": self.target_name}
        if self.population is not None and not self.blocked:
            remedy = "the cells name theirs, so leave it out" if self._tables else "add --cells"
            raise click.UsageError(f"--population says which population the cells make up; {remedy}")
        return {"cells": self.tables} if self._tables else {}

    @property
    def start(self) -> dict[str, Any]:
        """The argument ``initial`` of a computation, where there is one."""
        if self.initial is None:
            return {}
        result = read_result(self.initial)
        if "state" not in result.dims:
            if self.state is not None:
                raise click.UsageError(f"--state needs a result of steady-states, and {self.initial} is none")
            return {"initial": result}
        count = result.sizes["state"]
        state = 0 if count == 1 and self.state is None else self.state
        if state not in range(count):
            raise click.UsageError(f"{self.initial} holds the states 0 to {count - 1}; pick one with --state")
        return {"initial": result.isel(state=state)}

    def _with_rows(self, result: xr.Dataset) -> xr.Dataset:
        """Label each cell with its row in its table, or with 0 if it was sampled."""
        if not self.cell_files or "cell" not in result.dims:
            return result
        names = dict.fromkeys(result["cell_population"].values) if None not in self._tables else [None]
        tables = (self._tables[name] for name in names)
        rows = np.concatenate([table.get("row", np.zeros(table["q"].size, int)) for table in tables])
        return result.assign_coords(
            row=("cell", rows, {"units": "1", "long_name": "row of the cell's table"})
        )

    def deliver(self, result: xr.Dataset, panels: Sequence[Panel] = (), text: str = "") -> None:
        """Write, draw and print a result. `panels` and `text` replace the usual picture and table."""
        given = click.get_current_context().obj  # the whole command's warnings, those about its files too
        result = self._with_rows(result).assign_attrs(warnings=as_lines(given))
        if self.out:
            write_result(result, self.out)
        if self.plot:
            draw(panels or panels_of(result), self.plot)
        click.echo(to_json(without_last_state(result)) if self.as_json else text or summary(result))
