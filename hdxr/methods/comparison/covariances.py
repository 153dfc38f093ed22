"""Two-sample tests of equal covariances: by the sum of squared differences, by the largest one, and by both."""

from functools import partial

import numpy as np
from scipy.special import ndtr

from hdxr.inference.design import Design
from hdxr.inference.feature_set import FeatureSet
from hdxr.inference.method import Calibration, Danger, Method, Test, each_set, standardize
from hdxr.inference.nulls.covariance import covariance_null
from hdxr.inference.nulls.per_set import PerSet, SetScore
from hdxr.inference.nulls.resampled import standardized
from hdxr.inference.panel import Panel
from hdxr.kernels.arrays import Floats
from hdxr.kernels.covariance_entries import largest_entry_difference
from hdxr.kernels.permuted_entries import largest_entry_differences
from hdxr.methods.chen_qin import NORMAL_LIMIT
from hdxr.methods.comparison.scaling import log_features, pooled_df

#: Every pair of features is visited: once for the formula, and under "auto" once more for each draw.
MOST_FEATURES = {"published": 10_000, "auto": 500}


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


def _li_chen_null(panel: Panel, test: Test) -> PerSet:
    return covariance_null(panel, test.resamples, test.seed, partial(_li_chen_score, panel.design))


def _largest_difference(data: FeatureSet, ddof: int) -> float:
    return largest_entry_difference(standardized(data.residuals.copy()), data.design.group_sizes[0], ddof)


def cai_liu_xia_cov(data: FeatureSet, test: Test) -> tuple[float, float]:
    """The largest squared standardized difference between the covariances' entries, and its p-value."""
    log_p, statistic = log_features(data), _largest_difference(data, ddof=0)
    return statistic, -np.expm1(-np.exp(-(statistic - 4 * log_p + np.log(log_p)) / 2) / np.sqrt(8 * np.pi))


def _entry_scorer(data: FeatureSet) -> SetScore:
    """Permute the group-centred samples, and centre them again in each permutation, as the observed groups are."""
    design, dtype = data.design, data.design.arrangements.dtype
    # Centring shrinks a small group's residuals more than a large one's, which would pass for a difference.
    unshrunk = data.residuals * np.sqrt(design.sizes / (design.sizes - 1))[design.labels]
    residuals, in_first = standardized(unshrunk).astype(dtype), design.labels[design.representatives] == 0
    return lambda classes: largest_entry_differences(residuals, in_first[classes].astype(dtype))


def _cai_liu_xia_null(panel: Panel, test: Test) -> PerSet:
    return PerSet(panel, test.resamples, test.seed, _entry_scorer)


def _screening_threshold(design: Design, n_features: int) -> float:
    """Zheng et al.'s s(n_1, n_2, p): what the largest entry must pass to decide the test alone."""
    log_p = np.log(max(n_features, 2))
    inflation = (np.log(np.log(design.n_samples / 2)) - 1) ** 2 / 4 + 1
    return float(inflation * (4 * log_p - np.log(log_p)) - 2 * np.log(-np.sqrt(8 * np.pi) * np.log(0.985)))


def _zheng_lin(data: FeatureSet, test: Test) -> tuple[float, float]:
    design, p, n, df = data.design, data.n_features, data.design.sizes, pooled_df(data.design)
    traces, products = data.total_variances, data.inner / np.outer(n - 1, n - 1)  # tr(S_r) and tr(S_r S_s)
    distance = products.trace() - 2 * products[0, 1]
    if _largest_difference(data, ddof=1) > _screening_threshold(design, p):
        distance += p**2
    length_variation = np.bincount(design.labels, (data.lengths - traces[design.labels]) ** 2)
    centre = (
        (n**2 - n - 1) * traces**2 / (n * (n - 1) ** 2)
        + length_variation / (n - 2) ** 2
        - n * (products.diagonal() - traces**2 / (n - 2)) / (n + 2) ** 2
    ).sum()
    spread = 2 * (1 / (n - 1)).sum() * (data.inner.sum() - data.lengths.sum() ** 2 / df) / df**2
    statistic = standardize(distance - centre, spread * abs(spread))
    return statistic, ndtr(-statistic)


def _zheng_lin_scorer(li_chen: PerSet, data: FeatureSet) -> SetScore:
    """Any draw that passes the screen outranks all that do not: what the term p^2 is for, but free of units."""
    summed, largest = li_chen.scorer(data), _entry_scorer(data)
    threshold = _screening_threshold(data.design, data.n_features)
    return lambda classes: np.arctan(summed(li_chen.encode(classes))) + np.pi * (largest(classes) > threshold)


def _zheng_lin_null(panel: Panel, test: Test) -> PerSet:
    return PerSet(panel, test.resamples, test.seed, partial(_zheng_lin_scorer, _li_chen_null(panel, test)))


def _most_features(design: Design, test: Test) -> int:
    return MOST_FEATURES[test.calibration]


LI_CHEN = Method(
    name="li_chen",
    summary="Sum of squared covariance differences between two groups",
    reference="Li and Chen (2012), Annals of Statistics 40, 908-940",
    evaluate=each_set(_li_chen),
    published=NORMAL_LIMIT,
    auto=Calibration(
        "permutation of group-centred samples",
        _li_chen_null,
        least_group_size=4,
        reads="gram",
        weaknesses=((Danger.UNEVEN_GAPS, None),),
    ),
    hypothesis="covariances",
    reads="traces",
    leading="variance",
)

#: Of the tests that look at single entries of the covariance matrices.
_ENTRY_WEAKNESSES = ((Danger.HEAVY_TAILS, "li_chen"), (Danger.UNEVEN_GAPS, None))

CAI_LIU_XIA_COV = Method(
    name="cai_liu_xia_cov",
    summary="Largest standardized covariance difference between two groups: a few changed entries",
    reference="Cai, Liu and Xia (2013), JASA 108, 265-277",
    evaluate=each_set(cai_liu_xia_cov),
    published=Calibration("the extreme-value limit", least_group_size=4),
    auto=Calibration(
        "permutation of group-centred samples",
        _cai_liu_xia_null,
        least_group_size=4,
        reads="samples",
        weaknesses=_ENTRY_WEAKNESSES,
    ),
    hypothesis="covariances",
    reads="samples",
    most_features=_most_features,
    leading="variance",
)

ZHENG_LIN = Method(
    name="zheng_lin",
    summary="Sum of squared covariance differences between two groups, with a screen for one large entry",
    reference="Zheng, Lin, Guo and Yin (2020), Statistica Sinica 30, 35-53",
    evaluate=each_set(_zheng_lin),
    published=NORMAL_LIMIT,
    auto=Calibration(
        "permutation of the screen and of Li and Chen's statistic",
        _zheng_lin_null,
        least_group_size=4,
        reads="samples",
        weaknesses=_ENTRY_WEAKNESSES,
    ),
    hypothesis="covariances",
    reads="samples",
    most_features=_most_features,
    leading="variance",
)
