"""Zhong, Chen and Xu (2013): the sum of the squares above a threshold, at the threshold where it stands out most.

A reconstruction: only the paper's abstract could be read. See docs/comparison-tests.md.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import ndtr

from hdxr.checks import check_choice
from hdxr.inference.batches.feature_set import FeatureSet
from hdxr.inference.calibrations import (
    Asymptotic,
    Permutation,
    studentized_sensitivities,
)
from hdxr.inference.method import (
    Method,
    Options,
    Test,
    Undefined,
    each_set,
)
from hdxr.kernels.arrays import Floats
from hdxr.methods.comparison_tests.marginal import sorted_squares_null

#: Thresholds stay under 2 (1 - eta) log p.
_ETA = 0.05


@dataclass(frozen=True)
class ThresholdOptions(Options):
    variances: str = "estimated"  #: or "unit", as Chang et al. seem to have run it

    def __post_init__(self) -> None:
        check_choice("variances", self.variances, ("estimated", "unit"))


def largest_excess(squares: Floats) -> Floats:
    """M for draws x features squared normal deviates, descending. If none is under the cap, that is the threshold."""
    p = squares.shape[1]
    cap = 2 * (1 - _ETA) * np.log(max(p, 2))
    u = np.sqrt(np.minimum(squares, cap), dtype=float)
    density, tail = np.exp(-u * u / 2) / np.sqrt(2 * np.pi), ndtr(-u)
    mean = 2 * p * (u * density + tail)
    variance = 2 * p * ((u**3 + 3 * u) * density + 3 * tail) - mean**2 / p
    excess = (np.cumsum(squares, axis=1, dtype=float) - mean) / np.sqrt(variance)
    return np.where((squares < cap) | (np.arange(p) == p - 1), excess, -np.inf).max(axis=1)


def _formula(data: FeatureSet, test: Test) -> tuple[float, float]:
    if (p := data.n_features) < 3:
        raise Undefined("the limit needs 3 features")
    differences, df = data.set_batch.differences[data.members], data.design.sizes - 1
    errors = np.maximum(data.set_batch.features.squares[data.members] @ (1 / (df * (df + 1))), 1e-12 * differences**2)
    if test.options.variances == "unit":
        errors[:] = 1 / data.design.effective_size
    statistic = float(largest_excess(np.sort(differences**2 / errors)[None, ::-1])[0])
    log_log_p = np.log(np.log(p))
    a, b = np.sqrt(2 * log_log_p), 2 * log_log_p + np.log(log_log_p) / 2 - np.log(4 * np.pi / (1 - _ETA) ** 2) / 2
    return statistic, -np.expm1(-np.exp(min(b - a * statistic, 700)))


ZHONG_CHEN_XU = Method(
    name="zhong_chen_xu",
    summary="Sum of the squared t above the best threshold: rare, weak shifts (a reconstruction)",
    reference="a reconstruction of Zhong, Chen and Xu (2013), Annals of Statistics 41, 2820-2851",
    evaluate=each_set(_formula),
    published=Asymptotic("the Gumbel limit, for independent features"),
    auto=Permutation(
        "permutation of the thresholded sum",
        partial(sorted_squares_null, largest_excess),
        reads="samples",
        sensitive_to=studentized_sensitivities("max_diff"),
    ),
    least_groups=1,
    leading="t",
    options=ThresholdOptions,
)
