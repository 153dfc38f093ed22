"""The sizes and scalings that several comparison tests are written in."""

import numpy as np

from hdxr.inference.batches.feature_set import FeatureSet
from hdxr.inference.designs.design import Design
from hdxr.inference.method import Undefined
from hdxr.kernels.arrays import Floats


def pooled_df(design: Design) -> int:
    """The divisor of the pooled covariance matrix."""
    return design.n_samples - design.n_groups


def log_features(data: FeatureSet) -> float:
    """log p, for an extreme-value limit, which also takes its logarithm."""
    if data.n_features < 2:
        raise Undefined("the extreme-value limit needs two features")
    return float(np.log(data.n_features))


def pooled_variances(data: FeatureSet) -> Floats:
    """Each feature's variance within the groups, for a test that divides by it."""
    variances = data.set_batch.features.squares[data.members].sum(axis=1) / pooled_df(data.design)
    if not variances.all():
        raise Undefined("a feature does not vary within the groups")
    return variances


def unit_variances(data: FeatureSet) -> tuple[Floats, Floats]:
    """The mean differences and the residuals, in units of each feature's pooled standard deviation."""
    spreads = np.sqrt(pooled_variances(data))
    return data.set_batch.differences[data.members] / spreads, data.residuals / spreads[:, None]


def exchangeable(data: FeatureSet) -> Floats:
    """The set's rows of `SetBatch.exchangeable`, before any subjects' effects are removed."""
    return data.residuals + data.offsets[:, data.design.labels]
