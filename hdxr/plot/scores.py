"""Some sets' scores in every sample."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from hdxr.analyses.views.sets import shown_samples, standard_scores
from hdxr.design.builder import model_of
from hdxr.design.spec import DesignSpec
from hdxr.errors import InputError
from hdxr.kernels.arrays import Ints
from hdxr.labelled import variables as v
from hdxr.labelled.labels import as_text
from hdxr.plot import style
from hdxr.plot.genes import draw_samples, heatmap_height
from hdxr.plot.labels import set_labels

_MOST_SETS = 200


def scores(
    scored: xr.Dataset, *, group: str | None = "group", levels: Sequence[Any] | None = None, ax: Axes | None = None
) -> Axes:
    """Draw a heatmap of sets x samples. Each set's scores are shown as standard deviations from their mean.

    Args:
        scored: From `score_sets`. Select the sets to show first, as in `scored.sel(feature=[...])`.
        group: The annotation by which to sort the samples, or None. See `test_sets`, as for `levels`.
        ax: Default: a new figure.

    Returns:
        The Matplotlib axes that were drawn on.

    Examples:
        >>> import hdxr
        >>> scored = hdxr.score_sets(hdxr.datasets.leukemia(), min_size=1000)
        >>> hdxr.plot.scores(scored.isel(feature=slice(10))).images[0].get_array().shape
        (10, 79)
    """
    if (count := v.measurements(scored).shape[1]) > _MOST_SETS:
        raise InputError(f"{count:,} sets are too many to draw. Select up to {_MOST_SETS}, with .sel(feature=[...]).")
    shown = model_of(scored, DesignSpec(group, levels)).for_display()
    return draw_scores(scored, dict(zip(shown.description.level_names, shown_samples(shown), strict=True)), ax=ax)


def draw_scores(scored: xr.Dataset, groups: Mapping[str, Ints], *, ax: Axes | None = None) -> Axes:
    """`groups` has each one's rows of the dataset."""
    samples = np.concatenate(list(groups.values()))
    standard = standard_scores(v.measurements(scored).to_numpy()[samples].T)
    about = {v.DESCRIPTION: scored["feature_description"].to_numpy()} if "feature_description" in scored.coords else {}
    names = set_labels(pd.DataFrame(about, index=scored[v.FEATURE].to_numpy()))
    ax, sizes = (
        style.axes(ax, 10, heatmap_height(len(names))),
        {name: len(group_rows) for name, group_rows in groups.items()},
    )
    ids = list(as_text(scored[v.SAMPLE].to_numpy()[samples]))
    return draw_samples(ax, standard, names, ids, sizes, "set score, in standard deviations")
