"""What to do about missing values, and whether the data show that they are low values."""

from typing import get_args

import numpy as np
from scipy.special import comb, pdtrc

from hdxr.choices import MissingChoice, MissingPolicy
from hdxr.inference.designs.design import Design
from hdxr.kernels.arrays import Floats, Ints

#: "mean" ignores the labels; "group_mean" is Gregory et al.'s rule; "drop" leaves the feature out.
POLICIES = get_args(MissingPolicy)

#: "censored" is `hdxr.inference.designs.gaps`, and "auto" is that or "mean".
CHOICES = get_args(MissingChoice)

#: What it takes to show that gaps are low values.
_LEAST_FEATURES, _LEAST_DEVIATIONS, _LEAST_EXCESS, _CHANCE = 50, 4, 3, 1e-3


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


def follow_intensity(values: Floats) -> bool:
    """Whether, of samples x features values, the features of lower intensity have more gaps."""
    values = _of_intensities(values)
    counts = np.isnan(values).sum(axis=0)
    if not counts.size or not np.ptp(counts):
        return False
    correlation = np.corrcoef(np.nanmean(values, axis=0).argsort().argsort(), counts)[0, 1]
    return bool(correlation * np.sqrt(len(counts)) < -_LEAST_DEVIATIONS)


def follow_groups(values: Floats, groups: Ints) -> bool:
    """Whether far more features are absent from a whole group, and complete otherwise, than chance would have it.

    Chance is given two forms: each sample has gaps at a rate of its own, or each feature has.
    """
    gaps, observed, by_sample, by_feature = np.isnan(_of_intensities(values)), 0, 0.0, 0.0
    if not gaps.any():
        return False
    counts, rates = gaps.sum(axis=0), gaps.mean(axis=1)
    for inside in groups == np.unique(groups)[:, None]:
        if (size := inside.sum()) > 1:
            observed += int(np.sum(gaps[inside].all(axis=0) & (counts == size)))
            by_sample += gaps.shape[1] * np.where(inside, rates, 1 - rates).prod()
            by_feature += np.count_nonzero(counts == size) / comb(len(gaps), size)
    expected = max(by_sample, by_feature)
    return bool(observed > _LEAST_EXCESS * expected and pdtrc(observed - 1, expected) < _CHANCE)


def _of_intensities(values: Floats) -> Floats:
    """The features that have a value. None if they are few, or if they differ less than their samples, as ratios do."""
    values = values[:, np.isfinite(values).any(axis=0)]
    if values.shape[1] < _LEAST_FEATURES or np.nanmean(values, axis=0).std() <= np.median(np.nanstd(values, axis=0)):
        return values[:, :0]
    return values
