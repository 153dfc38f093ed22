"""A network of the significant sets."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patches import Patch

from hdxr.analyses.views.network import JOINED, network_of
from hdxr.checks import check_share, check_whole_number
from hdxr.errors import InputError, quantity
from hdxr.kernels.arrays import Floats
from hdxr.plot import style
from hdxr.plot.labels import direction_labels, set_labels
from hdxr.results.info import ResultInfo
from hdxr.results.ranking import ranked_sets

_MOST_SETS, _ACROSS = 1000, 5

#: In inches: the room of one cluster, the radius of its disc, and the distance between neighbouring dots.
_WIDTH, _HEIGHT, _RADIUS, _SPACING = 2.0, 2.1, 0.6, 0.11

#: Each set is drawn with a line to so many of the most similar sets in its cluster.
_NEIGHBOURS = 4


def network(
    result: xr.Dataset | pd.DataFrame,
    *,
    method: str | None = None,
    sets: Sequence[str] | None = None,
    n: int = 20,
    alpha: float = 0.05,
    ax: Axes | None = None,
) -> Axes:
    """Draw the significant sets as dots, joined where their leading edges share genes.

    Similar sets form a cluster, which is named after its best set. That set is the ringed dot in the middle.
    Two clusters are joined by their most similar sets. At most the best 1,000 sets are used.

    Args:
        result: From `test_sets`, or some rows of its table.
        method: Default: the result's first.
        sets: Draw these sets, whether they are significant or not.
        n: How many clusters.
        alpha: A set with a q-value up to this is significant.
        ax: Default: a new figure.

    Returns:
        The Matplotlib axes that were drawn on.

    Examples:
        >>> import hdxr
        >>> result = hdxr.test_sets(hdxr.datasets.leukemia(), calibration="published")
        >>> len(hdxr.plot.network(result, n=10).texts)
        10
    """
    check_whole_number("n", n, least=1)
    check_share("alpha", alpha)
    table = ranked_sets(result, method, sets)
    if "leading_edge" not in table:
        raise InputError("A network needs the leading edges of gene sets, and this result has none. Use plot.top_sets.")
    significant = table if sets is not None else table[table["qvalue"] <= alpha]
    if (table := significant.head(_MOST_SETS)).empty:
        return style.say(style.axes(ax), f"No set has q ≤ {alpha:g}")
    found = network_of(table["leading_edge"].fillna(""))
    clusters, across = found.clusters[:n], min(len(found.clusters), n, _ACROSS)
    down = -(-len(clusters) // across)
    ax = style.axes(ax, _WIDTH * _ACROSS, _HEIGHT * down + 0.8, resize=True)
    places, areas, owners = np.zeros((len(table), 2)), np.zeros(len(table)), np.full(len(table), -1)
    names = set_labels(table.iloc[[members[0] for members in clusters]], 28, 4)
    for number, (members, name) in enumerate(zip(clusters, names, strict=True)):
        centre = np.array([_WIDTH * (number % across + 0.5), -_HEIGHT * (number // across) - _RADIUS - 0.1])
        spacing = min(_SPACING, _RADIUS / len(members) ** 0.5)
        places[members], areas[members] = centre + spacing * _spiral(len(members)), (72 * spacing) ** 2
        owners[members], below = number, centre[1] - spacing * len(members) ** 0.5 - 0.06
        count = f"\n({len(members):,} sets)" if len(members) > 1 else ""
        paper = {"facecolor": "white", "edgecolor": "none", "pad": 1, "alpha": 0.85}
        ax.text(centre[0], below, name + count, ha="center", va="top", fontsize=8, bbox=paper)
    ax.add_collection(
        LineCollection(list(places[_joined(found.similarity, owners)]), color="#BBBBBB", lw=0.6, zorder=0)
    )
    shown, best = owners >= 0, [members[0] for members in clusters]
    ways = table["direction"].fillna("").to_numpy() if "direction" in table else np.full(len(table), "")
    ax.scatter(
        places[shown, 0],
        places[shown, 1],
        s=areas[shown],
        c=[style.DIRECTIONS[way] for way in ways[shown]],
        linewidths=0,
    )
    ax.scatter(places[best, 0], places[best, 1], s=areas[best], c="none", edgecolors="black", linewidths=1)
    margin = _WIDTH * (_ACROSS - across) / 2
    ax.set(xlim=(-margin, _WIDTH * across + margin), ylim=(-_HEIGHT * down, 0), xticks=[], yticks=[])
    ax.spines[:].set_visible(False)
    if others := len(significant) - int(shown.sum()):
        ax.set_xlabel(f"{quantity(others, 'weaker set is', 'weaker sets are')} not shown.", fontsize="small")
    meanings = direction_labels(ResultInfo.of_one(result))
    keys = [Patch(color=style.DIRECTIONS[way], label=meaning) for way, meaning in meanings.items() if way in ways]
    style.legend(ax, keys, **style.ABOVE)
    return ax


def _spiral(count: int) -> Floats:
    """Evenly spread points around the first. Neighbours in the list lie at a similar angle."""
    number = np.arange(count)
    angles = number * np.pi * (3 - 5**0.5) % (2 * np.pi)
    points = np.sqrt(number + 0.5 * (number > 0))[:, None] * np.c_[np.cos(angles), np.sin(angles)]
    return points[np.argsort(angles, kind="stable")]


def _joined(similarity: Floats, clusters: np.ndarray) -> np.ndarray:
    """The pairs of sets to draw a line between. All similar pairs of a large cluster would fill its disc."""
    similar = np.where((similarity >= JOINED) & (clusters >= 0) & (clusters[:, None] >= 0), similarity, 0)
    np.fill_diagonal(similar, 0)
    own = similar * (clusters[:, None] == clusters)
    nearest = np.argsort(-own, axis=1, kind="stable")[:, :_NEIGHBOURS]
    within = [(first, second) for first, row in enumerate(nearest) for second in row if own[first, second]]
    firsts, seconds = np.nonzero(similar * (clusters[:, None] < clusters))
    between = {
        (clusters[firsts[k]], clusters[seconds[k]]): (firsts[k], seconds[k])
        for k in np.argsort(similar[firsts, seconds])
    }
    return np.array([*within, *between.values()], dtype=int).reshape(-1, 2)
