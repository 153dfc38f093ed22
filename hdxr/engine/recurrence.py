"""The graph of a search for recurrent changes.

    find-segments x runs --> divide --> shift x blocks --> find-peaks, for gains and for losses

Only the first step reads X. A segmented cohort is then small enough to go to every worker.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from dask.task_spec import TaskRef

from hdxr.engine import plan
from hdxr.engine.builder import RUN_BYTES, Builder
from hdxr.engine.packing import Packed
from hdxr.engine.readers import BatchLoader, Reader
from hdxr.errors import InputError
from hdxr.inference.batches.set_batch import HUGE, gathered
from hdxr.inference.recurrence.peaks import Peak, ShiftNull, arm_excess, find_peaks, shifted
from hdxr.inference.recurrence.segments import Cohort, Pieces, Segments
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
    chromosomes: Ints
    neutral: float  #: 0 if the values are log ratios
    threshold: float
    resamples: int
    seed: int
    most_q: float
    confidence: float


class Recurrent(NamedTuple):
    """The gains, or the losses."""

    peaks: list[Peak]
    scores: Ints
    null: ShiftNull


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
        pieces = builder.add("choose-kind", _kind, cohort, kind)
        draws = [
            builder.add_kept([kind, share.start, share.stop], "shift", _shift, pieces, search, share)
            for share in plan.evenly(blocks, builder.threads or max(plan.SOME_TASKS, len(blocks) // 8))
        ]
        found.append(builder.add("find-peaks", _find, pieces, search, *draws))
    return builder.add("join-peaks", _joined, *found, builder.add("choose-kind", _kind, cohort, 2))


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
    return Cohort.of(Segments.joined(list(parts)), search.n_samples, search.arms, search.chromosomes, search.threshold)


def _kind(cohort: Cohort, kind: int) -> Any:
    return cohort[kind]


def _shift(pieces: Pieces, search: Search, blocks: range) -> list[Table]:
    return [shifted(pieces, search.n_samples, int(search.arms[-1]), search.resamples, search.seed, blocks)]


def _find(pieces: Pieces, search: Search, *draws: list[Table]) -> Recurrent:
    excess = arm_excess(scores := pieces.scores(0, int(search.arms[-1])), search.arms)
    null = ShiftNull.of(scores, excess, [table for (table,) in draws])
    settings = search.n_samples, search.most_q, search.confidence, search.seed
    return Recurrent(
        list(find_peaks(pieces, excess, null, search.chromosomes, *settings)), np.maximum(scores - excess, 0), null
    )


def _joined(gains: Recurrent, losses: Recurrent, arm_levels: Floats) -> tuple[Recurrent, Recurrent, Floats]:
    return gains, losses, arm_levels
