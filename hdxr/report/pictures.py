"""Draw a figure without pyplot, for the report and for files of its own. Its text stays text."""

import base64
import io
import os
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.lines import Line2D

from hdxr.labelled.gene_names import numbered_repeats
from hdxr.plot.style import OWN
from hdxr.system.atomic import replacing
from hdxr.system.urls import resolved

FULL, HALF = 10.0, 5.0  # inches

#: More points than this are drawn as an image within the figure, at this resolution.
_MOST_POINTS, _DOTS_PER_INCH = 5_000, 200

#: Fonts as text, and the same bytes in every run.
_EDITABLE: dict[Any, Any] = {"svg.fonttype": "none", "pdf.fonttype": 42, "svg.hashsalt": "hdxr"}
_NO_DATE = {"svg": {"Date": None, "Creator": None, "Format": None, "Type": None}, "pdf": {"CreationDate": None}}


@dataclass(frozen=True)
class Picture:
    name: str  #: of its files
    caption: str
    figure: Figure
    svg: bytes

    @property
    def wide(self) -> bool:
        return self.figure.get_figwidth() > HALF

    @property
    def encoded(self) -> str:
        return base64.b64encode(self.svg).decode()


def picture(name: str, draw: Callable[..., object], caption: str, width: float, height: float) -> Picture:
    """`draw` takes the keyword `ax`."""
    figure = Figure((width, height), layout="constrained", gid=OWN)
    ax = figure.subplots()
    ax.spines[["top", "right"]].set_visible(False)
    draw(ax=ax)
    for line in ax.lines:
        if line.get_linestyle() == "None" and len(line.get_path()) > _MOST_POINTS // 10:
            _drop_hidden_points(line)
    ConstrainedLayoutEngine().execute(figure)  # once for both formats, and without a trial drawing
    figure.set_layout_engine(None)
    return Picture(file_name(name), caption, figure, _saved(figure, "svg"))


def _drop_hidden_points(line: Line2D) -> None:
    """Keep one point in each square of a third of a marker's width."""
    assert line.axes is not None
    line.axes.autoscale_view()
    points = np.asarray(line.get_xydata())
    squares = np.floor(line.get_transform().transform(points) / (line.get_markersize() / 2))
    kept = np.sort(np.unique(np.nan_to_num(squares) @ [1, 2**20], return_index=True)[1])
    line.set(data=points[kept].T, rasterized=len(kept) > _MOST_POINTS)


def under(prefix: str, pictures: Iterable[Picture]) -> list[Picture]:
    """Name the pictures after the contrast or method that they belong to."""
    return [replace(picture, name=file_name(f"{prefix} {picture.name}")) for picture in pictures]


def file_name(text: str) -> str:
    """Make a name that is safe on every file system."""
    return re.sub(r"[^A-Za-z0-9-]+", "_", text.replace(" - ", " vs ")).strip("_-")[-150:]


def write_pictures(pictures: list[Picture], folder: str | os.PathLike[str]) -> None:
    """Write each as PDF and as SVG."""
    lowered = numbered_repeats(np.array([picture.name.lower() for picture in pictures], dtype=object))
    for picture, distinct in zip(pictures, lowered, strict=True):
        name = picture.name + distinct[len(picture.name) :].replace("#", "_")
        for suffix, content in (("svg", picture.svg), ("pdf", _saved(picture.figure, "pdf"))):
            with replacing(resolved(folder) / f"{name}.{suffix}") as draft:
                draft.write_bytes(content)


def _saved(figure: Figure, kind: str) -> bytes:
    with mpl.rc_context(_EDITABLE):
        figure.savefig(file := io.BytesIO(), format=kind, dpi=_DOTS_PER_INCH, metadata=_NO_DATE[kind])
    return file.getvalue()
