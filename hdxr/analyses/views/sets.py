"""What a closer look at one set shows: its strongest features in each sample, and its place among all features."""

from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from hdxr.analyses.leading_names import feature_name
from hdxr.analyses.views.blocks import Blocks, blocks_of, is_adjustable, without_nuisance
from hdxr.design.model import Model
from hdxr.kernels.arrays import Floats, Ints
from hdxr.labelled import variables as v
from hdxr.labelled.labels import as_text
from hdxr.results.schema import METHOD, OF_RANKED_GENES

#: A heatmap with more columns than this shows nothing more.
MOST_SAMPLES = 240


class SetView(NamedTuple):
    names: list[str]  #: the features of the heatmap, from the highest statistic to the lowest
    scores: Floats  #: features x samples, in each feature's standard deviations from its mean; NaN is missing
    places: Floats  #: of all tested members among all tested features: 0 is the highest statistic, and 1 the lowest
    genes: list[str]  #: the gene at each of those places
    adjusted: Floats | None  #: the scores with the pairs, batches and covariates taken off, if there are any


class SetViews(NamedTuple):
    views: list[SetView]
    features: xr.Dataset  #: the tests that rank them
    samples: list[str]
    groups: dict[str, int]  #: how many of those samples each has
    blocks: Blocks | None


def shown_samples(model: Model) -> list[Ints]:
    """Each group's rows of the dataset, evenly thinned if there are very many."""
    step = -(-len(model.samples) // MOST_SAMPLES)
    return [model.samples[first:end:step] for first, end in pairwise(model.design.bounds)]


def group_means(ds: xr.Dataset, model: Model) -> Floats:
    """Groups x features means of the observed values."""
    x = v.measurements(ds).variable.astype(float)
    groups = [x[model.samples[first:end]] for first, end in pairwise(model.design.bounds)]
    return np.array(
        [
            group_rows.sum(v.SAMPLE) / group_rows.count(v.SAMPLE).where(group_rows.count(v.SAMPLE) > 0)
            for group_rows in groups
        ]
    )


def set_views(ds: xr.Dataset, model: Model, features: xr.Dataset, sets: Sequence[Ints], n: int) -> SetViews:
    """View some sets, given by their columns, with one read of X. Each shows its `n` largest statistics."""
    groups = shown_samples(cells := model.for_display())
    if features.sizes[v.FEATURE] != ds.sizes[v.FEATURE]:  # a contrast's result also lists the genes that were too low
        features = features.sel({v.FEATURE: ds[v.FEATURE].to_numpy()})
    samples, statistics = np.concatenate(groups), features["statistic"].to_numpy()
    places = _places(np.where(np.isfinite(statistics), statistics, np.nan))
    sets = [members[np.isfinite(statistics[members])] for members in sets]
    shown = [members[np.argsort(-np.abs(statistics[members]), kind="stable")[:n]] for members in sets]
    shown = [set_features[np.argsort(places[set_features])] for set_features in shown]
    columns = np.unique(np.concatenate([np.zeros(0, dtype=int), *shown]))
    values = v.measurements(ds).variable[:, columns].to_numpy()[model.samples].T.astype(float)
    seen = pd.Index(model.samples).get_indexer(samples)
    scores = standard_scores(values[:, seen])
    adjusted = standard_scores(without_nuisance(values, model)[:, seen]) if is_adjustable(model) else None
    genes, views = gene_names(ds), []
    for set_features, members in zip(shown, sets, strict=True):
        rows, members = np.searchsorted(columns, set_features), members[np.argsort(places[members])]
        names, less_nuisance = feature_names(ds, set_features), None if adjusted is None else adjusted[rows]
        views.append(SetView(names, scores[rows], places[members], list(genes[members]), less_nuisance))
    sizes = dict(zip(cells.description.level_names, map(len, groups), strict=True))
    return SetViews(
        views, features, list(as_text(ds[v.SAMPLE].to_numpy()[samples])), sizes, blocks_of(ds, model, samples)
    )


def standard_scores(values: Floats) -> Floats:
    """Each row in standard deviations from its mean. Gaps stay."""
    known = np.ma.masked_invalid(values)
    return ((known - known.mean(axis=1, keepdims=True)) / known.std(axis=1, keepdims=True)).filled(np.nan)


def gene_names(ds: xr.Dataset) -> NDArray[np.object_]:
    """Each feature's symbol, or else its id."""
    ids = as_text(ds[v.FEATURE].to_numpy())
    if v.SYMBOL not in ds.variables or ds[v.SYMBOL].dims != (v.FEATURE,):
        return ids
    return np.where((symbols := as_text(ds[v.SYMBOL].to_numpy())) == "", ids, symbols)


def ranked_genes(result: xr.Dataset) -> xr.Dataset | None:
    """What a result of `test_ranked` keeps of its table, with the sets, and named as `test_features` names it."""
    if not set(OF_RANKED_GENES) <= set(result.variables) or v.MEMBERSHIP not in result.dims:
        return None
    genes = result.drop_vars(set(result.data_vars) - set(OF_RANKED_GENES)).drop_dims(METHOD, errors="ignore")
    return genes.rename({name: name.removeprefix("gene_") for name in OF_RANKED_GENES})


def ranked_views(genes: xr.Dataset, sets: Sequence[Ints]) -> SetViews:
    """View some sets among `ranked_genes`, which have no samples to show."""
    places, names = _places(genes["statistic"].to_numpy()), gene_names(genes)
    ordered = (members[np.argsort(places[members])] for members in sets)
    views = [SetView([], np.empty((0, 0)), places[members], list(names[members]), None) for members in ordered]
    return SetViews(views, genes, [], {}, None)


def _places(statistics: Floats) -> Floats:
    tested, places = np.flatnonzero(~np.isnan(statistics)), np.full(len(statistics), np.nan)
    places[tested[np.argsort(-statistics[tested], kind="stable")]] = (np.arange(len(tested)) + 0.5) / len(tested)
    return places


def feature_names(ds: xr.Dataset, columns: Ints) -> list[str]:
    """Name features by their symbols. One that repeats gets its id too, as in "ABL1 [1636_g_at]"."""
    ids = as_text(ds[v.FEATURE].to_numpy()[columns])
    has_symbols = v.SYMBOL in ds.variables and ds[v.SYMBOL].dims == (v.FEATURE,)
    symbols = as_text(ds[v.SYMBOL].to_numpy()[columns]) if has_symbols else ids
    repeats = Counter(symbols)
    return [
        feature_name(feature_id, gene) if repeats[gene] > 1 or not gene else gene
        for feature_id, gene in zip(ids, symbols, strict=True)
    ]
