"""The commands that ask the paper's questions: fit and reproduce."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from pdm.commands import options

if TYPE_CHECKING:
    import xarray as xr


def _origins(ctx: click.Context, argument: click.Parameter, texts: tuple[str, ...]) -> list[Path | str]:
    return [options.model_origin(ctx, argument, text) for text in texts]


@click.command(short_help="Fit the correlation of theta and q to recorded rates.", epilog=options.MODEL_HELP)
@click.argument("files", metavar="[MODEL] RATES", nargs=-1, required=True, callback=_origins)
@click.option(
    "--column",
    default="rate",
    metavar="NAME",
    help="The column of rates, in Hz. Of several with one name, NAME#2 is the second.",
)
@options.sheet
@options.network
@options.spike_noise
@options.output
def fit(files: list[Path | str], column: str, sheet: str | None, **shared: Any) -> None:
    """Find the correlation of theta and q at which the model's rates spread as the recorded ones do.

    RATES is a CSV, TSV or xlsx table with a row for each cell.
    """
    from pdm.analysis.fit import calibrate
    from pdm.commands.job import Job
    from pdm.commands.pictures import fitted_spread
    from pdm.files.table import read_rates

    origin, rates_file = _model_and_table(files)
    solving, job = options.take_solver(shared), Job(origin, other_input=rates_file, **shared)
    rates = read_rates(rates_file, column, sheet)
    calibration, sd = calibrate(job.model, rates, population=job.target_name, **solving)
    result = calibration.fit(sd)
    job.deliver(
        result, [partial(fitted_spread, result, calibration.spread)], _fit_summary(result, rates.size)
    )


def _model_and_table(files: list[Path | str]) -> tuple[Path | str, Path]:
    """The model and the table, given in either order."""
    tables = [
        each
        for each in files
        if isinstance(each, Path) and each.suffix.lower() not in (".toml", ".nc", ".json")
    ]
    models = [each for each in files if each not in tables] or [options.NETWORKS[0]]
    if len(tables) != 1 or len(models) != 1:
        raise click.UsageError("fit takes one table of rates, and at most one model")
    return models[0], tables[0]


def _fit_summary(result: xr.Dataset, count: int) -> str:
    from pdm.commands.summary import aligned

    def shown(name: str) -> str:
        return f"{result[name].item():.3f}"

    return aligned(
        [
            ["correlation", shown("correlation")],
            ["95% interval", f"{shown('low')} to {shown('high')}"],
            [f"SD of the {count} recorded rates (Hz)", shown("observed_sd")],
            ["SD that the model can reach (Hz)", f"{shown('model_sd_low')} to {shown('model_sd_high')}"],
        ]
    )


@click.command(short_help="Draw the paper's figures, and compare its values with ours.")
@click.option(
    "--out",
    required=True,
    metavar="DIR",
    type=click.Path(file_okay=False, path_type=Path),
    help="The folder to write to. It is made if need be.",
)
@click.option(
    "--data",
    metavar="DIR",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    help="The authors' data, to overlay their recordings and use their connectivity.",
)
@click.option("--json", "as_json", is_flag=True, help="Print the files written as one JSON object.")
def reproduce(out: Path, data: Path | None, as_json: bool) -> None:
    """Draw the model's figures of Ly & Marsat (2018), and tabulate their values beside ours."""
    import json

    from pdm.paper import reproduce as paper

    files = [str(path) for path in paper.reproduce(out, data)]
    click.echo(json.dumps({"files": files}) if as_json else "\n".join(files))
