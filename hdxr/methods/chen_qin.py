"""Chen and Qin (2010): the squared distance between two mean vectors, estimated without bias."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from hdxr.checks import check_choice
from hdxr.inference.batches.feature_set import FeatureSet
from hdxr.inference.calibrations import (
    Asymptotic,
    ExactRotation,
    Permutation,
    Reads,
    Rotation,
    Violation,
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
from hdxr.inference.nulls.rearranged import Ratio
from hdxr.inference.nulls.rotated import (
    RotatedRatio,
    exact_ratio_pvalues,
    uneven,
)
from hdxr.inference.nulls.tail_bound import TailBound
from hdxr.kernels.traces.estimators import leave_out_traces

_SCORE = "the ratio of summed squared differences to summed variances"


@dataclass(frozen=True)
class ChenQinOptions(Options):
    #: "unbiased" is Li and Chen's estimator of the traces. "leave_out", the paper's, changes with the data's origin.
    variance: str = "unbiased"

    def __post_init__(self) -> None:
        check_choice("variance", self.variance, ("unbiased", "leave_out"))

    @property
    def departure(self) -> str | None:
        if self.variance == "leave_out":
            return None
        return "with Li and Chen's variance in place of the paper's own, which variance='leave_out' gives"

    @property
    def reads(self) -> Reads:
        return "gram" if self.variance == "leave_out" else "features"


def squared_distance(data: FeatureSet) -> float:
    """T_n of section 2; for one sample, F_n of section 3."""
    differences = data.set_batch.differences[data.members]
    return float(differences @ differences - (data.total_variances / data.design.sizes).sum())


def require_three(data: FeatureSet) -> None:
    """Rotation takes groups of two, which have no unbiased traces."""
    if min(data.design.group_sizes) < 3:
        raise Undefined("the statistic needs three samples in each group")


def _formula(data: FeatureSet, test: Test) -> tuple[float, float]:
    n = data.design.sizes
    require_three(data)
    if test.options.variance == "leave_out":
        traces = leave_out_traces(data.inner, data.lengths, data.along_mean, data.design.bounds)
    else:
        traces = data.traces
    variance = 2 * (traces / (np.outer(n, n) - np.diag(n))).sum()  # equation 3.9
    statistic = standardize(squared_distance(data), variance)
    return statistic, ndtr(-statistic)


def _rotation(design: Design) -> Rotation | ExactRotation:
    """With an effect of one direction and a pooled variance, the ratio's distribution is known."""
    if design.n_groups <= 2 and not uneven(design):
        return ExactRotation(f"the exact distribution under rotation of {_SCORE}", exact_ratio_pvalues, reads="gram")
    return Rotation(f"rotation of {_SCORE}", RotatedRatio)


RATIO_PERMUTATION = Permutation(
    f"permutation of {_SCORE}",
    Ratio,
    least_group_size=3,
    rotation=_rotation,
    tail_bound=TailBound(standardized=False),
    sensitive_to=((Violation.NOISY_GROUP_OF_SEVERAL, "chen_qin"),),
)
NORMAL_LIMIT = Asymptotic("the normal limit, upper tail", least_group_size=4)

CHEN_QIN = Method(
    name="chen_qin",
    summary="Sum of squared mean differences: many small shifts",
    reference="Chen and Qin (2010), Annals of Statistics 38, 808-835",
    evaluate=each_set(_formula),
    published=NORMAL_LIMIT,
    auto=RATIO_PERMUTATION,
    least_groups=1,
    adjusts=True,
    reads="traces",
    options=ChenQinOptions,
)
