"""The commands for what comes after the rate: intervals, spectrum, response and steady-states."""

from typing import Any

import click

from pdm.commands import options

FREQUENCIES = "1:1000:31:log"

frequencies = options.axis(
    "--frequency",
    "--frequencies",
    "frequencies",
    meaning="The frequencies (Hz), as START:STOP:COUNT, START:STOP:COUNT:log or A,B,C.",
    default=FREQUENCIES,
)


@click.command(short_help="Find how regular the firing is.")
@options.constant_model
@options.population
@options.cells
@options.initial
@options.solver
@options.output
def intervals(**shared: Any) -> None:
    """Find the density, CV and serial correlation of the intervals between spikes, under constant drives."""
    import pdm.linear_response as linear_response
    from pdm.commands.job import Job

    solving, job = options.take_solver(shared), Job(**shared)
    job.deliver(linear_response.intervals(job.model, **job.cells, **job.start, **solving))


@click.command(short_help="Find the spectra of a cell and of its population.")
@options.constant_model
@frequencies
@options.population
@options.cells
@options.initial
@options.solver
@options.output
def spectrum(frequencies: list[float], **shared: Any) -> None:
    """Find the power spectra of a cell's spike train and of its population's, under constant drives."""
    import pdm.linear_response as linear_response
    from pdm.commands.job import Job

    solving, job = options.take_solver(shared), Job(**shared)
    job.deliver(linear_response.spectrum(job.model, frequencies, **job.cells, **job.start, **solving))


@click.command(short_help="Find the gain and phase for a small sinusoid.")
@options.constant_model
@frequencies
@click.option("--population", metavar="NAME", help="Whose drive, or Poisson rate, the sinusoid is added to.")
@options.initial
@options.solver
@options.output
def response(frequencies: list[float], population: str | None, **shared: Any) -> None:
    """Find the gain and phase of every population's rate, for a small sinusoid added to a constant drive."""
    import pdm.linear_response as linear_response
    from pdm.commands.job import Job

    solving, job = options.take_solver(shared), Job(**shared)
    job.deliver(
        linear_response.response(job.model, frequencies, population=population, **job.start, **solving)
    )


@click.command("steady-states", short_help="Find all steady states, and which are stable.")
@options.constant_model
@options.population
@options.cells
@options.solver
@options.output
def steady_states(**shared: Any) -> None:
    """Find the steady states under constant drives, unstable ones too, each with its leading eigenvalue.

    The other commands start from one of them with --initial FILE --state K.
    """
    import pdm.linear_response as linear_response
    from pdm.commands.job import Job

    solving, job = options.take_solver(shared), Job(**shared)
    job.deliver(linear_response.steady_states(job.model, **job.cells, **solving))
