"""The unbiased estimators of tr(Sigma_r Sigma_s) under many labellings of one Gram matrix G.

Centring within the permuted groups is folded into five sums over the samples of each group, so a labelling costs
the products of G and of its elementwise square with the group indicators, and no new Gram matrix.
"""

import numpy as np

from hdxr.kernels.arrays import Floats
from hdxr.kernels.runtime.jit import kernel
from hdxr.kernels.traces.estimators import unbiased_square

N_SUMS = 5


def strip_sums(both: Floats, first: int, indicators: Floats, sizes: Floats) -> Floats:
    """Sum over some rows of G, from `first` on: N_SUMS x groups x groups x draws.

    `both` is those rows above their elementwise squares, and `indicators` is groups x samples x draws.
    """
    # The indicators sum to one, so the last group's products follow from the others'.
    products = np.matmul(both, indicators[:-1])
    return _accumulate(
        products,
        both.sum(axis=1),
        both.diagonal(first)[: len(both) // 2].copy(),
        indicators,
        first,
        (2 / sizes).astype(both.dtype),
    )


@kernel(fastmath=True)
def _accumulate(
    products: Floats, totals: Floats, diagonal: Floats, indicators: Floats, first: int, twice_inverse: Floats
) -> Floats:
    n_groups, n_draws, n_rows = len(indicators), indicators.shape[2], len(diagonal)
    sums = np.zeros((N_SUMS, n_groups, n_groups, n_draws), dtype=products.dtype)
    last_linear, last_squared = np.empty(n_draws, products.dtype), np.empty(n_draws, products.dtype)
    for i in range(n_rows):
        last_linear[:], last_squared[:] = totals[i], totals[n_rows + i]
        for s in range(n_groups):
            linear, squared = last_linear, last_squared
            if s < n_groups - 1:
                linear, squared = products[s, i], products[s, n_rows + i]
                for draw in range(n_draws):
                    last_linear[draw] -= linear[draw]
                    last_squared[draw] -= squared[draw]
            for r in range(n_groups):
                member, of_squares, of_linear, of_linear_squared = (
                    indicators[r, first + i],
                    sums[0, r, s],
                    sums[1, r, s],
                    sums[2, r, s],
                )
                for draw in range(n_draws):
                    of_squares[draw] += member[draw] * squared[draw]
                    of_linear[draw] += member[draw] * linear[draw]
                    of_linear_squared[draw] += member[draw] * linear[draw] * linear[draw]
            member, of_length, of_length_squared = indicators[s, first + i], sums[3, s, s], sums[4, s, s]
            own_length, factor = diagonal[i], twice_inverse[s]
            for draw in range(n_draws):
                length = own_length - factor * linear[draw]
                of_length[draw] += member[draw] * length
                of_length_squared[draw] += member[draw] * length * length
    return sums


@kernel(fastmath={"arcp"})
def traces_from_sums(sums: Floats, sizes: Floats) -> Floats:
    """Finish `hdxr.kernels.traces.estimators.unbiased_traces` for every labelling: draws x groups x groups."""
    traces = np.empty((sums.shape[3], len(sizes), len(sizes)))
    for r, n in enumerate(sizes):
        for s, m in enumerate(sizes):
            for draw in range(len(traces)):
                linear = np.float64(sums[1, r, s, draw])
                inner = (
                    sums[0, r, s, draw] - sums[2, r, s, draw] / m - sums[2, s, r, draw] / n + linear * linear / (n * m)
                )
                traces[draw, r, s] = inner / ((n - 1) * (m - 1))
        for draw in range(len(traces)):
            centre, length = sums[1, r, r, draw] / (n * n), sums[3, r, r, draw]  # centre: the mean's squared length
            trace = (length + n * centre) / (n - 1)
            fourth = (sums[4, r, r, draw] + 2 * centre * length + n * centre * centre) / (n - 1)
            traces[draw, r, r] = unbiased_square(traces[draw, r, r], trace, fourth, n)
    return traces
