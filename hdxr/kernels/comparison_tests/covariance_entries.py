"""The largest standardized difference between the entries of two covariance matrices."""

import numpy as np

from hdxr.kernels.arrays import Floats

_MOST_STRIP_VALUES = 2**18

#: Keeps an entry finite whose products do not vary within the groups.
_VARIANCE_FLOOR = 1e-12


def largest_entry_difference(residuals: Floats, n_first: int, ddof: int) -> float:
    """max over i <= j of (S1_ij - S2_ij)^2 / (theta1_ij / n + theta2_ij / m), a strip of rows at a time.

    Args:
        residuals: Features x samples, centred within the two groups, and of mean square about 1.
        n_first: The size of the first group.
        ddof: The covariances S have divisor n - ddof. theta is the mean squared departure of a product from S.
    """
    groups = [(group, group * group) for group in np.hsplit(residuals, [n_first])]
    step, largest = max(1, _MOST_STRIP_VALUES // len(residuals)), 0.0
    for first in range(0, len(residuals), step):
        covariances, variances = [], []
        for group, squares in groups:
            n = group.shape[1]
            covariance = group[first : first + step] @ group[first:].T / (n - ddof)
            theta = squares[first : first + step] @ squares[first:].T / n - (1 - 2 * ddof / n) * covariance**2
            covariances.append(covariance)
            variances.append(theta / n)
        ratios = np.subtract(*covariances) ** 2 / np.maximum(np.add(*variances), _VARIANCE_FLOOR)
        largest = max(largest, float(ratios.max()))
    return largest
