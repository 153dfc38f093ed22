"""The trace estimators of sets whose features arrive piece by piece, from whichever side is the smaller.

Both ways give `inner` (sets x groups x groups) and `fourths` (sets x groups) of `kernels.traces.traces_from_moments`.
"""

from collections.abc import Iterable

import numpy as np

from hdxr.inference.batches.set_batch import SetBatch
from hdxr.inference.batches.sets import Sets
from hdxr.inference.designs.design import Design
from hdxr.inference.steps.tables import Table
from hdxr.kernels.arrays import Floats, Ints
from hdxr.kernels.runtime.interruption import stop_if_abandoned
from hdxr.kernels.scores.moments import scale_rows
from hdxr.kernels.traces.estimators import inner_from_gram, traces_from_moments
from hdxr.kernels.traces.feature_pairs import FeatureBlock, add_pair_sums
from hdxr.kernels.traces.packed_gram import PackedGrams

#: Batches that each hold a piece of some sets, with the numbers of those sets.
Pieces = Iterable[tuple[SetBatch, Ints]]


def by_samples(pieces: Pieces, n_sets: int, design: Design, dtype: type[np.floating]) -> Table:
    """Add up each set's samples x samples Gram matrix."""
    grams, unit = PackedGrams(n_sets, design.n_samples, dtype), 0.0
    for piece, rows in pieces:
        # A power of two changes no digit, and keeps data in extreme units within single precision.
        typical = piece.features.squares.sum(axis=1)
        unit = unit or (2.0 ** np.round(np.log2(np.median(typical[typical > 0])) / 2) if typical.any() else 0.0)
        scaled = np.multiply(
            piece.values, 1 / (unit or 1), out=np.empty(piece.values.shape, dtype), casting="same_kind"
        )
        for place, s in enumerate(rows):
            stop_if_abandoned()
            grams.add(s, scaled[piece.listed[place]])
    sums = _zeros(n_sets, design)
    for s in range(n_sets):
        triangle = grams.triangle(s)
        fourths = np.add.reduceat(np.square(triangle.diagonal(), dtype=float), design.bounds[:-1])
        half = inner_from_gram(triangle, design.bounds)
        sums["inner"][s], sums["fourths"][s] = (half + half.T - np.diag(fourths)) * unit**4, fourths * unit**4
    return sums


def feature_block(
    pieces: Iterable[SetBatch], sets: Sets, n_features: int, design: Design, dtype: type[np.floating]
) -> FeatureBlock:
    """Keep what `by_features` needs of consecutive pieces, along whose features `sets` count."""
    shapes = (n_features, design.n_samples), (n_features, design.n_groups)
    block = FeatureBlock(
        np.empty(shapes[0], dtype), np.empty(n_features), np.empty(shapes[1]), sets.indptr, sets.indices
    )
    first = 0
    for piece in pieces:
        span = slice(first, first := first + len(piece.values))
        block.scales[span] = scale_rows(piece.values)  # in place: nothing else reads the piece
        block.scaled[span], block.squares[span] = piece.values, piece.features.squares * piece.features.usable[:, None]
    return block


def by_features(left: FeatureBlock, right: FeatureBlock, design: Design) -> Table:
    """The share of the pairs with a feature in each block, which may be the same one."""
    sums = _zeros(len(left.indptr) - 1, design)
    for s in np.flatnonzero(np.diff(left.indptr) * np.diff(right.indptr)).tolist():
        stop_if_abandoned()
        add_pair_sums(left, right, left is right, design.bounds, s, sums["inner"][s], sums["fourths"][s])
    return sums


def traces(shares: Iterable[Table], set_batch: SetBatch, first: int) -> Floats:
    """Sets x groups x groups estimates for a summarized batch, whose sets have the shares' rows from `first` on."""
    sums, totals = _zeros(len(set_batch.sets), set_batch.design), set_batch.sets.sums(set_batch.features.squares)
    for share in shares:
        ours = (share["row"] >= first) & (share["row"] < first + len(set_batch.sets))
        for name, total in sums.items():
            total[share["row"][ours] - first] += share[name][ours]
    return traces_from_moments(sums["inner"], totals, sums["fourths"], set_batch.design.sizes)


def _zeros(n_sets: int, design: Design) -> Table:
    return {
        "inner": np.zeros((n_sets, design.n_groups, design.n_groups)),
        "fourths": np.zeros((n_sets, design.n_groups)),
    }
