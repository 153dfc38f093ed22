"""What the plots of copy number show: frequencies along the genome, and the samples around one locus."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import dask
import numpy as np
import pandas as pd
import xarray as xr

from hdxr.copy_number.calls import thresholds_for
from hdxr.design.model import Model
from hdxr.errors import InputError
from hdxr.inference.loci.changes import Thresholds
from hdxr.kernels.arrays import Floats, Ints
from hdxr.labelled import variables as v
from hdxr.labelled.regions import Genome
from hdxr.results.info import ResultInfo
from hdxr.results.ranking import ranked_sets
from hdxr.results.schema import Kind
from hdxr.results.tables import to_dataframe

#: Features on each side of even the narrowest locus.
_LEAST_MARGIN = 8


class LocusView(NamedTuple):
    values: Floats  #: slices x samples, from the neutral value; the thresholds are at -1 and 1
    starts: Ints  #: each slice's first position
    inside: slice  #: the slices of the locus
    peak: slice


def ranked_loci(result: xr.Dataset, method: str | None = None) -> pd.DataFrame:
    """Loci, or one method's tested regions, best first and indexed by name, with a peak and whether `significant`."""
    if (info := ResultInfo.of(result)).kind.has_loci:
        table = to_dataframe(result).set_index(v.LOCUS)
        return table.assign(significant=table["qvalue"] <= 0.05 if info.kind is Kind.RECURRENCE else True)
    table = ranked_sets(result, method)
    if info.kind is not Kind.REGIONS:
        raise InputError("The result has no loci or regions. Give one from hdxr.loci or hdxr.segments.")
    passes = table["qvalue"] <= info.alpha
    return table.assign(peak_start=table["start"], peak_end=table["end"], significant=passes)


def chosen_thresholds(ds: xr.Dataset, result: xr.Dataset | None, gain: float | None, loss: float | None) -> Thresholds:
    """From the caller, else from the result, else by the data's scale."""
    if result is not None and (info := ResultInfo.of(result)):
        gain, loss = info.gain if gain is None else gain, info.loss if loss is None else loss
    return thresholds_for(ds, gain, loss)


def frequencies(ds: xr.Dataset, model: Model, thresholds: Thresholds) -> Floats:
    """Groups x (gains, losses) x features: the shares among the samples that have a value. X is read once."""
    x, counts = v.measurements(ds).data, []
    for first, end in pairwise(model.design.bounds):
        group_values = x[model.samples[first:end]]
        counts.append(
            [
                thresholds.gained(group_values).sum(0),
                thresholds.lost(group_values).sum(0),
                (group_values == group_values).sum(0),
            ]
        )
    found = np.array(dask.compute(*counts))
    return found[:, :2] / np.maximum(found[:, 2:], 1)


def locus_view(places: Genome, groups: Sequence[Ints], locus: Any, thresholds: Thresholds, n: int) -> LocusView:
    """Cut a row of `ranked_loci` and its surroundings into at most about n slices. Each group is sorted by the peak."""
    code = places.chromosomes.index(locus.chromosome) if locus.chromosome in places.chromosomes else -1
    lowest, highest = np.searchsorted(places.codes, [code, code + 1])
    wanted = [locus.start, locus.peak_start, locus.peak_end + 1, locus.end + 1]
    first, peak_first, peak_last, last = lowest + np.searchsorted(places.positions[lowest:highest], wanted)
    if first == last:
        raise InputError(f"No feature lies in {locus.chromosome}:{locus.start}-{locus.end}. Give the tested dataset.")
    margin = max(_LEAST_MARGIN, (last - first) // 2)
    lo, hi = max(lowest, first - margin), min(highest, last + margin)
    edges = np.unique(np.r_[np.linspace(lo, hi, n).astype(int), first, peak_first, peak_last, last])
    columns, back = np.unique(places.order[lo:hi], return_inverse=True)
    values = v.measurements(places.ds).variable[:, columns][np.concatenate(groups)].to_numpy().T[back].astype(float)
    known = np.isfinite(values)
    sums, counts = (np.add.reduceat(addend, edges[:-1] - lo) for addend in (np.where(known, values, 0), 1.0 * known))
    means = sums / np.where(counts, counts, np.nan)

    neutral, unit = (thresholds.gain + thresholds.loss) / 2, (thresholds.gain - thresholds.loss) / 2
    if not unit > 0:
        neutral, unit = (np.median(values[known]), values[known].std() / 2 or 1) if known.any() else (0, 1)
    inside, peak = (slice(*np.searchsorted(edges, ends)) for ends in ([first, last], [peak_first, peak_last]))
    group = np.repeat(np.arange(len(groups)), list(map(len, groups)))
    order = np.lexsort((-np.nansum(means[peak] - neutral, axis=0), group))
    return LocusView((means[:, order] - neutral) / unit, places.positions[edges[:-1]], inside, peak)
