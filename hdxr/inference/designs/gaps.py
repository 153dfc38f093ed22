"""Read a gap as evidence of a low value, as in the intensities of proteins.

A feature with gaps says two things: its values where it was seen, and where it was seen. With q the chance of a gap,
which allows for the sample's depth and for the feature's number of gaps, the value that the tests of sets get is

    fit + seen (y - s^2 a q - fit) + c (seen - (1 - q))

- `fit` is the least-squares fit of the nuisance terms to the values present. The tested term plays no part.
- s^2 a q is how much too high a value is because it was seen: s is the feature's standard deviation, and a the slope
  of the log odds of detection.
- Both residuals have mean zero in a deep and in a shallow sample alike. c weighs them: it is s^2 a, as in the score
  test, and more for a feature that has more gaps than its intensity explains.

Arrays are samples x features. A feature without gaps is left as it is.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import erfcx

from hdxr.inference.batches.set_batch import HUGE
from hdxr.inference.designs.design import Design
from hdxr.inference.designs.detection import Chances, DetectionCurves
from hdxr.inference.features.variance_prior import fit_prior
from hdxr.kernels.arrays import Floats, Ints, Mask

#: Even a sharp limit of detection gives the log odds no more than this slope, for each standard deviation.
_STEEPEST = 1.6

#: The least c / s. The score test's weight suits small changes, and a large one shows in the gaps more than that.
_LEAST_WEIGHT = 0.5

#: A group without a value is expected within this share of the spread of all features' levels.
_USUAL_CHANGE = 0.65

#: The squared normal score from which a number of gaps is more likely a change than chance.
_SURPRISING = 9

#: The least weight of a guessed value.
_GUESS = 1e-6


class WeightedFit:
    """Least squares on an intercept for each block and some columns, with weights of its own for each feature."""

    def __init__(self, weights: Floats | Mask, blocks: Ints, columns: Floats) -> None:
        weights = self.weights = weights.astype(float)
        self._blocks, self._basis = blocks, list[Floats]()
        self._members = sparse.csr_array((np.ones(len(blocks)), (blocks, np.arange(len(blocks)))))
        self._totals = self._members @ weights
        self.rank = np.count_nonzero(self._totals, axis=0)
        for column in columns.T:
            left = self.residuals(column[:, None])
            squares = (weights * left**2).sum(axis=0)
            adds = squares > 1e-12 * (column**2 @ weights)
            self._basis.append(left * adds / np.sqrt(np.where(adds, squares, 1)))
            self.rank = self.rank + adds

    def residuals(self, values: Floats) -> Floats:
        """A block without weight is given the mean of the others."""
        sums = self._members @ (self.weights * values)
        means = np.broadcast_to(sums.sum(axis=0) / np.maximum(self._totals.sum(axis=0), 1e-300), sums.shape).copy()
        left = values - np.divide(sums, self._totals, out=means, where=self._totals > 0)[self._blocks]
        for direction in self._basis:
            left -= direction * (self.weights * direction * left).sum(axis=0)
        return left


class Seen(NamedTuple):
    """Some features' values, with 0 for a gap."""

    values: Floats
    mask: Mask
    levels: Floats  #: the means of the values present

    @classmethod
    def of(cls, values: Floats) -> "Seen":
        mask = np.isfinite(values)
        values = np.where(mask, values, 0)
        return cls(values, mask, values.sum(axis=0) / np.maximum(mask.sum(axis=0), 1))

    def squares(self, fit: WeightedFit) -> tuple[Floats, Floats]:
        """The residual sums of squares, and their degrees of freedom."""
        return (self.mask * fit.residuals(self.values) ** 2).sum(axis=0), self.mask.sum(axis=0) - fit.rank


@dataclass(frozen=True, eq=False)
class GapModel:
    design: Design
    blocks: Ints  #: samples with an intercept of their own: pairs, subjects or batches
    curves: DetectionCurves
    lowest: Floats  #: each sample's least value
    shares: Floats  #: each sample's share of gaps
    prior_df: float
    prior_trend: tuple[Floats, Floats]  #: the variances that features are shrunk toward, by their level

    @classmethod
    def fit(cls, values: Floats, design: Design, blocks: Ints, groups: Ints) -> "GapModel":
        """Estimate the curves and the prior of the variances from some features."""
        seen = Seen.of(values[:, np.isfinite(values).any(axis=0)])
        squares, df = seen.squares(WeightedFit(seen.mask, blocks, _all_columns(design, blocks)))
        order = np.argsort(seen.levels, kind="stable")
        known = order[df[order] > 0]
        prior = fit_prior(squares[known] / df[known], df[known], seen.levels[known])
        trend = (seen.levels[known], prior.variances) if len(known) else (np.zeros(1), np.zeros(1))
        curves = DetectionCurves.fit(~seen.mask, seen.levels, groups)
        lowest = np.where(seen.mask, seen.values, seen.levels.max()).min(axis=1)
        return cls(design, blocks, curves, lowest, 1 - seen.mask.mean(axis=1), prior.df, trend)

    def apply(self, values: Floats, *, needs_all: bool = False) -> Floats:
        """The values to test."""
        seen, values = Seen.of(values[:, (partial := partly_seen(values))]), values.copy()
        fit, chances = self.null_fit(seen.mask), self.curves.chances(~seen.mask, seen.levels)
        spreads = self.spreads(seen, fit)
        corrected = seen.values - spreads * slopes(chances, spreads) * chances.gap
        detection = spreads * detection_weights(seen, chances, spreads) * (seen.mask - 1 + chances.gap)
        values[:, partial] = corrected - ~seen.mask * fit.residuals(corrected) + detection
        return values

    def completed(self, values: Floats) -> Floats:
        """Values from which least squares gives the fold changes. They use the tested term, so none may be tested.

        A gap's guessed value counts where the values present cannot tell, or where surprising gaps follow that term.
        """
        seen, values = Seen.of(values[:, (partial := partly_seen(values))]), values.copy()
        chances, gaps = self.curves.chances(~seen.mask, seen.levels), 1.0 * ~seen.mask
        left, by_nuisance = (fit(np.ones(gaps.shape)).residuals(gaps) for fit in (self.full_fit, self.null_fit))
        spreads = self.spreads(seen, self.full_fit(seen.mask))
        corrected = seen.values - spreads * slopes(chances, spreads) * np.clip(gaps - left, 0, 1)
        guessed = np.where(seen.mask, corrected, self._unseen(seen.levels, chances.surprise))
        following = np.square(by_nuisance - left).mean(axis=0) / gaps.var(axis=0)
        weights = seen.mask + gaps * np.clip(following * chances.surprise / _SURPRISING - 1, _GUESS, 1)
        values[:, partial] = guessed - (1 - weights) * self.full_fit(weights).residuals(guessed)
        return values

    def guessed(self, values: Floats) -> Floats:
        """The values with a low one in each gap, whatever the design."""
        seen, values = Seen.of(values[:, (partial := partly_seen(values))]), values.copy()
        surprise = self.curves.chances(~seen.mask, seen.levels).surprise
        values[:, partial] = np.where(seen.mask, seen.values, self._unseen(seen.levels, surprise))
        return values

    def null_fit(self, weights: Floats | Mask) -> WeightedFit:
        return WeightedFit(weights, self.blocks, self.design.nuisance_beside(self.blocks))

    def full_fit(self, weights: Floats | Mask) -> WeightedFit:
        return WeightedFit(weights, self.blocks, _all_columns(self.design, self.blocks))

    def spreads(self, seen: Seen, fit: WeightedFit) -> Floats:
        """The moderated standard deviations around a fit."""
        squares, df = seen.squares(fit)
        prior = self.prior_df * np.interp(seen.levels, *self.prior_trend)
        return np.sqrt((prior + squares) / np.maximum(self.prior_df + df, 1))

    def _unseen(self, levels: Floats, surprise: Floats) -> Floats:
        """The mean of a value that was not detected, if it might lie anywhere around its feature's level.

        Far above the limit, a feature with few gaps may have a limit of its own. With surprisingly many, it has fallen.
        """
        limits, usual = np.maximum(self.curves.limits, self.lowest)[:, None], _USUAL_CHANGE * self.curves.scale
        variances = usual**2 + np.maximum(levels - limits, 0) ** 2 * surprise / (surprise + _SURPRISING)
        spreads = np.sqrt(variances + self.curves.widths[:, None] ** 2)
        means = levels - variances / spreads * np.sqrt(2 / np.pi) / erfcx((levels - limits) / spreads / np.sqrt(2))
        return np.maximum(means, np.minimum(self.lowest[:, None], levels) - usual)


def _all_columns(design: Design, blocks: Ints) -> Floats:
    return np.c_[design.nuisance_beside(blocks), design.effect_columns]


def partly_seen(values: Floats) -> Mask:
    """The features that have both a gap and a value, and nothing infinite."""
    counts = np.isnan(values).sum(axis=0)
    return (counts > 0) & (counts < len(values)) & ~(np.abs(values) > HUGE).any(axis=0)


def slopes(chances: Chances, spreads: Floats) -> Floats:
    """s a: the fall in the log odds of a gap for each standard deviation."""
    return np.minimum(spreads * chances.slopes, _STEEPEST)


def detection_weights(seen: Seen, chances: Chances, spreads: Floats) -> Floats:
    """c / s, for each feature."""
    variances = chances.gap * (1 - chances.gap) + 1e-12
    local = (variances * slopes(chances, spreads)).sum(axis=0) / variances.sum(axis=0)
    squares = np.maximum(variances.sum(axis=0), np.square(seen.mask - 1 + chances.gap).sum(axis=0))
    return np.sqrt(np.maximum(local, _LEAST_WEIGHT) ** 2 + chances.surprise / squares)
