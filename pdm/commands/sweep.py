"""The command that sweeps parameters."""

from __future__ import annotations

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from pdm.commands import options
from pdm.commands.responses import FREQUENCIES

if TYPE_CHECKING:
    from pdm.commands.job import Job

CONNECTION_TIMEOUT = 10  # s
FAILED_POINTS = 3  # the exit status under --strict


def _grid(_: click.Context, __: click.Parameter, texts: Sequence[str]) -> dict[str, list[Any]]:
    return options.assignments(texts, "NAME=VALUES, such as frequency=5:120:24")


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
@click.option(
    "--compute",
    type=click.Choice(["solve", "evolve", "intervals", "spectrum", "response", "steady-states"]),
    default="solve",
    help="The command whose result each point gets.",
)
@options.axis("--frequencies", meaning=f"Those of a spectrum or response (Hz): {FREQUENCIES} by default.")
@click.option("--duration", type=float, metavar="MS", help="How long to follow each point, for evolve.")
@options.initial
@options.cells
@options.solver
@options.method
@click.option(
    "--store",
    type=options.OUTPUT,
    metavar="FILE",
    help="Keep finished points here. By default they go beside --out until that is written.",
)
@click.option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster with this scheduler.")
@click.option("--strict", is_flag=True, help="If any point fails, write the result and exit with status 3.")
@options.output
@click.pass_context
def sweep(
    ctx: click.Context,
    vary: dict[str, list[Any]],
    compute: str,
    frequencies: list[float] | None,
    duration: float | None,
    store: Path | None,
    scheduler: str | None,
    strict: bool,
    method: str,
    **shared: Any,
) -> None:
    """Solve a model at every point of a grid. After an interruption, the same command does the rest."""
    from pdm.commands.job import Job
    from pdm.sweeps import sweep as sweeps

    solving, job = options.take_solver(shared), Job(**shared)
    if fixed := next((name for name in vary if name in job.parameters), None):
        flag = "--set" if fixed in job.settings else "--frequency"
        raise click.UsageError(f"{flag} fixes what --vary {fixed} varies; use one of them")
    if "rate" in vary and job.origin != "zerlaut":
        raise click.UsageError("a rate belongs to one Poisson source; name it, as in populations.X.rate=5,10")
    if store and any(path and path.resolve() == store.resolve() for path in (job.out, job.plot)):
        raise click.UsageError(f"{store} cannot be both the store and an output; rename one")
    scratch = job.out.with_name(f"{job.out.name}.store") if job.out and not store else None
    job.check_model()
    solving |= _arguments(job, compute, method, frequencies, duration)
    with _cluster(scheduler) as executor:
        result = sweeps.sweep(job.model_at, vary, executor=executor, store=store or scratch, **solving)
    job.deliver(result)
    if scratch:
        with suppress(OSError):  # Another run of the same sweep may have removed it, or have it open.
            scratch.unlink()
    if strict and any(result["failure"].values.flat):
        ctx.exit(FAILED_POINTS)


def _arguments(
    job: Job, compute: str, method: str, frequencies: list[float] | None, duration: float | None
) -> dict[str, Any]:
    """The arguments that only some computations take."""
    has_cells = compute != "response"
    has_frequencies = compute in ("spectrum", "response")
    for flag, misplaced in {
        "--method": method != "density" and compute != "solve",
        "--cells or --sample": (job.cell_files or job.samples) and not has_cells,
        "--frequencies": frequencies and not has_frequencies,
        "--duration": duration is not None and compute != "evolve",
        "--initial": job.initial and compute != "evolve",
    }.items():
        if misplaced:
            raise click.UsageError(f"{flag} does not apply to --compute {compute}; leave it out")
    if has_frequencies and job.frequency is not None:
        raise click.UsageError(f"--frequency is a drive's; give those of the {compute} with --frequencies")
    arguments: dict[str, Any] = {"compute": compute.replace("-", "_"), **(job.cells if has_cells else {})}
    if has_frequencies:
        arguments["frequency"] = frequencies or options.parse_values(FREQUENCIES)
    if compute == "evolve":
        if duration is None:
            raise click.UsageError("--compute evolve needs --duration, in ms")
        arguments |= {"duration": duration, **job.start}
    if compute == "response":
        arguments["population"] = job.population
    return arguments | ({"method": method} if compute == "solve" else {})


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
