"""Small p-values of large studies, where sampling each set's tail would take far longer than all the draws.

**A bound.** On the scale of a chi-square, a sum or a maximum of squares has a tail that is at most exponential. So the
top tenth of the first draws gives a bound: their mean excess, with a margin, is taken for that tail's scale.

**A formula for maxima.** Far out, features seldom exceed together, and the sum of their own chances is nearly exact. It
is used for a set whose draws agree with it, and whose features are near enough to normal.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from hdxr.inference.batches.set_batch import SetBatch
from hdxr.inference.designs.design import Design
from hdxr.kernels.arrays import Floats
from hdxr.kernels.scores.moments import shapes
from hdxr.kernels.scores.resamples import BLOCK

#: A study with this many samples is large.
LARGE_STUDY = 512

#: In a large study, a p-value below this is given as a bound.
BOUND_BELOW = 1e-8

#: The blocks of draws that the bound rests on, and how many scores of each count as its top.
BOUND_BLOCKS, _TOP = 4, BLOCK // 10
TOP_SHARE = (_TOP + 1) / (BLOCK + 1)

#: A hidden direction of correlated features can make the far tail's scale up to about 1.3 times the mean excess.
_MARGIN = 1.6

#: The formula may predict between so many times the exceedances that the draws show.
_AGREEMENT = 0.75, 2.0

#: The formula is not used if the features' skewness and kurtosis could change it by more than this factor.
_MOST_CORRECTION = 2.0


class TailBound(NamedTuple):
    """What a null must say of itself."""

    power: int = 1  #: a score to this power is on the scale of a chi-square
    #: For a maximum: from a batch and one such value for each membership, the normal deviates of the members.
    deviates: Callable[[SetBatch, Floats], Floats] | None = None
    skew: float = 0.0  #: the share of x^3 times the skewness in the log of a deviate's tail (Cramer's series)
    #: For a sum of squares: whether the features of the Gram matrix that gives its tail are standardized.
    standardized: bool | None = None


def tail_digest(observed: Floats, scores: Floats, power: int) -> Floats:
    """From one block of sets x draws scores: the observed score, where the top begins, and its mean excess."""
    top = np.partition(scores, -_TOP - 1, axis=1)[:, -_TOP - 1 :].astype(float) ** power
    return np.column_stack([observed[:, 0] ** power, top[:, 0], top[:, 1:].mean(axis=1) - top[:, 0]]) / BOUND_BLOCKS


def upper_bounds(digest: Floats, design: Design) -> Floats:
    """From the summed `tail_digest` of the first blocks. A ratio's tail is that of F, and not quite exponential."""
    observed, start, excess = digest.T
    with np.errstate(divide="ignore", invalid="ignore"):
        depth = np.where(excess > 1e-6 * start, np.maximum(observed - start, 0) / (_MARGIN * excess), 0)
    half = design.n_samples / 4  # of the degrees of freedom, which pairs halve
    bounds = TOP_SHARE * np.exp(-half * np.log1p(np.nan_to_num(depth) / half))
    return np.maximum(bounds, 2 / design.arrangements.count)


def feature_shapes(set_batch: SetBatch) -> Floats:
    """Features x (skewness, excess kurtosis) of what is permuted; no columns where the formula is not used."""
    design = set_batch.design
    if design.n_samples < LARGE_STUDY or not design.plain:
        return np.empty((len(set_batch.features.columns), 0))
    return shapes(set_batch.values, np.ascontiguousarray(set_batch.offsets), design.bounds)


def union_pvalues(set_batch: SetBatch, shaped: Floats, digest: Floats, bound: TailBound) -> Floats:
    """The sum of the features' chances for each of the batch's sets, or NaN where that cannot be trusted."""
    sets, design = set_batch.sets, set_batch.design
    assert bound.deviates is not None
    owners = np.repeat(np.arange(len(sets)), sets.sizes)
    far, near = (bound.deviates(set_batch, column[owners]) for column in digest.T[:2])
    n, share = design.n_samples, design.group_sizes[0] / design.n_samples if design.n_groups > 1 else 0.5
    spread = share * (1 - share)
    chances, x = 2 * ndtr(-far), np.minimum(far, 7)
    skewed = np.cosh(
        np.minimum(np.abs(bound.skew * x**3 * shaped[sets.indices, 0] * (1 - 2 * share)) / np.sqrt(n * spread), 50)
    )
    peaked = np.exp(np.minimum(np.abs(x**4 / 24 * shaped[sets.indices, 1] * (1 / spread - 6)) / n, 50))
    plain, pvalues, worst, expected = (
        np.bincount(owners, term, len(sets))
        for term in (chances, chances * skewed, chances * skewed * peaked, 2 * ndtr(-near))
    )
    agreement = expected / -np.log1p(-TOP_SHARE)
    trusted = (agreement >= _AGREEMENT[0]) & (agreement <= _AGREEMENT[1]) & (worst <= _MOST_CORRECTION * plain)
    return np.where(trusted, pvalues, np.nan)


def welch_deviates(set_batch: SetBatch, squares: Floats) -> Floats:
    """For a maximum of squared z, or with one group of squared t."""
    if set_batch.design.n_groups > 1:
        return np.sqrt(squares)
    df = set_batch.design.n_samples - 1
    return np.sqrt((df - 0.5) * np.log1p(squares / df))


def difference_deviates(set_batch: SetBatch, squares: Floats) -> Floats:
    """For a `ScaledMaximum`, whose draws are multiplied by the observed scale over their own."""
    design, sets = set_batch.design, set_batch.sets
    by_group = set_batch.features.squares + np.square(set_batch.offsets) * design.sizes
    totals, weights = by_group.sum(axis=1), design.forms.diagonal[: design.n_groups]
    say = np.square(totals / totals.max())
    observed, usual = (
        sets.sums(say * (by_group @ weights)),
        sets.sums(say * totals) * np.average(weights, weights=design.sizes),
    )
    shares = np.minimum(squares * np.repeat(usual / observed, sets.sizes) / totals[sets.indices], 1 - 1e-12)
    return np.sqrt((design.n_samples - design.n_groups - 0.5) * -np.log1p(-shares))
