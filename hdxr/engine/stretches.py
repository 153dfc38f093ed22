"""A pass over some stretches of the genome, for each sample's mean in each."""

from collections.abc import Callable
from typing import Any

import numpy as np
from dask.task_spec import TaskRef

from hdxr.engine.builder import RUN_BYTES, Builder
from hdxr.engine.packing import PlacedSets
from hdxr.engine.readers import BatchLoader, Reader
from hdxr.inference.batches.set_batch import HUGE, Piece, gathered
from hdxr.inference.batches.sets import Sets
from hdxr.inference.loci.changes import Changes, Thresholds
from hdxr.kernels.arrays import Floats


def add_changes(builder: Builder, sets: Sets, thresholds: Thresholds) -> TaskRef:
    """Add the tasks that give the sets' `Changes`."""
    return builder.add("join-changes", _joined, *_add_batches(builder, sets, "count-changes", _changes, thresholds))


def add_means(builder: Builder, sets: Sets) -> TaskRef:
    """Add the tasks that give sets x samples means of the observed values."""
    return builder.add("join-means", _stacked, *_add_batches(builder, sets, "stretch-means", _means))


def _add_batches(builder: Builder, sets: Sets, step: str, function: Callable[..., Any], *args: Any) -> list[TaskRef]:
    n, tasks = builder.design.n_samples, []
    most_sets, width = builder.resources.most_sets(n), max(1, min(2**20 // n, builder.resources.most_features(n)))
    batches = np.cumsum(sets.sizes) * builder.source.column_bytes // RUN_BYTES + np.arange(len(sets)) // most_sets
    for rows in np.split(np.arange(len(sets)), 1 + np.flatnonzero(np.diff(batches))):
        batch = sets.take(rows)
        reader = builder.reader(batch.columns())
        tasks.append(builder.add(step, function, builder.loader, reader, PlacedSets.of(batch, rows), width, *args))
    return tasks


def _means(loader: BatchLoader, reader: Reader, layout: PlacedSets, width: int) -> Floats:
    columns, sets = layout.sets().compact()
    sums, counts = np.zeros((2, len(sets), len(loader.samples)))
    first = 0
    for chunk, wanted in reader.pieces(columns):
        for run in np.split(wanted, range(width, len(wanted), width)):
            values = gathered([Piece(chunk, run)], loader.samples, len(run))[0]
            (rows, within), known = sets.within(first, first := first + len(run)).nonempty(), np.abs(values) < HUGE
            sums[rows] += within.sums(np.where(known, values, 0))
            counts[rows] += within.sums(known.astype(float))
    return sums / np.where(counts, counts, np.nan)


def _changes(loader: BatchLoader, reader: Reader, layout: PlacedSets, width: int, thresholds: Thresholds) -> Changes:
    return thresholds.changes(_means(loader, reader, layout, width), loader.design)


def _joined(*parts: Changes) -> Changes:
    return Changes(*map(np.concatenate, zip(*parts, strict=True)))


def _stacked(*parts: Floats) -> Floats:
    return np.concatenate(parts)
