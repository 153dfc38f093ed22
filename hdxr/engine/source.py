"""The measurements as a row of chunks, each with every sample of a run of features, and how a task gets at them.

Which chunks a round of draws needs is known only when it runs, and a chunk is cheaper to read again than to keep. So a
task does not depend on its chunks. It carries the part of X's graph that makes each, and runs that when it wants one.
"""

import math
import uuid
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np
from dask.core import get_dependencies, istask
from dask.sizeof import sizeof
from dask.task_spec import Alias, DataNode, List, Task, TaskRef
from dask.utils import format_bytes, key_split

from hdxr.engine.preflight import Check
from hdxr.engine.readers import Chunk, ChunkReader
from hdxr.engine.resources import Resources
from hdxr.errors import InputError
from hdxr.kernels.arrays import Ints

_CHUNK_VALUES = 2**22

#: A step of X's graph that more chunks than this share is left to Dask, and so is a chunk with more than so many such.
_MOST_USERS, _MOST_NEEDS = 4, 8


@dataclass(frozen=True)
class ChunkSource:
    graph: dict[Any, Any]
    chunks: list[Chunk]
    starts: Ints  #: the first feature of each chunk, and the number of features
    n_samples: int
    dtype: np.dtype[Any]
    resident: bool = True  #: the values are in memory while the tasks run, and not in a store
    made_once: bool = False  #: Dask makes them, or their ingredients, and keeps them for as long as any task needs them

    @classmethod
    def of(cls, x: Any, resources: Resources) -> "ChunkSource":
        """Wrap a samples x features NumPy or Dask array."""
        n_samples, n_features = x.shape
        width = max(1, _CHUNK_VALUES // max(n_samples, 1))
        if not isinstance(x, da.Array):
            name, starts = f"measurements-{uuid.uuid4().hex}", np.r_[np.arange(0, n_features, width), n_features]
            nodes = {(name, i): DataNode((name, i), x[:, first : first + width]) for i, first in enumerate(starts[:-1])}
            return cls(nodes, [Chunk(key, {}, (key,)) for key in nodes], starts, n_samples, x.dtype)
        if resources.memory < 20 * _CHUNK_VALUES * 8:
            width = max(1, min(width, resources.most_features(n_samples)))
        resources.require(
            x.chunksize[0] * x.chunksize[1] * x.itemsize, "Reading one chunk of X", ", or save it with smaller chunks"
        )
        if x.numblocks[0] > 1 or x.chunksize[1] > 4 * width:
            x = x.rechunk((-1, x.chunks[1] if x.chunksize[1] <= width else width))
        keys = x.__dask_keys__()[0]
        graph = dict(x.__dask_graph__().cull(set(keys)))
        small = x.nbytes <= resources.task_bytes // 16
        chunks = [Chunk(key, {}, (key,)) for key in keys] if small else _recipes(graph, keys)
        supplied = {need: _bytes(x, need, graph[need]) for need in {need for chunk in chunks for need in chunk.needs}}
        kept = sum(supplied.values()), sum(size for need, size in supplied.items() if _is_work(graph[need]))
        resident, made_once = (size > x.nbytes / 4 for size in kept)
        return cls(graph, chunks, np.r_[0, np.cumsum(x.chunks[1])], n_samples, x.dtype, resident, made_once)

    @property
    def nbytes(self) -> int:
        return int(self.starts[-1]) * self.column_bytes

    @property
    def column_bytes(self) -> int:
        return self.n_samples * self.dtype.itemsize

    def store_checks(self) -> Iterator[Check]:
        """For each store that X is read from, the check that a worker can see it."""
        values = (node.value if isinstance(node, DataNode) else node for node in self.graph.values())
        return (value.require_visible for value in values if hasattr(type(value), "require_visible"))

    def touched(self, columns: Ints) -> Ints:
        """The chunks that hold any of these ascending columns."""
        return np.flatnonzero(np.diff(np.searchsorted(columns, self.starts)))

    def bytes_of(self, chunks: Ints) -> int:
        return int(np.diff(self.starts)[chunks].sum()) * self.column_bytes

    def reader(self, chunks: Ints) -> Task:
        """An argument for a task, which arrives as a `ChunkReader` of these chunks."""
        chosen = [self.chunks[chunk] for chunk in chunks]
        needs = list(dict.fromkeys(need for chunk in chosen for need in chunk.needs))
        unread = ChunkReader(chosen, self.starts[chunks], self.starts[chunks + 1], needs)
        return Task(None, unread.given, List(*map(TaskRef, needs)))

    def require_rereading(self, resources: Resources) -> None:
        """Refuse to go over X many times if Dask would have to keep it, and has neither the memory nor a disk."""
        if self.made_once and not resources.remote and self.nbytes > resources.threads * resources.memory / 3:
            raise InputError(
                f"These sets draw on all of X ({format_bytes(self.nbytes)}), which cannot be read a few features at a "
                "time: it is chunked by sample, or was reordered. Save it with hdxr.save or `hdxr convert`, and test "
                "that."
            )


def _recipes(graph: Mapping[Any, Any], keys: list[Any]) -> list[Chunk]:
    users: Counter[Any] = Counter()
    for key in keys:
        users.update(_upstream(graph, key, users)[0])
    chunks = []
    for key in keys:
        steps, needs = _upstream(graph, key, users)
        usable = len(needs) <= _MOST_NEEDS and all(need in graph for need in needs)
        chunks.append(
            Chunk(key, {step: graph[step] for step in steps}, tuple(needs)) if usable else Chunk(key, {}, (key,))
        )
    return chunks


def _upstream(graph: Mapping[Any, Any], key: Any, users: Counter[Any]) -> tuple[list[Any], list[Any]]:
    """The steps towards a chunk that a task can repeat, and what Dask must supply to them."""
    steps, needs, seen, waiting = [], [], {key}, [key]
    while waiting:
        node = graph.get(step := waiting.pop())
        # A peer-to-peer rechunk lives in the workers, and cannot be repeated inside a task.
        if not _is_work(node) or users[step] > _MOST_USERS or "p2p" in key_split(step):
            needs.append(step)
            continue
        steps.append(step)
        waiting += (new := set(getattr(node, "dependencies", None) or get_dependencies(graph, step)) - seen)
        seen |= new
    return steps, needs


def _bytes(x: da.Array, key: Any, node: Any) -> int:
    """About how large a node of X's graph is, once computed."""
    layer = x.dask.layers.get(key[0] if isinstance(key, tuple) else key)
    described = getattr(layer, "collection_annotations", None) or {}
    if described.get("dtype") is None or described.get("chunksize") is None:
        return int(sizeof(node))
    return math.prod(described["chunksize"]) * np.dtype(described["dtype"]).itemsize


def _is_work(node: Any) -> bool:
    return isinstance(node, Alias) or istask(node)
