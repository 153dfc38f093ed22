"""A set's strongest feature against a slope's variable, or against survival."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from hdxr.analyses.comparison.options import ComparisonOptions
from hdxr.analyses.comparison.term import Term, equal_parts
from hdxr.analyses.feature_tests import features_behind
from hdxr.analyses.views.sets import feature_names
from hdxr.analyses.views.shown import shown_data
from hdxr.errors import InputError
from hdxr.inference.designs.linear_model import adjusted
from hdxr.kernels.arrays import Floats
from hdxr.labelled import variables as v
from hdxr.plot import style
from hdxr.plot.features import find_set
from hdxr.plot.labels import label


def trend(ds: xr.Dataset, name: str, result: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """Draw a set's strongest feature against the term that was tested, with the other terms taken out of it.

    For survival, draw the Kaplan-Meier curves of the samples above and below that feature's median. The feature was
    chosen for its evidence, so the picture flatters it.

    Args:
        ds: The dataset that was tested.
        name: A set or a region.
        result: From a test with `survival`, or with a `formula` whose term has one column.
        ax: Default: a new figure.

    Returns:
        The Matplotlib axes that were drawn on.

    Examples:
        >>> import hdxr
        >>> ds = hdxr.datasets.leukemia()
        >>> result = hdxr.test_sets(ds, "enrichment", formula="~ age", min_size=100)
        >>> hdxr.plot.trend(ds, "GO:0005840", result).get_xlabel()
        'age'
    """
    term = Term.recorded_in(result) if isinstance(result, xr.Dataset) else None
    if term is None or term.tested is None or term.tested.shape[1] > 1:
        raise InputError("The result is not of a slope, a single interaction or survival. Use plot.set_features.")
    ds = shown_data(ds, ComparisonOptions.recorded_in(result, ds))
    columns, title = find_set(ds, name, result)
    of_set = ds.isel({v.FEATURE: columns})
    best = np.nan_to_num(
        np.abs(features_behind(None, of_set, ComparisonOptions(term))["statistic"].to_numpy())
    ).argmax()
    values = v.measurements(of_set)[:, best].to_numpy()[term.rows(ds)].astype(float)
    known, feature = np.isfinite(values), label(feature_names(of_set, np.array([best]))[0])
    ax = style.axes(ax)
    ax.set_title(title, fontsize="medium")
    if term.survival is not None:
        halves = equal_parts(values[known], 2)
        for half, side in enumerate(("high", "low")):
            times, events = term.survival[known][halves == half].T
            _draw_survival(ax, times, events, style.colour(half), f"{side} {feature}")
        ax.set(xlabel=label(term.arguments["survival"][0]), ylabel="share without the event", ylim=(0, 1.03))
        style.legend(ax)
        return ax
    x, y, nuisance = term.tested[known], values[known], term.nuisance[known]
    slope = np.linalg.lstsq(adjusted(x, nuisance), y)[0].item()
    line = y.mean() + slope * (x[:, 0] - x.mean())
    ax.plot(x[:, 0], line + adjusted(y[:, None], np.c_[x, nuisance])[:, 0], ".", color=style.BLUE)
    ax.plot(np.sort(x[:, 0]), line[np.argsort(x[:, 0])], color=style.DARK, linewidth=1)
    ax.set(xlabel=label(term), ylabel=feature + (", adjusted" if nuisance.size else ""))
    return ax


def _draw_survival(ax: Axes, times: Floats, events: Floats, colour: str, name: str) -> None:
    order = np.lexsort((-events, times))
    times, surviving = times[order], np.cumprod(1 - events[order] / np.arange(len(times), 0, -1))
    ax.step(np.r_[0, times], np.r_[1, surviving], where="post", color=colour, label=f"{name} ({len(times)})")
    ax.plot(times[events[order] == 0], surviving[events[order] == 0], "|", color=colour)
