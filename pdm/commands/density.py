"""The commands that solve for the density: map, solve and evolve."""

from typing import Any

import click

from pdm.commands import options

# They cover the paper's cells. Thresholds count from the reset, in units of the model's own.
THETA, Q = "0.7:1.4:29", "0.5:1.5:21"


@click.command("map", short_help="Map the mean rate over threshold and input strength.")
@options.model
@options.axis("--theta", meaning=f"Thresholds, as START:STOP:COUNT or A,B,C: {THETA} where the model's is 1.")
@options.axis("--q", meaning=f"Input strengths: {Q} by default.")
@options.cells
@options.solver
@options.method
@options.output
def map_(theta: list[float] | None, q: list[float] | None, method: str, **shared: Any) -> None:
    """Map a cell's mean rate over its threshold theta and its input strength q.

    The cell gets its population's input, and projects nowhere. Any --cells or --sample make up the network.
    """
    from pdm.commands.job import Job, thresholds_for
    from pdm.rates import rate_map

    solving, job = options.take_solver(shared), Job(**shared)
    theta = theta or thresholds_for(job.target, options.parse_values(THETA)).tolist()
    q = q or options.parse_values(Q)
    job.deliver(
        rate_map(job.model, theta, q, method=method, population=job.target_name, cells=job.tables, **solving)
    )


@click.command(short_help="Find the rates in the steady or periodic state.")
@options.model
@options.cells
@options.initial
@options.solver
@options.method
@options.density
@options.output
def solve(method: str, density: bool, **shared: Any) -> None:
    """Find the rate of each population, and of any cells, in the steady or periodic state."""
    import pdm.rates as rates
    from pdm.commands.job import Job

    solving, job = options.take_solver(shared), Job(**shared)
    job.deliver(rates.solve(job.model, **job.cells, **job.start, method=method, density=density, **solving))


@click.command(short_help="Follow the rates through a transient.")
@options.model
@options.cells
@click.option("--duration", type=float, required=True, metavar="MS", help="How long to follow the model.")
@options.initial
@options.solver
@options.density
@options.output
def evolve(duration: float, density: bool, **shared: Any) -> None:
    """Follow the rates in time, from the steady state under the drive's value at t = 0, or from --initial."""
    from pdm.commands.job import Job
    from pdm.density import transient

    solving, job = options.take_solver(shared), Job(**shared)
    job.deliver(transient.evolve(job.model, duration, **job.cells, **job.start, density=density, **solving))
