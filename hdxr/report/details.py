"""A closer look at the best sets: as the JSON from which the report's script draws it, and as figures."""

import base64
from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from hdxr.analyses.views.sets import SetViews, ranked_views, set_views
from hdxr.design.model import Model
from hdxr.labelled import variables as v
from hdxr.labelled.membership import membership
from hdxr.labelled.set_names import readable_names
from hdxr.plot.genes import DARKEST, MOST_NAMED_SAMPLES, draw_heatmap, heatmap_height
from hdxr.plot.ranks import draw_ranks, findings
from hdxr.report.pictures import Picture, picture

_FEATURES = 30


class Details:
    """Views of some sets in one comparison. Without a model, the features are `ranked_genes`."""

    def __init__(self, names: Iterable[str], ds: xr.Dataset, model: Model | None, features: xr.Dataset) -> None:
        row_of = {name: row for row, name in enumerate(np.atleast_1d(ds[v.SET].to_numpy()).tolist())}
        known, members = [name for name in dict.fromkeys(names) if name in row_of], membership(ds)
        sets = [members[[row_of[name]]].indices for name in known]
        self.about: SetViews = set_views(ds, model, features, sets, _FEATURES) if model else ranked_views(ds, sets)
        self.views = {str(name): view for name, view in zip(known, self.about.views, strict=True) if len(view.places)}

    def data(self) -> dict[str, Any]:
        def rows(scores: Any) -> list[str] | None:
            return None if scores is None else list(map(encoded, scores / DARKEST))

        return {
            **heatmap_axes(self.about.groups, self.about.samples, DARKEST, "standard deviations from the mean"),
            "blocks": self.about.blocks and [self.about.blocks.name, self.about.blocks.labels],
            "sets": [[name, view.names, rows(view.scores), rows(view.adjusted)] for name, view in self.views.items()],
        }

    def pictures(self, names: Iterable[str], result: xr.Dataset) -> list[Picture]:
        """The heatmaps and the ranks of each of these sets."""
        names, found = [name for name in dict.fromkeys(names) if name in self.views], []
        descriptions = result[v.DESCRIPTION].sel(set=names).fillna("").to_numpy() if v.DESCRIPTION in result else None
        titles = readable_names(names, descriptions)
        for name, title, finding in zip(names, titles, findings(result, None, names), strict=True):
            view = self.views[name]
            draw, height = partial(draw_heatmap, view, title, self.about), heatmap_height(len(view.names))
            found.append(
                picture(f"{name} ranks", partial(draw_ranks, [view], [title], [finding], self.about), "", 7, 4.5)
            )
            if view.names:
                found.append(picture(f"{name} heatmap", draw, "", 8, height))
            if view.adjusted is not None:
                found.append(picture(f"{name} heatmap adjusted", partial(draw, adjusted=True), "", 8, height))
        return found


def heatmap_axes(groups: dict[str, int], samples: list[str], darkest: float, unit: str) -> dict[str, Any]:
    """What the heatmaps of one comparison share."""
    named = samples if len(samples) <= MOST_NAMED_SAMPLES else []
    return {"groups": list(groups.items()), "samples": named, "darkest": darkest, "unit": unit}


def encoded(scores: Any) -> str:
    """One row of a heatmap in base64, with a byte for each sample: 0 is -1, 254 is 1, and 255 is missing."""
    codes = np.where(np.isnan(scores), 255, np.rint(127 * (1 + np.clip(np.nan_to_num(scores), -1, 1))))
    return base64.b64encode(codes.astype(np.uint8).tobytes()).decode()
