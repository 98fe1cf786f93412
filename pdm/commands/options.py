"""Flags that mean the same in every command. Nothing heavy is imported here, so that help is quick."""

import math
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import click

Decorator = Callable[[Any], Any]

MOST_VALUES = 10_000_000

INPUT = click.Path(exists=True, dir_okay=False, path_type=Path)
OUTPUT = click.Path(readable=False, path_type=Path)

NETWORKS = "ell", "brunel", "cuba", "microcircuit", "zerlaut"
MODEL_HELP = f"MODEL is a .toml file, a stored result, or a published network: {', '.join(NETWORKS)}."


def together(*decorators: Decorator) -> Decorator:
    """Several options as one decorator, listed in the order given."""

    def decorate(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def parse_values(text: str) -> list[Any]:
    """``START:STOP:COUNT`` as evenly spaced numbers, or ``A,B,C`` as numbers, booleans or words.

    A range that ends in ``:log`` is even in its logarithm.
    """
    if ":" not in text:
        words = [word.strip() for word in text.split(",")]
        if not all(words):
            raise click.BadParameter(f"{text!r} lacks a value; write a list such as 1,2,5")
        return [_value(word) for word in words]
    try:
        first, last, number = text.removesuffix(":log").split(":")
        start, stop, count = float(first), float(last), int(number)
    except ValueError:
        raise click.BadParameter(f"{text!r} is not START:STOP:COUNT, such as 5:120:24") from None
    if not math.isfinite(stop - start):
        raise click.BadParameter(f"{text!r} needs finite ends")
    if not (1 if start == stop else 2) <= count <= MOST_VALUES:
        raise click.BadParameter(f"the count in {text!r} must lie between 2 and the limit of {MOST_VALUES:,}")
    if not text.endswith(":log"):
        inner = _between(start, stop, count)
    elif min(start, stop) > 0:
        inner = [10**exponent for exponent in _between(math.log10(start), math.log10(stop), count)]
    else:
        raise click.BadParameter(f"{text!r} needs ends above 0, to be even in its logarithm")
    # Fifteen digits turn 0.7999999999999999 back into the 0.8 that was meant.
    return [start, *(float(f"{value:.15g}") for value in inner), stop][:count]


def _between(start: float, stop: float, count: int) -> list[float]:
    return [start + (stop - start) * i / (count - 1) for i in range(1, count - 1)]


def _value(word: str) -> Any:
    for kind in int, float:
        try:
            return kind(word)
        except ValueError:
            continue
    return {"true": True, "false": False}.get(word.lower(), word)


def axis(*names: str, meaning: str, default: str | None = None) -> Decorator:
    """An option that takes a range or a list of numbers."""

    def parse(_: click.Context, __: click.Parameter, text: str | None) -> list[float] | None:
        values = None if text is None else parse_values(text)
        if word := next((repr(x) for x in values or () if isinstance(x, str | bool)), None):
            raise click.BadParameter(f"{word} is not a number; write START:STOP:COUNT or A,B,C")
        return values

    return click.option(*names, metavar="VALUES", default=default, callback=parse, help=meaning)


def assignments(texts: Sequence[str], example: str) -> dict[str, list[Any]]:
    """Each ``NAME=VALUES`` as a name and its values."""
    values = {}
    for text in texts:
        name, _, listed = (part.strip() for part in text.rpartition("="))
        if not name:
            raise click.BadParameter(f"{text!r} is not {example}")
        if name in values:
            raise click.BadParameter(f"{name} is given twice; give it once")
        values[name] = parse_values(listed)
    return values


def _settings(_: click.Context, __: click.Parameter, texts: Sequence[str]) -> dict[str, Any]:
    settings = assignments(texts, "NAME=VALUE, such as sigma=0.8")
    if several := [name for name, values in settings.items() if len(values) > 1]:
        raise click.BadParameter(f"{several[0]} takes one value here; for several, use sweep --vary")
    return {name: values[0] for name, values in settings.items()}


def _by_population(kind: click.ParamType) -> Callable[..., dict[str | None, Any]]:
    """Parses each ``VALUE`` or ``POPULATION=VALUE`` of a repeated flag."""

    def parse(ctx: click.Context, option: click.Parameter, texts: Sequence[str]) -> dict[str | None, Any]:
        values: dict[str | None, Any] = {}
        for text in texts:
            name, equals, value = text.partition("=")
            if not (name and equals) or (kind is INPUT and _exists(text)):
                values[None] = kind.convert(text, option, ctx)
            elif name in values:
                raise click.BadParameter(f"the cells of {name} are given twice; give them once")
            else:
                values[name] = kind.convert(value, option, ctx)
        return values

    return parse


def _exists(path: str) -> bool:
    """Unlike `Path.exists`, this takes a name that is too long for one of no file."""
    return os.access(path, os.F_OK)


def model_origin(ctx: click.Context, argument: click.Parameter | None, text: str | None) -> Path | str:
    """A file, or else the name of a published network."""
    if text is None:
        return NETWORKS[0]
    name = text.lower().removesuffix("_network")
    if name in NETWORKS and not Path(text).is_file():
        return name
    if not _exists(text):
        raise click.BadParameter(f"there is no file {text!r}, and the networks are {', '.join(NETWORKS)}")
    return Path(os.fsdecode(INPUT.convert(text, argument, ctx)))


settings = click.option(
    "--set",
    "settings",
    metavar="NAME=VALUE",
    multiple=True,
    callback=_settings,
    help="Change a parameter, such as sigma, populations.E.sigma or brunel's g. Repeat it for several.",
)

population = click.option(
    "--population", metavar="NAME", help="The cells' population, where several could be."
)

network = together(
    settings,
    click.option(
        "--frequency",
        type=float,
        metavar="HZ",
        help="The drive's frequency: 5 by default. In a model file, it replaces that of every sinusoid.",
    ),
    click.option("--blocked", is_flag=True, help="Remove the connections into the cells' population."),
    population,
)

model = together(click.argument("origin", metavar="[MODEL]", required=False, callback=model_origin), network)
# The paper's network is no default where the drives must be constant.
constant_model = together(click.argument("origin", metavar="MODEL", callback=model_origin), settings)

sheet = click.option("--sheet", metavar="NAME", help="The workbook's sheet, where several have the columns.")

cells = together(
    click.option(
        "--cells",
        "cell_files",
        metavar="[POPULATION=]FILE",
        multiple=True,
        callback=_by_population(INPUT),
        help="A CSV, TSV or xlsx table with columns theta and q. Repeat it for several populations.",
    ),
    sheet,
    click.option(
        "--sample",
        "samples",
        metavar="[POPULATION=]N",
        multiple=True,
        callback=_by_population(click.INT),
        help="Use N cells that differ as the paper's do. Repeat it for several populations.",
    ),
    click.option(
        "--correlation",
        type=float,
        metavar="R",
        help="The correlation of theta and q in --sample: 0 by default.",
    ),
)


def _note_full(ctx: click.Context, param: click.Parameter, value: bool) -> None:
    ctx.meta["full_spike_noise"] = value


def _or_full(ctx: click.Context, param: click.Parameter, value: bool | None) -> bool | str | None:
    if not ctx.meta["full_spike_noise"]:
        return value
    if value is False:
        raise click.UsageError("--full-spike-noise and --no-spike-noise contradict each other; give one")
    return "full"


spike_noise = together(
    click.option(
        "--spike-noise/--no-spike-noise",
        default=None,
        callback=_or_full,
        help="Count the noise of all input spikes, or of none. By default it counts for Synapses alone.",
    ),
    click.option(
        "--full-spike-noise",
        is_flag=True,
        is_eager=True,
        expose_value=False,
        callback=_note_full,
        help="Count it for all, with true jumps and with the regularity and the rhythms of the sources.",
    ),
)

rtol = click.option("--rtol", default=1e-3, help="A mean rate is within atol + rtol * rate.")
tolerance = together(rtol, click.option("--atol", default=1e-3, metavar="HZ", help="See --rtol."))
# What every solve takes.
solver = together(tolerance, spike_noise)

method = click.option(
    "--method",
    type=click.Choice(["density", "frozen"]),
    default="density",
    help="Solve the density equations, or use the rough frozen-noise formula.",
)

density = click.option("--density", is_flag=True, help="Also give the density in (v, eta).")

initial = together(
    click.option("--initial", type=INPUT, help="Start from an earlier .nc or .json result."),
    click.option(
        "--state", type=int, metavar="K", help="Which state of --initial, if steady-states wrote it."
    ),
)

run = together(
    click.option("--duration", default=10_000.0, metavar="MS", help="How long to simulate, after a warm-up."),
    click.option("--seed", type=int, help="Repeat a run exactly. By default one is drawn, and reported."),
    click.option("--dt", default=0.1, metavar="MS", help="The time step."),
)

output = together(
    click.option("--out", type=OUTPUT, metavar="FILE", help="Write the result as .nc, .csv or .json."),
    click.option("--plot", type=OUTPUT, metavar="FILE", help="Draw the result as .png, .pdf, .svg or .jpg."),
    click.option("--json", "as_json", is_flag=True, help="Print one JSON object instead of a table."),
)


def take_solver(flags: dict[str, Any]) -> dict[str, Any]:
    """Take out the flags of `solver`, as arguments for a computation."""
    taken = {name: flags.pop(name, None) for name in ("rtol", "atol", "spike_noise")}
    return {name: value for name, value in taken.items() if value is not None}
