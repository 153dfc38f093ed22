"""The samples themselves, before any test."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from hdxr.analyses.views.samples import WILD, sample_overview
from hdxr.errors import InputError
from hdxr.labelled import variables as v
from hdxr.labelled.labels import level_names
from hdxr.plot import style
from hdxr.plot.groups import chosen_model
from hdxr.plot.labels import label
from hdxr.results.contrasts import STRATUM

#: With no more samples than this, each is named.
_FEW_SAMPLES = 12
_MOST_NAMED_BARS, _MOST_SHAPES = 30, 7


def principal_components(
    ds: xr.Dataset,
    result: xr.Dataset | None = None,
    *,
    adjusted: bool = False,
    group: str | None = None,
    levels: Sequence[Any] | None = None,
    pairs: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the compared samples on their first two principal components. A sample far from its group is ringed.

    The samples of a pair are joined, and batches have their own shapes.

    Args:
        ds: The dataset.
        result: Supplies `group`, `levels` and `pairs` where they are not given.
        adjusted: First take off the pairs, batches and covariates that the test adjusts for.
        group: See `test_sets`, as for `levels` and `pairs`.
        ax: Default: a new figure.

    Returns:
        The Matplotlib axes that were drawn on.

    Examples:
        >>> import hdxr
        >>> hdxr.plot.principal_components(hdxr.datasets.leukemia()).get_xlabel()[:11]
        'component 1'
    """
    model = chosen_model(ds, result, group, levels, pairs)
    return draw_components(sample_overview(ds, model, adjusted=adjusted), ax=ax)


def draw_components(overview: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """Draw a `sample_overview`."""
    ax, places = style.axes(ax), overview["components"].to_numpy()
    look: dict[str, Any] = {"markersize": 6 if len(places) < 200 else 2.5, "alpha": 0.8}
    strata = overview[STRATUM].to_numpy() if STRATUM in overview else None
    if "block" in overview:
        (codes, blocks), name = pd.factorize(overview["block"].to_numpy()), overview.attrs["block"]
        if strata is None and len(blocks) <= _MOST_SHAPES and not overview.attrs["are_subjects"]:
            strata = np.array(level_names(name, list(blocks)))[codes]
        else:
            lines = np.split(places[np.argsort(codes, kind="stable")], np.cumsum(np.bincount(codes))[:-1])
            ax.add_collection(LineCollection(lines, color="#BBBBBB", lw=0.7, zorder=0, label=f"same {label(name, 20)}"))
    for number, (name, group_rows) in enumerate(_groups(overview)):
        shown = group_rows if strata is None else group_rows[:0]
        ax.plot(
            *places[shown].T,
            style.marker(number if strata is None else 0),
            color=style.colour(number),
            label=name,
            **look,
        )
    for shape, name in enumerate(dict.fromkeys([] if strata is None else strata)):
        ax.plot([], [], style.marker(shape), color=style.GREY, label=label(name, 20), **look)
        for number, (_, group_rows) in enumerate(_groups(overview)):
            ax.plot(
                *places[group_rows[strata[group_rows] == name]].T,  # type: ignore[index]
                style.marker(shape),
                color=style.colour(number),
                **look,
            )
    wild = np.flatnonzero(overview["distance"].to_numpy() >= WILD)
    if len(wild):
        ax.plot(
            *places[wild].T, "o", color=style.DARK, markersize=13, markerfacecolor="none", label="far from its group"
        )
    named = np.arange(len(places)) if len(places) <= _FEW_SAMPLES else wild[:_FEW_SAMPLES]
    first, second = (
        f"component {k} ({share:.0%} of variance)" for k, share in enumerate(overview["explained"].to_numpy(), 1)
    )
    ax.set(xlabel=first, ylabel=second)
    style.legend(ax, **(style.ABOVE if len(ax.get_legend_handles_labels()[0]) <= 3 else style.BESIDE))
    style.name_points(ax, places[named], [label(name, 16) for name in overview[v.SAMPLE].to_numpy()[named]])
    return ax


def library_sizes(
    ds: xr.Dataset,
    result: xr.Dataset | None = None,
    *,
    group: str | None = None,
    levels: Sequence[Any] | None = None,
    pairs: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw each compared sample's total count, from a result of counts, or as `normalize_counts` recorded it.

    The arguments are those of `principal_components`, but for `adjusted`.

    Returns:
        The Matplotlib axes that were drawn on.

    Examples:
        >>> import hdxr, numpy as np
        >>> counts = hdxr.from_arrays(np.random.default_rng(0).poisson(200, (6, 500)), group=list("aaabbb"))
        >>> len(hdxr.plot.library_sizes(hdxr.preprocess.normalize_counts(counts, group="group")).patches)
        6
    """
    overview = sample_overview(ds, chosen_model(ds, result, group, levels, pairs))
    if "library_size" not in overview:
        raise InputError(
            "The samples have no library_size. Give a result of counts=True, or a dataset from normalize_counts."
        )
    return draw_library_sizes(overview, ax=ax)


def draw_library_sizes(overview: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """Draw a `sample_overview`."""
    ax, millions = style.axes(ax), overview["library_size"].to_numpy() / 1e6
    few = len(millions) <= _MOST_NAMED_BARS
    for number, (name, group_rows) in enumerate(_groups(overview)):
        if few:
            ax.bar(group_rows, millions[group_rows], color=style.colour(number), label=name)
        else:
            ax.stairs(
                millions[group_rows],
                np.r_[group_rows, group_rows[-1] + 1],
                fill=True,
                color=style.colour(number),
                label=name,
            )
    names = [label(name, 16) for name in overview[v.SAMPLE].to_numpy()] if few else []
    ax.set_xticks(range(len(names)), names, rotation=90, fontsize="x-small")
    ax.set(xlabel="" if few else "samples", ylabel="counts (millions)")
    style.legend(ax, **style.ABOVE)
    return ax


def _groups(overview: xr.Dataset) -> list[tuple[str, Any]]:
    names, levels = level_names(overview.attrs["group"], overview.attrs["levels"]), overview["level"].to_numpy()
    return [(label(name, 20), np.flatnonzero(levels == number)) for number, name in enumerate(names)]
