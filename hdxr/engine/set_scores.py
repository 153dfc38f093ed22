"""Each sample's score for each set: sums over the chunks, merged in a tree, for one batch of sets after another."""

from collections.abc import Iterator

import numpy as np
from dask.task_spec import TaskRef

from hdxr.engine import plan
from hdxr.engine.builder import Builder
from hdxr.engine.packing import PlacedSets
from hdxr.engine.readers import BatchLoader, Reader
from hdxr.inference import set_scores
from hdxr.inference.batches.sets import Sets
from hdxr.kernels.arrays import Floats

#: The share of a task's memory for the sums of one batch. A merge holds three such, and more wait their turn.
_BATCH_SHARE = 0.08


def add_scores(builder: Builder, sets: Sets, every: Sets, dtype: type) -> Iterator[tuple[TaskRef, int]]:
    """Add the tasks of each batch, which give its samples x sets scores. `every` is the one set of all features."""
    most = max(1, int(_BATCH_SHARE * builder.resources.task_bytes) // (8 * builder.design.n_samples))
    usual = _add_sums(builder, every)
    for rows in np.array_split(np.arange(len(sets)), -(-len(sets) // most)):
        yield builder.add("scores", set_scores.scores, _add_sums(builder, sets.take(rows)), usual, dtype), len(rows)


def _add_sums(builder: Builder, sets: Sets) -> TaskRef:
    width, level = plan.batch_width(builder.design, builder.resources), []
    for run in builder.runs(sets.columns()):
        piece = PlacedSets.of(sets.within(run[0], run[-1] + 1).moved(run[0]), np.arange(len(sets)))
        level.append(builder.add("sum-scores", _sums, builder.loader, builder.reader(run), piece, width))
    return builder.add_tree(level, lambda *pair: builder.add("merge-scores", np.add, *pair))


def _sums(loader: BatchLoader, reader: Reader, piece: PlacedSets, width: int) -> Floats:
    sums = set_scores.no_sums(len(sets := piece.sets()), loader.design.n_samples)
    for tile, rows in loader.tiles(reader, sets, width):
        sums[rows] += set_scores.sums(tile)
    return sums
