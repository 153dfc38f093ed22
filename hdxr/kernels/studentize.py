"""Turn products of the data with a block of arrangements into each feature's Welch statistic.

Under unequal variances, Welch's t has fewer degrees of freedom in the data than in their permutations, which makes a
permutation test liberal. Both scores here take that difference out: one from the far tail, where a maximum is decided,
and one from the mean, where a sum is.
"""

import numpy as np

from hdxr.kernels.arrays import Floats
from hdxr.kernels.jit import kernel


def welch_z_squared(sums: Floats, squares: Floats, sizes: Floats, floor: float) -> Floats:
    """Compute (df - 1/2) log(1 + t^2 / df), a squared normal deviate with about the p-value of t.

    Args:
        sums: The first group's sums, of features with mean 0 and mean square 1. Overwritten.
        squares: The first group's sums of squares. Overwritten.
        sizes: The two group sizes.
        floor: Added to each group's squared standard error, so that a perfect split stays finite.
    """
    _welch(sums, squares, np.array([*sizes, floor, 1, 0.5, 0], dtype=sums.dtype), False)
    np.log1p(sums, out=sums)
    sums *= squares
    return sums


def welch_unit_t_squared(sums: Floats, squares: Floats, sizes: Floats, floor: float) -> Floats:
    """Compute t^2 / (1 + 2 / df), whose mean is about 1 for any df. The arguments are those of `welch_z_squared`."""
    _welch(sums, squares, np.array([*sizes, floor, 1, 0.5, 0], dtype=sums.dtype), True)
    return sums


@kernel(fastmath=True, error_model="numpy")
def _welch(sums: Floats, squares: Floats, constants: Floats, unit_mean: bool) -> None:
    """Leave t^2 / (1 + 2 / df) in `sums`; or else t^2 / df there, and df - 1/2 in `squares`."""
    n, m, floor, one, half, zero = constants  # from an array, since a literal would make the loop double precision
    per_n, per_m, per_df_n, per_df_m = one / n, one / m, one / (n - one), one / (m - one)
    gain = (per_n + per_m) * (per_n + per_m)
    for feature in range(len(sums)):
        sum_row, square_row = sums[feature], squares[feature]
        for draw in range(len(sum_row)):
            between = sum_row[draw] * sum_row[draw]
            a = max(square_row[draw] - between * per_n, zero) * (per_n * per_df_n) + floor
            b = max(n + m - square_row[draw] - between * per_m, zero) * (per_m * per_df_m) + floor
            variance, spread = a + b, a * a * per_df_n + b * b * per_df_m  # df = variance^2 / spread
            if unit_mean:
                sum_row[draw] = between * gain * variance / (variance * variance + spread + spread)
            else:
                sum_row[draw] = between * gain * spread / (variance * variance * variance)
                square_row[draw] = variance * variance / spread - half
