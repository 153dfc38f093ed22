"""Chang, Zheng, Zhou and Zhou (2017): the largest mean difference, plain or studentized, with or without screening."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from hdxr.checks import check_choice
from hdxr.inference.batches.set_batch import SetBatch
from hdxr.inference.batches.sets import Sets
from hdxr.inference.calibrations import GaussianDraws, Permutation, Rotation, Scale, studentized_sensitivities
from hdxr.inference.designs.design import Design
from hdxr.inference.method import Evaluation, MaximumMethod, Method, Test
from hdxr.inference.nulls.base import Null
from hdxr.inference.nulls.gaussian import CovarianceMaximum, GaussianMaximum
from hdxr.inference.nulls.rearranged import FeatureMaximum
from hdxr.inference.nulls.resampled import Resampled
from hdxr.inference.nulls.rotated import RotatedMaximum, rotation_sensitivities
from hdxr.inference.nulls.scaled_maximum import ScaledMaximum
from hdxr.inference.nulls.tail_bound import TailBound, difference_deviates, welch_deviates
from hdxr.kernels.arrays import Floats, Ints
from hdxr.methods.chang_covariance import MOST_FEATURES, CovarianceOptions


@dataclass(frozen=True)
class ScreeningOptions(CovarianceOptions):
    #: "lenient" is the threshold of the authors' software, which gives their tables. "printed" is that of section
    #: 2.3, which removes nearly every feature.
    screening: str = "lenient"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("screening", self.screening, ("lenient", "printed"))


def _divisors(set_batch: SetBatch, studentized: bool) -> Floats:
    """What turns each feature's mean difference into its term of T (equation 2.1)."""
    if studentized:
        return np.sqrt(set_batch.squared_errors(ddof=0))
    return np.full(len(set_batch.differences), set_batch.design.effective_size**-0.5)


def _screen(set_batch: SetBatch, test: Test) -> Sets:
    """The features that each set keeps (section 2.3)."""
    sets = set_batch.sets
    if not isinstance(test.options, ScreeningOptions):
        return sets
    twice_log_p = 2 * np.log(
        np.maximum(set_batch.listed.sizes if set_batch.whole_sizes is None else set_batch.whole_sizes, 1)
    )
    with np.errstate(divide="ignore"):
        threshold = np.sqrt(twice_log_p) + twice_log_p**-0.5 + np.sqrt(2 * np.log(1 / test.alpha))
    if test.options.screening == "lenient":
        threshold = np.minimum(threshold, 0.1 * twice_log_p**0.4)
    t = np.abs(set_batch.differences) / _divisors(set_batch, studentized=True)
    return sets.where(t[sets.indices] >= np.repeat(threshold, sets.sizes))


def _evaluate(set_batch: SetBatch, rows: Ints, test: Test, *, studentized: bool) -> Evaluation:
    statistic = _screen(set_batch, test).maxima(set_batch.differences / _divisors(set_batch, studentized))[rows]
    return Evaluation(statistic, np.full(len(rows), np.nan), {})


def _published_null(set_batch: SetBatch, test: Test, *, studentized: bool) -> Null:
    design, divisors, sets = set_batch.design, _divisors(set_batch, studentized), _screen(set_batch, test)
    observed = set_batch.differences / divisors
    if test.options.estimator != "sample":
        return CovarianceMaximum(
            partial(_covariance, set_batch, test, studentized), observed, sets, test.resamples, test.seed
        )
    loadings = set_batch.values / design.sizes[design.labels]
    loadings /= divisors[:, None]
    return GaussianMaximum(loadings, observed, sets, test.resamples, test.seed)


def _covariance(set_batch: SetBatch, test: Test, studentized: bool, members: Ints) -> Floats:
    """Sigma_{1,2} or R_{1,2} of equation 2.3."""
    covariance = test.options.of_differences(set_batch, members)
    if not studentized:
        return covariance * set_batch.design.effective_size
    spread = np.sqrt(np.maximum(covariance.diagonal(), np.finfo(float).tiny ** 0.5))
    return covariance / np.outer(spread, spread)


def _same_scale(design: Design) -> Scale:
    return np.asarray


def _one_sample_t_scale(design: Design) -> Scale | None:
    """With two groups, the p-value also depends on Welch's degrees of freedom."""
    if not design.plain or design.n_groups == 2:
        return None
    n = design.n_samples
    return lambda score: np.sqrt(score * n / (n - 1))


def _rotated_difference_scale(design: Design) -> Scale | None:
    return np.asarray if design.plain else None


def _largest_difference_rotation(design: Design) -> Rotation:
    return Rotation(
        "rotation of the largest difference",
        partial(RotatedMaximum, moderated=False),
        sensitive_to=rotation_sensitivities(design, studentized=False),
        critical_scale=_rotated_difference_scale,
    )


def _largest_t_rotation(design: Design) -> Rotation:
    return Rotation("rotation of the largest moderated t", RotatedMaximum, sensitive_to=rotation_sensitivities(design))


def max_t_null(set_batch: SetBatch, test: Test) -> FeatureMaximum:
    """Permutation of the smallest Welch p-value."""
    return FeatureMaximum(set_batch, test, Resampled.squared_z)


def _method(name: str, summary: str, auto: Permutation | None, *, studentized: bool) -> Method:
    return MaximumMethod(
        name=name,
        summary=summary,
        reference="Chang, Zheng, Zhou and Zhou (2017), Biometrics 73, 1300-1310",
        evaluate=partial(_evaluate, studentized=studentized),
        published=GaussianDraws(
            "Gaussian draws with the estimated covariance",
            partial(_published_null, studentized=studentized),
            critical_scale=_same_scale,
        ),
        auto=auto,
        least_groups=1,
        adjusts=True,
        most_features=lambda design, test: None if test.options.estimator == "sample" else MOST_FEATURES,
        leading="t" if studentized else "difference",
        options=CovarianceOptions if auto else ScreeningOptions,
    )


SMALLEST_P_PERMUTATION = Permutation(
    "permutation of the smallest Welch p-value",
    max_t_null,
    rotation=_largest_t_rotation,
    critical_scale=_one_sample_t_scale,
    tail_bound=TailBound(1, welch_deviates, skew=1 / 3),
    n_parts=1,
    sensitive_to=studentized_sensitivities("max_diff"),
)
_SCALED = Permutation(
    "permutation of the largest difference over a scale of the whole set",
    ScaledMaximum,
    rotation=_largest_difference_rotation,
    critical_scale=_same_scale,
    tail_bound=TailBound(2, difference_deviates, skew=1 / 6),
)

MAX_DIFF = _method("max_diff", "Largest mean difference: a few large shifts", _SCALED, studentized=False)
MAX_T = _method("max_t", "Largest t statistic: a few large shifts, any units", SMALLEST_P_PERMUTATION, studentized=True)
MAX_DIFF_SCREENED = _method("max_diff_screened", "max_diff after screening out flat features", None, studentized=False)
MAX_T_SCREENED = _method("max_t_screened", "max_t after screening out flat features", None, studentized=True)
