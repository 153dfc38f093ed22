"""Single features' tests, and one set among them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes

from hdxr.analyses.features import features_behind
from hdxr.analyses.views.samples import shown_data
from hdxr.analyses.views.sets import SetView, SetViews, feature_names, set_views
from hdxr.checks import check_share, check_whole_number
from hdxr.design.model import Model
from hdxr.errors import InputError
from hdxr.kernels.arrays import Floats
from hdxr.plot import style
from hdxr.plot.features import find_set
from hdxr.plot.groups import chosen_model
from hdxr.plot.labels import difference_unit, direction_labels, label
from hdxr.results.contrasts import one_comparison
from hdxr.results.info import ResultInfo
from hdxr.results.schema import Kind

#: The colours of a heatmap end at this many standard deviations.
DARKEST = 2.5

MOST_NAMED_SAMPLES = 100


def volcano(features: xr.Dataset, *, alpha: float = 0.05, n: int = 10, ax: Axes | None = None) -> Axes:
    """Draw each feature's p-value against its difference, and name the `n` strongest genes.

    Args:
        features: From `test_features`.
        alpha: A feature with a q-value up to this is coloured.
        n: How many to name.
        ax: Default: a new figure.

    Returns:
        The Matplotlib axes that were drawn on.

    Examples:
        >>> import hdxr
        >>> hdxr.plot.volcano(hdxr.test_features(hdxr.datasets.leukemia())).texts[0].get_text()
        'ABL1'
    """
    if Kind.of(features) is not Kind.FEATURES:
        raise InputError("Expected the result of hdxr.test_features.")
    check_share("alpha", alpha)
    check_whole_number("n", n, least=0)
    features, ax = one_comparison(features).compute(), style.axes(ax, 7, 4.5)
    info, places = ResultInfo.of(features), np.c_[features["difference"], style.minus_log(features["pvalue"])]
    passes, signed = features["qvalue"].to_numpy() <= alpha, len(info.levels) <= 2
    kinds = {f"q > {alpha:g}": (~passes & np.isfinite(places[:, 0]), style.GREY)}
    for direction, meaning in (direction_labels(info) if signed else {"up": f"q ≤ {alpha:g}"}).items():
        kinds[meaning] = passes & ((places[:, 0] > 0) == (direction == "up")), style.DIRECTIONS[direction]
    for meaning, (chosen, colour) in kinds.items():
        text = f"{meaning} ({chosen.sum():,})"
        ax.plot(*places[chosen].T, ".", color=colour, markersize=4.5, markeredgewidth=0, rasterized=True, label=text)
    best = np.argsort(-np.nan_to_num(places[:, 1]))[: min(5 * n, np.isfinite(places[:, 1]).sum())]
    genes = [name.partition(" [")[0] for name in feature_names(features, best)]
    firsts = [genes.index(gene) for gene in dict.fromkeys(genes)][:n]
    style.name_points(ax, places[best[firsts]], [label(genes[first], 16) for first in firsts])
    ax.set(xlabel=_measure(info), ylabel=f"{style.MINUS_LOG} p")
    style.legend(ax, markerscale=2, **style.ABOVE)
    return ax


def _measure(info: ResultInfo) -> str:
    """What `difference` holds."""
    if info.survival:
        return "log hazard ratio" + (" for a doubling" if info.counts else "")
    if len(info.levels) > 2:
        return "largest log2 fold change" if info.is_logged else "highest mean minus lowest"
    if info.contrast and info.formula:
        return f"difference of {'log2 fold changes' if info.is_logged else 'differences'}"
    if info.up and info.formula:
        return "log2 fold change per unit" if info.is_logged else "slope"
    return difference_unit(info)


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

    Returns:
        The Matplotlib axes that were drawn on.

    Examples:
        >>> import hdxr
        >>> hdxr.plot.heatmap(hdxr.datasets.leukemia(), "GO:0004713").get_yticklabels()[0].get_text()[:4]
        'ABL1'
    """
    check_whole_number("n", n, least=1)
    return draw_heatmap(*_view(ds, name, result, chosen_model(ds, result, group, levels, pairs), n), ax=ax)


def draw_heatmap(view: SetView, title: str, about: SetViews, *, ax: Axes | None = None) -> Axes:
    """Draw one of some `set_views`."""
    ax = style.axes(ax, 8, heatmap_height(len(view.names)))
    ax.set_title(title, fontsize="medium")
    return draw_samples(
        ax, view.scores, list(map(label, view.names)), about.samples, about.groups, "standard deviations from the mean"
    )


def heatmap_height(n_rows: int) -> float:
    return 1.2 + style.height_for(n_rows)


def draw_samples(
    ax: Axes, scores: Floats, rows: Sequence[str], samples: Sequence[str], groups: Mapping[str, int], unit: str
) -> Axes:
    """Draw rows x samples standard scores, under the names of the groups, whose sizes are given."""
    ends, colours = np.cumsum(list(groups.values())), colormaps["RdBu_r"].with_extremes(bad=style.GREY)
    image = ax.imshow(scores, colours, aspect="auto", interpolation="none", vmin=-DARKEST, vmax=DARKEST)
    ax.vlines(ends[:-1] - 0.5, -0.5, len(rows) - 0.5, color="black", linewidth=1)
    named = [label(sample, 22) for sample in samples] if len(samples) <= MOST_NAMED_SAMPLES else []
    ax.set_xticks(range(len(named)), named, rotation=90, fontsize="x-small" if len(named) <= 40 else 5)
    ax.set_xlabel("" if named else "samples")
    top = ax.secondary_xaxis("top")
    top.set_xticks(ends - np.diff(ends, prepend=0) / 2 - 0.5, [label(level, 20) for level in groups])
    top.tick_params(length=0, labelsize="small", labelrotation=90 if len(groups) > 6 else 0)
    style.name_rows(ax, rows)
    ax.figure.colorbar(image, ax=ax, label=unit, extend="both", shrink=0.8)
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

    Returns:
        The Matplotlib axes that were drawn on.

    Examples:
        >>> import hdxr
        >>> hdxr.plot.ranks(hdxr.datasets.leukemia(), "GO:0004713").get_xticklabels()[0].get_text()
        'higher in BCR/ABL'
    """
    return draw_ranks(*_view(ds, name, result, chosen_model(ds, result, group, levels, pairs), 1), ax=ax)


def draw_ranks(view: SetView, title: str, about: SetViews, *, ax: Axes | None = None) -> Axes:
    """Draw one of some `set_views`."""
    ax, steps = style.axes(ax, 7, 3), np.r_[0, np.repeat(view.places, 2), 1]
    ax.plot(steps, np.repeat(np.linspace(0, 1, len(view.places) + 1), 2) - steps, color=style.GREEN)
    ax.axhline(0, **style.REFERENCE)
    ax.vlines(view.places, 0, 0.12, transform=ax.get_xaxis_transform(), color=style.DARK, linewidth=0.6)
    ax.set_xticks([0, 1], rank_ends(about.features))
    for tick, side in zip(ax.get_xticklabels(), ("left", "right"), strict=True):
        tick.set(horizontalalignment=side)
    ax.margins(x=0, y=0.25)
    ax.set(xlabel="all features, by rank", ylabel="excess share of members")
    ax.set_title(title, fontsize="medium")
    return ax


def rank_ends(features: xr.Dataset) -> list[str]:
    """What the first and the last place in the ranking mean."""
    info = ResultInfo.of(features)
    return list(direction_labels(info).values()) if len(info.levels) <= 2 else ["differs most", "differs least"]


def _view(ds: xr.Dataset, name: str, result: xr.Dataset | None, model: Model, n: int) -> tuple[SetView, str, SetViews]:
    features = features_behind(ds, model, None if result is None else ResultInfo.of_one(result))
    ds, model = shown_data(ds, model)
    columns, title = find_set(ds, name, result)
    about = set_views(ds, model, features, [columns], n)
    if not about.views[0].names:
        raise InputError(f"No feature of {name!r} varies between the samples. Choose another set.")
    return about.views[0], title, about
