"""The measurements themselves, group by group."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter
from numpy.typing import ArrayLike

from hdxr.analyses.feature_statistics import statistics_of
from hdxr.analyses.selection import WHOLE_DATASET
from hdxr.analyses.views.samples import shown_data
from hdxr.analyses.views.sets import feature_names, group_means
from hdxr.checks import check_whole_number
from hdxr.errors import InputError
from hdxr.kernels.arrays import Floats, Ints
from hdxr.labelled import variables as v
from hdxr.labelled.genome import as_named_in, chromosomes_of
from hdxr.labelled.labels import as_text, display_order
from hdxr.labelled.membership import has_sets, membership
from hdxr.labelled.set_names import readable_names, set_ids
from hdxr.plot import style
from hdxr.plot.groups import chosen_model
from hdxr.plot.labels import COUNT_UNIT, label, wrapped
from hdxr.results.info import ResultInfo
from hdxr.results.schema import Kind

_GOLDEN = (5**0.5 - 1) / 2  # its multiples spread points evenly, and the same way every time


def set_features(
    ds: xr.Dataset,
    name: str,
    result: xr.Dataset | None = None,
    *,
    n: int = 12,
    group: str | None = None,
    levels: Sequence[Any] | None = None,
    pairs: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw every sample's value, and each group's mean, for the features of one set whose means differ most.

    Args:
        ds: The dataset.
        name: A set of the dataset, or a region of the result.
        result: Supplies the regions, and `group`, `levels` and `pairs` where they are not given.
        n: How many features.
        group: See `test_sets`, as for `levels` and `pairs`.
        ax: Default: a new figure.

    Returns:
        The Matplotlib axes that were drawn on.

    Examples:
        >>> import hdxr
        >>> ax = hdxr.plot.set_features(hdxr.datasets.leukemia(), "GO:0004713")
        >>> ax.get_yticklabels()[0].get_text()[:4]
        'ABL1'
    """
    check_whole_number("n", n, least=1)
    ds, model = shown_data(ds, chosen_model(ds, result, group, levels, pairs))
    (columns, _, title), cells = find_set(ds, name, result), model.for_display()
    of_set = ds.isel({v.FEATURE: columns})
    means = group_means(of_set, cells)
    ranked = means
    if result is not None and ResultInfo.of_one(result).missing == "censored":  # a group without a value lies low
        ranked = np.where(np.isnan(means), np.nanmin(group_means(ds, cells)), means)
    spread = np.abs(means[0]) if len(means) == 1 else np.fmax.reduce(ranked) - np.fmin.reduce(ranked)
    if model.cells is not None:  # the main effects would decide
        spread = np.abs(statistics_of(of_set, model).get("t", spread))
    shown = np.argsort(-np.asarray(spread), kind="stable")[:n]
    of_set = of_set.isel({v.FEATURE: shown})
    values, rows = v.measurements(of_set).to_numpy()[cells.samples], np.arange(len(shown))

    ax = style.axes(ax, 8, style.height_for(len(shown) * max(len(means), 3) // 2))
    band, names = 0.8 / len(means), cells.description.level_names
    for number, (first, end) in enumerate(pairwise(cells.design.bounds)):
        centres = rows + (number + 0.5) * band - 0.4
        jitter = 0.7 * band * (np.arange(end - first)[:, None] * _GOLDEN % 1 - 0.5)
        ax.plot(
            values[first:end].ravel(),
            (centres + jitter).ravel(),
            style.marker(number),
            color=style.colour(number),
            markersize=3,
            markeredgewidth=0,
            alpha=0.7,
            label=f"{label(names[number], 20)} (n = {end - first})",
        )
        key = "mean" if number == len(means) - 1 else ""
        ax.vlines(means[number, shown], centres - band / 2, centres + band / 2, color="black", zorder=3, label=key)
    ax.hlines(rows[1:] - 0.5, 0, 1, transform=ax.get_yaxis_transform(), color=style.LIGHT, linewidth=0.5)
    seen = np.add.reduceat(~np.isnan(values), cells.design.bounds[:-1], dtype=int).T
    gaps = [f" ({' v '.join(map(str, counts))} seen)" * int(counts.sum() < len(values)) for counts in seen]
    style.name_rows(ax, [label(name) + text for name, text in zip(feature_names(of_set, rows), gaps, strict=True)])
    unit = COUNT_UNIT if model.description.counts else "log2 value" if v.is_logged(ds) else "value"
    ax.set_xlabel(unit if len(shown) == len(columns) else f"{unit} ({len(shown)} of {len(columns):,} features)")
    ax.set_title(wrapped(title, 60), fontsize="medium")
    style.legend(ax, markerscale=2, **style.BESIDE)
    return ax


def mean_curves(
    ds: xr.Dataset,
    result: xr.Dataset | None = None,
    *,
    x: str | ArrayLike | None = None,
    group: str | None = None,
    levels: Sequence[Any] | None = None,
    pairs: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw each group's mean along the features, such as time points, within a band of two standard errors.

    Args:
        ds: The dataset.
        result: Supplies `group`, `levels` and `pairs` where they are not given.
        x: A number for each feature, or the annotation that holds them. Default: the features in order, by name.
        group: See `test_sets`, as for `levels` and `pairs`.
        ax: Default: a new figure.

    Returns:
        The Matplotlib axes that were drawn on.

    Examples:
        >>> import hdxr
        >>> ds = hdxr.simulate.copy_number().isel(feature=slice(400))
        >>> [line.get_label() for line in hdxr.plot.mean_curves(ds, x="position").lines]
        ['control', 'case']
    """
    ds, model = shown_data(ds, chosen_model(ds, result, group, levels, pairs))
    features = statistics_of(ds, model)
    places = np.arange(ds.sizes[v.FEATURE], dtype=float) if x is None else _places(ds, x)
    order = np.argsort(places, kind="stable")
    features = features[["mean", "error"]].compute().isel({v.FEATURE: order})
    ax = style.axes(ax, 8)
    for number, place in enumerate(display_order(model.levels, model.description.control)):
        mean, error = features["mean"].to_numpy()[place], features["error"].to_numpy()[place]
        level = model.description.level_names[place]
        colour = style.colour(number)
        ax.plot(places[order], mean, color=colour, linestyle=style.line(number), label=label(level, 20))
        ax.fill_between(places[order], mean - 2 * error, mean + 2 * error, color=colour, alpha=0.2, linewidth=0)
    if x is None:
        names = ds[v.FEATURE].to_numpy()
        ax.xaxis.set_major_locator(style.whole_numbers())
        ax.xaxis.set_major_formatter(
            FuncFormatter(lambda i, _: label(names[int(i)], 10) if 0 <= i < len(names) else "")
        )
    ax.set(xlabel=label(x) if isinstance(x, str) else "feature" if x is None else "", ylabel="mean ± 2 standard errors")
    ax.margins(x=0)
    style.legend(ax, **style.BESIDE)
    return ax


def find_set(ds: xr.Dataset, name: str, result: xr.Dataset | None) -> tuple[Ints, str, str]:
    """The set's columns in the dataset, its id and its readable name."""
    if np.ndim(name):
        raise InputError("This plot shows one set. Draw each in turn, or several in one figure with plot.ranks.")
    about = None
    in_regions = Kind.of(result) is Kind.REGIONS and {v.CHROMOSOME, v.POSITION} <= set(ds.variables)
    if result is not None and in_regions and len(row := _rows_named(result, name)):
        chromosome, start, end = (
            np.atleast_1d(result[key].to_numpy())[row[0]] for key in ("chromosome", "start", "end")
        )
        position = ds[v.POSITION].to_numpy()
        codes, names = chromosomes_of(ds)
        on_chromosome = np.array([*names, ""])[codes] == as_named_in([chromosome], names)[0]
        columns = np.flatnonzero(on_chromosome & (start <= position) & (position <= end))
    elif has_sets(ds):
        descriptions = np.atleast_1d(ds[v.DESCRIPTION].to_numpy()) if v.DESCRIPTION in ds.variables else None
        (name,) = set_ids(name, np.atleast_1d(ds[v.SET].to_numpy()), descriptions) if isinstance(name, str) else (name,)
        row = _rows_named(ds, name)[:1]
        columns, about = membership(ds)[row].indices, None if descriptions is None else list(as_text(descriptions[row]))
    elif name == WHOLE_DATASET:
        columns = np.arange(ds.sizes[v.FEATURE])
    else:
        raise InputError(f"There is no set {name!r}. The dataset has {WHOLE_DATASET!r}. For a region, give the result.")
    if not len(columns):
        raise InputError(f"No member of {name!r} is in the data. Choose another set.")
    return columns, name, readable_names([name], about)[0]


def _rows_named(ds: xr.Dataset, name: str) -> Ints:
    return np.flatnonzero(ds[v.SET].to_numpy() == name)


def _places(ds: xr.Dataset, x: str | ArrayLike) -> Floats:
    places = np.asarray(ds[x] if isinstance(x, str) and x in ds.variables else x)
    if places.shape != (ds.sizes[v.FEATURE],) or places.dtype.kind not in "fiu":
        raise InputError(
            f"x must be {ds.sizes[v.FEATURE]:,} numbers, one for each feature. Give them, or name a numeric annotation."
        )
    return places.astype(float)
