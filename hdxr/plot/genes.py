"""Single features' tests, and one set among them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from hdxr.analyses.comparison.options import ComparisonOptions
from hdxr.analyses.feature_tests import features_behind
from hdxr.analyses.views.sets import SetView, feature_names, set_views, shown_samples
from hdxr.analyses.views.shown import shown_data, shown_groups
from hdxr.checks import check_share, check_whole_number
from hdxr.errors import InputError
from hdxr.labelled.labels import level_names
from hdxr.plot import style
from hdxr.plot.features import find_set
from hdxr.plot.groups import chosen_groups
from hdxr.plot.labels import direction_labels, label

#: The colours of a heatmap end at this many standard deviations.
DARKEST = 2.5


def volcano(features: xr.Dataset, *, alpha: float = 0.05, n: int = 10, ax: Axes | None = None) -> Axes:
    """Draw each feature's p-value against its difference, and name the `n` strongest genes.

    Args:
        features: From `test_features`.
        alpha: A feature with a q-value up to this is coloured.
        n: How many to name.
        ax: Default: a new figure.

    Examples:
        >>> import hdxr
        >>> hdxr.plot.volcano(hdxr.test_features(hdxr.datasets.leukemia())).texts[0].get_text()
        'ABL1'
    """
    if not isinstance(features, xr.Dataset) or not {"difference", "pvalue", "qvalue"} <= set(features.variables):
        raise InputError("Expected the result of hdxr.test_features.")
    check_share("alpha", alpha)
    check_whole_number("n", n, least=0)
    features, ax = features.compute(), style.axes(ax, 7, 4.5)
    places = np.c_[features["difference"], style.minus_log(features["pvalue"])]
    passes, signed = features["qvalue"].to_numpy() <= alpha, len(features.attrs.get("levels", [])) <= 2
    kinds = {f"q > {alpha:g}": (~passes & np.isfinite(places[:, 0]), style.GREY)}
    for direction, meaning in (direction_labels(features) if signed else {"up": f"q ≤ {alpha:g}"}).items():
        kinds[meaning] = passes & ((places[:, 0] > 0) == (direction == "up")), style.DIRECTIONS[direction]
    for meaning, (own, colour) in kinds.items():
        text = f"{meaning} ({own.sum():,})"
        ax.plot(*places[own].T, ".", color=colour, markersize=3, markeredgewidth=0, rasterized=True, label=text)
    best = np.argsort(-np.nan_to_num(places[:, 1]))[: min(5 * n, passes.sum())]
    genes = [name.partition(" [")[0] for name in feature_names(features, best)]
    firsts = [genes.index(gene) for gene in dict.fromkeys(genes)][:n]
    style.name_points(ax, places[best[firsts]], [label(genes[first], 16) for first in firsts])
    ax.set(xlabel=_measure(features.attrs), ylabel=f"{style.MINUS_LOG} p")
    style.legend(ax, markerscale=3, **style.ABOVE)
    return ax


def _measure(attrs: Mapping[Any, Any]) -> str:
    """What `difference` holds."""
    if attrs.get("survival"):
        return "log hazard ratio" + (" for a doubling" if attrs.get("counts") else "")
    if len(attrs.get("levels", [])) > 2:
        return "largest log2 fold change" if attrs.get("counts") else "highest mean minus lowest"
    if attrs.get("contrast"):
        return f"difference of {'log2 fold changes' if attrs.get('counts') else 'differences'}"
    if attrs.get("up"):
        return "log2 fold change per unit" if attrs.get("counts") else "slope"
    return "log2 fold change" if attrs.get("counts") else "difference"


def heatmap(
    ds: xr.Dataset,
    name: str,
    result: xr.Dataset | None = None,
    *,
    n: int = 30,
    group: str | None = None,
    levels: Sequence[Any] | None = None,
    pairs: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a set's `n` features of largest moderated statistic in each sample, as standard deviations from their mean.

    The arguments are those of `set_features`.

    Examples:
        >>> import hdxr
        >>> hdxr.plot.heatmap(hdxr.datasets.leukemia(), "GO:0004713").get_yticklabels()[0].get_text()[:4]
        'ABL1'
    """
    check_whole_number("n", n, least=1)
    groups = chosen_groups(ds, result, group, levels, pairs)
    view, title, features, sizes = _view(ds, name, result, groups, n)
    ends = np.cumsum(list(sizes.values()))
    ax = style.axes(ax, 8, style.height_for(len(view.columns)))
    image = ax.imshow(view.scores, "RdBu_r", aspect="auto", interpolation="nearest", vmin=-DARKEST, vmax=DARKEST)
    ax.vlines(ends[:-1] - 0.5, -0.5, len(view.columns) - 0.5, color="black")
    names = [label(level, 20) for level in level_names(groups.name, list(sizes))]
    ax.set_xticks(ends - np.diff(ends, prepend=0) / 2 - 0.5, names)
    style.name_rows(ax, [label(own) for own in feature_names(features, view.columns)])
    ax.set_title(title, fontsize="medium")
    ax.figure.colorbar(image, ax=ax, label="standard deviations", extend="both", shrink=0.8)
    return ax


def ranks(
    ds: xr.Dataset,
    name: str,
    result: xr.Dataset | None = None,
    *,
    group: str | None = None,
    levels: Sequence[Any] | None = None,
    pairs: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Mark a set's members among all features ranked by moderated statistic, under their running excess over chance.

    The arguments are those of `set_features`.

    Examples:
        >>> import hdxr
        >>> hdxr.plot.ranks(hdxr.datasets.leukemia(), "GO:0004713").get_xticklabels()[0].get_text()
        'higher in BCR/ABL'
    """
    view, title, features, _ = _view(ds, name, result, chosen_groups(ds, result, group, levels, pairs), 1)
    ax, steps = style.axes(ax, 7, 3), np.r_[0, np.repeat(view.places, 2), 1]
    ax.plot(steps, np.repeat(np.linspace(0, 1, len(view.places) + 1), 2) - steps, color=style.GREEN)
    ax.axhline(0, **style.REFERENCE)
    ax.vlines(view.places, 0, 0.12, transform=ax.get_xaxis_transform(), color=style.DARK, linewidth=0.6)
    ax.set_xticks([0, 1], rank_ends(features))
    for tick, side in zip(ax.get_xticklabels(), ("left", "right"), strict=True):
        tick.set(horizontalalignment=side)
    ax.margins(x=0, y=0.25)
    ax.set(xlabel="all features, by rank", ylabel="excess share of members")
    ax.set_title(title, fontsize="medium")
    return ax


def rank_ends(features: xr.Dataset) -> list[str]:
    """What the first and the last place in the ranking mean."""
    signed = len(features.attrs["levels"]) <= 2
    return list(direction_labels(features).values()) if signed else ["differs most", "differs least"]


def _view(
    ds: xr.Dataset, name: str, result: xr.Dataset | None, groups: ComparisonOptions, n: int
) -> tuple[SetView, str, xr.Dataset, dict[str, int]]:
    """The set's view and title, all features' tests, and how many samples of each group are shown."""
    features, ds = features_behind(result, ds, groups), shown_data(ds, groups)
    (columns, title), comparison = find_set(ds, name, result), shown_groups(ds, groups)
    samples = shown_samples(comparison)
    (view,) = set_views(ds, np.concatenate(samples), features["statistic"].to_numpy(), [columns], n)
    if not len(view.columns):
        raise InputError(f"No feature of {name!r} varies between the samples. Choose another set.")
    return view, title, features, dict(zip(comparison.levels, map(len, samples), strict=True))
