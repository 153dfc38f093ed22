"""The running sum of a set's members among all features, as readers of GSEA know it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from hdxr.analyses.views.sets import SetView, SetViews, ranked_genes, ranked_views
from hdxr.design.spec import as_list
from hdxr.errors import InputError
from hdxr.kernels.arrays import Floats
from hdxr.plot import style
from hdxr.plot.features import find_set
from hdxr.plot.genes import views_of
from hdxr.plot.groups import chosen_model
from hdxr.plot.labels import direction_labels, effect_unit, wrapped
from hdxr.results.info import ResultInfo
from hdxr.results.ranking import ranked_sets

#: The shares of the height at which the statistics end and the members' marks end.
_STATISTICS, _MARKS = 0.28, 0.42

_MOST_SETS, _MOST_STEPS = 7, 1000


class Finding(NamedTuple):
    """What a result says of one set."""

    words: str = ""
    edge: Sequence[str] = ()


def ranks(
    ds: xr.Dataset,
    name: str | Sequence[str],
    result: xr.Dataset | None = None,
    *,
    method: str | None = None,
    group: str | None = None,
    levels: Sequence[Any] | None = None,
    pairs: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Mark a set's members among all features ranked by moderated statistic, under their running excess over chance.

    The statistics are drawn below. A result adds the set's effect and q-value, and marks its leading edge.

    Args:
        ds: The dataset, or a result of `test_ranked`.
        name: A set, or up to seven.
        result: Supplies the model, the effect, the q-value and the leading edge.
        method: Default: `enrichment` if the result has it, and otherwise its first.
        group: See `test_sets`, as for `levels` and `pairs`.
        ax: Default: a new figure.

    Returns:
        The Matplotlib axes that were drawn on.

    Examples:
        >>> import hdxr
        >>> hdxr.plot.ranks(hdxr.datasets.leukemia(), "GO:0004713").get_xticklabels()[0].get_text()
        'higher in BCR/ABL'
    """
    if not 0 < len(names := as_list(name)) <= _MOST_SETS:
        raise InputError(f"One figure shows 1 to {_MOST_SETS} sets, and {len(names)} were named. Draw them in turn.")
    if isinstance(ds, xr.Dataset) and (genes := ranked_genes(ds)) is not None:
        columns, named, labels = zip(*(find_set(genes, one, ds) for one in names), strict=True)
        about = ranked_views(genes, columns)
        return draw_ranks(about.views, labels, findings(ds, method, named), about, ax=ax)
    about, ids, titles = views_of(ds, names, result, chosen_model(ds, result, group, levels, pairs), 1)
    as_tested = result is not None and group is None and levels is None and pairs is None
    found = findings(result, method, ids) if as_tested else [Finding()] * len(ids)
    return draw_ranks(about.views, titles, found, about, ax=ax)


def findings(result: Any, method: str | None, names: Sequence[str]) -> list[Finding]:
    """Each set's effect and q-value in words, and its leading edge."""
    info = ResultInfo.of_one(result)
    if not info.kind.has_methods:
        return [Finding()] * len(names)
    has_enrichment = "enrichment" in np.atleast_1d(result["method"])
    table = ranked_sets(result, method or ("enrichment" if has_enrichment else None))
    unit = effect_unit(table.attrs["method"], info)

    def finding(row: pd.Series) -> Finding:
        effect = f"{unit} {row['effect']:.2f}, " if pd.notna(row.get("effect")) else ""
        return Finding(f"{effect}q = {row['qvalue']:.2g}", str(row.get("leading_edge", "")).split("; "))

    table = table[~table.index.duplicated()]
    return [finding(table.loc[name]) if name in table.index else Finding() for name in names]  # type: ignore[arg-type]


def draw_ranks(
    views: Sequence[SetView],
    titles: Sequence[str],
    found: Sequence[Finding],
    about: SetViews,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Draw some of `about.views`."""
    ax, is_single = style.axes(ax, 7 if len(views) == 1 else 10, 4.5), len(views) == 1
    band, low, high = (_MARKS - _STATISTICS - 0.02) / len(views), 0.0, 0.0
    for number, (view, title, finding) in enumerate(zip(views, titles, found, strict=True)):
        steps, colour = np.r_[0, np.repeat(view.places, 2), 1], style.GREEN if is_single else style.colour(number)
        excess = np.repeat(np.linspace(0, 1, len(view.places) + 1), 2) - steps
        text = "\n".join(wrapped(words, 70 if is_single else 40) for words in (title, finding.words) if words)
        ax.plot(steps, excess, color=colour, label=text)
        low, high, top = min(low, excess.min()), max(high, excess.max()), _MARKS - band * number
        leads = np.isin(view.genes, finding.edge)
        marks: dict[str, Any] = {"transform": ax.get_xaxis_transform(), "linewidth": 0.7}
        ax.vlines(view.places[~leads], top - 0.55 * band, top, color=style.DARK if is_single else colour, **marks)
        edge = ax.vlines(view.places[leads], top - band, top, color=style.VERMILION if is_single else colour, **marks)
        edge.set_label(f"leading edge ({leads.sum():,})" if is_single else "long marks: leading edge")
    ax.axhline(0, **style.REFERENCE)
    span = (high - low) / (0.95 - _MARKS)
    ax.set(xlim=(0, 1), ylim=(high - 0.98 * span, high + 0.02 * span), xlabel="all features, by rank")
    ax.set_yticks([tick for tick in MaxNLocator(4).tick_values(low, high) if low <= tick <= high])
    ax.set_ylabel("excess share of members", y=(1 + _MARKS) / 2, fontsize="small")
    ax.set_xticks([0, 1], rank_ends(about.features))
    for tick, side in zip(ax.get_xticklabels(), ("left", "right"), strict=True):
        tick.set(horizontalalignment=side)
    below = _draw_statistics(ax, ordered_statistics(about.features))
    style.legend(below, [edge] if leads.any() else [], loc="upper right")
    if is_single:
        ax.set_title(text, fontsize="medium")
    else:
        style.legend(ax, ax.lines[: len(views)], **style.BESIDE)
    return ax


def ordered_statistics(features: xr.Dataset, count: int = _MOST_STEPS) -> Floats:
    """The features' statistics from the highest to the lowest, at evenly spaced ranks."""
    statistics = features["statistic"].to_numpy()
    return np.quantile(statistics[np.isfinite(statistics)], np.linspace(1, 0, count))


def _draw_statistics(ax: Axes, statistics: Floats) -> Axes:
    below = ax.inset_axes((0, 0, 1, _STATISTICS))
    below.fill_between(np.linspace(0, 1, len(statistics)), statistics, color=style.GREY, linewidth=0)
    below.set(xlim=(0, 1), xticks=[])
    below.yaxis.set_major_locator(MaxNLocator(3))
    below.set_ylabel("statistic", fontsize="small")
    below.spines[["top", "right"]].set_visible(False)
    return below


def rank_ends(features: xr.Dataset) -> list[str]:
    """What the first and the last place in the ranking mean."""
    info = ResultInfo.of(features)
    return list(direction_labels(info).values()) if len(info.levels) <= 2 else ["differs most", "differs least"]
