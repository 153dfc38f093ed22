"""A pass over some stretches of the genome, for who has gains and losses there."""

import numpy as np
from dask.task_spec import TaskRef

from hdxr.engine.builder import RUN_BYTES, Builder
from hdxr.engine.packing import Layout
from hdxr.engine.readers import Reader, Reading
from hdxr.inference.loci.changes import Changes, Thresholds
from hdxr.inference.panel import HUGE, Piece, gathered
from hdxr.inference.sets import Sets


def add_changes(builder: Builder, sets: Sets, thresholds: Thresholds) -> TaskRef:
    """Add the tasks that give the sets' `Changes`."""
    n, tasks = builder.design.n_samples, []
    most_sets, width = builder.resources.most_sets(n), max(1, min(2**20 // n, builder.resources.most_features(n)))
    batches = np.cumsum(sets.sizes) * builder.source.column_bytes // RUN_BYTES + np.arange(len(sets)) // most_sets
    for rows in np.split(np.arange(len(sets)), 1 + np.flatnonzero(np.diff(batches))):
        own = sets.take(rows)
        reader = builder.reader(own.columns())
        tasks.append(
            builder.add("count-changes", _count, builder.reading, reader, Layout.of(own, rows), width, thresholds)
        )
    return builder.add("join-changes", _joined, *tasks)


def _count(reading: Reading, reader: Reader, layout: Layout, width: int, thresholds: Thresholds) -> Changes:
    columns, sets = layout.sets().compact()
    sums, counts = np.zeros((2, len(sets), len(reading.samples)))
    first = 0
    for chunk, wanted in reader.pieces(columns):
        for own in np.split(wanted, range(width, len(wanted), width)):
            values = gathered([Piece(chunk, own)], reading.samples, len(own))[0]
            within, known = sets.within(first, first := first + len(own)), np.abs(values) < HUGE
            rows, within = within.nonempty()
            sums[rows] += within.sums(np.where(known, values, 0))
            counts[rows] += within.sums(known.astype(float))
    return thresholds.changes(sums / np.where(counts, counts, np.nan), reading.design)


def _joined(*parts: Changes) -> Changes:
    return Changes(*map(np.concatenate, zip(*parts, strict=True)))
