"""What all features together say of each one's variance (Smyth 2004, section 6), with a trend in the mean level."""

from typing import NamedTuple

import numpy as np
from scipy.special import digamma, polygamma

from hdxr.kernels.arrays import Floats

#: Stands in for a prior of infinitely many degrees of freedom.
_CERTAIN = 1e9

#: A variance of zero has no logarithm. It counts as this share of the median.
_LEAST_VARIANCE = 1e-5

#: Fewer features than this cannot show a trend, and fewer than that cannot show how the variances differ.
_LEAST_FOR_TREND, _LEAST_FOR_PRIOR = 30, 3


class VariancePrior(NamedTuple):
    """A scaled inverse chi-square distribution."""

    df: float
    variances: Floats  #: for each feature


def fit_prior(variances: Floats, df: float | Floats, levels: Floats | None) -> VariancePrior:
    """Match the mean and the spread of the log variances, each on `df` degrees of freedom, to an F distribution's."""
    if len(variances) < _LEAST_FOR_PRIOR or not variances.any():
        return VariancePrior(0.0, np.zeros(len(variances)))
    floor = _LEAST_VARIANCE * (np.median(variances) or np.median(variances[variances > 0]))
    logs = np.log(np.maximum(variances, floor)) - digamma(df / 2) + np.log(df / 2)
    trending = levels is not None and len(logs) >= _LEAST_FOR_TREND and np.ptp(levels) > 0
    basis = _natural_spline(levels) if levels is not None and trending else np.ones((len(logs), 1))
    coefficients, _, rank, _ = np.linalg.lstsq(basis, logs, rcond=1e-9)
    fitted = basis @ coefficients
    beyond_chance = np.square(logs - fitted).sum() / (len(logs) - rank) - np.mean(polygamma(1, df / 2))
    if beyond_chance <= 2 / _CERTAIN:
        return VariancePrior(_CERTAIN, np.exp(fitted) if trending else np.full(len(logs), variances.mean()))
    prior_df = 2 * _inverse_trigamma(float(beyond_chance))
    return VariancePrior(prior_df, np.exp(fitted + digamma(prior_df / 2) - np.log(prior_df / 2)))


def _natural_spline(levels: Floats) -> Floats:
    """A basis of the cubic splines with knots at the ends and the tertiles, that are straight beyond the ends."""
    x = (levels - levels.min()) / np.ptp(levels)
    knots = np.unique(np.quantile(x, [0, 1 / 3, 2 / 3, 1]))[:-1]
    cubes = np.maximum(x[:, None] - knots, 0) ** 3 / (1 - knots)
    return np.c_[np.ones(len(x)), x, cubes[:, :-1] - cubes[:, -1:]]


def _inverse_trigamma(value: float) -> float:
    """Newton's method on 1 / trigamma, which is nearly straight."""
    root = 0.5 + 1 / value
    for _ in range(50):
        reached = polygamma(1, root)
        root += (step := float(reached * (1 - reached / value) / polygamma(2, root)))
        if abs(step) < 1e-12 * root:
            break
    return root
