"""The rows of regions above a genome plot."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.patches import Patch

from hdxr.plot import style
from hdxr.plot.labels import label

_HEIGHT = 0.06  # of one method's track, as a share of the axes
_PARTED = 0.01  # the share of the axes' width from which a region can spare a white line at its start


def draw_tracks(ax: Axes, regions: pd.DataFrame, alpha: float, meanings: dict[str, str]) -> None:
    """Make room above the probes, and draw there each method's regions, from `left` to `right`."""
    methods = regions["method"].unique()
    height = min(_HEIGHT, 0.5 / len(methods))
    bottom, top = ax.get_ylim()
    ax.set_yticks([tick for tick in ax.get_yticks() if bottom <= tick <= top])
    ax.set_ylim(bottom, bottom + (top - bottom) / (0.98 - height * len(methods)))

    regions = regions.dropna(subset=["left", "pvalue"])
    significant = regions["qvalue"] <= alpha
    directions = regions.get("direction", pd.Series("", regions.index))
    colours = directions.map({key: style.DIRECTIONS[key] for key in meanings}).fillna(style.GREEN)
    regions = regions.assign(colour=colours.where(significant, style.GREY))
    for number, method in enumerate(methods):
        centre, of_method = 1 - (number + 0.5) * height, regions["method"] == method
        _draw_spans(ax, regions[of_method & ~significant], centre, 0.15 * height)
        _draw_spans(ax, regions[of_method & significant], centre, 0.38 * height)
        ax.text(1.005, centre, label(method), transform=ax.transAxes, va="center", fontsize="small")

    keys = {style.DIRECTIONS[key]: meaning for key, meaning in meanings.items()}
    keys |= {style.GREEN: f"q ≤ {alpha:g}", style.GREY: f"q > {alpha:g}"}
    used = set(regions["colour"])
    patches = [Patch(color=colour, label=meaning) for colour, meaning in keys.items() if colour in used]
    style.legend(ax, patches, loc="lower left", bbox_to_anchor=(1, 0))


def _draw_spans(ax: Axes, regions: pd.DataFrame, centre: float, reach: float) -> None:
    x = regions[["left", "left", "right", "right"]].to_numpy()
    y = np.broadcast_to(centre + reach * np.array([-1, 1, 1, -1]), x.shape)
    across = ax.get_xaxis_transform()
    # An edge of its own colour keeps a focal region visible on the scale of the genome.
    spans = PolyCollection(list(np.dstack([x, y])), transform=across, color=regions["colour"].tolist(), linewidths=0.5)
    ax.add_collection(spans, autolim=False)
    wide = x[:, -1] - x[:, 0] >= _PARTED * np.ptp(ax.get_xlim())
    ax.vlines(x[wide, 0], centre - 1.2 * reach, centre + 1.2 * reach, transform=across, color="white", linewidth=0.8)
