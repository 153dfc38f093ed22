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

#: Gram matrices of so many values in all stay in the cache.
_GRAM_VALUES = 2**17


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


def traces_from_moments(inner: Floats, totals: Floats, fourths: Floats, sizes: Floats) -> Floats:
    """Li and Chen's estimators (Guo et al., 4.1 and 4.2), groups x groups. Any leading axes run along sets.

    `totals` and `fourths` are each group's sums of the residuals' squared lengths, and of the squares of those. The
    estimators need four samples in a group. For three, the one that is unbiased under normality stands in.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        traces = inner / np.outer(sizes - 1, sizes - 1)
        for r, n in enumerate(sizes):
            trace_of_square, trace = traces[..., r, r], totals[..., r] / (n - 1)
            if n > 3:
                traces[..., r, r] = unbiased_square(trace_of_square, trace, fourths[..., r] / (n - 1), n)
            else:
                traces[..., r, r] = (n - 1) ** 2 / ((n + 1) * (n - 2)) * (trace_of_square - trace**2 / (n - 1))
    return traces


def unbiased_traces(inner: Floats, lengths: Floats, bounds: Ints) -> Floats:
    """`traces_from_moments`, from each residual's squared length."""
    totals, fourths = (np.add.reduceat(power, bounds[:-1], axis=-1) for power in (lengths, lengths * lengths))
    return traces_from_moments(inner, totals, fourths, np.diff(bounds).astype(float))


def traces_of_sets(residuals: Floats, indptr: Ints, indices: Ints, bounds: Ints) -> Floats:
    """`unbiased_traces` of many sets. With few samples, all but the products is done for some dozens at once."""
    n, groups = residuals.shape[1], np.repeat(np.eye(len(bounds) - 1), np.diff(bounds), axis=0)
    traces, ends = np.empty((len(indptr) - 1, *groups.shape[1:] * 2)), indptr.tolist()
    for first in range(0, len(traces), step := max(1, _GRAM_VALUES // n**2)):
        grams = np.empty((min(step, len(traces) - first), n, n))
        for s, gram in enumerate(grams, first):
            of_set = residuals.take(indices[ends[s] : ends[s + 1]], axis=0)
            np.dot(of_set.T, of_set, gram)
        lengths = np.einsum("sii->si", grams).copy()
        traces[first : first + step] = unbiased_traces(groups.T @ np.square(grams, out=grams) @ groups, lengths, bounds)
    return traces


def leave_out_traces(inner: Floats, lengths: Floats, along_mean: Floats, bounds: Ints) -> Floats:
    """Chen and Qin's estimators (their section 3), groups x groups.

    `along_mean` is each centred sample's inner product with its group's mean, through which these estimators depend
    on the origin. Between two groups they equal the unbiased ones.
    """
    traces = unbiased_traces(inner, lengths, bounds)
    for r, (start, end) in enumerate(pairwise(bounds)):
        n, shift = int(end - start), along_mean[start:end]
        shifted = lengths[start:end] + shift
        all_pairs = (n - 1) ** 2 * inner[r, r] + shifted.sum() ** 2 + 2 * n * (n - 1) * (shifted @ shift)
        traces[r, r] = (all_pairs - n**2 * (shifted @ shifted)) / (n * (n - 1) * (n - 2) ** 2)
    return traces
