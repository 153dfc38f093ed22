"""The graph of a search for loci: measure the samples' noise, draw the null maxima, and read off the events.

A task walks whole chromosomes, a strip at a time. Its partial result is one maximum for each of its draws.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from dask.task_spec import TaskRef

from hdxr.engine.builder import Builder
from hdxr.engine.packing import Packed
from hdxr.engine.readers import BatchLoader, Reader
from hdxr.inference.batches.sets import Sets
from hdxr.inference.loci.events import Event, Evidence, find_events
from hdxr.inference.loci.scan import Maxima, Scan
from hdxr.inference.loci.windows import COARSE, Strip, n_shapes, strips, tile_width
from hdxr.inference.steps.tables import Table
from hdxr.kernels.arrays import Floats, Ints, Mask
from hdxr.kernels.scores.resamples import BLOCK, Draws

#: Short chromosomes share a task, up to this many values.
_PART_VALUES = 2**22

#: A task is not split by draws for the sake of idle threads if it would have fewer values x draws than this.
_LEAST_WORK = 2**31

#: Where the threads are not known, a task has about so many: a second or two.
_USUAL_WORK = 2**34


class Found(NamedTuple):
    events: Ints  #: a row for each: the places of an `Event`, counted along the genome
    scores: Floats
    pvalues: Floats
    best_pvalue: float  #: of the best window, significant or not


@dataclass(frozen=True)
class _Part:
    """Some consecutive chromosomes."""

    columns: Packed  #: in positional order
    bounds: list[int]  #: the chromosomes' places along the genome
    most_held: int  #: features that may wait in memory

    def chromosomes(self, loader: BatchLoader, reader: Reader, scan: Scan) -> Iterator["_Chromosome"]:
        columns, origin = self.columns.unpack(), self.bounds[0]
        for first, last in pairwise(self.bounds):
            yield _Chromosome(loader, reader, scan, columns[first - origin : last - origin], self.most_held)

    def strips(self, loader: BatchLoader, reader: Reader, scan: Scan) -> Iterator[Strip]:
        for chromosome in self.chromosomes(loader, reader, scan):
            yield from chromosome.strips()


class _Chromosome:
    """Reads long stretches at once, since features that are stored out of order draw on every chunk."""

    def __init__(self, loader: BatchLoader, reader: Reader, scan: Scan, columns: Ints, most_held: int) -> None:
        self.loader, self.reader, self.scan, self.columns, self.most_held = loader, reader, scan, columns, most_held
        self.known = np.zeros(len(columns), dtype=bool)
        self._held, self._held_until = reader, 0

    def strips(self) -> Iterator[Strip]:
        return strips(self._load, len(self.columns), tile_width(self.scan.design.n_samples))

    def _load(self, lo: int, hi: int) -> tuple[Floats, Mask]:
        if hi > self._held_until:
            self._held, self._held_until = self.reader, max(hi, lo + self.most_held)
            self._held = self.reader.holding(np.sort(self.columns[lo : self._held_until]))
        columns, places = np.unique(self.columns[lo:hi], return_inverse=True)
        rows, known = self.scan.rows(self.loader.set_batch(self._held, columns, Sets.whole(len(columns))))
        self.known[lo:hi] = known[places]
        return rows[places], known[places]


def add_scan(builder: Builder, order: Ints, bounds: Ints, draws: Draws, alpha: float) -> TaskRef:
    """Add the tasks that give `Found`. `order` lists the columns along the genome, and `bounds` the chromosomes."""
    design, resources, longest = builder.design, builder.resources, int(np.diff(bounds).max())
    scan, n = Scan(design, draws, n_shapes(longest)), design.n_samples
    k, strip_rows = max(1, design.n_groups - 1), max(longest // COARSE, min(longest, 2 * tile_width(n)))
    resources.require(strip_rows * (24 * n + 12 * k * BLOCK), "Scanning the longest chromosome", ", or use larger bins")
    builder.source.require_rereading(resources)
    parts = list(_parts(order, bounds, n, resources.task_bytes // 6 // builder.source.column_bytes))

    def loader(part: _Part) -> tuple[object, ...]:
        return builder.loader, builder.reader(np.sort(part.columns.unpack())), part

    without_noise = builder.constant("scan", scan)
    noises = [builder.add("measure-noise", _measure_noise, *loader(part), without_noise) for part in parts]
    with_noise = builder.add("sum-noise", Scan.with_noise, without_noise, *noises)

    block_bytes = 8 * BLOCK * k * (n * np.dtype(design.arrangements.dtype).itemsize // 8 + k * scan.n_shapes)
    for_memory = -(-len(draws.blocks) // max(1, resources.task_bytes // 4 // block_bytes))
    maxima = []
    for part in parts:
        size = part.bounds[-1] - part.bounds[0]
        work = size * n * draws.count
        for_threads = -(-work // _USUAL_WORK)
        if builder.threads:
            for_threads = min(-(-2 * builder.threads * size // len(order)), work // _LEAST_WORK)
        count = max(1, min(max(for_memory, for_threads), len(draws.blocks)))
        cuts = np.linspace(0, len(draws.blocks), count + 1).astype(int).tolist()
        maxima.append(
            [
                builder.add_kept([part.bounds, ends], "scan-draws", _draw, *loader(part), with_noise, range(*ends))
                for ends in pairwise(cuts)
            ]
        )
    null = builder.add("join-maxima", _null, draws.count, *(task for part_maxima in maxima for task in part_maxima))
    found = [
        builder.add("find-events", _find, *loader(part), with_noise, null, alpha, part_maxima[0])
        for part, part_maxima in zip(parts, maxima, strict=True)
    ]
    return builder.add("join-events", _joined, null, *found)


def _parts(order: Ints, bounds: Ints, n_samples: int, most_held: int) -> Iterator[_Part]:
    firsts = [0]
    for end in bounds[1:].tolist():
        firsts.append(end)
        if (end - firsts[0]) * n_samples >= _PART_VALUES or end == len(order):
            yield _Part(Packed(order[firsts[0] : end]), firsts, most_held)
            firsts = [end]


def _measure_noise(loader: BatchLoader, reader: Reader, part: _Part, scan: Scan) -> Floats:
    return scan.measure_noise(part.strips(loader, reader, scan))


def _draw(loader: BatchLoader, reader: Reader, part: _Part, scan: Scan, blocks: range) -> list[Table]:
    maxima = scan.maxima(part.strips(loader, reader, scan), [None, *blocks])
    return [{"observed": maxima[:1], "first": np.array([blocks.start * BLOCK]), "maxima": maxima[1:]}]


def _null(count: int, *partials: list[Table]) -> Maxima:
    maxima = np.zeros(count)
    for (table,) in partials:
        span = maxima[table["first"][0] :][: len(table["maxima"])]
        np.maximum(span, table["maxima"], out=span)
    return Maxima(np.sort(maxima))


def _find(
    loader: BatchLoader, reader: Reader, part: _Part, scan: Scan, null: Maxima, alpha: float, drawn: list[Table]
) -> tuple[float, list[Event]]:
    best, threshold, events = float(drawn[0]["observed"][0]), null.threshold(alpha), []
    if best > 0.999 * threshold:  # in single precision
        for origin, chromosome in zip(part.bounds, part.chromosomes(loader, reader, scan), strict=False):
            evidence = Evidence.of(scan, chromosome.strips(), chromosome.known, threshold)
            events += [event.moved(origin) for event in find_events(scan, evidence, threshold)]
    return best, events


def _joined(null: Maxima, *found: tuple[float, list[Event]]) -> Found:
    events = sorted((event for _, found_events in found for event in found_events), key=lambda event: -event.score)
    scores, best = np.array([event.score for event in events]), np.array([max(best for best, _ in found)])
    places = np.array([event[:-1] for event in events], dtype=np.int64).reshape(-1, len(Event._fields) - 1)
    return Found(places, scores, null.pvalues(scores), float(null.pvalues(best)[0]))
