"""One set's strongest features in each sample."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from hdxr.analyses.features import features_behind
from hdxr.analyses.views.blocks import Blocks
from hdxr.analyses.views.samples import shown_data
from hdxr.analyses.views.sets import SetView, SetViews, set_views
from hdxr.checks import check_whole_number
from hdxr.design.model import Model
from hdxr.errors import InputError
from hdxr.kernels.arrays import Floats
from hdxr.plot import style
from hdxr.plot.features import find_set
from hdxr.plot.groups import chosen_model
from hdxr.plot.labels import label, wrapped
from hdxr.results.info import ResultInfo

#: The colours of a heatmap end at this many standard deviations.
DARKEST = 2.5

MOST_NAMED_SAMPLES, _FEW_BLOCKS = 100, 8


def heatmap(
    ds: xr.Dataset,
    name: str,
    result: xr.Dataset | None = None,
    *,
    n: int = 30,
    adjusted: bool = False,
    group: str | None = None,
    levels: Sequence[Any] | None = None,
    pairs: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a set's `n` features of largest moderated statistic in each sample, as standard deviations from their mean.

    A strip below shows any pairs or batches. With `adjusted`, these and any covariates are taken off the values. The
    other arguments are those of `set_features`.

    Returns:
        The Matplotlib axes that were drawn on.

    Examples:
        >>> import hdxr
        >>> hdxr.plot.heatmap(hdxr.datasets.leukemia(), "GO:0004713").get_yticklabels()[0].get_text()[:4]
        'ABL1'
    """
    check_whole_number("n", n, least=1)
    about, _, titles = views_of(ds, [name], result, chosen_model(ds, result, group, levels, pairs), n)
    return draw_heatmap(about.views[0], titles[0], about, adjusted=adjusted, ax=ax)


def draw_heatmap(view: SetView, title: str, about: SetViews, *, adjusted: bool = False, ax: Axes | None = None) -> Axes:
    """Draw one of some `set_views`."""
    ax, unit = style.axes(ax, 8, heatmap_height(len(view.names))), "standard deviations from the mean"
    ax.set_title(wrapped(title, 60), fontsize="medium")
    scores, unit = (
        (view.adjusted, f"adjusted {unit}") if adjusted and view.adjusted is not None else (view.scores, unit)
    )
    return draw_samples(ax, scores, list(map(label, view.names)), about.samples, about.groups, unit, about.blocks)


def heatmap_height(n_rows: int) -> float:
    return 1.2 + style.height_for(n_rows)


def draw_samples(
    ax: Axes,
    scores: Floats,
    rows: Sequence[str],
    samples: Sequence[str],
    groups: Mapping[str, int],
    unit: str,
    blocks: Blocks | None = None,
) -> Axes:
    """Draw rows x samples standard scores, under the names of the groups, whose sizes are given."""
    ends, colours = np.cumsum(list(groups.values())), colormaps["RdBu_r"].with_extremes(bad=style.GREY)
    image = ax.imshow(scores, colours, aspect="auto", interpolation="none", vmin=-DARKEST, vmax=DARKEST)
    ax.vlines(ends[:-1] - 0.5, -0.5, len(rows) - 0.5, color="black", linewidth=1)
    named = [label(sample, 22) for sample in samples] if len(samples) <= MOST_NAMED_SAMPLES else []
    ax.set_xticks(range(len(named)), named, rotation=90, fontsize=min(7, 250 / max(len(named), 1)))
    ax.set_xlabel("" if named else "samples")
    top = ax.secondary_xaxis("top")
    top.set_xticks(ends - np.diff(ends, prepend=0) / 2 - 0.5, [label(level, 20) for level in groups])
    is_crowded = any(len(level[:20]) > 50 * size / ends[-1] for level, size in groups.items())
    top.tick_params(length=0, labelsize="small", labelrotation=90 * is_crowded)
    style.name_rows(ax, [*rows, label(blocks.name)] if blocks else rows)
    ax.figure.colorbar(image, ax=ax, label=wrapped(unit, 24), extend="both", shrink=0.8)
    if blocks:
        _draw_blocks(ax, blocks, len(rows))
    return ax


def _draw_blocks(ax: Axes, blocks: Blocks, row: int) -> None:
    codes, names = pd.factorize(np.array(blocks.labels))
    colours = colormaps["Set2" if len(names) <= _FEW_BLOCKS else "tab20"]
    ax.bar(range(len(codes)), 0.7, 1, row - 0.3, color=colours(codes % colours.N))
    ax.set_xlim(-0.5, len(codes) - 0.5)
    if len(names) <= _FEW_BLOCKS:
        keys = [Patch(color=colours(number), label=label(name, 16)) for number, name in enumerate(names)]
        style.legend(ax, keys, loc="upper left", bbox_to_anchor=(1, 0), ncols=1 + len(names) // 5, columnspacing=0.8)


def views_of(
    ds: xr.Dataset, names: Sequence[str], result: xr.Dataset | None, model: Model, n: int
) -> tuple[SetViews, list[str], list[str]]:
    """The views of some sets, with their ids and their readable names."""
    features = features_behind(ds, model, None if result is None else ResultInfo.of_one(result))
    ds, model = shown_data(ds, model)
    columns, ids, titles = zip(*(find_set(ds, name, result) for name in names), strict=True)
    about = set_views(ds, model, features, columns, n)
    if constant := [name for name, view in zip(ids, about.views, strict=True) if not view.names]:
        raise InputError(f"No feature of {constant[0]!r} varies between the samples. Choose another set.")
    return about, list(ids), list(titles)
