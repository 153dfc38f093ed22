"""Where a peak's target lies.

A driver multiplies the rate of the events that hold it, by a factor for each class of lengths. That gives each place a
Poisson likelihood, in which a short event among few others says more than a long one among many. With every place
equally likely beforehand, the limits hold the middle of the posterior distribution.
"""

import numpy as np

from hdxr.inference.recurrence.background import length_classes
from hdxr.inference.recurrence.segments import UNIT, Pieces
from hdxr.kernels.arrays import Floats

#: Each class's factor is drawn toward that of all events, as if by so many more events.
_PRIOR_EVENTS = 0.3


def confidence_limits(
    pieces: Pieces, expected: Floats, first: int, last: int, summit: int, confidence: float
) -> tuple[int, int]:
    """Between the places `first` and `last`, for which `expected` has length classes x places. They hold the summit."""
    lengths = np.bincount(pieces.events, pieces.last - pieces.first)
    near = pieces.take((pieces.first < last) & (pieces.last > first))
    near = near._replace(first=np.maximum(near.first, first), last=np.minimum(near.last, last))
    classes, holds = length_classes(lengths[near.events]), near.holding(summit)
    height = near.heights[holds].mean()  # the unit in which sums are counts
    seen = np.bincount(classes[holds], near.heights[holds] / height, len(expected))
    by_chance = expected[:, summit - first] / height + 1e-9
    factors = np.maximum((seen + _PRIOR_EVENTS) / (by_chance + _PRIOR_EVENTS * by_chance.sum() / seen.sum()), 1)
    support = np.log(factors)[classes] * near.heights / height
    likelihoods = _summed(near, support, first, last) - (factors - 1) @ expected / height

    # Real targets are no points, so some tumours favour other places than the best. Where they do, the likelihood
    # gives way to a squared z score of the tumours for and against.
    best = near.holding(first + int(likelihoods.argmax()))
    at_best = np.bincount(near.samples[best], support[best], near.samples.max() + 1)
    against = _summed(near, np.maximum(support - at_best[near.samples], 0), first, last)
    lead = likelihoods.max() - likelihoods
    posterior = np.cumsum(np.exp(-(lead**2) / (lead + 2 * against + 1e-9)))
    low, high = first + np.searchsorted(posterior / posterior[-1], [(1 - confidence) / 2, (1 + confidence) / 2])
    return min(int(low), summit), max(int(high), summit) + 1


def _summed(pieces: Pieces, values: Floats, first: int, last: int) -> Floats:
    return pieces._replace(heights=np.rint(values / UNIT)).sums(first, last) * UNIT
