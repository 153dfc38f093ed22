"""Tests of equal covariances: by the sum of squared differences, by the largest one, and by both.

`zhang_bai`, and `zheng_lin` for more than two groups, are reconstructions; see docs/comparison-tests.md.
"""

from dataclasses import replace
from functools import partial
from itertools import combinations

import numpy as np
from scipy.special import ndtr

from hdxr.inference.batches.feature_set import FeatureSet
from hdxr.inference.batches.set_batch import SetBatch
from hdxr.inference.calibrations import (
    Asymptotic,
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
from hdxr.inference.nulls.per_set import PerSet, SetScore
from hdxr.inference.nulls.resampled import standardized
from hdxr.kernels.arrays import Floats, Ints
from hdxr.kernels.comparison_tests.covariance_entries import largest_entry_difference
from hdxr.kernels.comparison_tests.permuted_entries import largest_entry_differences
from hdxr.methods.chen_qin import NORMAL_LIMIT
from hdxr.methods.comparison_tests.scaling import log_features, pooled_df

#: Every pair of features is visited: once for the formula, and once more for each permutation.
MOST_FEATURES = {"published": 10_000, "permutation": 500}


def _li_chen_parts(traces: Floats, design: Design) -> tuple[Floats, Floats]:
    """The estimate of tr (Sigma_1 - Sigma_2)^2, and its null standard deviation, in which the sizes are crossed."""
    first, second, (n, m) = traces[..., 0, 0], traces[..., 1, 1], design.sizes
    return first + second - 2 * traces[..., 0, 1], 2 * first / m + 2 * second / n


def _li_chen(data: FeatureSet, test: Test) -> tuple[float, float]:
    distance, spread = _li_chen_parts(data.traces, data.design)
    statistic = standardize(float(distance), float(spread * abs(spread)))
    return statistic, ndtr(-statistic)


def _li_chen_score(design: Design, traces: Floats) -> Floats:
    return np.divide(*_li_chen_parts(traces, design))


def _pair_sums(traces: Floats, weights: Floats) -> Floats:
    """The weighted sum of tr (Sigma_r - Sigma_s)^2 over the pairs. `weights` is symmetric, with a zero diagonal."""
    return np.einsum("...rs,rs->...", traces, np.diag(weights.sum(axis=1)) - weights)


def _null_spread(weights: Floats, sizes: Floats) -> float:
    """That sum's standard deviation, to leading order, over tr Sigma^2."""
    return float(
        2 * np.sqrt(np.square(weights.sum(axis=1) / sizes).sum() + (weights**2 / np.outer(sizes, sizes)).sum())
    )


def _pooled_score(weights: Floats, design: Design, traces: Floats) -> Floats:
    pooled = np.einsum("...rr,r->...", traces, design.sizes / design.n_samples)
    return _pair_sums(traces, weights) / np.abs(pooled)


def _zhang_bai(data: FeatureSet, test: Test) -> tuple[float, float]:
    weights, sizes = 1 - np.eye(data.design.n_groups), data.design.sizes
    spread = _null_spread(weights, sizes) * float(data.traces.diagonal() @ sizes / sizes.sum())
    statistic = standardize(float(_pair_sums(data.traces, weights)), spread * abs(spread))
    return statistic, ndtr(-statistic)


def _zhang_bai_score(design: Design, traces: Floats) -> Floats:
    return _pooled_score(1 - np.eye(design.n_groups), design, traces)


def _largest_difference(data: FeatureSet, ddof: int, pair: tuple[int, int] = (0, 1)) -> float:
    residuals = data.residuals[:, np.isin(data.design.labels, pair)]
    return largest_entry_difference(
        standardized(np.ascontiguousarray(residuals)), data.design.group_sizes[pair[0]], ddof
    )


def cai_liu_xia_cov(data: FeatureSet, test: Test) -> tuple[float, float]:
    """The largest squared standardized difference between the covariances' entries, and its p-value."""
    log_p, statistic = log_features(data), _largest_difference(data, ddof=0)
    return statistic, -np.expm1(-np.exp(-(statistic - 4 * log_p + np.log(log_p)) / 2) / np.sqrt(8 * np.pi))


def _entry_scorer(data: FeatureSet, group: int = 0) -> SetScore:
    """One group against the rest. Permute the group-centred samples, and centre them again in each permutation."""
    design, dtype = data.design, data.design.arrangements.dtype
    # Centring shrinks a small group's residuals more than a large one's, which would pass for a difference.
    unshrunk = data.residuals * np.sqrt(design.sizes / (design.sizes - 1))[design.labels]
    residuals, in_first = standardized(unshrunk).astype(dtype), design.labels[design.representatives] == group
    return lambda classes: largest_entry_differences(residuals, in_first[classes].astype(dtype))


def _screening_threshold(n_samples: float, n_features: int, n_screens: int) -> float:
    """Zheng et al.'s s(n_1, n_2, p): what the largest entry must pass to decide the test alone."""
    log_p, level = np.log(max(n_features, 2)), 0.015 / n_screens
    inflation = (np.log(np.log(n_samples / 2)) - 1) ** 2 / 4 + 1
    return float(inflation * (4 * log_p - np.log(log_p)) - 2 * np.log(-np.sqrt(8 * np.pi) * np.log1p(-level)))


def _harmonic_weights(design: Design) -> Floats:
    """Each pair's, summing to 1."""
    weights = (1 - np.eye(design.n_groups)) / np.add.outer(*[1 / (design.sizes - 1)] * 2)
    return 2 * weights / weights.sum()


def _zheng_lin(data: FeatureSet, test: Test) -> tuple[float, float]:
    design, p, n, df = data.design, data.n_features, data.design.sizes, pooled_df(data.design)
    traces, products = data.total_variances, data.inner / np.outer(n - 1, n - 1)  # tr(S_r) and tr(S_r S_s)
    weights, pairs = _harmonic_weights(design), list(combinations(range(design.n_groups), 2))
    distance = float(_pair_sums(products, weights))
    if any(
        _largest_difference(data, 1, pair) > _screening_threshold(n[list(pair)].sum(), p, len(pairs)) for pair in pairs
    ):
        distance += p**2
    length_variation = np.bincount(design.labels, (data.lengths - traces[design.labels]) ** 2)
    centre = (
        (n**2 - n - 1) * traces**2 / (n * (n - 1) ** 2)
        + length_variation / (n - 2) ** 2
        - n * (products.diagonal() - traces**2 / (n - 2)) / (n + 2) ** 2
    ) @ weights.sum(axis=1)
    spread = _null_spread(weights, n - 1) * (data.inner.sum() - data.lengths.sum() ** 2 / df) / df**2
    statistic = standardize(distance - centre, spread * abs(spread))
    return statistic, ndtr(-statistic)


def _zheng_lin_scorer(sums: PerSet, data: FeatureSet) -> SetScore:
    """Any draw that passes the screen outranks all that do not: what the term p^2 is for, but free of units."""
    summed, k = sums.scorer(data), data.design.n_groups
    screens = [_entry_scorer(data, group) for group in range(k if k > 2 else 1)]
    threshold = _screening_threshold(data.design.n_samples, data.n_features, len(screens))

    def score(classes: Ints) -> Floats:
        passes = np.any([largest(classes) > threshold for largest in screens], axis=0)
        return np.arctan(summed(sums.encode(classes))) + np.pi * passes

    return score


def _zheng_lin_null(set_batch: SetBatch, test: Test) -> PerSet:
    design = set_batch.design
    score = _li_chen_score if design.n_groups == 2 else partial(_pooled_score, _harmonic_weights(design))
    return PerSet(set_batch, test, partial(_zheng_lin_scorer, covariance_null(set_batch, test, score)))


def _loose_screen(design: Design) -> str:
    rates = "18% of the sets of real null splits" if design.n_groups < 3 else "13% to 26% of simulated true nulls"
    return (
        "The published zheng_lin is a reconstruction, and not the test of that paper. Its screen passes too often: it "
        f"rejected {rates} at 0.05. Use calibration='auto'."
    )


def _most_features(design: Design, test: Test) -> int:
    return MOST_FEATURES["permutation" if test.permutes else "published"]


LI_CHEN = Method(
    name="li_chen",
    summary="Sum of squared covariance differences between two groups",
    reference="Li and Chen (2012), Annals of Statistics 40, 908-940",
    evaluate=each_set(_li_chen),
    published=NORMAL_LIMIT,
    auto=Permutation(
        "permutation of group-centred samples",
        partial(covariance_null, score=_li_chen_score),
        least_group_size=4,
        reads="gram",
    ),
    hypothesis="covariances",
    reads="traces",
    leading="variance",
)

ZHANG_BAI = Method(
    name="zhang_bai",
    summary="Li and Chen's statistic, summed over all pairs of groups (a reconstruction)",
    reference="a reconstruction of Zhang, Bai, Hu and Wang (2018)",
    evaluate=each_set(_zhang_bai),
    published=NORMAL_LIMIT,
    auto=Permutation(
        "permutation of group-centred samples, over a pooled trace",
        partial(covariance_null, score=_zhang_bai_score),
        least_group_size=4,
        reads="gram",
        sensitive_to=((Violation.HEAVY_TAILS, None),),
    ),
    hypothesis="covariances",
    most_groups=None,
    reads="traces",
    leading="variance",
)

#: Of the tests that look at single entries of the covariance matrices.
_ENTRY_SENSITIVITIES = ((Violation.HEAVY_TAILS, "li_chen"),)

CAI_LIU_XIA_COV = Method(
    name="cai_liu_xia_cov",
    summary="Largest standardized covariance difference between two groups: a few changed entries",
    reference="Cai, Liu and Xia (2013), JASA 108, 265-277",
    evaluate=each_set(cai_liu_xia_cov),
    published=Asymptotic("the extreme-value limit", least_group_size=4),
    auto=Permutation(
        "permutation of group-centred samples",
        partial(PerSet, scorer=_entry_scorer),
        least_group_size=4,
        reads="samples",
        sensitive_to=_ENTRY_SENSITIVITIES,
    ),
    hypothesis="covariances",
    reads="samples",
    most_features=_most_features,
    leading="variance",
)

ZHENG_LIN = Method(
    name="zheng_lin",
    summary="Sum of squared covariance differences, with a screen for one large entry (for 3+ groups a reconstruction)",
    reference="Zheng, Lin, Guo and Yin (2020), Statistica Sinica 30, 35-53",
    evaluate=each_set(_zheng_lin),
    published=replace(NORMAL_LIMIT, caution=_loose_screen),
    auto=Permutation(
        "permutation of the screen and of Li and Chen's statistic",
        _zheng_lin_null,
        least_group_size=4,
        reads="samples",
        sensitive_to=_ENTRY_SENSITIVITIES,
    ),
    hypothesis="covariances",
    most_groups=None,
    reads="samples",
    most_features=_most_features,
    leading="variance",
)
