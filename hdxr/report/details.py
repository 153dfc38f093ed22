"""What a click on one of the best sets opens, as the JSON from which the report's script draws it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hdxr.analyses.comparison.options import ComparisonOptions
from hdxr.analyses.views.sets import feature_names, set_views, shown_samples
from hdxr.analyses.views.shown import shown_groups
from hdxr.labelled import variables as v
from hdxr.labelled.labels import level_names
from hdxr.labelled.membership import membership
from hdxr.plot.genes import DARKEST, rank_ends

#: For each method: so many of its first sets, and of its first groups' representatives.
_BEST_SETS, _BEST_GROUPS = 50, 20
_FEATURES, _PLACES = 30, 500


def details_data(
    table: pd.DataFrame,
    groups: Mapping[str, pd.DataFrame | None],
    ds: xr.Dataset,
    compared: ComparisonOptions,
    features: xr.Dataset,
) -> dict[str, Any]:
    """View the best sets. A heatmap's row is a string with a letter for each sample: "A" to "Y" from low to high."""
    best = [*table.dropna(subset="pvalue").groupby("method", sort=False).head(_BEST_SETS)[v.SET]]
    best += [name for own in groups.values() if own is not None for name in own.index[:_BEST_GROUPS]]
    row_of = {name: row for row, name in enumerate(np.atleast_1d(ds[v.SET].to_numpy()).tolist())}
    names, members = [name for name in dict.fromkeys(best) if name in row_of], membership(ds)
    samples = shown_samples(shown := shown_groups(ds, compared))
    sets = [members[[row_of[name]]].indices for name in names]
    views = set_views(ds, np.concatenate(samples), features["statistic"].to_numpy(), sets, _FEATURES)
    levels = level_names(compared.name, shown.levels)
    return {
        "groups": [[level, len(own)] for level, own in zip(levels, samples, strict=True)],
        "ends": rank_ends(features),
        "places": _PLACES,
        "sets": [
            [
                str(name),
                feature_names(ds, view.columns),
                list(map(letters, view.scores / DARKEST)),
                _counted(view.places),
            ]
            for name, view in zip(names, views, strict=True)
            if len(view.columns)
        ],
    }


def letters(scores: Any) -> str:
    """One row of a heatmap, which is darkest at -1 and 1."""
    steps = np.clip(np.rint(np.nan_to_num(scores) * 12), -12, 12)
    codes = np.where(np.isnan(scores), ord("-"), ord("M") + steps)
    return codes.astype(np.uint8).tobytes().decode()


def _counted(places: Any) -> list[list[int]]:
    """How many members lie at each of the places that have any."""
    return np.column_stack(np.unique((places * _PLACES).astype(int), return_counts=True)).tolist()
