"""Flags that mean the same in every command. Nothing heavy is imported here, so that help is quick."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

Decorator = Callable[[Any], Any]

MOST_VALUES = 10_000_000

INPUT = click.Path(exists=True, dir_okay=False, path_type=Path)
OUTPUT = click.Path(readable=False, path_type=Path)


def together(*decorators: Decorator) -> Decorator:
    """Several options as one decorator, listed in the order given."""

    def decorate(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def parse_values(text: str) -> list[Any]:
    """``START:STOP:COUNT`` as evenly spaced numbers, or ``A,B,C`` as numbers, booleans or words."""
    if ":" not in text:
        words = [word.strip() for word in text.split(",")]
        if not all(words):
            raise click.BadParameter(f"{text!r} lacks a value; write a list such as 1,2,5")
        return [_value(word) for word in words]
    try:
        first, last, number = text.split(":")
        start, stop, count = float(first), float(last), int(number)
    except ValueError:
        raise click.BadParameter(f"{text!r} is not START:STOP:COUNT, such as 5:120:24") from None
    if not math.isfinite(stop - start):
        raise click.BadParameter(f"{text!r} needs finite ends")
    if not (1 if start == stop else 2) <= count <= MOST_VALUES:
        raise click.BadParameter(f"the count in {text!r} must lie between 2 and the limit of {MOST_VALUES:,}")
    # Fifteen digits turn 0.7999999999999999 back into the 0.8 that was meant.
    inner = (float(f"{start + (stop - start) * i / (count - 1):.15g}") for i in range(1, count - 1))
    return [start, *inner, stop][:count]


def _value(word: str) -> Any:
    for kind in int, float:
        try:
            return kind(word)
        except ValueError:
            continue
    return {"true": True, "false": False}.get(word.lower(), word)


def axis(name: str, meaning: str) -> Decorator:
    """An option that takes a range or a list of numbers."""

    def parse(_: click.Context, __: click.Parameter, text: str | None) -> list[float] | None:
        values = None if text is None else parse_values(text)
        if word := next((repr(x) for x in values or () if isinstance(x, str | bool)), None):
            raise click.BadParameter(f"{word} is not a number; write START:STOP:COUNT or A,B,C")
        return values

    return click.option(name, metavar="VALUES", callback=parse, help=meaning)


network = together(
    click.option(
        "--frequency",
        type=float,
        metavar="HZ",
        help="The drive's frequency: 5 by default. In a model file, it replaces that of every sinusoid.",
    ),
    click.option("--blocked", is_flag=True, help="Remove the connections into the cells' population."),
    click.option(
        "--population", metavar="NAME", help="The population of the cells, where several project nowhere."
    ),
)

model = together(click.argument("model_file", metavar="[MODEL.toml]", required=False, type=INPUT), network)

sheet = click.option("--sheet", metavar="NAME", help="The workbook's sheet, where several have the columns.")

cells = together(
    click.option(
        "--cells", "cells_file", type=INPUT, help="A CSV, TSV or xlsx table with columns theta and q."
    ),
    sheet,
    click.option("--sample", type=int, metavar="N", help="Use N cells that differ as the paper's do."),
    click.option(
        "--correlation",
        type=float,
        metavar="R",
        help="The correlation of theta and q in --sample: 0 by default.",
    ),
)

rtol = click.option("--rtol", default=1e-3, help="A mean rate is within atol + rtol * rate.")
tolerance = together(rtol, click.option("--atol", default=1e-3, metavar="HZ", help="See --rtol."))

method = click.option(
    "--method",
    type=click.Choice(["density", "frozen"]),
    default="density",
    help="Solve the density equations, or use the rough frozen-noise formula.",
)

density = click.option("--density", is_flag=True, help="Also give the density in (v, eta).")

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
