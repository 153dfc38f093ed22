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
import pandas as pd
import xarray as xr
from dask.highlevelgraph import HighLevelGraph, MaterializedLayer
from dask.task_spec import Task
from scipy import sparse

from hdxr.kernels.arrays import Ints
from hdxr.labelled import variables as v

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
        return [(block, i, min(i + step, block.n_rows)) for block in self.blocks for i in range(0, block.n_rows, step)]

    def dense(self, block: Block, first: int, end: int) -> Any:
        return block.load(first, end).toarray().astype(self.dtype, copy=False)

    def as_dask(self) -> da.Array:
        name, pieces = f"sparse-rows-{uuid.uuid4().hex}", self.pieces()
        alone = SparseRows([], self.n_columns, self.dtype)
        layer = MaterializedLayer(
            {(name, i, 0): Task((name, i, 0), partial(alone.dense, *piece)) for i, piece in enumerate(pieces)}
        )
        _layers[name], layer.blocks = layer, self.blocks  # type: ignore[attr-defined]
        chunks = tuple(end - first for _, first, end in pieces), (self.n_columns,)
        return da.Array(HighLevelGraph({name: layer}, {name: set()}), name, chunks, meta=np.empty((0, 0), self.dtype))


#: The graphs that `as_dask` has made, for as long as anything uses them.
_layers: "weakref.WeakValueDictionary[str, Any]" = weakref.WeakValueDictionary()

#: Dask's names for the steps that only select, or turn the matrix.
_SELECTING = ("getitem", "shuffle", "take", "transpose", "rechunk")


class SparseSource(NamedTuple):
    blocks: list[Block]
    by_feature: bool  #: their rows are features
    samples: pd.Index
    features: pd.Index


def label_source(ds: xr.Dataset) -> None:
    """Note the ids of a dataset that has just been read, by which any selection of it is traced back."""
    if (layer := _source_layer(ds)) is not None:
        names = list(ds[v.X].data.dask.layers)
        by_feature = any(name.startswith("transpose") for name in names)
        rows = sum(block.n_rows for block in layer.blocks)
        ids = [ds.get_index(dim) for dim in (v.SAMPLE, v.FEATURE)]
        layer.source = SparseSource(layer.blocks, by_feature, *ids) if rows == len(ids[by_feature]) else None


def sparse_selection(ds: xr.Dataset) -> tuple[SparseSource, Ints, Ints] | None:
    """If X is a plain selection from sparse blocks: those, and the places of its samples and features in them."""
    if (source := getattr(_source_layer(ds), "source", None)) is None:
        return None
    ours = [ds.get_index(dim) for dim in (v.SAMPLE, v.FEATURE)]
    places = [
        np.arange(len(our_ids)) if our_ids.equals(ids) else ids.get_indexer(our_ids)
        for our_ids, ids in zip(ours, source[2:], strict=True)
    ]
    if min(place.min(initial=0) for place in places) < 0 or np.bincount(places[0]).max(initial=0) > 1:
        return None
    return source, places[0], places[1]


def _source_layer(ds: xr.Dataset) -> Any:
    names = list(getattr(getattr(ds[v.X].data, "dask", None), "layers", ()))
    others = [name for name in names if not name.startswith(_SELECTING)]
    return _layers.get(others[0]) if len(others) == 1 else None
