"""The comparison and the figures' curves, as text and as tables."""

import math
from collections.abc import Iterable, Sequence

import pandas as pd

from pdm.paper import comparison
from pdm.paper.comparison import Value
from pdm.paper.results import SEED, Results

MARKDOWN = """\
# Ly & Marsat (2018) beside popdensity

Our spiking runs last {seconds:g} s, with seed {seed}. The tuned networks use {wiring}.

## The authors' simulations

A rate agrees if the density solution is within {rate_margin:.0%} of the authors' value, and a correlation
if it is within {correlation_margin:g}.

The density equations are the limit of many weak inputs and of endless counting. A spiking network with
40 inputs to a cell fires a little faster, and its counted rates spread a little more. The column
"with spike noise" is the density solution that counts the randomness of those inputs.

{model}

## The recordings

A value agrees if the density solution lies in the 95% interval that the few recorded cells leave open:
Student's for a mean, and χ² for an SD. The paper does not claim to fit the blocked condition.

{recorded}

## Statements in the paper

"Comparable" is taken as within a factor of {comparable:g}.

{claims}
"""


def comparison_text(results: Results) -> str:
    """The whole comparison, in Markdown."""
    claims = [
        [claim.statement, claim.finding, "supported" if claim.agrees else "**not supported**"]
        for claim in comparison.claims(results)
    ]
    return MARKDOWN.format(
        rate_margin=comparison.RATE_MARGIN,
        correlation_margin=comparison.CORRELATION_MARGIN,
        comparable=comparison.COMPARABLE,
        seconds=results.effort.duration / 1000,
        seed=SEED,
        wiring="the connectivity in the data folder"
        if results.from_data
        else "a fresh draw from the paper's rules",
        model=_values(comparison.model_values(results)),
        recorded=_values(comparison.recorded_values(results)),
        claims=_markdown(["the paper says", "we find", "verdict"], claims),
    )


def _values(values: Iterable[Value]) -> str:
    rows = [
        [
            value.quantity + (" (Hz)" if value.units == "Hz" else ""),
            f"{value.paper:.4g}"
            + ("" if math.isnan(value.low) else f" ({value.low:.3g} to {value.high:.3g})"),
            *(
                "–" if math.isnan(each) else f"{each:.2f}"
                for each in (value.density, value.spike_noise, value.spiking)
            ),
            _difference(value),
            "agrees" if value.agrees else "**disagrees**",
        ]
        for value in values
    ]
    return _markdown(
        ["quantity", "authors", "density", "with spike noise", "spiking", "density − authors", "verdict"],
        rows,
    )


def _difference(value: Value) -> str:
    difference = value.density - value.paper
    if math.isnan(difference):
        return "–"
    return f"{difference:+.2f}" + (
        f" ({difference / value.paper:+.1%})" if value.units == "Hz" and value.paper else ""
    )


def _markdown(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """A table that also lines up as plain text."""
    widths = [max(map(len, column)) for column in zip(headings, *rows, strict=True)]
    lines = [headings, ["-" * width for width in widths], *rows]
    return "\n".join("| " + " | ".join(map(str.ljust, line, widths)) + " |" for line in lines)


def comparison_table(results: Results) -> pd.DataFrame:
    """The numbers of the comparison, unrounded."""
    values = comparison.model_values(results) + comparison.recorded_values(results)
    table = pd.DataFrame([value._asdict() for value in values])
    table.insert(table.columns.get_loc("spiking") + 1, "agrees", [value.agrees for value in values])
    return table


def spread_table(results: Results) -> pd.DataFrame:
    """The curves of Fig. 3."""
    return pd.concat(
        pd.DataFrame(
            {
                "frequency": frequency,
                "correlation": response.spread["correlation"].values,
                "density_sd": response.spread["rate_sd"].values,
                "frozen_sd": response.frozen_spread["rate_sd"].values,
                "law_sd": response.spread["law_sd"].values,
                "spiking_sd": response.spiking_spread["rate_sd"].reindex_like(response.spread).values,
                "spike_noise_sd": response.spike_noise_spread["rate_sd"].values,
            }
        )
        for frequency, response in results.responses.items()
    )


def tuned_table(results: Results) -> pd.DataFrame:
    """The curves of Fig. 4."""
    return results.tuned.to_dataframe(["network", "frequency"]).reset_index()
