"""The parts of a report that loci and regions have, and gene sets do not."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hdxr import plot
from hdxr.analyses.views.sets import shown_samples
from hdxr.copy_number import views
from hdxr.design.model import Model
from hdxr.labelled.regions import Genome
from hdxr.plot.axis import MEGABASE
from hdxr.plot.copy_number import DARKEST, frequencies_height
from hdxr.report.details import encoded, heatmap_axes
from hdxr.report.pictures import FULL, Picture, picture
from hdxr.results.info import ResultInfo

_BEST, _SLICES = 50, 32


def pictures(result: xr.Dataset, ds: xr.Dataset) -> list[Picture]:
    """The frequencies along the genome, and the heatmap of the best locus."""
    found, ranked = [], views.ranked_loci(result)
    thresholds = views.chosen_thresholds(ds, result, None, None)
    if not np.isnan(thresholds.gain + thresholds.loss):
        caption = "Each group's share of gains and of losses. Bars mark the best loci, and dotted lines their peaks."
        height = frequencies_height(len((info := ResultInfo.of(result)).cells or info.levels))
        found.append(picture("frequencies", partial(plot.frequencies, ds, result), caption, FULL, height))
    if ranked["significant"].any():
        caption = "The samples around the best locus, which lies between the lines. Click any in the table for its own."
        found.append(picture("best-locus", partial(plot.locus, ds, result), caption, FULL, 4))
    return found


def recurrence_picture(result: xr.Dataset) -> Picture:
    caption = (
        "The sum of the samples' focal gains, and of their losses. The dashed lines mark p = 0.05 for the whole "
        "genome. Peaks with q ≤ 0.05 are named, and a star marks one that may not be a somatic change."
    )
    return picture("recurrence", partial(plot.recurrence, result), caption, FULL, 6)


def details_data(result: xr.Dataset, ds: xr.Dataset, model: Model) -> dict[str, Any]:
    """Heatmaps of the best loci, laid out as `Details.data` lays out sets."""
    places, groups = Genome.of(ds), model.for_display()
    samples = shown_samples(groups)
    thresholds, shown = views.chosen_thresholds(ds, result, None, None), []
    for name, row in views.ranked_loci(result).head(_BEST).iterrows():
        view = views.locus_view(places, samples, row, thresholds, _SLICES)
        marks = pd.Series("", range(len(view.starts)))
        marks.iloc[view.inside], marks.iloc[view.peak] = "inside", "peak" if view.peak != view.inside else "inside"
        names = [f"{mark}  {start / MEGABASE:.2f} Mb" for mark, start in zip(marks, view.starts, strict=True)]
        shown.append([name, names, [encoded(values / DARKEST) for values in view.values], None])
    sizes = dict(zip(groups.description.level_names, map(len, samples), strict=True))
    return {**heatmap_axes(sizes, [], DARKEST, "multiples of the threshold"), "sets": shown}
