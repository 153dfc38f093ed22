"""The t statistics along the genome, and their autocorrelation (Gregory et al., figure 6)."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from numpy.typing import NDArray

from hdxr.analyses import feature_statistics as features
from hdxr.checks import check_share
from hdxr.errors import InputError
from hdxr.kernels.arrays import Floats
from hdxr.plot import style
from hdxr.plot.axis import GenomeAxis
from hdxr.plot.groups import chosen_model
from hdxr.plot.labels import direction_labels, label
from hdxr.plot.tracks import draw_tracks
from hdxr.results.info import ResultInfo
from hdxr.results.schema import Kind
from hdxr.results.tables import to_dataframe

_GRID = (1500, 300)  # cells across and up, each smaller than a dot


def genome(
    ds: xr.Dataset,
    result: xr.Dataset | None = None,
    *,
    chromosome: str | int | None = None,
    alpha: float = 0.05,
    group: str | None = None,
    levels: Sequence[Any] | None = None,
    pairs: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw each probe's t statistic at its place, under a track of regions for each method of the result.

    Significant regions are tall and coloured by direction; the other tested ones are thin and grey. Of probes that
    would cover one another only one is drawn, so millions take no longer than a screenful.

    Args:
        ds: A dataset whose features have a `chromosome` and a `position`.
        result: From `segments`. It also supplies `group`, `levels` and `pairs` where they are not given.
        chromosome: Draw only this one, on an axis in megabases.
        alpha: A region with a q-value up to this is significant.
        group: See `test_sets`, as for `levels` and `pairs`.
        ax: Default: a new figure.

    Returns:
        The Matplotlib axes that were drawn on.

    Examples:
        >>> import hdxr
        >>> ds = hdxr.simulate.copy_number()
        >>> hdxr.plot.genome(ds, hdxr.segments(ds, resamples=999)).get_ylabel()
        't, case minus control'
    """
    check_share("alpha", alpha)
    regions = None if result is None else to_dataframe(result)
    if result is not None and Kind.of(result) is not Kind.REGIONS:
        raise InputError("The result has no regions. Give one from hdxr.segments, or leave it out.")
    model, axis = chosen_model(ds, result, group, levels, pairs), GenomeAxis.of(ds, chromosome)
    statistics = features.statistics_of(axis.ds, model)
    if "t" not in statistics:
        raise InputError("t statistics compare two groups. Name two with levels=.")
    t, x, codes = statistics["t"].to_numpy(), axis.x, axis.codes

    ax = style.axes(ax, 11, 4)
    visible = _uncovered(x, t)
    size = np.interp(len(visible), [200, 5000], [7, 3])
    for parity, shade in enumerate((style.DARK, style.GREY)):
        alternate = visible[codes[visible] % 2 == parity]
        ax.plot(
            x[alternate],
            t[alternate],
            ".",
            color=shade,
            markersize=size,
            markeredgewidth=0,
            rasterized=len(alternate) > 5000,
        )
    ax.axhline(0, **style.REFERENCE)
    ax.set_ylabel("t, " + " minus ".join(label(level, 14) for level in model.description.level_names))
    axis.draw(ax)
    if result is not None and regions is not None:
        left, right = (axis.at(regions["chromosome"], regions[name]) for name in ("start", "end"))
        spans = regions.assign(left=left, right=right)
        draw_tracks(ax, spans, alpha, direction_labels(ResultInfo.of_one(result)))
    return ax


def autocorrelation(
    ds: xr.Dataset,
    result: xr.Dataset | None = None,
    *,
    lags: int = 50,
    group: str | None = None,
    levels: Sequence[Any] | None = None,
    pairs: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw `hdxr.autocorrelation` of the squared t statistics, with its 95% bounds.

    Args:
        ds: The dataset.
        result: Supplies `group`, `levels` and `pairs` where they are not given.
        lags: The largest lag.
        group: See `test_sets`, as for `levels` and `pairs`.
        ax: Default: a new figure.

    Returns:
        The Matplotlib axes that were drawn on.

    Examples:
        >>> import hdxr
        >>> hdxr.plot.autocorrelation(hdxr.simulate.copy_number()).get_xlabel()
        'lag (features)'
    """
    found = features.autocorrelation_of(ds, chosen_model(ds, result, group, levels, pairs), lags)
    lag, correlation, bound = (found[name].to_numpy() for name in ("lag", "autocorrelation", "bound"))
    ax = style.axes(ax)
    ax.fill_between(lag, -bound, bound, color=style.LIGHT, label="95% bounds")
    ax.vlines(lag, 0, correlation, color=style.BLUE)
    ax.axhline(0, **style.REFERENCE)
    ax.set(xlabel="lag (features)", ylabel="autocorrelation of t²", ylim=(None, 1.15))
    ax.xaxis.set_major_locator(style.whole_numbers())
    style.legend(ax, loc="upper right")
    return ax


def _uncovered(x: Floats, y: Floats) -> NDArray[np.intp]:
    """Choose one point from each occupied cell of a fine grid, so that no outlier is lost."""
    known = np.flatnonzero(np.isfinite(y))
    if len(known) <= 10 * _GRID[0]:
        return known
    cells = tuple(
        ((values - values.min()) / (np.ptp(values) or 1) * (count - 1)).astype(np.intp)
        for values, count in zip((x[known], y[known]), _GRID, strict=True)
    )
    grid = np.full(_GRID, -1)
    grid[cells] = known
    return grid[grid >= 0]
