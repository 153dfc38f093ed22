"""What sets share with one another, a set at a time."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from hdxr.kernels.arrays import Floats, Ints
from hdxr.kernels.runtime.jit import kernel


class Index(NamedTuple):
    """Membership as two compressed lists: each set's features, and each feature's sets in order."""

    set_starts: Ints
    features: Ints
    feature_starts: Ints
    holders: Ints


def both_ways(members: sparse.csr_array) -> Index:
    """Index a sets x features matrix."""
    holders = members.T.tocsr()
    holders.sort_indices()
    return Index(*(np.asarray(part, np.int64) for m in (members, holders) for part in (m.indptr, m.indices)))


@kernel
def _share_with_later(index: Index, row: int, weights: Floats, shared: Floats) -> None:
    """Find the weight that each later set shares with one. All pairs of 30,000 sets at once would take gigabytes."""
    shared[row:] = 0
    for feature in index.features[index.set_starts[row] : index.set_starts[row + 1]]:
        holders, weight = (
            index.holders[index.feature_starts[feature] : index.feature_starts[feature + 1]],
            weights[feature],
        )
        for other in holders[np.searchsorted(holders, row + 1) :]:
            shared[other] += weight


@kernel
def count_overlaps(index: Index) -> Ints:
    """Count, for each set, the others that share a feature with it."""
    n_sets, ones = len(index.set_starts) - 1, np.ones(len(index.feature_starts) - 1)
    counts, shared = np.zeros(n_sets, np.int64), np.zeros(n_sets)
    for row in range(n_sets):
        _share_with_later(index, row, ones, shared)
        meets = shared[row:] > 0
        counts[row:] += meets
        counts[row] += meets.sum()
    return counts


@kernel
def representatives(index: Index, weights: Floats, needed: Floats) -> Ints:
    """Give each set (best first) the first representative that shares with it the weight that it needs."""
    leaders, shared = np.full(len(needed), -1), np.zeros(len(needed))
    for row in range(len(needed)):
        if leaders[row] < 0:
            leaders[row] = row
            _share_with_later(index, row, weights, shared)
            for other in range(row + 1, len(needed)):
                if shared[other] >= needed[other] and leaders[other] < 0:
                    leaders[other] = row
    return leaders
