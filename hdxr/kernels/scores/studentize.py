"""Turn products of the data with a block of arrangements into each feature's Welch statistic.

Under unequal variances, Welch's t has fewer degrees of freedom in the data than in their permutations, which makes a
permutation test liberal. Both scores here take that difference out: one from the far tail, where a maximum is decided,
and one from the mean, where a sum is.
"""

from typing import NamedTuple

import numpy as np

from hdxr.kernels.arrays import Floats
from hdxr.kernels.runtime.jit import kernel


class Scales(NamedTuple):
    sizes: Floats  #: of the two groups
    step: float  #: the first group's weight in the products minus the second's
    mean_squares: Floats  #: of each feature, whose mean is 0
    floor: float  #: added to each group's squared standard error, so that a perfect split stays finite


def welch_z_squared(sums: Floats, squares: Floats, scales: Scales) -> Floats:
    """Compute (df - 1/2) log(1 + t^2 / df), a squared normal deviate with about the p-value of t.

    `sums` are the products with the groups' weights, and `squares` the first group's sums of squares. Both are
    overwritten.
    """
    _welch(sums, squares, scales.mean_squares, _constants(scales), False)
    if sums.dtype == np.float32:
        _times_log1p(squares, sums)
        return squares
    np.log1p(sums, out=sums)
    sums *= squares
    return sums


def welch_unit_t_squared(sums: Floats, squares: Floats, scales: Scales) -> Floats:
    """Compute t^2 / (1 + 2 / df), whose mean is about 1 for any df. The arguments are those of `welch_z_squared`."""
    _welch(sums, squares, scales.mean_squares, _constants(scales), True)
    return sums


@kernel(fastmath={"contract"}, error_model="numpy")
def _times_log1p(factors: Floats, values: Floats) -> None:
    """Multiply the factors in place, in single precision. Nearly all values are small, and a series is much faster."""
    f = np.float32
    for feature in range(len(values)):
        row, out, any_large = values[feature], factors[feature], False
        for draw in range(len(row)):
            s, large = row[draw] / (f(2) + row[draw]), row[draw] > f(0.5)
            t = s * s
            series = s * (f(2) + t * (f(2 / 3) + t * (f(2 / 5) + t * (f(2 / 7) + t * f(2 / 9)))))
            out[draw] *= f(1) if large else series
            any_large |= large
        for draw in range(len(row) if any_large else 0):
            if row[draw] > f(0.5):
                out[draw] *= np.log1p(row[draw])


def _constants(scales: Scales) -> Floats:
    """In an array, since a literal would make the loop double precision."""
    return np.array([*scales.sizes, scales.step**-2, scales.floor, 1, 0.5, 0], dtype=scales.mean_squares.dtype)


@kernel(fastmath=True, error_model="numpy")
def _welch(sums: Floats, squares: Floats, mean_squares: Floats, constants: Floats, unit_mean: bool) -> None:
    """Leave t^2 / (1 + 2 / df) in `sums`; or else t^2 / df there, and df - 1/2 in `squares`."""
    n, m, per_step, floor, one, half, zero = constants
    per_n, per_m, per_df_n, per_df_m = one / n, one / m, one / (n - one), one / (m - one)
    gain = (per_n + per_m) * (per_n + per_m)
    for feature in range(len(sums)):
        sum_row, square_row = sums[feature], squares[feature]
        unit = one / mean_squares[feature]
        for draw in range(len(sum_row)):
            between, scaled_square = sum_row[draw] * sum_row[draw] * (unit * per_step), square_row[draw] * unit
            a = max(scaled_square - between * per_n, zero) * (per_n * per_df_n) + floor
            b = max(n + m - scaled_square - between * per_m, zero) * (per_m * per_df_m) + floor
            variance, spread = a + b, a * a * per_df_n + b * b * per_df_m  # df = variance^2 / spread
            if unit_mean:
                sum_row[draw] = between * gain * variance / (variance * variance + spread + spread)
            else:
                sum_row[draw] = between * gain * spread / (variance * variance * variance)
                square_row[draw] = variance * variance / spread - half
