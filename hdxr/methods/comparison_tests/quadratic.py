"""Quadratic forms in the mean differences: Hotelling's, and those that do without the inverse covariance."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import fdtrc, ndtr

from hdxr.checks import check_choice
from hdxr.errors import InputError
from hdxr.inference.batches.feature_set import FeatureSet
from hdxr.inference.calibrations import (
    Asymptotic,
    Permutation,
    studentized_sensitivities,
)
from hdxr.inference.designs.design import Design
from hdxr.inference.method import (
    Method,
    Options,
    Test,
    Undefined,
    each_set,
    standardize,
)
from hdxr.inference.nulls.per_set import PerSet, SetScore
from hdxr.inference.nulls.resampled import standardized
from hdxr.kernels.arrays import Floats
from hdxr.methods.chen_qin import NORMAL_LIMIT, RATIO_PERMUTATION, require_three
from hdxr.methods.comparison_tests.scaling import exchangeable, pooled_df, unit_variances
from hdxr.methods.gregory import GCT

#: A direction with less than this share of the largest spread is rounding error.
_RANK_TOLERANCE = 1e-10

#: Hotelling's test decomposes a features x samples matrix, in time that grows as features squared times samples.
_MOST_HOTELLING_FEATURES = 2_000


@dataclass(frozen=True)
class TailOptions(Options):
    tails: str = "upper"  #: or "both", as in Table 2 of Gregory et al.

    def __post_init__(self) -> None:
        check_choice("tails", self.tails, ("upper", "both"))

    def check(self, calibration: str, design: Design, n_features: int) -> None:
        if self.tails == "both" and calibration != "published":
            raise InputError("tails='both' applies to the normal limit only. Add calibration='published'.")


def _hotelling(data: FeatureSet, test: Test) -> tuple[float, float]:
    differences, residuals = unit_variances(data)
    axes, spreads, _ = np.linalg.svd(residuals, full_matrices=False)
    if spreads[-1] <= _RANK_TOLERANCE * spreads[0]:
        raise Undefined("the covariance matrix is singular")
    p, df = data.n_features, pooled_df(data.design)
    statistic = data.design.effective_size * df * float(np.square(differences @ axes / spreads).sum())
    return statistic, fdtrc(p, df - p + 1, statistic * (df - p + 1) / (df * p))


def _hotelling_scorer(data: FeatureSet) -> SetScore:
    """T^2 rises with d' (total scatter)^-1 d, and no arrangement changes the total scatter: one inverse serves all."""
    _, spreads, basis = np.linalg.svd(standardized(exchangeable(data)), full_matrices=False)
    basis, weights = basis[spreads > _RANK_TOLERANCE * spreads[0]], data.design.forms.vectors[0]
    return lambda classes: np.square(basis @ weights[classes]).sum(axis=0)


def _bai_saranadasa(data: FeatureSet, test: Test) -> tuple[float, float]:
    df, differences = pooled_df(data.design), data.set_batch.differences[data.members]
    trace, trace_of_square = data.lengths.sum() / df, data.inner.sum() / df**2
    variance = 2 * df * (df + 1) / ((df - 1) * (df + 2)) * (trace_of_square - trace**2 / df)
    statistic = standardize(data.design.effective_size * float(differences @ differences) - trace, variance)
    return statistic, ndtr(-statistic)


def _srivastava_kubokawa(data: FeatureSet, test: Test) -> tuple[float, float]:
    p, df = data.n_features, pooled_df(data.design)
    differences, residuals = unit_variances(data)
    products: Floats = residuals.T @ residuals if data.wide else residuals @ residuals.T
    trace_of_square = float(np.square(products).sum()) / df**2  # of the correlation matrix
    variance = 2 * (1 + trace_of_square / p**1.5) * (trace_of_square - p**2 / df)
    excess = data.design.effective_size * (differences @ differences) - df * p / (df - 2)
    statistic = standardize(float(excess), variance)
    return statistic, ndtr(-statistic) if test.options.tails == "upper" else 2 * ndtr(-abs(statistic))


def _hu_bai(data: FeatureSet, test: Test) -> tuple[float, float]:
    require_three(data)
    n, k = data.design.sizes, data.design.n_groups
    centred = data.offsets - data.offsets.mean(axis=1, keepdims=True)
    distance = k * np.square(centred).sum() - (k - 1) * (data.total_variances / n).sum()
    weights = 1 / np.outer(n, n)
    np.fill_diagonal(weights, (k - 1) ** 2 / (n * (n - 1)))
    statistic = standardize(distance, 2 * (weights * data.traces).sum())
    return statistic, ndtr(-statistic)


HOTELLING = Method(
    name="hotelling",
    summary="Mahalanobis distance between the means: fewer features than samples, equal covariances",
    reference="Hotelling (1931), Annals of Mathematical Statistics 2, 360-378",
    evaluate=each_set(_hotelling),
    published=Asymptotic("the F distribution"),
    auto=Permutation(
        "permutation of T squared",
        partial(PerSet, scorer=_hotelling_scorer),
        reads="samples",
        sensitive_to=studentized_sensitivities("chen_qin"),
    ),
    least_groups=1,
    reads="samples",
    most_features=lambda design, test: min(pooled_df(design), _MOST_HOTELLING_FEATURES),
    leading="t",
)

BAI_SARANADASA = Method(
    name="bai_saranadasa",
    summary="Sum of squared mean differences, for equal covariances",
    reference="Bai and Saranadasa (1996), Statistica Sinica 6, 311-329",
    evaluate=each_set(_bai_saranadasa),
    published=Asymptotic("the normal limit, upper tail"),
    auto=RATIO_PERMUTATION,
    reads="gram",
)

SRIVASTAVA_KUBOKAWA = Method(
    name="srivastava_kubokawa",
    summary="Sum of squared pooled t statistics, for equal covariances: any units",
    reference="Srivastava and Kubokawa (2013), Journal of Multivariate Analysis 115, 204-216",
    evaluate=each_set(_srivastava_kubokawa),
    published=Asymptotic("the normal limit, upper tail or both", least_group_size=3),
    auto=GCT.auto,
    reads="samples",
    leading="t",
    options=TailOptions,
)

HU_BAI = Method(
    name="hu_bai",
    summary="Sum of squared mean differences over all pairs of groups, each pair weighted alike",
    reference="Hu, Bai, Wang and Wang (2017), Annals of the Institute of Statistical Mathematics 69, 365-387",
    evaluate=each_set(_hu_bai),
    published=NORMAL_LIMIT,
    auto=RATIO_PERMUTATION,
    most_groups=None,
    reads="traces",
)
