"""The null of equal covariances, whatever the means."""

from collections.abc import Callable
from functools import partial, reduce

import numpy as np

from hdxr.inference.batches.feature_set import FeatureSet
from hdxr.inference.batches.set_batch import SetBatch
from hdxr.inference.designs.design import Design
from hdxr.inference.method import Test
from hdxr.inference.nulls.per_set import PerSet, SetScore, in_strips
from hdxr.kernels.arrays import Floats, Ints
from hdxr.kernels.traces.permuted import strip_sums, traces_from_sums

#: From the design and draws x groups x groups estimates of tr(Sigma_r Sigma_s) to a score for each draw.
TraceScore = Callable[[Design, Floats], Floats]


def covariance_null(set_batch: SetBatch, test: Test, score: TraceScore) -> PerSet:
    """Permute the group-centred samples, and estimate the traces anew in each permutation.

    Centring makes the samples of one group lean away from each other, which permuted groups do not. So each group is
    given back a mean as long as sampling error would make it, in a direction of its own that is orthogonal to the
    data. The observed score does not change, and the p-value does not depend on the true means.
    """
    return PerSet(set_batch, test, partial(_scorer, score), partial(_indicators, set_batch.design))


def _indicators(design: Design, classes: Ints) -> Floats:
    """Groups x samples x draws."""
    in_group = np.eye(design.n_groups, dtype=design.arrangements.dtype)[:, design.labels[design.representatives]]
    return np.take(in_group, classes, axis=1)


def _scorer(score: TraceScore, data: FeatureSet) -> SetScore:
    design, labels = data.design, data.design.labels
    dtype, unit = design.arrangements.dtype, data.lengths.mean() or 1.0
    mean_lengths = _error_variance(data) / design.sizes[labels]

    def rows_of(rows: slice) -> Floats:
        strip = ((data.gram_rows(rows) + (labels[rows, None] == labels) * mean_lengths) / unit).astype(dtype)
        return np.vstack([strip, strip * strip])

    strips = in_strips(rows_of, design.n_samples)

    def scores(indicators: Floats) -> Floats:
        sums = reduce(np.add, (strip_sums(both, rows.start, indicators, design.sizes) for rows, both in strips()))
        with np.errstate(divide="ignore", invalid="ignore"):
            return score(design, traces_from_sums(sums, design.sizes))

    return scores


def _error_variance(data: FeatureSet) -> float:
    """The total variance of one sample around its group, and around its subject if there are pairs."""
    design, total = data.design, float(data.lengths.sum())
    if not design.paired:
        return total / (design.n_samples - design.n_groups)
    k, n = design.n_groups, design.group_sizes[0]
    if data.wide:
        subjects = np.einsum("risi->", data.gram.reshape(k, n, k, n))
    else:
        subjects = np.square(data.residuals.reshape(-1, k, n).sum(axis=1)).sum()
    return float(total - subjects / k) / ((k - 1) * (n - 1))
