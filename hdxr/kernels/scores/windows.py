"""Windows along a chromosome, through running sums.

Row w of `ends` is (lo, first, last, hi), and the window's value is

    weights[w, 0] * sum(rows[first:last]) + weights[w, 1] * sum(rows[lo:hi]).
"""

import numpy as np

from hdxr.kernels.arrays import Floats, Ints
from hdxr.kernels.runtime.jit import kernel


@kernel
def running_sums(rows: Floats, out: Floats) -> Floats:
    """Fill `out`, which has one row more, with the sums of the rows before each."""
    out[0] = 0
    for row in range(len(rows)):
        before, current, after = out[row], rows[row], out[row + 1]
        for column in range(len(current)):
            after[column] = before[column] + current[column]
    return out


@kernel(fastmath=True)
def squared_lengths(sums: Floats, ends: Ints, weights: Floats) -> Floats:
    """Each window's sum of squares over the columns."""
    lengths = np.empty(len(ends))
    for w in range(len(ends)):
        lo, first, last, hi = sums[ends[w, 0]], sums[ends[w, 1]], sums[ends[w, 2]], sums[ends[w, 3]]
        inner, outer, total = weights[w, 0], weights[w, 1], 0.0
        for i in range(len(lo)):
            total += (inner * (last[i] - first[i]) + outer * (hi[i] - lo[i])) ** 2
        lengths[w] = total
    return lengths


@kernel(fastmath=True)
def add_squares(sums: Floats, ends: Ints, weights: Floats, shapes: Ints, out: Floats) -> None:
    """Add each window's squared values to the row of `out` that `shapes` names."""
    for w in range(len(ends)):
        lo, first, last, hi = sums[ends[w, 0]], sums[ends[w, 1]], sums[ends[w, 2]], sums[ends[w, 3]]
        inner, outer, total = weights[w, 0], weights[w, 1], out[shapes[w]]
        for i in range(len(lo)):
            total[i] += (inner * (last[i] - first[i]) + outer * (hi[i] - lo[i])) ** 2


@kernel(fastmath=True)
def raise_maxima(sums: Floats, ends: Ints, weights: Floats, shapes: Ints, whiteners: Floats, best: Floats) -> None:
    """Raise each draw's `best` to its largest score: the squared length of a window's whitened values.

    `sums` is directions x rows x draws, and `whiteners` shapes x directions x directions x draws, lower triangular.
    """
    k, n_draws = len(sums), len(best)
    values, white, score = np.empty((k, n_draws)), np.empty(n_draws), np.empty(n_draws)
    for w in range(len(ends)):
        inner, outer = weights[w, 0], weights[w, 1]
        for j in range(k):
            lo, first, last, hi = sums[j, ends[w, 0]], sums[j, ends[w, 1]], sums[j, ends[w, 2]], sums[j, ends[w, 3]]
            weighted, factor = values[j], whiteners[shapes[w], j, j]
            if k == 1:  # two groups need no buffers
                for d in range(n_draws):
                    value = (factor[d] * (inner * (last[d] - first[d]) + outer * (hi[d] - lo[d]))) ** 2
                    best[d] = value if value > best[d] else best[d]
                continue
            for d in range(n_draws):
                weighted[d] = inner * (last[d] - first[d]) + outer * (hi[d] - lo[d])
                white[d] = factor[d] * weighted[d]
            for earlier in range(j):
                weighted, factor = values[earlier], whiteners[shapes[w], j, earlier]
                for d in range(n_draws):
                    white[d] += factor[d] * weighted[d]
            for d in range(n_draws):
                score[d] = white[d] ** 2 + (score[d] if j else 0.0)
        if k > 1:
            for d in range(n_draws):
                best[d] = score[d] if score[d] > best[d] else best[d]
