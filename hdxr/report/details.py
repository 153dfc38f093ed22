"""A closer look at the best sets: as the JSON from which the report's script draws it, and as figures."""

import base64
from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from hdxr.analyses.views.sets import SetViews, set_views
from hdxr.design.model import Model
from hdxr.labelled import variables as v
from hdxr.labelled.membership import membership
from hdxr.plot.genes import DARKEST, MOST_NAMED_SAMPLES, draw_heatmap, draw_ranks, heatmap_height, rank_ends
from hdxr.plot.labels import label
from hdxr.report.pictures import Picture, picture

_FEATURES, _PLACES = 30, 500


class Details:
    """Views of some sets in one comparison."""

    def __init__(self, names: Iterable[str], ds: xr.Dataset, model: Model, features: xr.Dataset) -> None:
        row_of = {name: row for row, name in enumerate(np.atleast_1d(ds[v.SET].to_numpy()).tolist())}
        known, members = [name for name in dict.fromkeys(names) if name in row_of], membership(ds)
        sets = [members[[row_of[name]]].indices for name in known]
        self.about: SetViews = set_views(ds, model, features, sets, _FEATURES)
        self.views = {str(name): view for name, view in zip(known, self.about.views, strict=True) if view.names}

    def data(self) -> dict[str, Any]:
        return {
            **heatmap_axes(self.about.groups, self.about.samples, DARKEST, "standard deviations from the mean"),
            "ends": rank_ends(self.about.features),
            "places": _PLACES,
            "sets": [
                [name, view.names, list(map(encoded, view.scores / DARKEST)), _counted(view.places)]
                for name, view in self.views.items()
            ],
        }

    def pictures(self, names: Iterable[str]) -> list[Picture]:
        """The heatmap and the ranks of each of these sets."""
        return [
            picture(f"{name} {kind}", partial(draw, view, label(name, 70), self.about), "", 8, height)
            for name in dict.fromkeys(names)
            if (view := self.views.get(name))
            for kind, draw, height in (
                ("heatmap", draw_heatmap, heatmap_height(len(view.names))),
                ("ranks", draw_ranks, 3),
            )
        ]


def heatmap_axes(groups: dict[str, int], samples: list[str], darkest: float, unit: str) -> dict[str, Any]:
    """What the heatmaps of one comparison share."""
    named = samples if len(samples) <= MOST_NAMED_SAMPLES else []
    return {"groups": list(groups.items()), "samples": named, "darkest": darkest, "unit": unit}


def encoded(scores: Any) -> str:
    """One row of a heatmap in base64, with a byte for each sample: 0 is -1, 254 is 1, and 255 is missing."""
    codes = np.where(np.isnan(scores), 255, np.rint(127 * (1 + np.clip(np.nan_to_num(scores), -1, 1))))
    return base64.b64encode(codes.astype(np.uint8).tobytes()).decode()


def _counted(places: Any) -> list[list[int]]:
    """How many members lie at each of the places that have any."""
    return np.column_stack(np.unique((places * _PLACES).astype(int), return_counts=True)).tolist()
