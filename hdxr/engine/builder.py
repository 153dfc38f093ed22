"""Collect the tasks of one run."""

import sys
import uuid
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from dask.delayed import Delayed
from dask.optimization import cull
from dask.sizeof import sizeof
from dask.task_spec import DataNode, List, Task, TaskRef

from hdxr.engine.checkpoint import Checkpoint, load_tables, run_and_keep, run_unless_kept
from hdxr.engine.guard import guarded, watch_for_interruptions
from hdxr.engine.packing import Packed
from hdxr.engine.readers import BatchLoader, MemoryReader, Reader
from hdxr.engine.resources import Resources
from hdxr.engine.source import ChunkSource
from hdxr.inference.batches.set_batch import SetBatch
from hdxr.inference.steps.procedure import Job
from hdxr.inference.steps.tally import Tally
from hdxr.kernels.arrays import Ints
from hdxr.version import __version__

#: One task reads about this many bytes of chunks: a second or so, against which its overhead vanishes.
RUN_BYTES = 2**28

#: A smaller study is still cut into so many runs, unless they would be shorter than this.
_LEAST_RUNS, _LEAST_RUN_BYTES = 16, 2**25


@sizeof.register((SetBatch, Job, Tally))
def _sizeof(held: Any) -> int:
    return int(held.nbytes)


class Builder:
    """The graph so far, and what every part of it needs to know."""

    def __init__(self, source: ChunkSource, loader: BatchLoader, resources: Resources) -> None:
        self.source, self.design, self.resources = source, loader.design, resources
        self.checkpoint: Checkpoint | None = None
        self._contrast: str | None = None
        self.token = uuid.uuid4().hex
        self._group = 0
        self.nodes: dict[Any, Any] = {}
        self.loader = self.constant("design", loader)
        self._gathers: list[TaskRef] = []
        watch_for_interruptions()

    def keep_in(self, checkpoint: Checkpoint, contrast: str | None = None) -> None:
        """Keep finished tasks there, and cut them as its earlier runs did. Several contrasts can share one."""
        self.checkpoint, self._contrast = checkpoint, contrast
        self.resources = replace(self.resources, most_planned=checkpoint.planned_memory(self.resources.planned))

    @property
    def threads(self) -> int | None:
        """The threads to cut tasks for. None on a cluster, which may grow, and with a checkpoint, which may move."""
        return None if self.resources.remote or self.checkpoint else self.resources.threads

    def start_group(self) -> None:
        """Give later tasks task groups of their own.

        Dask holds back the tasks of a large group that has few inputs until a worker is free, so their results do not
        pile up, and a new worker gets some at once.
        """
        self._group += 1

    def constant(self, name: str, value: Any) -> TaskRef:
        """Add a value that many tasks need, so that it goes to each worker once."""
        key = (f"{name}-{self.token}", len(self.nodes))
        self.nodes[key] = DataNode(key, value)
        return TaskRef(key)

    def add(self, step: str, function: Callable[..., Any], *args: Any) -> TaskRef:
        """Add a task. The step's name is what the dashboard shows."""
        key = (f"{step}-{self.token}{self._group:x}", len(self.nodes))
        self.nodes[key] = Task(key, guarded, self.token, __version__, self.resources, function, *args)
        return TaskRef(key)

    def add_kept(self, identity: Any, step: str, function: Callable[..., Any], *args: Any) -> TaskRef:
        """Add a task whose tables the checkpoint keeps. If it has them already, the task's inputs fall away."""
        if self.checkpoint is None:
            return self.add(step, function, *args)
        path = self.checkpoint.path(step, identity, self._contrast)
        if self.checkpoint.holds(path):
            return self.add("resume", load_tables, path)
        return self.add(step, run_and_keep, path, function, *args)

    def add_before(self, kept: tuple[Any, str], step: str, function: Callable[..., Any], *args: Any) -> TaskRef:
        """Add a task whose value only goes into the kept task of this identity and step."""
        if self.checkpoint is None:
            return self.add(step, function, *args)
        return self.add(step, run_unless_kept, self.checkpoint.path(kept[1], kept[0], self._contrast), function, *args)

    @staticmethod
    def add_tree(level: list[TaskRef], merge: Callable[[TaskRef, TaskRef], TaskRef]) -> TaskRef:
        """Merge some tasks' values in pairs, and those again. `merge` adds the task for one pair."""
        while len(level) > 1:
            level = [merge(*level[i : i + 2]) if i + 1 < len(level) else level[i] for i in range(0, len(level), 2)]
        return level[0]

    def reader(self, columns: Ints) -> Task:
        """An argument that arrives as a `Reader` of these ascending columns."""
        return self.source.reader(self.source.touched(columns))

    def runs(self, columns: Ints, run_bytes: int = RUN_BYTES, most: int = sys.maxsize) -> list[Ints]:
        """Cut ascending columns, at the chunks' edges, into runs of a task's size."""
        chunks, threads = self.source.touched(columns), self.threads or 1
        size = self.source.bytes_of(chunks)
        count = max(threads * -(-size // (threads * run_bytes)), min(_LEAST_RUNS, size // _LEAST_RUN_BYTES))
        count = min(len(chunks), count, most)
        firsts = [run[0] for run in np.array_split(chunks, count)]
        return np.split(columns, np.searchsorted(columns, self.source.starts[firsts[1:]]))

    def gathering(self, columns: Ints, wanted: TaskRef | None = None, after: TaskRef | None = None) -> Task:
        """Like `reader`, with tasks of their own that cut the columns, or the `wanted` among them, from the chunks."""
        cuts = [self.add("cut", _cut, self.reader(run), wanted or Packed(run), after) for run in self.runs(columns)]
        return Task(None, MemoryReader.joined, List(*cuts))

    @property
    def moves_chunks(self) -> bool:
        """Whether a task that read all of X would pull more than it can hold from other workers."""
        return self.resources.remote and self.source.resident and self.source.nbytes > self.resources.task_bytes / 4

    def add_gather(
        self, identity: Any, step: str, function: Callable[..., Any], columns: Ints, *args: Any, wanted: Any = None
    ) -> TaskRef:
        """Add a kept task that draws on chunks all over X. Its function takes the loader, a `Reader` and `args`."""
        if self.moves_chunks:  # a task's pieces are cut only when an earlier one has made room
            earlier = self._gathers[-self.resources.threads :]
            reader = self.gathering(columns, wanted, earlier[0] if len(earlier) == self.resources.threads else None)
        else:
            reader = self.reader(columns)
        self._gathers.append(self.add_kept(identity, step, function, self.loader, reader, *args))
        return self._gathers[-1]

    def finish(self, final: TaskRef) -> Delayed:
        """Keep what the final task needs."""
        return Delayed(final.key, cull({**self.source.graph, **self.nodes}, [final.key])[0])


def _cut(reader: Reader, columns: Packed, after: Any) -> MemoryReader:
    return reader.holding(columns.unpack())
