"""Cai, Liu and Xia (2014): the largest standardized mean difference, after multiplying by a precision matrix."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from hdxr.checks import check_choice, check_probability
from hdxr.errors import InputError
from hdxr.inference.batches.feature_set import FeatureSet
from hdxr.inference.batches.set_batch import SetBatch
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
    each_set,
)
from hdxr.inference.nulls.base import Null
from hdxr.inference.nulls.per_set import PerSet, SetScore
from hdxr.inference.nulls.resampled import Resampled, for_products, standardized
from hdxr.kernels.arrays import Floats
from hdxr.kernels.comparison_tests.precision import clime, thresholded_precision
from hdxr.methods.chang import max_t_null
from hdxr.methods.comparison_tests import covariances
from hdxr.methods.comparison_tests.scaling import exchangeable, log_features, pooled_df, unit_variances

#: Thresholding inverts a features x features matrix. CLIME solves a linear programme for each feature.
_MOST_FEATURES = {"identity": None, "thresholded": 2_000, "clime": 500}

_PRETEST_LEVEL = 0.05


@dataclass(frozen=True)
class PrecisionOptions(Options):
    precision: str = "identity"  #: or "thresholded" or "clime"
    #: Whether the covariances are taken as equal: "never", "always", or "pretest" (unless cai_liu_xia_cov rejects).
    #: By default never; but always with "thresholded", which has no other form.
    pooling: str | None = None
    penalty: float | None = None  #: CLIME's lambda, on the scale of correlations; by default sqrt(log p / (n + m))

    def __post_init__(self) -> None:
        check_choice("precision", self.precision, _MOST_FEATURES)
        if self.pooling is not None:
            check_choice("pooling", self.pooling, ("never", "always", "pretest"))
        if self.precision == "thresholded" and self.pooling not in (None, "always"):
            raise InputError(
                "precision='thresholded' is defined for equal covariances only. Leave pooling out, or use 'clime'."
            )
        if self.penalty is not None and self.precision != "clime":
            raise InputError("penalty belongs to CLIME. Add precision='clime', or leave it out.")
        if self.penalty is not None:
            check_probability("penalty", self.penalty, 0.2)


def _pooled(data: FeatureSet, test: Test) -> bool:
    if test.options.pooling == "pretest":
        return covariances.cai_liu_xia_cov(data, test)[1] >= _PRETEST_LEVEL
    return test.options.pooling == "always" or test.options.precision == "thresholded"


def _precision(unit: Floats, design: Design, options: PrecisionOptions) -> Floats:
    """Estimate the inverse correlation matrix of features x samples data with mean square 1."""
    if options.precision == "thresholded":
        return thresholded_precision(unit, design.effective_size)
    # A penalty of 1 or more would leave nothing of the matrix.
    penalty = options.penalty or min(np.sqrt(np.log(len(unit)) / design.n_samples), 0.9)
    return clime(unit @ unit.T / design.n_samples, penalty)


def _formula(data: FeatureSet, test: Test) -> tuple[float, float]:
    design, log_p, identity = data.design, log_features(data), test.options.precision == "identity"
    differences, residuals = unit_variances(data)
    # The covariance of the differences is loadings @ loadings.T. Only the identity's variances are the unbiased ones.
    if _pooled(data, test):
        loadings = residuals / np.sqrt(design.effective_size * (pooled_df(design) if identity else design.n_samples))
    else:
        loadings = residuals / np.sqrt(design.sizes * (design.sizes - identity))[design.labels]
    if not identity:
        errors = np.linalg.norm(loadings, axis=1)
        transform = _precision(standardized(loadings.copy()), design, test.options) / errors
        differences, loadings = transform @ differences, transform @ loadings
    variances = np.einsum("ij,ij->i", loadings, loadings)
    statistic = float(np.max(differences[variances > 0] ** 2 / variances[variances > 0], initial=0))
    return statistic, -np.expm1(-np.exp(-(statistic - 2 * log_p + np.log(log_p)) / 2) / np.sqrt(np.pi))


def _scorer(options: PrecisionOptions, data: FeatureSet) -> SetScore:
    """A precision matrix estimated without the labels is the same in every permutation, so one estimate serves."""
    design, unit = data.design, standardized(exchangeable(data))
    transformed: Floats = _precision(unit, design, options) @ unit
    if design.paired:
        transformed = design.model.without_nuisance(transformed)
    resampled = Resampled(for_products(standardized(transformed), design.arrangements.dtype), design)
    return lambda classes: resampled.squared_z(classes)[: data.n_features].max(axis=0)


def _null(set_batch: SetBatch, test: Test) -> Null:
    if test.options.precision == "identity":
        return max_t_null(set_batch, test)
    return PerSet(set_batch, test, partial(_scorer, test.options))


def _most_features(design: Design, test: Test) -> int | None:
    pretest_limit = covariances.MOST_FEATURES["published"] if test.options.pooling == "pretest" else None
    return _MOST_FEATURES[test.options.precision] or pretest_limit


CAI_LIU_XIA = Method(
    name="cai_liu_xia",
    summary="Largest t statistic, optionally after decorrelating the features: a few large shifts",
    reference="Cai, Liu and Xia (2014), Journal of the Royal Statistical Society B 76, 349-372",
    evaluate=each_set(_formula),
    published=Asymptotic("the extreme-value limit"),
    auto=Permutation(
        "permutation of the smallest Welch p-value of the transformed features",
        _null,
        reads="samples",
        sensitive_to=studentized_sensitivities("max_diff"),
    ),
    reads="samples",
    most_features=_most_features,
    leading="t",
    options=PrecisionOptions,
)
