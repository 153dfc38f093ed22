"""The trace estimators of sets whose features arrive piece by piece, from whichever side is the smaller.

Both ways give `inner` (sets x groups x groups) and `fourths` (sets x groups) of `kernels.traces.traces_from_moments`.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from hdxr.inference.batches.set_batch import SetBatch
from hdxr.inference.batches.sets import Sets
from hdxr.inference.designs.design import Design
from hdxr.inference.steps.tables import Table
from hdxr.kernels.arrays import Floats
from hdxr.kernels.runtime.interruption import stop_if_abandoned
from hdxr.kernels.scores.moments import row_squares, scale_rows
from hdxr.kernels.traces.estimators import inner_from_gram, traces_from_moments
from hdxr.kernels.traces.feature_pairs import FeatureBlock, add_pair_sums
from hdxr.kernels.traces.packed_gram import PackedGrams

#: Its square overflows single precision, which spoils only the extra sample's own entry.
_LARGEST = 1e25


def gram_triangles(
    pieces: Iterable[tuple[Floats, Floats, Floats]], sets: Sets, n_samples: int, dtype: type[np.floating], staged: int
) -> tuple[Iterator[Floats], float]:
    """Add up each set's Gram matrix, with one more sample. Give a triangle of each in turn, and the values' unit.

    A piece has the next features' residuals, their values in that sample, and what to multiply them by. The sets count
    along all pieces. So many features are `staged` at a time, since a Gram matrix is slow to take in a few.
    """
    grams, unit = PackedGrams(len(sets), n_samples + 1, dtype), 0.0
    stage, first, filled = np.empty((staged, n_samples + 1), dtype), 0, 0

    def add_staged() -> None:
        rows, inside = sets.within(first, first + filled).nonempty()
        for place, s in enumerate(rows.tolist()):
            stop_if_abandoned()
            grams.add(s, stage[inside[place]])

    for residuals, extra, scales in pieces:
        if not unit:  # a power of two changes no digit, and keeps data in extreme units within single precision
            typical = row_squares(residuals) * scales**2
            unit = 2.0 ** np.round(np.log2(np.median(typical[typical > 0])) / 2) if typical.any() else 0.0
        if filled + len(residuals) > staged:
            add_staged()
            first, filled = first + filled, 0
        span, scales = slice(filled, filled := filled + len(residuals)), scales / (unit or 1)
        np.multiply(residuals, scales[:, None], out=stage[span, :-1], casting="same_kind")
        stage[span, -1] = np.clip(extra * scales, -_LARGEST, _LARGEST)
    add_staged()
    return map(grams.triangle, range(len(sets))), unit


def by_samples(triangle: Floats, unit: float, design: Design) -> tuple[Floats, Floats]:
    """One set's `inner` and `fourths`, from its entry of `gram_triangles`."""
    fourths = np.add.reduceat(np.square(triangle.diagonal()[:-1], dtype=float), design.bounds[:-1])
    half = inner_from_gram(triangle, design.bounds)
    return (half + half.T - np.diag(fourths)) * unit**4, fourths * unit**4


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
