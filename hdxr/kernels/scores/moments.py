"""Each feature's group means and sums of squares."""

import numpy as np

from hdxr.kernels.arrays import Floats, Ints
from hdxr.kernels.runtime.jit import kernel

_TILE_FEATURES, _TILE_SAMPLES = 64, 512


@kernel
def transpose_into(piece: Floats, samples: Ints, columns: Ints, out: Floats) -> None:
    """Copy part of samples x features into features x samples, a tile at a time so that both sides stay in cache."""
    u = np.uint64  # unsigned indices spare a test for negative ones
    for first_feature in range(0, len(columns), _TILE_FEATURES):
        for first in range(0, len(samples), _TILE_SAMPLES):
            for feature in range(first_feature, min(first_feature + _TILE_FEATURES, len(columns))):
                column = u(columns[feature])
                for i in range(first, min(first + _TILE_SAMPLES, len(samples))):
                    out[u(feature), u(i)] = piece[u(samples[u(i)]), column]


@kernel(fastmath={"reassoc"})
def centre_groups(values: Floats, bounds: Ints) -> tuple[Floats, Floats]:
    """Subtract each group's mean in place; return the means and the sums of squares, features x groups.

    A feature with a missing or infinite value is left as it was, with NaN sums of squares.
    """
    shape = (len(bounds) - 1, len(values))  # NumPy is slow to reduce over a few groups that lie side by side
    means, squares = np.empty(shape).T, np.empty(shape).T
    for feature in range(len(values)):
        finite = True
        for group in range(len(bounds) - 1):
            row = values[feature, bounds[group] : bounds[group + 1]]
            # Summing departures from the first value makes a constant group's mean exact.
            origin = row[0]
            total = 0.0
            for i in range(len(row)):
                total += row[i] - origin
            means[feature, group] = origin + total / len(row)
            squares[feature, group], finite = np.nan, finite and total - total == 0
        for group in range(len(bounds) - 1 if finite else 0):
            row = values[feature, bounds[group] : bounds[group + 1]]
            mean = means[feature, group]
            total = 0.0
            for i in range(len(row)):
                row[i] -= mean
                total += row[i] * row[i]
            squares[feature, group] = total
    return means, squares


@kernel
def shifted_groups(residuals: Floats, offsets: Floats, bounds: Ints, shifted: Floats) -> Floats:
    """Add each group's offset to its samples. NumPy allocates the result, since it asks for huge pages."""
    for feature in range(len(residuals)):
        for group in range(len(bounds) - 1):
            group_span = slice(bounds[group], bounds[group + 1])
            row, out, offset = residuals[feature, group_span], shifted[feature, group_span], offsets[feature, group]
            for i in range(len(row)):
                out[i] = row[i] + offset
    return shifted


@kernel(fastmath={"reassoc"})
def row_squares(values: Floats) -> Floats:
    """Each row's sum of squares, added up in double precision."""
    totals = np.empty(len(values))
    for feature in range(len(values)):
        row, total = values[feature], 0.0
        for i in range(len(row)):
            total += row[i] * row[i]
        totals[feature] = total
    return totals


@kernel(fastmath={"reassoc"})
def row_sums(values: Floats) -> Floats:
    """Each row's sum, added up in double precision."""
    totals = np.empty(len(values))
    for feature in range(len(values)):
        row, total = values[feature], 0.0
        for i in range(len(row)):
            total += row[i]
        totals[feature] = total
    return totals


@kernel(fastmath={"reassoc"})
def weighted_row_squares(values: Floats, weights: Floats) -> Floats:
    """`values**2 @ weights`, without a copy of the values."""
    totals = np.empty(len(values), values.dtype)
    for feature in range(len(values)):
        row, total = values[feature], 0.0
        for i in range(len(row)):
            total += weights[i] * (row[i] * row[i])
        totals[feature] = total
    return totals


@kernel
def scale_rows(values: Floats) -> Floats:
    """Scale each row, in place, to mean square 1, and return what it was divided by."""
    scales = np.empty(len(values))
    for feature in range(len(values)):
        row = values[feature]
        scales[feature] = np.sqrt(row_squares(values[feature : feature + 1])[0] / len(row)) or 1.0
        inverse = 1 / scales[feature]
        for i in range(len(row)):
            row[i] *= inverse
    return scales


@kernel(fastmath=True)
def shapes(residuals: Floats, offsets: Floats, bounds: Ints) -> Floats:
    """Features x (skewness, excess kurtosis) about zero, of the residuals with their groups' offsets put back."""
    found, n = np.zeros((len(residuals), 2)), residuals.shape[1]
    for feature in range(len(residuals)):
        second = third = fourth = 0.0
        for group in range(len(bounds) - 1):
            row, offset = residuals[feature, bounds[group] : bounds[group + 1]], offsets[feature, group]
            for i in range(len(row)):
                value = row[i] + offset
                second, third, fourth = second + value**2, third + value**3, fourth + value**4
        if second > 0:
            found[feature, 0], found[feature, 1] = third * n**0.5 / second**1.5, fourth * n / second**2 - 3
    return found
