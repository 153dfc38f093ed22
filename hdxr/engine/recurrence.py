"""The graph of a search for recurrent changes.

    find-segments x runs --> divide --> fit-background --> place-events x blocks --> find-peaks, for each kind

Only the first step reads X. A segmented cohort is then small enough to go to every worker.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from dask.task_spec import TaskRef

from hdxr.engine import plan
from hdxr.engine.builder import RUN_BYTES, Builder
from hdxr.engine.packing import Packed
from hdxr.engine.readers import BatchLoader, Reader
from hdxr.errors import InputError
from hdxr.inference.batches.set_batch import HUGE, gathered
from hdxr.inference.recurrence.background import Background, fit_background
from hdxr.inference.recurrence.layout import Layout
from hdxr.inference.recurrence.peaks import Peak, ScoreNull, find_peaks
from hdxr.inference.recurrence.segments import Cohort, Segments
from hdxr.inference.steps.tables import Table
from hdxr.kernels.arrays import Floats, Ints
from hdxr.kernels.scores.resamples import BLOCK

#: What dividing a cohort takes for each segment.
_SEGMENT_BYTES = 80

_LEAST_RATIO = 2.0**-4


@dataclass(frozen=True)
class Search:
    n_samples: int
    arms: Ints  #: the places where each begins, and where the last ends
    layout: Layout
    neutral: float  #: 0 if the values are log ratios
    threshold: float
    resamples: int
    seed: int
    most_q: float
    confidence: float


class Recurrent(NamedTuple):
    """The gains, or the losses."""

    peaks: list[Peak]  #: best first
    qvalues: Floats
    scores: Ints
    null: ScoreNull


def add_recurrence(builder: Builder, order: Ints, search: Search) -> TaskRef:
    """Add the tasks that give the `Recurrent` gains and losses, and the arms' levels. `order` lists the columns."""
    builder.source.require_rereading(builder.resources)
    width = max(1, min(RUN_BYTES // 4, builder.resources.task_bytes // 6) // builder.source.column_bytes)
    most = builder.resources.memory * 0.4 / _SEGMENT_BYTES / len(order)
    parts = []
    for first in range(0, len(order), width):
        columns = order[first : first + width]
        arguments = builder.reader(np.sort(columns)), Packed(columns), first, search, most
        parts.append(builder.add("find-segments", _segments, builder.loader, *arguments))
    cohort, found = builder.add("divide", _divide, search, *parts), []
    blocks = range(-(-search.resamples // BLOCK))
    for kind in (0, 1):
        background = builder.add("fit-background", _fit, cohort, kind, search)
        draws = [
            builder.add_kept([kind, share.start, share.stop], "place-events", _draw, background, kind, search, share)
            for share in plan.evenly(blocks, builder.threads or max(plan.SOME_TASKS, len(blocks) // 8))
        ]
        found.append(builder.add("find-peaks", _find, cohort, kind, background, search, *draws))
    return builder.add("join-peaks", _joined, *found, cohort)


def _segments(loader: BatchLoader, reader: Reader, packed: Packed, first: int, search: Search, most: float) -> Segments:
    """Give up if there are over `most` segments to a feature, as in probes that nobody has segmented."""
    columns, parts = packed.unpack(), []
    held = reader.holding(np.sort(columns))
    for low, high in pairwise([*range(0, len(columns), max(1, 2**20 // search.n_samples)), len(columns)]):
        ascending, places = np.unique(columns[low:high], return_inverse=True)
        values = gathered(held.pieces(ascending), loader.samples, len(ascending))[0][places]
        parts.append(Segments.of(values, first + low, search.arms))
    samples, starts, values = Segments.joined(parts)
    if len(values) > len(columns) * max(most, search.n_samples / 2) and len(columns) > 100:
        raise InputError(
            "The values change from each feature to the next, so they are not segmented, and there are too many to "
            "search as they are. Segment each sample first, and give the segment table."
        )
    values[~(np.abs(values) < HUGE)] = np.nan
    return Segments(
        samples, starts, np.log2(np.maximum(values / search.neutral, _LEAST_RATIO)) if search.neutral else values
    )


def _divide(search: Search, *parts: Segments) -> Cohort:
    return Cohort.of(Segments.joined(list(parts)), search.n_samples, search.arms, search.layout, search.threshold)


def _fit(cohort: Cohort, kind: int, search: Search) -> Background:
    return fit_background(cohort, kind, [search.seed, kind])


def _draw(background: Background, kind: int, search: Search, blocks: range) -> list[Table]:
    return [background.draw(search.resamples, [search.seed, kind, 0], blocks)]


def _find(cohort: Cohort, kind: int, background: Background, search: Search, *draws: list[Table]) -> Recurrent:
    pieces, null = cohort.focal[kind], ScoreNull.of(background.cell, [table for (table,) in draws])
    peaks = sorted(find_peaks(pieces, background, null, search.confidence), key=lambda peak: -peak.score)
    qvalues = null.qvalues(np.array([peak.score for peak in peaks], dtype=np.int64))
    listed = np.count_nonzero(qvalues <= search.most_q)
    scores = background.scores(pieces.sums(0, cohort.layout.length), background.expected.sum(axis=0))
    return Recurrent(peaks[:listed], qvalues[:listed], scores, null)


def _joined(gains: Recurrent, losses: Recurrent, cohort: Cohort) -> tuple[Recurrent, Recurrent, Floats]:
    return gains, losses, cohort.arm_levels
