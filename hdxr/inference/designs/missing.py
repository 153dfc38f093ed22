"""What to do about missing values."""

from typing import get_args

import numpy as np

from hdxr.choices import MissingPolicy
from hdxr.inference.designs.design import Design
from hdxr.kernels.arrays import Floats

#: "mean" ignores the labels; "group_mean" is Gregory et al.'s rule; "drop" leaves the feature out.
POLICIES = get_args(MissingPolicy)


def fill(values: Floats, design: Design, policy: str) -> Floats:
    """Fill the gaps of features x samples values. Gaps that cannot be filled stay NaN."""
    if policy == "group_mean":
        return np.hstack([_with_mean(group, axis=1) for group in np.split(values, design.bounds[1:-1], axis=1)])
    if policy != "mean":
        return values
    if design.n_groups == 1:
        # The mean of a single group is the very thing tested, so the neutral value is that of the hypothesis.
        return np.where(np.isnan(values), 0.0, values)
    if design.paired:
        by_subject = values.reshape(len(values), design.n_groups, design.group_sizes[0])
        values = _with_mean(by_subject, axis=1).reshape(values.shape)
    return _with_mean(values, axis=1)


def _with_mean(values: Floats, axis: int) -> Floats:
    gaps = np.isnan(values)
    # Averaging departures from one observed value keeps a constant feature exactly constant.
    origin = np.fmax.reduce(values, axis=axis, keepdims=True)
    observed = np.maximum((~gaps).sum(axis=axis, keepdims=True), 1)
    return np.where(gaps, origin + np.nansum(values - origin, axis=axis, keepdims=True) / observed, values)
