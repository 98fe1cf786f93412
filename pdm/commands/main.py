"""The entry point, and how the command ends."""

import gc
import io
import os
import re
import sys
import threading
import traceback
import warnings
from typing import Any

import click

from pdm.commands import density, options, paper, responses, spikes, sweep
from pdm.model.errors import as_lines, is_refusal, recorded_warnings
from pdm.runtime.imports import hide_dask

BAD_INPUT = 2
BREAKDOWN = 4
INTERRUPTED = 130
THREAD_PATIENCE = 0.3  # s

# The remedies in messages are spelt for Python.
_AS_FLAGS = {
    "with population=": "with --population",
    "initial=": "--initial",
    "density=True": "--density",
    'method="density"': "--method density",
    "spike_noise=False": "--no-spike-noise",
    "spike_noise=True": "--spike-noise",
    'spike_noise="full"': "--full-spike-noise",
    "steady_states": "steady-states",
    "spiking.simulate": "popdensity simulate",
}


class _Commands(click.Group):
    """Turns each warning and each error into one line on standard error."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def get_command(self, ctx: click.Context, name: str) -> click.Command | None:
        return super().get_command(ctx, name.replace("_", "-"))  # as the function is spelt

    def invoke(self, ctx: click.Context) -> Any:
        try:
            with warnings.catch_warnings(), recorded_warnings() as ctx.obj:
                warnings.showwarning = _show_warning
                return super().invoke(ctx)
        except (BrokenPipeError, click.ClickException, click.Abort, click.exceptions.Exit):
            raise  # click deals with these, and ends quietly when the reader has gone.
        except Exception as error:
            is_bad_input = is_refusal(error) or isinstance(error, OSError | MemoryError)
            click.echo(f"Error: {_complaint(error) if is_bad_input else _breakdown(error)}", err=True)
            ctx.exit(BAD_INPUT if is_bad_input else BREAKDOWN)
        except KeyboardInterrupt:
            click.echo("Interrupted.", err=True)
            ctx.exit(INTERRUPTED)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    click.echo(f"Warning: {_with_flags(' '.join(str(message).split()))}", err=True)


def _complaint(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "there is not enough memory; use fewer cells, a shorter duration or a looser --rtol"
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}"
    return _with_flags(str(error))


def _breakdown(error: Exception) -> str:
    place = traceback.extract_tb(error.__traceback__)[-1]
    return (
        f"the computation broke down in {place.name}, line {place.lineno} ({as_lines([error])}). That is a "
        "fault of popdensity's: please report it with the model, and try nearby parameters or another --rtol"
    )


def _with_flags(message: str) -> str:
    return re.sub(rf"(?<= )({'|'.join(_AS_FLAGS)})(?!\.?\w)", lambda found: _AS_FLAGS[found[0]], message)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "show_default": True})
@click.version_option(package_name="popdensity", prog_name="popdensity")
def popdensity() -> None:
    """Firing rates of noisy integrate-and-fire networks, from their population density.

    A model is a TOML file or a published network: brunel, cuba, microcircuit, zerlaut, or by default that of
    Ly & Marsat (2018). Time is in ms, and rates are in Hz. Start with:

    \b
        popdensity map --plot map.png
        popdensity solve brunel --set g=5 --set eta=2
    """


for _command in (
    density.map_,
    density.solve,
    density.evolve,
    responses.intervals,
    responses.spectrum,
    responses.response,
    responses.steady_states,
    spikes.simulate,
    spikes.validate,
    paper.fit,
    sweep.sweep,
    paper.reproduce,
):
    if any(parameter.name == "origin" for parameter in _command.params):
        _command.epilog = options.MODEL_HELP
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
    except SystemExit as ending:
        if ending.code == INTERRUPTED:
            _leave_busy_threads()
        raise
    finally:
        gc.freeze()


def _leave_busy_threads() -> None:
    """Python's exit would wait for a thread that is compiling, which may take several seconds."""
    for thread in threading.enumerate():
        if thread.is_alive() and not thread.daemon and thread is not threading.current_thread():
            thread.join(THREAD_PATIENCE)
            if thread.is_alive():
                sys.stdout.flush()
                os._exit(INTERRUPTED)
