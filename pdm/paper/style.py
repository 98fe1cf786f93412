"""The look that all the figures share."""

from collections.abc import Iterable
from string import ascii_uppercase
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase

WIDTH = 7.0  # inches: two columns of a journal
DPI = 300

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, RED, PURPLE = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7"
GREY = "0.45"

SPIKES: dict[str, Any] = {"linestyle": "none", "marker": "o", "markerfacecolor": "white", "markersize": 3.5}

SETTINGS: dict[Any, Any] = {
    "font.size": 8,
    "axes.titlesize": 8,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "legend.fontsize": 7.5,
    "lines.linewidth": 1.3,
    "pdf.fonttype": 42,  # TrueType, which publishers accept
}

CORRELATION = "correlation ϱ of θ and q"
SPREAD = "SD of the cells' rates (Hz)"
THETA, Q = "threshold θ", "input strength q"


def new_figure(height: float) -> Figure:
    return Figure(figsize=(WIDTH, height), layout="constrained")


def letter(panels: Iterable[Axes]) -> None:
    """Mark the panels A, B, C, …"""
    for name, ax in zip(ascii_uppercase, panels, strict=False):
        ax.set_title(name, loc="left", fontweight="bold", fontsize=10)


def shared_legend(figure: FigureBase, panels: Iterable[Axes], columns: int) -> None:
    """One legend below the figure, with each label once."""
    entries: dict[str, Any] = {}
    for ax in panels:
        handles, labels = ax.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    figure.legend(list(entries.values()), list(entries), loc="outside lower center", ncols=columns)
