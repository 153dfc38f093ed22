"""What a closer look at one set shows: its strongest features in each sample, and its place among all features."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import xarray as xr

from hdxr.analyses.comparison.compare import Comparison
from hdxr.analyses.steps.leading_names import feature_name
from hdxr.kernels.arrays import Floats, Ints
from hdxr.labelled import variables as v
from hdxr.labelled.labels import as_text

#: A heatmap with more columns than this shows nothing more.
_MOST_SAMPLES = 240


class SetView(NamedTuple):
    columns: Ints  #: the features of the heatmap, from the highest statistic to the lowest
    scores: Floats  #: features x samples, in each feature's standard deviations from its mean; NaN is missing
    places: Floats  #: of all tested members among all tested features: 0 is the highest statistic, and 1 the lowest


def shown_samples(comparison: Comparison) -> list[Ints]:
    """Each group's rows of the dataset, evenly thinned if there are very many."""
    step = -(-len(comparison.samples) // _MOST_SAMPLES)
    return [comparison.samples[first:end:step] for first, end in pairwise(comparison.design.bounds)]


def group_means(ds: xr.Dataset, comparison: Comparison) -> Floats:
    """Groups x features means of the observed values."""
    x = v.measurements(ds).variable.astype(float)
    groups = [x[comparison.samples[first:end]] for first, end in pairwise(comparison.design.bounds)]
    return np.array([own.sum(v.SAMPLE) / own.count(v.SAMPLE).where(own.count(v.SAMPLE) > 0) for own in groups])


def set_views(ds: xr.Dataset, samples: Ints, statistics: Floats, sets: Sequence[Ints], n: int) -> list[SetView]:
    """View some sets, given by their columns, with one read of X. Each shows its `n` largest statistics."""
    tested = np.flatnonzero(np.isfinite(statistics))
    places = np.full(len(statistics), np.nan)
    places[tested[np.argsort(-statistics[tested], kind="stable")]] = (np.arange(len(tested)) + 0.5) / len(tested)
    sets = [own[np.isfinite(statistics[own])] for own in sets]
    shown = [own[np.argsort(-np.abs(statistics[own]), kind="stable")[:n]] for own in sets]
    shown = [own[np.argsort(places[own])] for own in shown]
    columns = np.unique(np.concatenate([np.zeros(0, dtype=int), *shown]))
    values = np.ma.masked_invalid(v.measurements(ds).variable[:, columns].to_numpy()[samples].T.astype(float))
    scores = ((values - values.mean(axis=1, keepdims=True)) / values.std(axis=1, keepdims=True)).filled(np.nan)
    return [
        SetView(own, scores[np.searchsorted(columns, own)], np.sort(places[members]))
        for own, members in zip(shown, sets, strict=True)
    ]


def feature_names(ds: xr.Dataset, columns: Ints) -> list[str]:
    """Name features as "ABL1 [1636_g_at]", or by the id alone."""
    ids = as_text(ds[v.FEATURE].to_numpy()[columns])
    has_symbols = v.SYMBOL in ds.variables and ds[v.SYMBOL].dims == (v.FEATURE,)
    symbols = as_text(ds[v.SYMBOL].to_numpy()[columns]) if has_symbols else ids
    return list(map(feature_name, ids, symbols))
