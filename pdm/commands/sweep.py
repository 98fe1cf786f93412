"""The command that sweeps parameters."""

from __future__ import annotations

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from pdm.commands import options

if TYPE_CHECKING:
    from pdm.commands.job import Job
    from pdm.model.network import Model

CONNECTION_TIMEOUT = 10  # s


def _grid(_: click.Context, __: click.Parameter, texts: Sequence[str]) -> dict[str, list[Any]]:
    grid = {}
    for text in texts:
        name, _equals, values = (part.strip() for part in text.rpartition("="))
        if not name:
            raise click.BadParameter(f"{text!r} is not NAME=VALUES, such as frequency=5:120:24")
        if name in grid:
            raise click.BadParameter(f"{name} is varied twice; give all its values at once, as A,B,C")
        grid[name] = options.parse_values(values)
    return grid


@click.command(short_help="Solve a model over a grid of parameters.")
@options.model
@click.option(
    "--vary",
    metavar="NAME=VALUES",
    multiple=True,
    required=True,
    callback=_grid,
    help="A parameter, such as frequency or populations.E.sigma, and its values as START:STOP:COUNT or "
    "A,B,C. Repeat the flag for a grid.",
)
@options.cells
@options.tolerance
@options.method
@click.option(
    "--store",
    type=options.OUTPUT,
    metavar="FILE",
    help="Keep finished points here. By default they go beside --out until that is written.",
)
@click.option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster with this scheduler.")
@options.output
def sweep(
    vary: dict[str, list[Any]],
    store: Path | None,
    scheduler: str | None,
    rtol: float,
    atol: float,
    method: str,
    **shared: Any,
) -> None:
    """Solve a model at every point of a grid. After an interruption, the same command does the rest."""
    from pdm.commands.job import Job
    from pdm.sweeps import sweep as sweeps

    job = Job(**shared)
    if "frequency" in vary and job.frequency is not None:
        raise click.UsageError("--frequency fixes what --vary frequency varies; use one of them")
    if store and any(path and path.resolve() == store.resolve() for path in (job.out, job.plot)):
        raise click.UsageError(f"{store} cannot be both the store and an output; rename one")
    scratch = job.out.with_name(f"{job.out.name}.store") if job.out and not store else None
    solving = {**job.cells, "rtol": rtol, "atol": atol, "method": method}
    build = partial(_model_at, job, job.model)
    with _cluster(scheduler) as executor:
        result = sweeps.sweep(build, vary, executor=executor, store=store or scratch, **solving)
    job.deliver(result)
    if scratch:
        scratch.unlink(missing_ok=True)


def _model_at(job: Job, model: Model, /, **point: Any) -> Model:
    """The paper's drive changes in strength with its frequency, so its network is made afresh."""
    from pdm.model.parameters import with_parameters
    from pdm.networks.ell import ell_network

    if job.model_file:
        return with_parameters(model, point)
    fixed: dict[str, Any] = {} if job.frequency is None else {"frequency": job.frequency}
    return ell_network(**fixed | {"blocked": job.blocked} | point)


@contextmanager
def _cluster(address: str | None) -> Iterator[Any]:
    """A client of the Dask scheduler at an address, if one is given."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise ValueError("--scheduler needs Dask; install it with: pip install 'popdensity[dask]'") from None
    try:
        client = Client(address, timeout=CONNECTION_TIMEOUT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"no Dask scheduler answers at {address} ({error}); check the address") from None
    logging.disable(logging.ERROR)  # Dask logs tracebacks for a lost scheduler, which the sweep reports.
    try:
        with client:
            if not client.nthreads():
                click.echo(f"The scheduler at {address} has no workers yet; waiting for one.", err=True)
            yield client
    finally:
        logging.disable(logging.NOTSET)
