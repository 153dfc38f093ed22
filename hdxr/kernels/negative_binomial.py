"""Negative binomial regression with a log link, gene by gene."""

import math

import numpy as np

from hdxr.kernels.arrays import Floats, Ints
from hdxr.kernels.runtime.jit import kernel

#: A fit has converged when a step lowers the deviance by less than this. A mean of zero is only ever approached.
_CONVERGED, _MOST_STEPS = 1e-7, 60

#: No step changes a log mean by more than this.
_LONGEST_STEP = 2.0

_RIDGE = 1e-10


@kernel(error_model="numpy")
def fit_means(counts: Floats, factors: Floats, strata: Ints, columns: Floats, dispersions: Floats) -> Floats:
    """Genes x samples fitted means: factor times exp(the stratum's intercept + columns . coefficients).

    The steps are Fisher's scoring. A missing count has no weight, and gets a mean like the others.
    """
    (n_genes, n), q = counts.shape, columns.shape[1]
    means, sums, normal = np.empty((n_genes, n)), np.empty((strata.max() + 1, q + 2)), np.empty((q + 2, q + 1))
    working, weights, steps = np.empty(n), np.empty(n), np.empty(n)
    for gene in range(n_genes):
        y, mu = counts[gene], means[gene]
        sums.fill(0.0)
        for i in range(n):
            if not math.isnan(y[i]):
                sums[strata[i], 0] += y[i]
                sums[strata[i], 1] += factors[i]
        for i in range(n):
            mu[i] = factors[i] * max(sums[strata[i], 0], 1e-9) / (sums[strata[i], 1] or 1.0)
        for _ in range(_MOST_STEPS):
            for i in range(n):
                working[i], weights[i] = y[i] / mu[i] - 1, mu[i] / (1 + dispersions[gene] * mu[i])
            _least_squares(working, weights, strata, columns, sums, normal, steps)
            longest = length = 0.0
            for i in range(n):
                longest, length = max(longest, abs(steps[i])), length + weights[i] * steps[i] ** 2
            for i in range(n):
                mu[i] = max(mu[i] * math.exp(min(1.0, _LONGEST_STEP / longest) * steps[i]), 1e-100)
            if length < _CONVERGED:
                break
    return means


@kernel(error_model="numpy")
def weighted_fits(values: Floats, weights: Floats, strata: Ints, columns: Floats) -> Floats:
    """Genes x samples values as least squares fits them, each gene with its own weights."""
    q, fits = columns.shape[1], np.empty(values.shape)
    sums, normal = np.empty((strata.max() + 1, q + 2)), np.empty((q + 2, q + 1))
    for gene in range(len(values)):
        _least_squares(values[gene], weights[gene], strata, columns, sums, normal, fits[gene])
    return fits


@kernel(error_model="numpy")
def _least_squares(
    y: Floats, weights: Floats, strata: Ints, x: Floats, sums: Floats, normal: Floats, fit: Floats
) -> None:
    """The strata's intercepts are eliminated, so that many pairs cost no more than one batch. y counts as column q."""
    (n, q), row = x.shape, normal[-1]
    sums.fill(0.0)
    for i in range(n):
        if not math.isnan(y[i]):
            for j in range(q):
                sums[strata[i], j] += weights[i] * x[i, j]
            sums[strata[i], q] += weights[i] * y[i]
            sums[strata[i], q + 1] += weights[i]
    for stratum in range(len(sums)):
        for j in range(q + 1):
            sums[stratum, j] /= sums[stratum, q + 1] or 1.0
    normal.fill(0.0)
    for i in range(n if q else 0):
        if not math.isnan(y[i]):
            for j in range(q + 1):
                row[j] = (x[i, j] if j < q else y[i]) - sums[strata[i], j]
                for k in range(j + 1):
                    normal[k, j] += weights[i] * row[j] * row[k]
    _solve(normal, row)
    for i in range(n):
        fit[i] = sums[strata[i], q]
        for j in range(q):
            fit[i] += (x[i, j] - sums[strata[i], j]) * row[j]


@kernel(error_model="numpy")
def _solve(normal: Floats, solution: Floats) -> None:
    """Gaussian elimination on the upper triangle of normal equations, whose right side is the last column."""
    q = len(solution) - 1
    for j in range(q):
        normal[j, j] = max(normal[j, j], 0.0) + _RIDGE
        for k in range(j + 1, q):
            for m in range(k, q + 1):
                normal[k, m] -= normal[j, k] * normal[j, m] / normal[j, j]
    for j in range(q - 1, -1, -1):
        solution[j] = normal[j, q]
        for k in range(j + 1, q):
            solution[j] -= normal[j, k] * solution[k]
        solution[j] /= normal[j, j]
