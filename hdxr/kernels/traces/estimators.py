"""Estimators of tr(Sigma_r Sigma_s), from data centred within groups.

All are functions of `inner[r, s]`, the sum of squared inner products between the samples of groups r and s, and of
each sample's squared length. Neither needs a samples x samples matrix when the set has few features.
"""

from itertools import pairwise
from typing import Any

import numpy as np
from numba.extending import register_jitable

from hdxr.kernels.arrays import Floats, Ints
from hdxr.kernels.runtime.jit import kernel

#: So many features are gathered for one product.
_TILE = 256


@kernel(fastmath=True)
def inner_from_gram(gram: Floats, bounds: Ints) -> Floats:
    """Sum the squares in each groups x groups block of a Gram matrix."""
    n_groups = len(bounds) - 1
    inner = np.zeros((n_groups, n_groups))
    for r in range(n_groups):
        for i in range(bounds[r], bounds[r + 1]):
            for s in range(n_groups):
                row = gram[i, bounds[s] : bounds[s + 1]]
                total = 0.0
                for j in range(len(row)):
                    total += np.float64(row[j]) * row[j]
                inner[r, s] += total
    return inner


def inner_in_single_precision(residuals: Floats, lengths: Floats, bounds: Ints) -> Floats:
    """Compute `inner_from_gram` in half the time. With many samples the entries' rounding errors average out.

    The diagonal, which the estimators subtract again, is taken from the exact `lengths`.
    """
    unit = lengths.mean() or 1.0
    scaled = np.multiply(residuals, unit**-0.5, out=np.empty(residuals.shape, np.float32), casting="same_kind")
    gram = scaled.T @ scaled
    np.fill_diagonal(gram, 0)
    return inner_from_gram(gram, bounds) * unit**2 + np.diag(np.add.reduceat(lengths**2, bounds[:-1]))


def inner_from_features(residuals: Floats, bounds: Ints) -> Floats:
    """Compute the same sums from each group's features x features scatter matrix."""
    groups = [residuals[:, start:end] for start, end in pairwise(bounds)]
    scatter = np.array([(group @ group.T).ravel() for group in groups])
    return scatter @ scatter.T


@register_jitable
def unbiased_square(trace_of_square: Any, trace: Any, fourth: Any, n: float) -> Any:
    """Estimate tr(Sigma^2) from tr(S^2), tr(S) and the residuals' summed fourth powers of length over n - 1."""
    return (n - 1) / (n * (n - 2) * (n - 3)) * ((n - 1) * (n - 2) * trace_of_square + trace**2 - n * fourth)


@kernel(error_model="numpy")
def traces_from_moments(inner: Floats, totals: Floats, fourths: Floats, sizes: Floats) -> Floats:
    """Li and Chen's estimators (Guo et al., 4.1 and 4.2), groups x groups.

    `totals` and `fourths` are each group's sums of the residuals' squared lengths, and of the squares of those. The
    estimators need four samples in a group. For three, the one that is unbiased under normality stands in.
    """
    traces = np.empty(inner.shape)
    for r, n in enumerate(sizes):
        for s in range(len(sizes)):
            traces[r, s] = inner[r, s] / ((n - 1) * (sizes[s] - 1))
        trace_of_square, trace = traces[r, r], totals[r] / (n - 1)
        if n > 3:
            traces[r, r] = unbiased_square(trace_of_square, trace, fourths[r] / (n - 1), n)
        else:
            traces[r, r] = (n - 1) ** 2 / ((n + 1) * (n - 2)) * (trace_of_square - trace**2 / (n - 1))
    return traces


@kernel
def unbiased_traces(inner: Floats, lengths: Floats, bounds: Ints) -> Floats:
    """`traces_from_moments`, from each residual's squared length."""
    totals, fourths, sizes = np.zeros(len(inner)), np.zeros(len(inner)), np.zeros(len(inner))
    for r in range(len(inner)):
        for i in range(bounds[r], bounds[r + 1]):
            totals[r], fourths[r], sizes[r] = totals[r] + lengths[i], fourths[r] + lengths[i] ** 2, sizes[r] + 1
    return traces_from_moments(inner, totals, fourths, sizes)


@kernel
def traces_of_sets(residuals: Floats, indptr: Ints, indices: Ints, bounds: Ints) -> Floats:
    """`unbiased_traces` of many sets. With few samples, a call for each takes longer than the arithmetic."""
    n_samples, n_groups = residuals.shape[1], len(bounds) - 1
    traces, lengths = np.empty((len(indptr) - 1, n_groups, n_groups)), np.empty(n_samples)
    tile, share = np.empty((_TILE, n_samples)), np.empty((n_samples, n_samples))
    for s in range(len(traces)):
        gram = np.zeros((n_samples, n_samples))
        for first in range(indptr[s], indptr[s + 1], _TILE):
            own = tile[: min(_TILE, indptr[s + 1] - first)]
            for row in range(len(own)):
                feature = residuals[indices[first + row]]
                for i in range(n_samples):
                    own[row, i] = feature[i]
            np.dot(own.T, own, share)
            for i in range(n_samples):
                for j in range(n_samples):
                    gram[i, j] += share[i, j]
        for i in range(n_samples):
            lengths[i] = gram[i, i]
        found = unbiased_traces(inner_from_gram(gram, bounds), lengths, bounds)
        for r in range(n_groups):
            for t in range(n_groups):
                traces[s, r, t] = found[r, t]
    return traces


def leave_out_traces(inner: Floats, lengths: Floats, along_mean: Floats, bounds: Ints) -> Floats:
    """Chen and Qin's estimators (their section 3), groups x groups.

    `along_mean` is each centred sample's inner product with its group's mean, through which these estimators depend
    on the origin. Between two groups they equal the unbiased ones.
    """
    traces = unbiased_traces(inner, lengths, bounds)
    for r, (start, end) in enumerate(pairwise(bounds)):
        n, shift = int(end - start), along_mean[start:end]
        own = lengths[start:end] + shift
        all_pairs = (n - 1) ** 2 * inner[r, r] + own.sum() ** 2 + 2 * n * (n - 1) * (own @ shift)
        traces[r, r] = (all_pairs - n**2 * (own @ own)) / (n * (n - 1) * (n - 2) ** 2)
    return traces
