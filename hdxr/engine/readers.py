"""Inside a task: from the columns that are wanted to batches of them."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import dask.core
import numpy as np
from dask.sizeof import sizeof

from hdxr.inference.batches.set_batch import Piece, SetBatch
from hdxr.inference.batches.sets import Sets
from hdxr.inference.designs.design import Design
from hdxr.inference.features.background import Background
from hdxr.kernels.arrays import Floats, Ints
from hdxr.kernels.runtime.interruption import stop_if_abandoned

#: A set that crosses a chunk's edge, and the one after it, find both chunks still there.
_CHUNKS_KEPT = 2


@dataclass(frozen=True)
class Chunk:
    key: Any
    recipe: dict[Any, Any]  #: the graph that makes it; empty if Dask does
    needs: tuple[Any, ...]  #: what Dask supplies


class Reader(ABC):
    """Gives raw values."""

    @abstractmethod
    def pieces(self, columns: Ints) -> Iterator[Piece]:
        """Those of the ascending columns that this reader has, in order."""

    @abstractmethod
    def holding(self, columns: Ints) -> "MemoryReader":
        """Read these columns once, for many batches."""


@dataclass(frozen=True)
class ChunkReader(Reader):
    """Reads a chunk when it is first wanted."""

    chunks: list[Chunk]
    starts: Ints
    ends: Ints
    needs: list[Any]
    supplied: dict[Any, Any] = field(default_factory=dict)
    recent: dict[int, Any] = field(default_factory=dict)

    def given(self, values: Sequence[Any]) -> "ChunkReader":
        """Start reading, with the values of `needs`."""
        return replace(self, supplied=dict(zip(self.needs, values, strict=True)), recent={})

    def pieces(self, columns: Ints) -> Iterator[Piece]:
        firsts, ends = np.searchsorted(columns, self.starts), np.searchsorted(columns, self.ends)
        for place in np.flatnonzero(firsts < ends).tolist():
            yield Piece(self._read(place), columns[firsts[place] : ends[place]] - self.starts[place])

    def holding(self, columns: Ints) -> "MemoryReader":
        columns = columns[(columns >= self.starts[0]) & (columns < self.ends[-1])]
        kept, first = None, 0
        for values, places in self.pieces(columns):
            # One allocation, which goes back to the system as one.
            kept = np.empty((len(values), len(columns)), values.dtype) if kept is None else kept
            in_a_row = places[-1] - places[0] < len(places)
            cut = values[:, places[0] : places[-1] + 1] if in_a_row else np.take(values, places, axis=1)
            kept[:, first : (first := first + len(places))] = cut
        self.recent.clear()
        return MemoryReader([] if kept is None else [(columns, kept)])

    def _read(self, place: int) -> Any:
        if place not in self.recent:
            stop_if_abandoned()
            if len(self.recent) == _CHUNKS_KEPT:
                del self.recent[next(iter(self.recent))]
            chunk = self.chunks[place]
            known = {need: self.supplied[need] for need in chunk.needs}
            made = dask.core.get(chunk.recipe, [chunk.key], known)[0] if chunk.recipe else known[chunk.key]
            self.recent[place] = np.asarray(made)
        return self.recent[place]


@dataclass(frozen=True)
class MemoryReader(Reader):
    """Columns that are in memory."""

    runs: list[tuple[Ints, Any]]  #: ascending columns, and their samples x columns values

    @classmethod
    def joined(cls, parts: Sequence["MemoryReader"]) -> "MemoryReader":
        return cls([run for part in parts for run in part.runs])

    def pieces(self, columns: Ints) -> Iterator[Piece]:
        for run_columns, values in self.runs:
            wanted = columns[
                np.searchsorted(columns, run_columns[0]) : np.searchsorted(columns, run_columns[-1], side="right")
            ]
            yield Piece(values, np.searchsorted(run_columns, wanted))

    def holding(self, columns: Ints) -> "MemoryReader":
        return self


@sizeof.register(MemoryReader)
def _held_bytes(held: MemoryReader) -> int:
    return sum(values.nbytes for _, values in held.runs)


@dataclass(frozen=True)
class BatchLoader:
    """How raw values become a batch."""

    samples: Ints  #: the rows of X, in the design's order
    design: Design
    missing: str
    mu: Floats | float | None = None
    background: Background | None = None

    def mu_of(self, columns: Ints) -> Any:
        return self.mu[columns] if isinstance(self.mu, np.ndarray) else self.mu

    def set_batch(self, reader: Reader, columns: Ints, sets: Sets) -> SetBatch:
        """Load ascending columns, along which the sets count."""
        mu = self.mu_of(columns)
        set_batch = SetBatch.load(reader.pieces(columns), self.samples, sets, self.design, self.missing, columns, mu)
        return replace(set_batch, background=self.background)

    def tiles(self, reader: Reader, sets: Sets, width: int) -> Iterator[tuple[SetBatch, Ints]]:
        """Walk the sets' features, about `width` at a time. With each batch come the sets that it has a piece of."""
        columns, local = sets.compact()
        for places in np.array_split(np.arange(len(columns)), -(-len(columns) // width)) if len(columns) else ():
            rows, inside = local.within(places[0], places[-1] + 1).nonempty()
            yield self.set_batch(reader, columns[places], inside), rows
