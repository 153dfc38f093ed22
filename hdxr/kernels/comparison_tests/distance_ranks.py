"""Heller, Heller and Gorfine's statistic between distances and group labels, under many labellings.

For samples i and j of one group, the other N - 2 are cross-classified by whether they are as near to i as j is, and by
whether they are in that group. Walking outward from i updates the table in one step, so a labelling costs N^2, not N^3.
Pairs from different groups have a table with an empty margin, and add nothing.
"""

import numpy as np

from hdxr.kernels.arrays import Floats, Ints
from hdxr.kernels.runtime.jit import kernel

#: Distances come from a Gram matrix, so equal ones differ by rounding.
_TIE = 1e-10


def neighbours(squared_distances: Floats, first: int) -> Floats:
    """For rows `first` onward: the other samples, nearest first, and 1 for each that ties with the next.

    Returns both as one 2 x rows x (N - 1) array. The distances are overwritten.
    """
    rows = np.arange(len(squared_distances))
    squared_distances[rows, first + rows] = -1
    order = np.argsort(squared_distances, axis=1)[:, 1:]
    ascending = np.take_along_axis(squared_distances, order, axis=1)
    return np.array([order, np.diff(ascending, axis=1, append=np.inf) <= _TIE * ascending], dtype=float)


@kernel(fastmath=True, error_model="numpy")
def add_tables(total: Floats, ranking: Floats, first: int, labels: Ints, sizes: Floats) -> None:
    """Add to each draw's total the chi-squares of the tables around some samples. `labels` is samples x draws."""
    n_draws, others = len(total), len(labels) - 2
    inside, counted, share, summed = np.empty(n_draws), np.empty(n_draws), np.empty(n_draws), np.empty(n_draws)
    for i in range(ranking.shape[1]):
        label = labels[first + i]
        for draw in range(n_draws):
            inside[draw] = counted[draw] = -1.0  # j itself is in no cell of its table
            share[draw], summed[draw] = (sizes[label[draw]] - 2) / others, 0.0
        for nearer in range(others):  # the farthest sample's table has an empty margin
            other = labels[int(ranking[0, i, nearer])]
            if nearer == 0 or ranking[1, i, nearer]:
                for draw in range(n_draws):
                    inside[draw] += other[draw] == label[draw]
                if not ranking[1, i, nearer]:  # and so has the nearest one's
                    counted[:] = inside
                continue
            weight = others / (nearer * (others - nearer))
            for draw in range(n_draws):
                count = inside[draw] + (other[draw] == label[draw])
                excess = count - nearer * share[draw]
                summed[draw] += (count - counted[draw]) * weight * excess * excess  # once for each of the tied
                inside[draw] = counted[draw] = count
        for draw in range(n_draws):
            total[draw] += summed[draw] / (share[draw] * (1 - share[draw]))
