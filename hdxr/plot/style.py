"""What the plots share: colours, new axes, legends and p-value scales. Nothing here changes Matplotlib's settings."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from hdxr.errors import InputError, examples, warn
from hdxr.kernels.arrays import Floats

# From Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
VERMILION, BLUE, GREEN = "#D55E00", "#0072B2", "#009E73"
_COLOURS = (BLUE, VERMILION, GREEN, "#E69F00", "#CC79A7", "#56B4E9", "#000000")
_MARKERS = "osD^vPX<>"
_LINES = ("-", "--", "-.", ":")
DARK, GREY, LIGHT = "#333333", "#888888", "#DDDDDD"

#: The colour of a result's `direction`.
DIRECTIONS = {"up": VERMILION, "down": BLUE, "": GREY}

#: For the line that marks what chance alone would give.
REFERENCE: dict[str, Any] = {"color": DARK, "linewidth": 0.8, "linestyle": ":"}

#: For a legend beside the axes, where it can hide nothing.
BESIDE: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1)}
ABOVE: dict[str, Any] = {"loc": "lower left", "bbox_to_anchor": (0, 1), "ncols": 3, "borderaxespad": 0}

#: The id of a figure that hdxr made, and whose size it may therefore change.
OWN = "hdxr"

MINUS_LOG = "\N{MINUS SIGN}log10"  # as plain text, which stays one editable piece in a PDF


def colour(number: int) -> str:
    return _COLOURS[number % len(_COLOURS)]


def paler(shade: str) -> tuple[float, ...]:
    return tuple(0.4 + 0.6 * part for part in to_rgb(shade))


def marker(number: int) -> str:
    return _MARKERS[number % len(_MARKERS)]


def line(number: int) -> Any:
    return _LINES[number % len(_LINES)]


def axes(ax: Axes | None, width: float = 6, height: float = 4, *, resize: bool = False) -> Axes:
    """The caller's axes, or those of a new figure of this size in inches. `resize` applies to any that hdxr made."""
    if resize and isinstance(ax, Axes) and (figure := _own_figure(ax)):
        figure.set_size_inches(width, height)
    if ax is None:
        from matplotlib import pyplot  # only here, so that drawing on given axes needs no backend

        ax = pyplot.subplots(figsize=(width, height), layout="constrained", gid=OWN)[1]
        ax.spines[["top", "right"]].set_visible(False)
    if not isinstance(ax, Axes):
        raise InputError(f"ax must be one Matplotlib Axes, not {type(ax).__name__}. Give one panel, such as axes[0].")
    return ax


def _own_figure(ax: Axes) -> Figure | None:
    return ax.figure if isinstance(ax.figure, Figure) and ax.figure.get_gid() == OWN else None


def whole_numbers() -> MaxNLocator:
    return MaxNLocator(6, steps=[1, 2, 5, 10], integer=True)


def height_for(n_rows: int) -> float:
    """Inches for a plot with a line of text in each row."""
    return 1.3 + 0.26 * max(n_rows, 3)


def name_rows(ax: Axes, names: Sequence[str]) -> None:
    """Label the rows 0, 1, ... from the top down. The figure grows if neighbouring names have several lines."""
    lines = np.array([name.count("\n") + 1 for name in names] or [1])
    if figure := _own_figure(ax):
        needed = 0.16 * np.convolve(lines, [0.5, 0.5]).max() + 0.04
        figure.set_figheight(figure.get_figheight() + max(0, needed - 0.26) * len(names))
    ax.set_yticks(range(len(names)), names, fontsize="small")
    ax.set_ylim(len(names) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)


def name_points(ax: Axes, places: Floats, names: Sequence[str]) -> None:
    """Write each name near its point where it covers no other name. Call this last, since it needs the final layout.

    The first names are placed first. A warning lists those for which there is no room.
    """
    import textalloc

    ax.margins(0.08)
    ax.set(xlim=ax.get_xlim(), ylim=ax.get_ylim())
    if not len(names):
        return
    if (figure := ax.get_figure(root=True)) and (engine := figure.get_layout_engine()):
        engine.execute(figure)
    x, y = np.asarray(places).T
    look: dict[str, Any] = {"textsize": 7.5, "max_distance": 0.5, "nbr_candidates": 600}
    found, _, _, drawn = textalloc.allocate(ax, x, y, list(names), x_scatter=x, y_scatter=y, draw_all=False, **look)
    leaders = [line for line in drawn if isinstance(line, Line2D)]
    ax.add_collection(LineCollection([line.get_path().vertices for line in leaders], color=GREY, linewidth=0.5))
    for line in leaders:  # so that `ax.lines` holds only the data
        line.remove()
    if crowded := [name for name, place in zip(names, found, strict=True) if place is None]:
        warn(f"There is no room for the labels {examples(crowded)}. Draw a larger figure, or label fewer points.")


def legend(ax: Axes, handles: Sequence[Artist] | None = None, **placement: Any) -> None:
    handles = ax.get_legend_handles_labels()[0] if handles is None else handles
    if handles:
        ax.legend(handles=handles, frameon=False, fontsize="small", **placement)


def say(ax: Axes, message: str) -> Axes:
    """Explain why there is nothing to draw."""
    ax.text(0.5, 0.5, message, ha="center", va="center", transform=ax.transAxes)
    ax.set(xticks=[], yticks=[])
    return ax


def minus_log(pvalues: ArrayLike) -> Floats:
    """Take -log10. A p-value that underflowed to 0 is drawn at the smallest number there is."""
    return -np.log10(np.maximum(np.asarray(pvalues, dtype=float), np.finfo(float).tiny))
