"""Write the model's figures of Ly & Marsat (2018), and a table of their values beside ours."""

from pathlib import Path

import matplotlib.style

from pdm.files.output import check_writable, write_csv, write_figure, write_text
from pdm.files.source import as_path
from pdm.paper import plain_figures, style, tables, tuned_figures
from pdm.paper.data import read_data
from pdm.paper.results import Effort, Results, compute

FIGURES = {
    "figure-2-cycles": plain_figures.cycles,
    "figure-3-spread": plain_figures.spread,
    "figure-4-tuned-networks": tuned_figures.tuned_networks,
    "appendix-b-tuning": tuned_figures.tuning_and_inputs,
    "appendix-c-rates": plain_figures.rates_by_cell,
    "frozen-error": plain_figures.frozen_error,
}
FORMATS = ".png", ".pdf"
TABLES = {
    "comparison.csv": tables.comparison_table,
    "spread.csv": tables.spread_table,
    "tuned-networks.csv": tables.tuned_table,
}
COMPARISON = "comparison.md"


def reproduce(out: Path, data: Path | None = None, effort: Effort | None = None) -> list[Path]:
    """Compute the paper's modelling results, and write them to a folder.

    Args:
        out: The folder to write to. It is made if need be, and earlier results in it are replaced.
        data: A folder of the authors' data, to overlay their recordings and use their connectivity.
        effort: How much to compute; by default, enough for print.

    Returns:
        The files written.
    """
    authors = None if data is None else read_data(data)
    out = _folder(out)
    names = [COMPARISON, *TABLES, *(name + suffix for name in FIGURES for suffix in FORMATS)]
    paths = [check_writable(out / name) for name in names]
    write_results(compute(authors, effort or Effort()), out)
    return paths


def write_results(results: Results, out: Path) -> None:
    """Write each table and figure, whole or not at all."""
    write_text(tables.comparison_text(results), out / COMPARISON)
    for name, tabulate in TABLES.items():
        write_csv(tabulate(results), out / name)
    with matplotlib.style.context(style.SETTINGS, after_reset=True):
        for name, draw in FIGURES.items():
            figure = draw(results)
            for suffix in FORMATS:
                write_figure(figure, out / (name + suffix), style.DPI)


def _folder(out: Path) -> Path:
    out = as_path(out)
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise ValueError(f"cannot make the folder {out}: {error.strerror}; choose another") from None
    return out
