"""Gregory, Carroll, Baladandayuthapani and Lahiri (2015): the generalized component test for ordered features."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import ndtr

from hdxr.checks import check_choice, check_whole_number
from hdxr.inference.batches.feature_set import FeatureSet
from hdxr.inference.batches.set_batch import SetBatch
from hdxr.inference.calibrations import (
    Asymptotic,
    Permutation,
    Rotation,
    studentized_sensitivities,
)
from hdxr.inference.designs.design import Design
from hdxr.inference.method import (
    Evaluation,
    Options,
    PerFeatureMethod,
    Test,
    Undefined,
    evaluate_each,
    standardize,
)
from hdxr.inference.nulls.rearranged import FeatureSum
from hdxr.inference.nulls.resampled import Resampled
from hdxr.inference.nulls.rotated import (
    RotatedSum,
    rotation_sensitivities,
)
from hdxr.inference.nulls.tail_bound import TailBound
from hdxr.kernels.arrays import Floats, Ints
from hdxr.kernels.scores.autocovariance import WINDOWS, autocovariances


@dataclass(frozen=True)
class GctOptions(Options):
    centring: str = "moderate"  #: "moderate", "intermediate" or "large": see `expected_squared_t`
    window: str = "parzen"  #: or "trapezoid"
    lag: int | None = None  #: the window's length L; by default 2/3 sqrt(p), rounded down

    def __post_init__(self) -> None:
        check_choice("centring", self.centring, ("moderate", "intermediate", "large"))
        check_choice("window", self.window, WINDOWS)
        if self.lag is not None:
            check_whole_number("lag", self.lag)


def default_lag(n_features: int) -> int:
    """2/3 sqrt(p), rounded down, and at least 1."""
    return max(1, int(2 * np.sqrt(n_features) / 3))


def squared_t(set_batch: SetBatch) -> Floats:
    """Each feature's squared Welch t (equation 1)."""
    return set_batch.differences**2 / set_batch.squared_errors()


def expected_squared_t(set_batch: SetBatch, test: Test) -> Floats:
    """Estimate each feature's E t^2 under the null hypothesis, as a column.

    The paper's expansion (Lemma A.1) depends on the units of the data, so it is replaced. With V the squared standard
    error, df Welch's degrees of freedom, and K = mu3 / n^2 - eta3 / m^2 the third cumulant of the mean difference:

        intermediate   1 + 2 / df     + 2 K^2 / V^3
        large          df / (df - 2)  + 2 K^2 / V^3

    The square of an estimate of K overshoots K^2 by that estimate's variance, which is subtracted.
    """
    expected = np.ones((len(set_batch.differences), 1))
    if test.options.centring == "moderate" or min(set_batch.design.group_sizes) < 3:  # two samples show no skewness
        return expected
    usable = set_batch.features.usable & (set_batch.features.squares.sum(axis=1) > 0)
    scaled = set_batch.values[usable] / np.sqrt(set_batch.squared_errors()[usable, None])  # so that V = 1
    inverse_df, cumulant, cumulant_variance = np.zeros((3, len(scaled)))
    for group, sign in zip(np.split(scaled, set_batch.design.bounds[1:-1], axis=1), (1, -1), strict=False):
        n = group.shape[1]
        variance, cubes = group.var(axis=1, ddof=1), group * group * group
        unbiasing = 1 / ((n - 1) * (n - 2))
        inverse_df += (variance / n) ** 2 / (n - 1)
        cumulant += sign * unbiasing * cubes.mean(axis=1)
        cumulant_variance += unbiasing**2 * (cubes - 3 * variance[:, None] * group).var(axis=1, ddof=1) / n
    # Three samples give df = 2, where E t^2 is infinite; only the statistic of `auto` ever meets that.
    normal = 1 / np.maximum(1 - 2 * inverse_df, 1 / 3) if test.options.centring == "large" else 1 + 2 * inverse_df
    expected[usable, 0] = normal + 2 * (cumulant**2 - cumulant_variance)
    return expected


def _formula(all_squares: Floats, centres: Floats, data: FeatureSet, test: Test) -> tuple[float, float]:
    squares, p = all_squares[data.members], data.n_features
    lag = test.options.lag or default_lag(p)
    if lag >= p:
        raise Undefined(f"a lag window of {lag} needs more features")
    if np.ptp(squares) <= 1e-9 * squares.max():  # as in the bins of one SEG segment; the variance would be rounding
        raise Undefined("every feature has the same t statistic")
    covariances = autocovariances(squares, lag)
    variance = 2 * WINDOWS[test.options.window](lag) @ covariances - covariances[0]  # equation 4
    statistic = standardize(np.sqrt(p) * (squares.mean() - centres[data.members].mean()), variance)
    return statistic, 2 * ndtr(-abs(statistic))


def _evaluate(set_batch: SetBatch, rows: Ints, test: Test) -> Evaluation:
    centres = GCT.feature_values(set_batch, test)
    return evaluate_each(partial(_formula, squared_t(set_batch), centres), set_batch, rows, test)


def _rotation(design: Design) -> Rotation:
    description = "rotation of the mean squared moderated t, upper tail"
    return Rotation(description, RotatedSum, sensitive_to=rotation_sensitivities(design))


GCT = PerFeatureMethod(
    name="gct",
    summary="Mean squared t along a chromosome or curve: many small shifts, any units",
    reference="Gregory, Carroll, Baladandayuthapani and Lahiri (2015), JASA 110, 837-849",
    evaluate=_evaluate,
    published=Asymptotic("the normal limit, two-sided", least_group_size=4),
    auto=Permutation(
        "permutation of the mean squared Welch t, upper tail",
        partial(FeatureSum, score=Resampled.unit_squared_t),
        rotation=_rotation,
        tail_bound=TailBound(standardized=True),
        n_parts=1,
        least_group_size=3,
        sensitive_to=studentized_sensitivities("chen_qin"),
    ),
    least_groups=1,
    adjusts=True,
    per_feature=expected_squared_t,
    leading="t",
    options=GctOptions,
)
