"""A sparse samples x features matrix behind a dense Dask array.

Everything in hdxr sees dense values, a chunk at a time. Only `pseudobulk` asks for the sparse blocks behind them.
"""

import uuid
import weakref
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
from dask.highlevelgraph import HighLevelGraph, MaterializedLayer
from dask.task_spec import Task
from scipy import sparse

#: A block is cut to about this many stored values.
BLOCK_ENTRIES = 2**22

_CHUNK_VALUES = 2**22


class Block(NamedTuple):
    """Consecutive rows."""

    n_rows: int
    load: Callable[[int, int], sparse.csr_array]  #: gives some of them


def row_cuts(indptr: Any) -> list[int]:
    """Where to cut a compressed matrix into blocks."""
    cuts = np.searchsorted(indptr, np.arange(BLOCK_ENTRIES, indptr[-1], BLOCK_ENTRIES))
    return np.unique(np.r_[0, cuts, len(indptr) - 1]).tolist()


def blocks_of(matrix: sparse.csr_array) -> list[Block]:
    """Cut a matrix that is in memory."""
    cuts = row_cuts(matrix.indptr)
    return [Block(end - first, partial(_rows, matrix[first:end])) for first, end in pairwise(cuts)]


def _rows(matrix: sparse.csr_array, first: int, end: int) -> sparse.csr_array:
    return matrix if end - first == matrix.shape[0] else matrix[first:end]


@dataclass(frozen=True, eq=False)
class SparseRows:
    blocks: list[Block]
    n_columns: int
    dtype: Any

    def pieces(self) -> list[tuple[Block, int, int]]:
        """Runs of rows that are small even when dense."""
        step = max(1, _CHUNK_VALUES // self.n_columns)
        return [(own, i, min(i + step, own.n_rows)) for own in self.blocks for i in range(0, own.n_rows, step)]

    def dense(self, block: Block, first: int, end: int) -> Any:
        return block.load(first, end).toarray().astype(self.dtype, copy=False)

    def as_dask(self) -> da.Array:
        name, pieces = f"sparse-rows-{uuid.uuid4().hex}", self.pieces()
        alone = SparseRows([], self.n_columns, self.dtype)
        layer = MaterializedLayer(
            {(name, i, 0): Task((name, i, 0), partial(alone.dense, *own)) for i, own in enumerate(pieces)}
        )
        _sources[name] = layer.source = self  # type: ignore[attr-defined]  # it lives as long as the graph
        chunks = tuple(end - first for _, first, end in pieces), (self.n_columns,)
        return da.Array(HighLevelGraph({name: layer}, {name: set()}), name, chunks, meta=np.empty((0, 0), self.dtype))


_sources: "weakref.WeakValueDictionary[str, SparseRows]" = weakref.WeakValueDictionary()
