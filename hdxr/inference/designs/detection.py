"""The chance of a gap as a function of intensity, with a curve for each sample.

A feature whose values have the standardized mean x is missing from sample i with the odds

    exp(b) (exp(steep_i - slope_i x) + exp(floor_i - floor_slope x))

The first term is the sample's limit of detection, and the second the gaps that befall abundant features too. b is the
feature's own tendency to gaps, whose distribution is estimated on a grid. In the fit, a feature may also be absent from
a whole group whatever its intensity, so that such features do not make the group's samples look shallow.

Curves for each sample are due to Ahlmann-Eltze and Anders (2019), and logistic ones to Li and Smyth (2023).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import expit, log_ndtr, logsumexp, ndtri_exp, softmax

from hdxr.kernels.arrays import Floats, Ints, Mask

#: The values of b, and the features that each is given before any are seen.
_TENDENCIES = np.array([-4.5, -3, -1.5, 0, 1.5, 3, 4.5, 6.5, 9])
_PRIOR_FEATURES = 5 * softmax(-np.square(_TENDENCIES) / 4)

#: Normal priors on steep, log(slope) and floor: their average's mean and deviation, and the samples' deviation.
_PRIOR_MEANS, _PRIOR_DEVIATIONS, _SAMPLE_DEVIATIONS = np.array([[-3, 1.5, -6], [20, 1.5, 3], [5, 0.5, 0.7]])

_MOST_LOG_ODDS = 25.0
_BIN_WIDTH = 0.05
_MOST_STEPS = 300


class Chances(NamedTuple):
    """What the curves say of some features, given how many gaps each has. Arrays are samples x features."""

    gap: Floats  #: the probability of a gap
    slopes: Floats  #: how much the log odds of a gap fall for each unit of intensity
    surprise: Floats  #: by feature: the squared normal score of so many gaps at its intensity, or 0 if they are few


@dataclass(frozen=True, eq=False)
class DetectionCurves:
    centre: float
    scale: float  #: with `centre`, turns an intensity into x
    steep: Floats
    slope: Floats
    floor: Floats
    floor_slope: float
    shares: Floats  #: of the features, for each value of b

    @classmethod
    def fit(cls, gaps: Mask, levels: Floats, groups: Ints) -> "DetectionCurves":
        """From the samples x features gaps of features that have a value, and the means of their values."""
        from scipy import optimize  # slow to import, and most runs have no gaps

        n, centre, scale = len(gaps), float(levels.mean()), float(levels.std()) or 1.0
        rates = np.log((gaps.sum(axis=1) + 0.5) / ((~gaps).sum(axis=1) + 0.5))
        start = np.r_[2 * rates, np.ones(n), np.full(n, rates.mean() - 3), 0.2, -4, np.log(_PRIOR_FEATURES)]
        bounds = [(None, None)] * n + [(-2, 5)] * n + [(None, None)] * n + [(0, 2), (-12, -1)]
        found = optimize.minimize(
            _cost,
            start,
            args=(_Tally.of(gaps, (levels - centre) / scale, groups),),
            jac=True,
            method="L-BFGS-B",
            bounds=bounds + [(None, None)] * len(_TENDENCIES),
            options={"maxiter": _MOST_STEPS, "ftol": 1e-8, "maxcor": 30},
        ).x
        steep, log_slope, floor = found[: 3 * n].reshape(3, n)
        return cls(centre, scale, steep, np.exp(log_slope), floor, float(found[3 * n]), softmax(found[3 * n + 2 :]))

    @property
    def limits(self) -> Floats:
        """For each sample, the intensity at which the steep term gives a typical feature even odds."""
        return self.centre + self.scale * (self.steep + self.shares @ _TENDENCIES) / self.slope

    @property
    def widths(self) -> Floats:
        """The standard deviations of the normal distribution functions that the steep terms resemble."""
        return 1.7 * self.scale / self.slope

    def chances(self, gaps: Mask, levels: Floats) -> Chances:
        """For features that have both a gap and a value."""
        x = (levels - self.centre) / self.scale
        odds, steep_share = _log_odds(self.steep, self.slope, self.floor, self.floor_slope, x)
        own = _own_tendencies(odds, gaps.sum(axis=0))
        best = _log_likelihoods(odds + own, gaps)
        # The signed root of the likelihood ratio is about normal, even for a handful of samples.
        tails = [
            log_ndtr(np.sign(b - own) * np.sqrt(2 * np.maximum(best - _log_likelihoods(odds + b, gaps), 0)))
            for b in _TENDENCIES
        ]
        tail = np.minimum(logsumexp(tails, axis=0, b=self.shares[:, None]), np.log(0.5))
        slopes = steep_share * self.slope[:, None] + (1 - steep_share) * self.floor_slope
        return Chances(expit(odds + own), slopes / self.scale, np.square(ndtri_exp(tail)))


def _log_odds(steep: Floats, slope: Floats, floor: Floats, floor_slope: float, x: Floats) -> tuple[Floats, Floats]:
    """The log odds of a gap where b is 0, and the steep term's share of the odds."""
    first, second = steep[:, None] - slope[:, None] * x, floor[:, None] - floor_slope * x
    return np.minimum(np.logaddexp(first, second), _MOST_LOG_ODDS), expit(first - second)


def _log_likelihoods(odds: Floats, gaps: Mask) -> Floats:
    return (odds * gaps - np.logaddexp(0, odds)).sum(axis=0)


def _own_tendencies(odds: Floats, counts: Ints) -> Floats:
    """The b with which each feature is expected to have as many gaps as it has, by bisection."""
    even = np.log(counts / (len(odds) - counts))
    low, high = even - odds.max(axis=0), even - odds.min(axis=0)
    for _ in range(24):
        middle = (low + high) / 2
        too_many = expit(odds + middle).sum(axis=0) > counts
        low, high = np.where(too_many, low, middle), np.where(too_many, middle, high)
    return (low + high) / 2


class _Tally(NamedTuple):
    """All that the likelihood needs. Features are binned by x, and those of a kind have the same bin and counts."""

    x: Floats  #: by bin
    gaps: Floats  #: samples x bins
    members: Floats  #: groups x samples
    starts: Ints  #: each bin's first kind
    bins: Ints  #: by kind, as are the rest
    counts: Ints
    n_gaps: Ints
    empty: Ints  #: groups x kinds: 1 if the group has no value

    @classmethod
    def of(cls, gaps: Mask, x: Floats, groups: Ints) -> "_Tally":
        members = np.eye(groups.max() + 1)[groups].T
        bins = np.unique(np.round(x / _BIN_WIDTH), return_inverse=True)[1]
        kinds, counts = np.unique(np.vstack([bins, gaps.sum(axis=0), members @ ~gaps == 0]), axis=1, return_counts=True)
        in_bins = np.array([np.bincount(bins, row) for row in gaps], dtype=float)
        starts = np.unique(kinds[0], return_index=True)[1]
        return cls(
            np.bincount(bins, x) / np.bincount(bins), in_bins, members, starts, kinds[0], counts, kinds[1], kinds[2:]
        )


def _cost(parameters: Floats, table: _Tally) -> tuple[float, Floats]:
    """Minus the log posterior, and its gradient. Arrays of three axes are b x (samples or groups) x (bins or kinds)."""
    x, members, n = table.x, table.members, len(table.gaps)
    curves, (floor_slope, absent) = parameters[: 3 * n].reshape(3, n), parameters[3 * n : 3 * n + 2]
    log_shares, slope = parameters[3 * n + 2 :] - np.logaddexp.reduce(parameters[3 * n + 2 :]), np.exp(curves[1])
    log_odds, steep_share = _log_odds(curves[0], slope, curves[2], floor_slope, x)
    seen = 1 / (1 + np.exp(_TENDENCIES)[:, None, None] * np.exp(log_odds))
    all_seen = members @ np.log(seen)
    all_gaps = all_seen + members @ log_odds + np.outer(_TENDENCIES, members.sum(axis=1))[:, :, None]

    # A group without a value is explained by the curves, or else by the feature's absence.
    odds_of_absence = (absent - all_gaps)[:, :, table.bins]
    joint = log_shares[:, None] + np.outer(_TENDENCIES, table.n_gaps) + all_seen.sum(axis=1)[:, table.bins]
    joint += (table.empty * np.logaddexp(0, odds_of_absence)).sum(axis=1)
    likelihoods = np.logaddexp.reduce(joint)
    features = table.counts * np.exp(joint - likelihoods)
    absences = np.add.reduceat(features[:, None] * table.empty * expit(odds_of_absence), table.starts, axis=2)
    features = np.add.reduceat(features, table.starts, axis=1)
    # A feature without any value is not in the table.
    unseen, in_bins = np.exp(log_shares[:, None] + all_gaps.sum(axis=1)), features.sum(axis=0)
    listed, n_cases = np.maximum(1 - unseen.sum(axis=0), 1e-9), in_bins.sum() * len(members)
    unlisted = in_bins * unseen / listed

    by_odds = table.gaps - in_bins + (seen * ((features + unlisted)[:, None] - members.T @ absences)).sum(axis=0)
    by_odds *= log_odds < _MOST_LOG_ODDS
    by_steep, by_floor = by_odds * steep_share, by_odds * (1 - steep_share)
    by_shares = (features + unlisted).sum(axis=1) + _PRIOR_FEATURES
    by_shares -= np.exp(log_shares) * by_shares.sum()

    averages = curves.mean(axis=1)
    off, apart = (averages - _PRIOR_MEANS) / _PRIOR_DEVIATIONS, (curves.T - averages) / _SAMPLE_DEVIATIONS
    value = table.counts @ likelihoods + np.sum(table.gaps * log_odds) - in_bins @ np.log(listed)
    value += _PRIOR_FEATURES @ log_shares - (off @ off + np.sum(apart**2)) / 2 - n_cases * np.logaddexp(0, absent)
    by_curves = np.c_[by_steep.sum(axis=1), -slope * (by_steep @ x), by_floor.sum(axis=1)]
    by_curves -= off / _PRIOR_DEVIATIONS / n + apart / _SAMPLE_DEVIATIONS
    by_absent = absences.sum() - n_cases * expit(absent)
    return -value, -np.r_[by_curves.T.ravel(), -(by_floor @ x).sum(), by_absent, by_shares]
