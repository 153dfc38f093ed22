"""Gains and losses along the genome, and the samples at one locus."""

from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from hdxr.analyses.views.sets import shown_samples
from hdxr.checks import check_whole_number
from hdxr.copy_number import views
from hdxr.copy_number.profiles import as_analysed
from hdxr.errors import InputError, examples
from hdxr.kernels.arrays import Floats
from hdxr.labelled import variables as v
from hdxr.labelled.landmarks import SEPARATOR, few_genes
from hdxr.labelled.regions import Genome
from hdxr.plot import style
from hdxr.plot.axis import MEGABASE, GenomeAxis
from hdxr.plot.groups import chosen_model
from hdxr.plot.labels import label
from hdxr.results.info import ResultInfo

#: A heatmap is darkest at this many times the threshold.
DARKEST = 4

_COLUMNS = 1200  # across the genome, each about a dot wide
_ROW = 2.3  # from one group's zero line to the next
_LABEL_WIDTH = 1 / 55  # of the axes


def frequencies(
    ds: xr.Dataset,
    result: xr.Dataset | None = None,
    *,
    chromosome: str | int | None = None,
    n: int = 20,
    gain: float | None = None,
    loss: float | None = None,
    group: str | None = None,
    levels: Sequence[Any] | None = None,
    pairs: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw each group's share of gains (up) and losses (down) along the genome, and name the best loci.

    Each dot across shows the largest share of its probes, so that a focal change stays visible.

    Args:
        ds: A dataset whose features have a `chromosome` and a `position`.
        result: From `loci` or `segments`. It also supplies the groups and thresholds where they are not given.
        chromosome: Draw only this one, on an axis in megabases.
        n: How many loci to name. Of regions, which come in runs, only the best of each neighbourhood is named.
        gain: See `loci`, as for `loss`.
        group: See `test_sets`, as for `levels` and `pairs`.
        ax: Default: a new figure.

    Returns:
        The Matplotlib axes that were drawn on.

    Examples:
        >>> import hdxr
        >>> ds = hdxr.simulate.copy_number()
        >>> hdxr.plot.frequencies(ds, hdxr.loci(ds, resamples=999)).get_xlabel()
        'chromosome'
    """
    check_whole_number("n", n, least=0)
    v.measurements(ds)
    ds = as_analysed(ds, result if isinstance(result, xr.Dataset) else None)
    model, thresholds = (
        chosen_model(ds, result, group, levels, pairs).for_display(),
        views.chosen_thresholds(ds, result, gain, loss),
    )
    if np.isnan(thresholds.gain + thresholds.loss):
        raise InputError("The values look like neither log ratios nor copies. Give the thresholds as gain= and loss=.")
    ranked = None if result is None else views.ranked_loci(result)
    axis = GenomeAxis.of(ds, chromosome)
    shares = views.frequencies(axis.ds, model, thresholds)

    ax = style.axes(ax, 11, frequencies_height(len(shares)))
    for row, (gains, losses) in enumerate(shares):
        for kind_shares, sign, shade in ((gains, 1, style.VERMILION), (losses, -1, style.BLUE)):
            left, heights = _tallest(axis, kind_shares)
            ax.fill_between(left, -_ROW * row, sign * heights - _ROW * row, step="post", color=shade, linewidth=0.4)
        ax.axhline(-_ROW * row, color=style.DARK, linewidth=0.5)
    names = model.description.level_names
    zeros = -_ROW * np.arange(len(names))
    sizes = model.design.group_sizes
    ax.set_yticks(zeros, [f"{label(name, 16)} ({size})" for name, size in zip(names, sizes, strict=True)])
    ax.set_yticks(np.add.outer(zeros, [-1, -0.5, 0.5, 1]).ravel(), minor=True)
    ax.set_yticklabels(["100%", "50%", "50%", "100%"] * len(names), minor=True, fontsize="x-small")
    ax.set_ylim(zeros[-1] - 1.05, 1.05)
    axis.draw(ax)
    keys = {style.VERMILION: f"gain, above {thresholds.gain:g}", style.BLUE: f"loss, below {thresholds.loss:g}"}
    style.legend(ax, [Patch(color=shade, label=text) for shade, text in keys.items()], **style.BESIDE)
    if ranked is not None:
        _name_loci(ax, axis, ranked[ranked["significant"]], n)
    return ax


def frequencies_height(n_groups: int) -> float:
    return min(2.2 + 1.4 * n_groups, 14)


def recurrence(result: xr.Dataset, *, n: int = 20, ax: Axes | None = None) -> Axes:
    """Draw a cohort's scores of focal gains (up) and losses (down) along the genome, and name the best peaks.

    The dashed lines mark p = 0.05 for the whole genome. A star marks a peak that has a flag.

    Args:
        result: From `hdxr.recurrence`.
        n: How many peaks of each kind to name.
        ax: Default: a new figure.

    Returns:
        The Matplotlib axes that were drawn on.

    Examples:
        >>> import hdxr
        >>> hdxr.plot.recurrence(hdxr.recurrence(hdxr.simulate.copy_number(), resamples=99)).get_ylabel()
        'summed log2 ratios of focal changes'
    """
    check_whole_number("n", n, least=0)
    if not isinstance(result, xr.Dataset) or v.PLACE not in result.dims:
        raise InputError("Expected a result of hdxr.recurrence. Of its files, only Zarr keeps the scores.")
    places = {name: (v.FEATURE, result[f"place_{name}"].to_numpy()) for name in (v.CHROMOSOME, v.POSITION)}
    axis, ax = GenomeAxis.of(xr.Dataset(coords=places, attrs={v.SEX_NUMBERS: False}), None), style.axes(ax, 11, 6)
    ends = []
    for kind, sign, shade, least in zip(
        ("gain", "loss"), (1, -1), (style.VERMILION, style.BLUE), ResultInfo.of(result).significant_scores, strict=True
    ):
        scores = result[f"{kind}_score"].to_numpy()
        ax.fill_between(axis.x, 0, sign * scores, step="post", color=shade, linewidth=0.5, label=kind, rasterized=True)
        ax.axhline(sign * least, color=style.DARK, linewidth=0.6, linestyle="--")
        ends.append(sign * 1.05 * (max(scores.max(), least) or 1))
    ax.set(ylim=ends[::-1], ylabel="summed log2 ratios of focal changes")
    ax.yaxis.set_major_formatter(lambda value, _: f"{abs(value):g}")
    axis.draw(ax)
    ax.set_xlabel("")
    style.legend(ax, **style.BESIDE)
    ranked = views.ranked_loci(result).query("significant")
    for kind in ("gain", "loss"):
        _name_loci(ax, axis, ranked[ranked["kind"] == kind], n, above=kind == "gain")
    return ax


def locus(
    ds: xr.Dataset,
    result: xr.Dataset,
    which: str | int = 0,
    *,
    group: str | None = None,
    levels: Sequence[Any] | None = None,
    pairs: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a heatmap of the samples around one locus or region. Each group is sorted by its values at the peak.

    Args:
        ds: The dataset that was searched.
        result: From `loci` or `segments`. It also supplies `group`, `levels` and `pairs` where they are not given.
        which: The name of a locus, its rank from 0, or one of its genes.
        group: See `test_sets`, as for `levels` and `pairs`.
        ax: Default: a new figure.

    Returns:
        The Matplotlib axes that were drawn on.

    Examples:
        >>> import hdxr
        >>> ds = hdxr.simulate.copy_number()
        >>> hdxr.plot.locus(ds, hdxr.loci(ds, resamples=999)).get_ylabel()
        'samples'
    """
    row, ds = _chosen(views.ranked_loci(result), which), as_analysed(ds, result)
    model = chosen_model(ds, result, group, levels, pairs).for_display()
    thresholds = views.chosen_thresholds(ds, result, None, None)
    samples = shown_samples(model)
    view = views.locus_view(Genome.of(ds), samples, row, thresholds, 300)

    ax = style.axes(ax, 9, 4.5)
    colours = colormaps["RdBu_r"].with_extremes(bad=style.GREY)
    image = ax.imshow(view.values.T, cmap=colours, vmin=-DARKEST, vmax=DARKEST, aspect="auto", interpolation="nearest")
    bounds = [0, *accumulate(map(len, samples))]
    names = [label(name, 16) for name in model.description.level_names]
    ax.set_yticks([(first + end - 1) / 2 for first, end in pairwise(bounds)], names)
    ax.hlines(np.array(bounds[1:-1]) - 0.5, -0.5, len(view.starts) - 0.5, color="black", linewidth=1)
    for part, line in ((view.inside, style.line(0)), (view.peak, style.line(3))):
        ax.vlines([part.start - 0.5, part.stop - 0.5], -0.5, bounds[-1] - 0.5, "black", line, linewidth=0.8)
    ticks = np.unique(np.linspace(0, len(view.starts) - 1, 7).astype(int))
    ax.set_xticks(ticks, [f"{start / MEGABASE:.5g}" for start in view.starts[ticks]])
    ax.set(xlabel=f"probes along chromosome {label(row.chromosome)} (Mb)", ylabel="samples")
    ax.set_title(label(_name(row, 3), 70), fontsize="medium")
    bar = ax.figure.colorbar(image, ax=ax, fraction=0.03, extend="both")
    known = thresholds.gain > thresholds.loss
    bar.set_ticks([-1, 1], labels=[f"{thresholds.loss:g}", f"{thresholds.gain:g}"] if known else ["low", "high"])
    return ax


def _chosen(ranked: pd.DataFrame, which: str | int) -> pd.Series:
    if isinstance(which, int | np.integer) and 0 <= which < len(ranked):
        return ranked.iloc[which]
    genes = ranked.get("genes", pd.Series("", ranked.index))
    matches = (ranked.index == which) | np.array(
        [which in gene_list.split(SEPARATOR) for gene_list in genes], dtype=bool
    )
    if not matches.any():
        choices = f"Give a rank from 0, a gene, or a name such as {examples(ranked.index, 3)}."
        raise InputError(f"The result has no locus {which!r}. {choices if len(ranked) else 'It is empty.'}")
    return ranked[matches].iloc[0]


def _name(row: pd.Series, most: int) -> str:
    """Of many genes, the first says little."""
    genes = row.get("marked_genes") or row.get("genes", "")
    genes = "" if genes.count(SEPARATOR) >= 50 else few_genes(genes, most)
    return f"{row.get('band', '')} {genes}".strip() or str(row.name)


def _tallest(axis: GenomeAxis, shares: Floats) -> tuple[Floats, Floats]:
    """A step function with the largest share in each column. It is 0 from a chromosome's last probe to the next's."""
    columns = (axis.x / (axis.edges[-1] or 1) * _COLUMNS).astype(int)
    steps = (
        pd.DataFrame({"x": axis.x, "share": shares}).groupby([axis.codes, columns]).agg({"x": "min", "share": "max"})
    )
    left, heights = np.r_[steps["x"], axis.edges[1:]], np.r_[steps["share"], np.zeros(len(axis.names))]
    order = np.argsort(left, kind="stable")
    return left[order], heights[order]


def _name_loci(ax: Axes, axis: GenomeAxis, ranked: pd.DataFrame, n: int, *, above: bool = True) -> None:
    (low, high), edge = ax.get_xlim(), ax.get_ylim()[above]
    ranked = ranked.assign(x=axis.at(ranked["chromosome"], (ranked["peak_start"] + ranked["peak_end"]) / 2))
    chosen: list[pd.Series] = []
    for _, row in ranked.dropna(subset="x").iterrows():
        crowded = "method" in row and any(abs(row.x - other.x) < (high - low) / 40 for other in chosen)
        if len(chosen) == min(n, int(0.9 / _LABEL_WIDTH)):
            break
        chosen += [] if crowded else [row]
    chosen.sort(key=lambda row: row.x)
    # Push crowded labels to the right, and then back from the right edge.
    room = _LABEL_WIDTH * np.arange(len(chosen))
    places = np.minimum(np.maximum.accumulate([(row.x - low) / (high - low) for row in chosen] - room), 1 - room[-1:])
    for row, place in zip(chosen, places + room, strict=True):
        extent = axis.at([row.chromosome] * 2, np.array([row.start, row.end]))
        ax.plot(extent, [edge, edge], color=style.DARK, linewidth=3, solid_capstyle="projecting", clip_on=False)
        ax.axvline(row.x, color=style.DARK, linewidth=0.4, linestyle=":")
        line = {"arrowstyle": "-", "color": style.GREY, "linewidth": 0.5, "relpos": (0.5, not above), "shrinkA": 1}
        placing: dict[str, Any] = {
            "textcoords": ("axes fraction", "offset points"),
            "rotation": 90,
            "ha": "center",
            "fontsize": "x-small",
        }
        name, side = label(_name(row, 1), 28) + ("*" if row.get("flags") else ""), "bottom" if above else "top"
        ax.annotate(name, (row.x, edge), (place, 12 if above else -36), arrowprops=line, va=side, **placing)
