"""What the shared flags ask for: a model, its cells, and where the result goes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from pdm.commands.pictures import Panel, draw, panels_of
from pdm.commands.summary import summary
from pdm.files.model_file import load_model
from pdm.files.output import PICTURE_SUFFIXES, check_writable
from pdm.files.results import RESULT_SUFFIXES, to_json, write_result
from pdm.files.table import read_cells
from pdm.model.cells import cell_population
from pdm.model.network import Model, Network, Population, as_network
from pdm.model.parameters import with_parameters
from pdm.model.sampling import sample_cells
from pdm.networks.ell import ell_network

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True)
class Job:
    """The shared flags. Making one checks them, so that a bad path is reported before any work."""

    model_file: Path | None = None
    frequency: float | None = None
    blocked: bool = False
    population: str | None = None
    cells_file: Path | None = None
    sheet: str | None = None
    sample: int | None = None
    correlation: float | None = None
    other_input: Path | None = None
    out: Path | None = None
    plot: Path | None = None
    as_json: bool = False

    def __post_init__(self) -> None:
        if self.cells_file and self.sample is not None:
            raise click.UsageError("--cells and --sample both give the cells; use one of them")
        if self.correlation is not None and self.sample is None:
            raise click.UsageError("--correlation applies to sampled cells; add --sample 1000")
        if self.sheet is not None and self.cells_file is None:
            raise click.UsageError("--sheet names a sheet of the workbook in --cells; give that too")
        for path, suffixes in (self.out, RESULT_SUFFIXES), (self.plot, PICTURE_SUFFIXES):
            if path is not None:
                check_writable(path, suffixes, self.inputs)

    @property
    def inputs(self) -> list[Path]:
        """The files that are read, and so must not be written."""
        return [path for path in (self.model_file, self.cells_file, self.other_input) if path]

    @cached_property
    def _intact(self) -> Model:
        if self.model_file is None:
            return ell_network() if self.frequency is None else ell_network(self.frequency)
        model = load_model(self.model_file)
        return model if self.frequency is None else with_parameters(model, {"frequency": self.frequency})

    @cached_property
    def target_name(self) -> str:
        """The name of the population that cells make up. Blocking does not change which that is."""
        return cell_population(as_network(self._intact), self.population)

    @property
    def target(self) -> Population:
        """The population that cells make up."""
        return as_network(self._intact).populations[self.target_name]

    @cached_property
    def model(self) -> Model:
        """The model, as the flags change it."""
        if not self.blocked or isinstance(self._intact, Population):
            return self._intact
        kept = [
            connection for connection in self._intact.connections if connection.target != self.target_name
        ]
        return Network(self._intact.populations, kept)

    @cached_property
    def cells(self) -> dict[str, Any]:
        """The arguments ``cells`` and ``population`` of a computation, where there are cells."""
        if self.cells_file:
            cells: Any = read_cells(self.cells_file, self.sheet, self.target.reset)
        elif self.sample is not None:
            cells = sample_cells(self.sample, self.correlation or 0)
        elif self.population is not None and not self.blocked:
            raise click.UsageError("--population says which population the cells make up; add --cells")
        else:
            return {}
        return {"cells": cells, "population": self.target_name}

    def deliver(self, result: xr.Dataset, panels: Sequence[Panel] = (), text: str = "") -> None:
        """Write, draw and print a result. `panels` and `text` replace the usual picture and table."""
        if self.out:
            write_result(result, self.out)
        if self.plot:
            draw(panels or panels_of(result), self.plot)
        click.echo(to_json(result) if self.as_json else text or summary(result))
