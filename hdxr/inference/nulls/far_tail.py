"""Very small permutation p-values, from the arrangements that a surrogate score led into the tail."""

from collections.abc import Callable

import numpy as np

from hdxr.inference.nulls.base import Tail
from hdxr.kernels.arrays import Floats, Ints
from hdxr.kernels.tail.splitting import TailSample

#: One arrangement in this many, in the surrogate score's order, is given the true score; so many at a time.
_THINNING, _BATCH = 4, 128

#: With fewer exceedances than this the surrogate score has overrated the population, and it is sampled again,
#: higher.
_ENOUGH = 16
_LEVELS_BEYOND = (0, 3, 8, 20, 50)

#: An estimate with this relative error rests on the descendants of one or two arrangements.
_LARGE_ERROR = 0.75

#: Takes places and features of a `TailSample`, and gives the share of each weight that counts towards the p-value.
Shares = Callable[[Ints, Ints], Floats]


def permutation_tail(sample_tail: Callable[[int], TailSample], shares: Shares, n_arrangements: float) -> Tail:
    """Estimate the p-value. `sample_tail` takes the number of levels to go beyond the observed arrangement's."""
    for beyond in _LEVELS_BEYOND:
        sample = sample_tail(beyond)
        hits, weights = _exceedances(sample, shares)
        if len(hits) >= _ENOUGH or sample.exhausted:
            break
    if len(hits) == 0:
        return Tail(max(3 * _THINNING * sample.weights[-1], 1 / n_arrangements), np.nan, "upper bound")
    # The starting arrangements are independent, so the error follows from what each one's descendants contribute.
    families, total = np.bincount(sample.ancestors[hits], weights), weights.sum()
    return Tail(max(total, 1 / n_arrangements), np.sqrt(families @ families) / total)


def maximum_tail(tail_of: Callable[[Ints], Tail], members: Ints, best: Callable[[], Ints]) -> Tail:
    """Where few features can reach the threshold, as in sparse data, the population may hold none of them.

    The best feature does reach it. Its own chance is a lower bound, and Bonferroni's rule gives an upper one.
    """
    tail = tail_of(members)
    if tail.relative_error < _LARGE_ERROR or len(members) == 1:
        return tail
    alone = tail_of(best())
    if tail.source == "upper bound":
        return tail._replace(pvalue=max(tail.pvalue, len(members) * alone.pvalue))
    return max(tail, alone)


def _exceedances(sample: TailSample, shares: Shares) -> tuple[Ints, Floats]:
    """Score from the top down, until the lowest quarter of a batch holds no exceedance. Give them and their weights."""
    batches, found = [], []
    for end in range(len(sample.scores), _THINNING, -_THINNING * _BATCH):
        first = max(0, end - _THINNING * _BATCH)
        batches.append(batch := first + np.argsort(-sample.scores[first:end])[_THINNING // 2 :: _THINNING])
        found.append(_THINNING * sample.weights[batch] * shares(sample.places[batch], sample.features[batch]))
        if not found[-1][-_BATCH // 4 :].any():
            break
    scored, weights = np.concatenate(batches), np.concatenate(found)
    return scored[weights > 0], weights[weights > 0]
