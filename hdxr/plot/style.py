"""What the plots share: colours, new axes, legends and p-value scales. Nothing here changes Matplotlib's settings."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from hdxr.errors import InputError
from hdxr.kernels.arrays import Floats

# From Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
VERMILION, BLUE, GREEN = "#D55E00", "#0072B2", "#009E73"
_COLOURS = (VERMILION, BLUE, GREEN, "#E69F00", "#CC79A7", "#56B4E9", "#000000")
_MARKERS = "osD^vPX<>"
_LINES = ("-", "--", "-.", ":")
DARK, GREY, LIGHT = "#333333", "#888888", "#DDDDDD"

#: The colour of a result's `direction`. It is that of the level whose mean is higher.
DIRECTIONS = {"up": VERMILION, "down": BLUE, "": GREY}

#: For the line that marks what chance alone would give.
REFERENCE: dict[str, Any] = {"color": DARK, "linewidth": 0.8, "linestyle": ":"}

#: For a legend beside the axes, where it can hide nothing.
BESIDE: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1)}
ABOVE: dict[str, Any] = {"loc": "lower left", "bbox_to_anchor": (0, 1), "ncols": 3, "borderaxespad": 0}

MINUS_LOG = "\N{MINUS SIGN}log10"  # as plain text, which stays one editable piece in a PDF


def colour(number: int) -> str:
    return _COLOURS[number % len(_COLOURS)]


def paler(shade: str) -> tuple[float, ...]:
    return tuple(0.4 + 0.6 * part for part in to_rgb(shade))


def marker(number: int) -> str:
    return _MARKERS[number % len(_MARKERS)]


def line(number: int) -> Any:
    return _LINES[number % len(_LINES)]


def axes(ax: Axes | None, width: float = 6, height: float = 4) -> Axes:
    """The caller's axes, or those of a new figure of this size in inches."""
    if ax is None:
        from matplotlib import pyplot  # only here, so that drawing on given axes needs no backend

        ax = pyplot.subplots(figsize=(width, height), layout="constrained")[1]
        ax.spines[["top", "right"]].set_visible(False)
    if not isinstance(ax, Axes):
        raise InputError(f"ax must be one Matplotlib Axes, not {type(ax).__name__}. Give one panel, such as axes[0].")
    return ax


def whole_numbers() -> MaxNLocator:
    return MaxNLocator(6, steps=[1, 2, 5, 10], integer=True)


def height_for(n_rows: int) -> float:
    """Inches for a plot with a line of text in each row."""
    return 1.3 + 0.26 * max(n_rows, 3)


def name_rows(ax: Axes, names: Sequence[str]) -> None:
    """Label the rows 0, 1, ... from the top down."""
    ax.set_yticks(range(len(names)), names, fontsize="small")
    ax.set_ylim(len(names) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)


def name_points(ax: Axes, places: Floats, names: Sequence[str]) -> None:
    """Write each name beside its point, on the side of the middle. A name that would cover another moves down."""
    ax.margins(0.08)
    ax.autoscale_view()
    taken: list[tuple[float, float]] = []
    for place, name in zip(places, names, strict=True):
        x, y = ax.transLimits.transform(place)
        side, width = (1 if x < 0.5 else -1), 0.018 * len(name)
        middle, lowered = x + side * width / 2, y
        while any(abs(middle - other) < width + 0.01 and abs(lowered - height) < 0.045 for other, height in taken):
            lowered -= 0.048
        taken.append((middle, lowered))
        line = None if lowered == y else {"arrowstyle": "-", "color": GREY, "linewidth": 0.5, "shrinkA": 0}
        placing = {"ha": "left" if side > 0 else "right", "va": "center", "textcoords": "axes fraction"}
        ax.annotate(name, tuple(place), (x + 0.02 * side, lowered), arrowprops=line, fontsize="x-small", **placing)  # type: ignore[arg-type]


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
