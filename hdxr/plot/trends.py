"""A set's strongest feature against a slope's variable, or against survival."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from hdxr.analyses.features import features_behind
from hdxr.analyses.views.samples import shown_data
from hdxr.analyses.views.sets import feature_names
from hdxr.design.terms import equal_parts
from hdxr.errors import InputError
from hdxr.inference.designs.linear_model import adjusted
from hdxr.kernels.arrays import Floats
from hdxr.labelled import variables as v
from hdxr.plot import style
from hdxr.plot.features import find_set
from hdxr.plot.labels import label, wrapped
from hdxr.results.info import ResultInfo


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
    info = ResultInfo.of_one(result)
    if not info.tested or len(info.levels) > 2:
        raise InputError("The result is not of a slope, a single interaction or survival. Use plot.set_features.")
    ds, model = shown_data(ds, info.model_in(ds))
    (columns, _, title), design = find_set(ds, name, result), model.design
    of_set = ds.isel({v.FEATURE: columns})
    statistics = features_behind(of_set, model.described(counts=False))["statistic"].to_numpy()
    best = np.nan_to_num(np.abs(statistics)).argmax()
    values = v.measurements(of_set)[:, best].to_numpy()[model.samples].astype(float)
    known, feature = np.isfinite(values), label(feature_names(of_set, np.array([best]))[0])
    ax = style.axes(ax)
    ax.set_title(wrapped(title, 50), fontsize="medium")
    if design.hazards and info.survival:
        halves = equal_parts(values[known], 2)
        for half, side in enumerate(("high", "low")):
            times, events = np.c_[design.hazards.times, design.hazards.events][known][halves == half].T
            _draw_survival(ax, times, events, style.colour(1 - half), f"{side} {feature}")
        ax.set(xlabel=label(info.survival[0]), ylabel="share without the event", ylim=(0, 1.03))
        style.legend(ax)
        return ax
    x, y, strata = design.effect_columns[known], values[known], design.strata[known]
    nuisance = design.model.nuisance.columns[known]
    slope = np.linalg.lstsq(adjusted(x, nuisance, strata), y)[0].item()
    line = y.mean() + slope * (x[:, 0] - x.mean())
    ax.plot(x[:, 0], line + adjusted(y[:, None], np.c_[x, nuisance], strata)[:, 0], ".", color=style.BLUE)
    ax.plot(np.sort(x[:, 0]), line[np.argsort(x[:, 0])], color=style.DARK, linewidth=1)
    ax.set(xlabel=label(info.group), ylabel=feature + (", adjusted" if nuisance.size or strata.any() else ""))
    return ax


def _draw_survival(ax: Axes, times: Floats, events: Floats, colour: str, name: str) -> None:
    order = np.lexsort((-events, times))
    times, surviving = times[order], np.cumprod(1 - events[order] / np.arange(len(times), 0, -1))
    ax.step(np.r_[0, times], np.r_[1, surviving], where="post", color=colour, label=f"{name} ({len(times)})")
    ax.plot(times[events[order] == 0], surviving[events[order] == 0], "|", color=colour)
