"""The entry point, and how the command ends."""

import gc
import io
import sys
import warnings
from typing import Any

import click

from pdm.commands import density, paper, spikes, sweep
from pdm.runtime.imports import hide_dask

BAD_INPUT, INTERRUPTED = 2, 130


class _Commands(click.Group):
    """Turns each warning and each complaint about input into one line on standard error."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            with warnings.catch_warnings():
                warnings.showwarning = _show_warning
                return super().invoke(ctx)
        except BrokenPipeError:
            raise  # click ends quietly when the reader has gone.
        except (ValueError, OSError, MemoryError) as error:
            click.echo(f"Error: {_complaint(error)}", err=True)
            ctx.exit(BAD_INPUT)
        except KeyboardInterrupt:
            click.echo("Interrupted.", err=True)
            ctx.exit(INTERRUPTED)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    click.echo(f"Warning: {' '.join(str(message).split())}", err=True)


def _complaint(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "there is not enough memory; use fewer cells, a shorter duration or a looser --rtol"
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}"
    return str(error)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "show_default": True})
@click.version_option(package_name="popdensity", prog_name="popdensity")
def popdensity() -> None:
    """Firing rates of noisy integrate-and-fire networks, from their population density.

    With no model file, a command takes the network of Ly & Marsat (2018). Time is in ms, and rates
    are in Hz. Start with:

    \b
        popdensity map --plot map.png
    """


for _command in (
    density.map_,
    density.solve,
    density.evolve,
    spikes.simulate,
    spikes.validate,
    paper.fit,
    sweep.sweep,
    paper.reproduce,
):
    popdensity.add_command(_command)


def main() -> None:
    """Run the command as a process of its own."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # Not every console has θ.
    if not any(word.startswith("--scheduler") for word in sys.argv):
        hide_dask()
    # Most objects here are imported code, which the collector would search again and again, and at exit.
    gc.set_threshold(200_000)
    try:
        popdensity()
    finally:
        gc.freeze()
