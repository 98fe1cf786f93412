"""The commands that solve for the density: map, solve and evolve."""

from pathlib import Path
from typing import Any

import click

from pdm.commands import options

# They cover the paper's cells. Thresholds count from the reset, in units of the model's own.
THETA, Q = "0.7:1.4:29", "0.5:1.5:21"


@click.command("map", short_help="Map the mean rate over threshold and input strength.")
@options.model
@options.axis("--theta", f"Thresholds, as START:STOP:COUNT or A,B,C: {THETA} where the model's is 1.")
@options.axis("--q", f"Input strengths: {Q} by default.")
@options.tolerance
@options.method
@options.output
def map_(
    theta: list[float] | None, q: list[float] | None, rtol: float, atol: float, method: str, **shared: Any
) -> None:
    """Map a cell's mean rate over its threshold theta and its input strength q."""
    from pdm.commands.job import Job
    from pdm.rates import rate_map

    job = Job(**shared)
    reset, gap = job.target.reset, job.target.threshold - job.target.reset
    theta = theta or [reset + gap * share for share in options.parse_values(THETA)]
    q = q or options.parse_values(Q)
    result = rate_map(job.model, theta, q, rtol=rtol, atol=atol, method=method, population=job.target_name)
    job.deliver(result)


@click.command(short_help="Find the rates in the steady or periodic state.")
@options.model
@options.cells
@options.tolerance
@options.method
@options.density
@options.output
def solve(rtol: float, atol: float, method: str, density: bool, **shared: Any) -> None:
    """Find the rate of each population, and of any cells, in the steady or periodic state."""
    import pdm.rates as rates
    from pdm.commands.job import Job

    job = Job(**shared)
    result = rates.solve(job.model, **job.cells, rtol=rtol, atol=atol, method=method, density=density)
    job.deliver(result)


@click.command(short_help="Follow the rates through a transient.")
@options.model
@options.cells
@click.option("--duration", type=float, required=True, metavar="MS", help="How long to follow the model.")
@click.option("--initial", type=options.INPUT, help="Go on from the end of an earlier run's .nc result.")
@options.tolerance
@options.density
@options.output
def evolve(
    duration: float, initial: Path | None, rtol: float, atol: float, density: bool, **shared: Any
) -> None:
    """Follow the rates in time, from the steady state under the drive's value at t = 0."""
    from pdm.commands.job import Job
    from pdm.density import transient
    from pdm.files.results import read_result

    job = Job(**shared, other_input=initial)
    start = None if initial is None else read_result(initial)
    result = transient.evolve(
        job.model, duration, **job.cells, initial=start, rtol=rtol, atol=atol, density=density
    )
    job.deliver(result)
