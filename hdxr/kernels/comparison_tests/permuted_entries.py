"""`largest_entry_difference` under many labellings of the samples.

A group's covariance of features x and y, and the variance of their centred product, follow from its sums of xy, x^2 y,
x y^2 and x^2 y^2. So centring anew within each permuted group costs four matrix products, and no pass over samples.
"""

import numpy as np

from hdxr.kernels.arrays import Floats, Ints
from hdxr.kernels.runtime.jit import kernel

#: Pairs of features that are scored together: few enough for their draws to stay in cache.
_PAIRS_AT_ONCE = 64

#: The least theta, so that products that do not vary give neither infinity nor single-precision noise.
_THETA_FLOOR = 1e-5


def largest_entry_differences(data: Floats, in_first: Floats) -> Floats:
    """Score each draw, with covariances of divisor n.

    Args:
        data: Features x samples, of mean square about 1.
        in_first: Samples x draws, 1 for the first group and 0 for the second, in the precision of `data`.
    """
    indicators = np.stack([in_first, 1 - in_first])
    sizes = indicators[:, :, 0].sum(axis=1)
    weights = indicators / sizes[:, None, None]
    means, squares = data @ weights, (data * data) @ weights
    constants = np.array([*(1 / sizes), sizes[0] / sizes[1], _THETA_FLOOR], dtype=data.dtype)
    largest, (rows, columns) = np.zeros(in_first.shape[1], dtype=data.dtype), np.triu_indices(len(data))
    for first in range(0, len(rows), _PAIRS_AT_ONCE):
        i, j = rows[first : first + _PAIRS_AT_ONCE], columns[first : first + _PAIRS_AT_ONCE]
        x, y = data[i], data[j]
        xy = x * y
        powers = np.vstack([xy, xy * x, xy * y, xy * xy])
        _raise_largest(largest, powers @ weights[0], powers.sum(axis=1) / sizes[1], means, squares, i, j, constants)
    return largest


@kernel(fastmath=True, error_model="numpy", inline="always")
def _centred(
    xy: float, xxy: float, xyy: float, xxyy: float, x: float, y: float, xx: float, yy: float
) -> tuple[float, float]:
    """From means of powers to the covariance and theta. No literals: they would make the loop double precision."""
    both = x * y
    covariance = xy - both
    cross = both * (xy + covariance) - y * xxy - x * xyy
    return covariance, xxyy + cross + cross + y * y * xx + x * x * yy - both * both - covariance * covariance


@kernel(fastmath=True, error_model="numpy")
def _raise_largest(
    largest: Floats,
    moments: Floats,
    totals: Floats,
    means: Floats,
    squares: Floats,
    i: Ints,
    j: Ints,
    constants: Floats,
) -> None:
    """`moments` are the first group's means of the four powers; the second's are `totals` less `ratio` times those."""
    per_n, per_m, ratio, floor = constants
    step = len(i)
    for pair in range(step):
        xy, xxy, xyy, xxyy = moments[pair], moments[pair + step], moments[pair + 2 * step], moments[pair + 3 * step]
        t0, t1, t2, t3 = totals[pair], totals[pair + step], totals[pair + 2 * step], totals[pair + 3 * step]
        x1, y1, xx1, yy1 = means[0, i[pair]], means[0, j[pair]], squares[0, i[pair]], squares[0, j[pair]]
        x2, y2, xx2, yy2 = means[1, i[pair]], means[1, j[pair]], squares[1, i[pair]], squares[1, j[pair]]
        for d in range(len(largest)):
            first, theta1 = _centred(xy[d], xxy[d], xyy[d], xxyy[d], x1[d], y1[d], xx1[d], yy1[d])
            a, b, c, e = t0 - ratio * xy[d], t1 - ratio * xxy[d], t2 - ratio * xyy[d], t3 - ratio * xxyy[d]
            second, theta2 = _centred(a, b, c, e, x2[d], y2[d], xx2[d], yy2[d])
            variance = max(theta1, floor) * per_n + max(theta2, floor) * per_m
            largest[d] = max(largest[d], (first - second) * (first - second) / variance)
