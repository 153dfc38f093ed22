"""Score every set in every sample."""

from dataclasses import replace

import dask.array as da
import numpy as np
import xarray as xr

from hdxr.analyses.selection import gene_numbers, ordered_sets, with_set_dimension
from hdxr.checks import check_whole_number
from hdxr.design.spec import supports
from hdxr.engine.builder import Builder
from hdxr.engine.preflight import check_versions, check_workers
from hdxr.engine.readers import BatchLoader
from hdxr.engine.resources import Resources
from hdxr.engine.set_scores import add_scores
from hdxr.engine.source import ChunkSource
from hdxr.errors import InputError, quantity
from hdxr.inference.batches.sets import Sets
from hdxr.inference.designs.design import Design
from hdxr.labelled import variables as v
from hdxr.labelled.membership import has_sets
from hdxr.preprocess import scale_warning
from hdxr.preprocess.blocks import float_type
from hdxr.preprocess.counts import least_count, log_counts, measurable_counts

_EXPLANATION = "X holds set scores: each set's mean standard score, less the sample's mean over all genes."


@supports(remedy="Scores use no labels.")
def score_sets(
    ds: xr.Dataset,
    *,
    counts: bool = False,
    min_count: float | None = None,
    min_size: int = 5,
    memory_limit: str | int | None = None,
) -> xr.Dataset:
    """Give each sample a score for each set, for heatmaps, clustering and models of your own. No labels are used.

    Each feature is standardized over the samples, and cut off at 3 standard deviations. A set's score is the mean of
    these over its members, less the sample's mean over all genes. So it is relative to the other samples of this
    dataset. Each gene counts once, however many features measure it, and a missing value counts as the feature's mean.
    If the members have weights, the mean is weighted, and a negative member counts the other way round.

    Args:
        ds: A dataset with sets, and with all its genes.
        counts: X holds raw read counts. They are normalized and logged, and genes too low to measure are dropped.
        min_count: See `test_sets`.
        min_size: Smaller sets are left out.
        memory_limit: See `test_sets`.

    Returns:
        A dataset whose features are the sets, with the scores as `X`, each set's `size`, and the samples' annotations.
        It is lazy when X is.

    References:
        Lee, Chuang, Kim, Ideker and Lee (2008), PLoS Computational Biology 4, e1000217.

    Examples:
        >>> import hdxr
        >>> hdxr.score_sets(hdxr.datasets.leukemia(), min_size=20).X.shape
        (79, 2458)
    """
    n_samples = len(v.measurements(ds))
    check_whole_number("min_size", min_size, least=0)
    min_count = least_count(min_count, counts)
    if not has_sets(ds):
        raise InputError('The dataset has no sets. Add some, as in gene_sets="hallmark" (--gene-sets hallmark).')
    if n_samples < 2:
        raise InputError("A score compares a sample with the others, and there is only one. Give more samples.")
    ds = with_set_dimension(ds)
    if counts:
        ds = log_counts(measurable_counts(ds, np.zeros(n_samples, dtype=np.int64), min_count))
    elif warning := scale_warning(ds):
        ds = v.with_note(ds, warning, warning=True)
    sets, x = ordered_sets(ds), v.measurements(ds)
    if not len(kept := np.flatnonzero(sets.sizes >= max(min_size, 1))):
        raise InputError(f"No set has {max(min_size, 1)} members in the data. Check the sets, or lower min_size.")
    if small := len(sets) - len(kept):
        ds = v.with_note(ds, f"Left out {quantity(small, 'set')} of fewer than {max(min_size, 1)} features.")
    genes = gene_numbers(ds)
    shares = np.ones(x.shape[1]) if genes is None else 1 / np.bincount(genes)[genes]
    sets = sets.take(kept)
    sets = replace(sets, weights=shares[sets.indices] * (1 if sets.weights is None else sets.weights))

    resources, dtype = Resources.detect(memory_limit), float_type(x)
    loader = BatchLoader(np.arange(n_samples), Design((n_samples,)), "group_mean")
    builder = Builder(ChunkSource.of(x.data, resources), loader, resources)
    check_versions()
    check_workers(builder.source.store_checks())
    batches = list(add_scores(builder, sets, replace(Sets.whole(len(shares)), weights=shares), dtype))
    if len(batches) > 1:
        builder.source.require_rereading(resources)
    values = da.hstack([da.from_delayed(builder.finish(task), (n_samples, size), dtype) for task, size in batches])

    coords = {name: variable for name, variable in ds.coords.variables.items() if variable.dims == (v.SAMPLE,)}
    of_sets = {v.SET: v.FEATURE, v.DESCRIPTION: "feature_description"}
    coords |= {
        new: xr.Variable(v.FEATURE, ds[old].to_numpy()[kept]) for old, new in of_sets.items() if old in ds.variables
    }
    coords["feature_size" if "size" in coords else "size"] = xr.Variable(v.FEATURE, sets.sizes)
    attrs = {name: ds.attrs[name] for name in (v.NOTES, v.NOTE_CODES, v.PREPARATION, v.SET_SOURCES) if name in ds.attrs}
    scored = xr.Dataset({v.X: ((v.SAMPLE, v.FEATURE), values if x.chunks else values.compute())}, coords, attrs)
    return v.with_step(scored, _EXPLANATION)
