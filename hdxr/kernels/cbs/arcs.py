"""The statistic of circular binary segmentation, and the search for the arc that maximises it.

A stretch of n probes is held as two arrays of n + 1 partial sums that start at 0: `sums`, of the weighted residuals
from the stretch's mean, and `mass`, of the weights. The arc (i, j) sets the probes i to j - 1 against the others, and
its score is the sum of squares between those two parts. Within a stretch, the t statistic of Olshen et al. (2004) is
an increasing function of that score.

An arc is allowed if it leaves no piece shorter than `min_width`. One that reaches the last probe is never considered,
since the arc from 0 to its start makes the same split.
"""

import numpy as np
from numpy.typing import NDArray

from hdxr.kernels.runtime.jit import kernel

_LEAF = 8  # Blocks this small are quicker to search than to bound.


@kernel
def partial_sums(
    values: NDArray[np.float64], weights: NDArray[np.float64], sums: NDArray[np.float64], mass: NDArray[np.float64]
) -> float:
    """Fill `sums` and `mass`, and return the total sum of squares, which is exactly 0 for constant values."""
    n = len(values)
    sums[0] = mass[0] = total = 0.0
    for k in range(n):
        mass[k + 1] = mass[k] + weights[k]
        total += weights[k] * (values[k] - values[0])
    mean = values[0] + total / mass[n]
    squares = 0.0
    for k in range(n):
        residual = values[k] - mean
        sums[k + 1] = sums[k] + weights[k] * residual
        squares += weights[k] * residual * residual
    return squares


@kernel
def best_arc(sums: NDArray[np.float64], mass: NDArray[np.float64], min_width: int) -> tuple[float, int, int]:
    """Return the highest score, with the start and end of its arc. Needs at least 2 * `min_width` probes.

    Branch and bound: a pair of blocks, one for the start and one for the end, is halved only if the range of their
    partial sums leaves room for a better arc. The result is exact, and on noise or steps it takes linear time.
    """
    n = len(sums) - 1
    last, total = n - min_width, mass[n]
    low, high = _block_extremes(sums[: last + 1])
    n_points = len(low) // 2 * _LEAF

    # The arc between the extremes is usually close to the best, so that most pairs are dismissed at once.
    lightest, start, end = total, min_width, min_width
    for k in range(n):
        lightest = min(lightest, min_width * (mass[k + 1] - mass[k]))
        if min_width <= k <= last:
            start = k if sums[k] < sums[start] else start
            end = k if sums[k] > sums[end] else end
    start, end = min(start, end), max(start, end)
    if end - start < min_width:
        start = 0
    best = (sums[end] - sums[start]) ** 2 / _variance(mass[end] - mass[start], total)
    least_variance = _variance(lightest, total)

    pairs = [(1, 1, n_points)]
    while pairs:
        left, right, span = pairs.pop()
        first_i, first_j = left * span - n_points, right * span - n_points
        if left > right or first_j > last:
            continue
        last_i, last_j = min(first_i + span - 1, last), min(first_j + span - 1, last)
        # The variance is concave in the arc's mass, so it is least for the shortest or the longest arc.
        variance = min(_variance(mass[first_j] - mass[last_i], total), _variance(mass[last_j] - mass[first_i], total))
        if max(high[right] - low[left], high[left] - low[right]) ** 2 <= best * max(variance, least_variance):
            continue
        if span > _LEAF:
            for half in range(4):
                pairs.append((2 * left + half // 2, 2 * right + half % 2, span // 2))
            continue
        for i in range(first_i, last_i + 1):
            if 0 < i < min_width:
                continue
            for j in range(max(first_j, i + min_width), last_j + 1):
                square, variance = (sums[j] - sums[i]) ** 2, _variance(mass[j] - mass[i], total)
                if square > best * variance:
                    best, start, end = square / variance, i, j
    return best, start, end


@kernel(error_model="numpy")
def _variance(arc_mass: float, total: float) -> float:
    """The variance of an arc's sum of weighted residuals, when each weight is its probe's inverse variance."""
    return arc_mass * (total - arc_mass) * (1 / total)


@kernel
def _block_extremes(sums: NDArray[np.float64]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The least and greatest value of nested blocks. Block 1 is everything; block k has halves 2k and 2k + 1."""
    n_leaves = 1
    while n_leaves * _LEAF < len(sums):
        n_leaves *= 2
    low, high = np.empty(2 * n_leaves), np.empty(2 * n_leaves)
    for leaf in range(n_leaves):
        least, greatest = np.inf, -np.inf
        for k in range(leaf * _LEAF, min((leaf + 1) * _LEAF, len(sums))):
            least, greatest = min(least, sums[k]), max(greatest, sums[k])
        low[n_leaves + leaf], high[n_leaves + leaf] = least, greatest
    for k in range(n_leaves - 1, 0, -1):
        low[k], high[k] = min(low[2 * k], low[2 * k + 1]), max(high[2 * k], high[2 * k + 1])
    return low, high
