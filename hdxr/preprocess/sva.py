"""Surrogate variable analysis: estimate unrecorded sources of variation, such as batches, from the data.

Every decomposition is of a samples x samples Gram matrix, which is a sum over blocks of features.

References:
    Leek and Storey (2007), PLoS Genetics 3, e161, for the number of variables.
    Leek and Storey (2008), PNAS 105, 18718-18723, for the iteratively reweighted estimate.
"""

from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from hdxr.errors import InputError, examples, quantity
from hdxr.kernels.arrays import Floats
from hdxr.labelled import variables as v
from hdxr.labelled.annotations import SampleAnnotations
from hdxr.labelled.covariates import covariate_matrix
from hdxr.labelled.labels import as_text
from hdxr.preprocess.blocks import FeatureBlocks, block_width, observed_mean
from hdxr.preprocess.counts import least_count, log_counts, measurable_counts
from hdxr.preprocess.linear import basis, group_basis, residuals
from hdxr.preprocess.local_fdr import local_fdr
from hdxr.preprocess.samples import samples_with

_ITERATIONS = 5
_PERMUTATIONS = 20
_LEVEL = 0.1
_MOST_SAMPLES = 5000  # A Gram matrix then takes 200 MB.
_NEGLIGIBLE = 1e-12  # A share of a sum of squares that is rounding error.


def surrogate_variables(
    ds: xr.Dataset,
    *,
    group: str = "group",
    levels: Iterable[Any] | None = None,
    covariates: str | Iterable[str] | None = None,
    n: int | None = None,
    seed: int = 0,
    counts: bool = False,
    min_count: float | None = None,
) -> xr.Dataset:
    """Add surrogate variables as the sample coordinates sv1, sv2, ..., replacing those of an earlier call.

    They start as the principal components of what the groups and covariates leave unexplained. Five times over, each
    feature is then weighted by the probability that it follows them but not the groups, and they become the principal
    components of the weighted data. So they can be correlated with the groups, as a real batch can.

    X is unchanged, and is read about a dozen times. For the estimate, a missing value is its feature's mean over all
    groups. `attrs["surrogate_variables"]` lists the new names, to pass on as `covariates`.

    Args:
        ds: A dataset on a log scale, with at most 5,000 samples.
        group: The annotation whose effect is of interest. Samples without a label are dropped.
        levels: The groups to keep. Default: all.
        covariates: Known sources of variation. The surrogate variables are uncorrelated with them.
        n: How many to find. Default: as many leading components of the residuals as explain more variance than in
            90% of 20 permutations of each feature (Buja and Eyuboglu). That may be none.
        seed: Fixes those permutations.
        counts: X holds raw read counts. The variables are found in the logarithms of the normalized counts.
        min_count: See `test_sets`.

    Returns:
        The dataset with those coordinates. `X` does not change.

    Examples:
        >>> import hdxr, numpy as np
        >>> rng = np.random.default_rng(0)
        >>> batch = np.tile([0, 1], 10)
        >>> x = rng.normal(size=(20, 500)) + np.outer(batch, rng.normal(size=500))
        >>> ds = surrogate_variables(hdxr.from_arrays(x, group=np.repeat(["a", "b"], 10)))
        >>> ds.attrs["surrogate_variables"], bool(abs(np.corrcoef(ds.sv1, batch)[0, 1]) > 0.99)
        (['sv1'], True)
    """
    if n is not None and (not isinstance(n, int | np.integer) or n < 0):
        raise InputError(f"The number of surrogate variables cannot be {n!r}. Give a whole number, or leave it out.")
    ds = _labelled_samples(ds, group, levels)
    ds = ds.drop_vars(ds.attrs.get(v.SURROGATE_VARIABLES, []), errors="ignore")
    known = basis(covariate_matrix(SampleAnnotations.of(ds), [] if covariates is None else covariates))
    model = basis(known, group_basis(ds, group, known))
    groups = np.unique(as_text(v.sample_annotation(ds, group)), return_inverse=True)[1]
    min_count = least_count(min_count, counts)
    blocks = FeatureBlocks(log_counts(measurable_counts(ds, groups, min_count)) if counts else ds)

    variances, components = _spectrum(blocks.total(partial(_gram, model=model)))
    most = max(len(variances) - 1, 0)  # The F tests need one residual degree of freedom.
    if n is not None and n > most:
        raise InputError(f"These data have room for at most {most} surrogate variables, not {n}. Ask for fewer.")
    how = "given" if n is not None else f"estimated by permutation with seed {seed}"
    n = min(_significant_components(blocks, model, variances, seed), most) if n is None else n
    names = [f"sv{k + 1}" for k in range(n)]
    if taken := [name for name in names if name in ds.variables]:
        raise InputError(f"The dataset already has {examples(taken)}. Rename or drop these annotations first.")
    surrogates = _reweight(blocks, known, model, components[:, :n]) if n else components[:, :0]
    ds = ds.assign_coords({name: (v.SAMPLE, column) for name, column in zip(names, surrogates.T, strict=True)})
    note = f"Found {n} surrogate variable{'' if n == 1 else 's'} beside {group}; the number was {how}."
    return v.with_step(ds.assign_attrs({v.SURROGATE_VARIABLES: names}), note)


def _labelled_samples(ds: xr.Dataset, group: str, levels: Iterable[Any] | None) -> xr.Dataset:
    v.measurements(ds)
    labels = as_text(v.sample_annotation(ds, group))
    keep = labels != "" if levels is None else samples_with(ds, group, levels)
    if len(found := set(labels[keep])) < 2:
        raise InputError(
            f"Surrogate variables need two or more groups, but {group} has {examples(found) or 'none'}. "
            "Name the annotation and the levels that you will compare."
        )
    if keep.sum() > _MOST_SAMPLES:
        raise InputError(
            f"Surrogate variables can be found for at most {_MOST_SAMPLES:,} samples, not {keep.sum():,}. "
            "Select fewer, or pass recorded batches as covariates of the test."
        )
    if keep.all():
        return ds
    reason = "missing" if levels is None else f"none of {examples(sorted(found), 10)}"
    return v.with_note(
        ds.isel({v.SAMPLE: keep}), f"Left out {quantity((~keep).sum(), 'sample')} whose {group} is {reason}."
    )


def _significant_components(blocks: FeatureBlocks, model: Floats, variances: Floats, seed: int) -> int:
    """Count the leading components whose share of the variance is rarely reached once features are independent."""
    if not len(variances):
        return 0
    exceedances = np.zeros(len(variances))
    at_once = block_width(len(model) ** 2)
    for first in range(0, _PERMUTATIONS, at_once):
        draws = range(first, min(first + at_once, _PERMUTATIONS))
        grams = blocks.total(partial(_permuted_grams, model=model, seed=seed, draws=draws), range(len(blocks.slices)))
        null = np.linalg.eigvalsh(grams)[:, ::-1]
        exceedances += (null[:, : len(variances)] * variances.sum() >= variances * null.sum(axis=1)[:, None]).sum(
            axis=0
        )
    return int((np.maximum.accumulate(exceedances) <= _LEVEL * _PERMUTATIONS).sum())


def _reweight(blocks: FeatureBlocks, known: Floats, model: Floats, surrogates: Floats) -> Floats:
    n = surrogates.shape[1]
    for _ in range(_ITERATIONS):
        pvalues = blocks.per_feature(
            partial(_f_tests, known=known, adjusted=basis(known, surrogates), full=basis(model, surrogates))
        )
        varies = ~np.isnan(pvalues[0])
        weights = np.zeros(len(varies))
        weights[varies] = (1 - local_fdr(pvalues[0, varies])) * local_fdr(pvalues[1, varies])
        _, components = _spectrum(blocks.total(partial(_gram, model=known), [weights[part] for part in blocks.slices]))
        if components.shape[1] < n:  # Too few features have any weight to improve on the last estimate.
            break
        surrogates = components[:, :n]
    return surrogates


def _spectrum(gram: Floats) -> tuple[Floats, Floats]:
    """The positive eigenvalues, descending, and their vectors, signed so that the largest entry is positive."""
    values, vectors = np.linalg.eigh(gram)
    kept = np.flatnonzero(values > _NEGLIGIBLE * values[-1])[::-1]
    largest = vectors[np.abs(vectors).argmax(axis=0), np.arange(len(values))]
    return values[kept], (vectors * np.sign(largest))[:, kept]


def _centred(block: Floats) -> Floats:
    """Centre the features, with exact zeros for missing values and constant features."""
    block -= np.fmax.reduce(block, axis=0)
    return np.nan_to_num(block - observed_mean(block), copy=False)


def _gram(block: Floats, weights: Floats | float = 1.0, *, model: Floats) -> Floats:
    unexplained = residuals(_centred(block), model) * weights
    return unexplained @ unexplained.T


def _permuted_grams(block: Floats, block_number: int, *, model: Floats, seed: int, draws: range) -> Floats:
    unexplained = residuals(_centred(block), model)
    grams = np.empty((len(draws), len(block), len(block)))
    for gram, draw in zip(grams, draws, strict=True):
        permuted = residuals(np.random.default_rng([seed, block_number, draw]).permuted(unexplained, axis=0), model)
        np.matmul(permuted, permuted.T, out=gram)
    return grams


def _f_tests(block: Floats, *, known: Floats, adjusted: Floats, full: Floats) -> Floats:
    """p-values for the surrogates given the covariates, and for the groups given both. NaN for a constant feature."""
    centred = _centred(block)
    total = np.einsum("ij,ij->j", centred, centred)
    total[total == 0] = np.nan
    left = [
        np.maximum(1 - ((fit.T @ centred) ** 2).sum(axis=0) / total, _NEGLIGIBLE) for fit in (known, adjusted, full)
    ]
    degrees = [len(block) - 1 - fit.shape[1] for fit in (known, adjusted, full)]
    # The F test of nested models, in terms of the ratio of their residual sums of squares.
    return np.stack(
        [
            special.betainc(
                degrees[k + 1] / 2, max(degrees[k] - degrees[k + 1], 1) / 2, (left[k + 1] / left[k]).clip(0, 1)
            )
            for k in (0, 1)
        ]
    )
