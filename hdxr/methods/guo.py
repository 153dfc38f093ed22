"""Guo, Song and Cui (2022): equal means, and equal covariances, in two or more groups."""

from functools import partial

import numpy as np
from scipy.special import ndtr

from hdxr.inference.batches.feature_set import FeatureSet
from hdxr.inference.calibrations import (
    Permutation,
    Violation,
)
from hdxr.inference.designs.design import Design
from hdxr.inference.method import (
    Method,
    Test,
    each_set,
    standardize,
)
from hdxr.inference.nulls.covariance import covariance_null
from hdxr.kernels.arrays import Floats
from hdxr.methods.chen_qin import NORMAL_LIMIT, RATIO_PERMUTATION, require_three

_REFERENCE = "Guo, Song and Cui (2022), Statistica Sinica, doi:10.5705/ss.202022.0048"


def mean_distance(data: FeatureSet) -> float:
    """M_{n,p}, an unbiased estimate of the sum over r > s of N_r N_s |mu_r - mu_s|^2 (equation 2.2)."""
    sizes, n = data.design.sizes, data.design.n_samples
    return float(n * np.square(data.offsets).sum(axis=0) @ sizes - data.total_variances @ (n - sizes))


def covariance_distance(traces: Floats, design: Design) -> Floats:
    """T_{n,p}, an unbiased estimate of (n - 1)^2 times the sum over r > s of N_r N_s tr (Sigma_r - Sigma_s)^2."""
    sizes, n = design.sizes, float(design.n_samples)
    return (n - 1) ** 2 * _weighted_sum(traces, np.diag(n * sizes) - np.outer(sizes, sizes))


def _covariance_variance(traces: Floats, design: Design) -> Floats:
    """delta_{0,n,p} of section 3.2."""
    return 4 * float(design.n_samples) ** 6 * _weighted_sum(traces**2, _variance_weights(design))


def _weighted_sum(traces: Floats, weights: Floats) -> Floats:
    return traces.reshape(*traces.shape[:-2], -1) @ weights.ravel()


def _variance_weights(design: Design) -> Floats:
    """(1 - p_r)^2 on the diagonal and p_r p_s off it, with p_r = (N_r - 1) / (n - 1)."""
    shares = (design.sizes - 1) / (design.n_samples - 1)
    return np.outer(shares, shares) + np.diag(1 - 2 * shares)


def _mean_formula(data: FeatureSet, test: Test) -> tuple[float, float]:
    require_three(data)
    n = data.design.n_samples
    variance = 2 * n * (n - 1) * (_variance_weights(data.design) * data.traces).sum()  # theorem 2.1
    statistic = standardize(mean_distance(data), variance)
    return statistic, ndtr(-statistic)


def _covariance_formula(data: FeatureSet, test: Test) -> tuple[float, float, float]:
    distance, variance = covariance_distance(data.traces, data.design), _covariance_variance(data.traces, data.design)
    statistic = standardize(float(distance), float(variance))
    return statistic, ndtr(-statistic), relative_distance(data.traces)


def relative_distance(traces: Floats) -> float:
    """How far two groups' covariance matrices lie apart on average, over their size, both in the Frobenius norm."""
    k, size = len(traces), traces.trace()
    return float(np.sqrt(max(0, 2 * (k * size - traces.sum()) / ((k - 1) * size)))) if size > 0 else np.nan


def _covariance_score(design: Design, traces: Floats) -> Floats:
    """The paper's variance leans on the smallest group's trace, which heavy tails make erratic. This one is pooled."""
    return covariance_distance(traces, design) / np.abs(_weighted_sum(traces, np.diag(design.sizes)))


GUO_MEAN = Method(
    name="guo_mean",
    summary="Sum of squared mean differences among two or more groups",
    reference=_REFERENCE,
    evaluate=each_set(_mean_formula),
    published=NORMAL_LIMIT,
    auto=RATIO_PERMUTATION,
    most_groups=None,
    adjusts=True,
    reads="traces",
)

GUO_COV = Method(
    name="guo_cov",
    summary="Sum of squared covariance differences among two or more groups",
    reference=_REFERENCE,
    evaluate=each_set(_covariance_formula),
    published=NORMAL_LIMIT,
    auto=Permutation(
        "permutation of group-centred samples, over a pooled trace",
        partial(covariance_null, score=_covariance_score),
        least_group_size=4,
        reads="gram",
        sensitive_to=((Violation.HEAVY_TAILS, None),),
    ),
    hypothesis="covariances",
    most_groups=None,
    reads="traces",
    leading="variance",
)
