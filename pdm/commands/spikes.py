"""The commands that run spiking cells: simulate and validate."""

from typing import Any

import click

from pdm.commands import options

DISAGREEMENT = 1
# A CSV file holds the rates, in columns that scripts rely on.
NOT_IN_CSV = "cv", "serial_correlation", "gain", "phase"


@click.command(short_help="Run a model as a network of spiking cells.")
@options.model
@options.cells
@options.run
@options.initial
@click.option("--spikes", is_flag=True, help="Also give the spike times, and draw a raster.")
@options.output
def simulate(duration: float, seed: int | None, dt: float, spikes: bool, **shared: Any) -> None:
    """Run a model as a network of spiking cells, and give its rates with their standard errors."""
    from pdm.commands.job import Job
    from spiking import simulation

    job = Job(**shared)
    result = simulation.simulate(
        job.model, duration, **job.cells, **job.start, seed=seed, dt=dt, spikes=spikes
    )
    if job.out and job.out.suffix.lower() == ".csv":
        result = result.drop_vars([n + end for n in NOT_IN_CSV for end in ("", "_error")], errors="ignore")
    job.deliver(result)


@click.command(short_help="Check the density solution against spikes.")
@options.model
@options.cells
@options.run
@options.rtol
@options.spike_noise
@options.output
@click.pass_context
def validate(ctx: click.Context, duration: float, seed: int | None, dt: float, **shared: Any) -> None:
    """Check the density solution against two spiking runs.

    In one, the cells get the solver's mean field; if it disagrees, the exit status is 1. The other is the
    full network, whose gap to the solver is no fault. That gap is given with and without spike noise.
    """
    from pdm.analysis import validate as analysis
    from pdm.commands.job import Job
    from pdm.commands.validation import as_result, panels, report

    solver = options.take_solver(shared)
    job = Job(**shared)
    validation = analysis.validate(job.model, duration, **job.cells, seed=seed, dt=dt, **solver)
    result = as_result(validation)
    job.deliver(result, panels(validation), report(validation))
    if not result["agrees"]:
        ctx.exit(DISAGREEMENT)
