"""Sparse matrices in HDF5 files, and how any sparse matrix becomes X."""

from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from hdxr.errors import InputError
from hdxr.io import limits
from hdxr.io.matrix.collector import Collector
from hdxr.io.notes import Notes
from hdxr.io.options import ReadOptions
from hdxr.labelled.sparse_rows import Block, SparseRows, row_cuts


@dataclass(frozen=True)
class StoredRows:
    """An HDF5 group of `data`, `indices` and `indptr`. The file is opened for each read, wherever that happens."""

    path: Path
    group: str
    indptr: NDArray[np.int64]
    n_columns: int
    stamp: tuple[int, int]

    @classmethod
    def of(cls, path: Path, group: Any, n_columns: int) -> "StoredRows":
        return cls(path.resolve(), group.name, group["indptr"][:].astype(np.int64), n_columns, _stamp(path))

    def blocks(self) -> list[Block]:
        cut = [(first, end, self.indptr[first : end + 1]) for first, end in pairwise(row_cuts(self.indptr))]
        return [
            Block(end - first, partial(_load, self.path, self.group, self.stamp, self.n_columns, block))
            for first, end, block in cut
        ]


def _stamp(path: Path) -> tuple[int, int]:
    return path.stat().st_size, path.stat().st_mtime_ns


def _load(
    path: Path, name: str, stamp: tuple[int, int], n_columns: int, indptr: NDArray[np.int64], first: int, end: int
) -> sparse.csr_array:
    import h5py

    try:
        if _stamp(path) != stamp:
            raise ValueError("it has changed since it was opened")
        with h5py.File(path, "r") as file:
            data, indices = (file[name][key][indptr[first] : indptr[end]] for key in ("data", "indices"))
        return checked_rows(data, indices, indptr[first : end + 1], n_columns)
    except (OSError, ValueError, KeyError) as error:
        raise InputError(f"{path.name}: cannot read its matrix ({error}). Copy it or read it again.") from error


def checked_rows(data: Any, indices: Any, indptr: NDArray[np.int64], n_columns: int) -> sparse.csr_array:
    """Some rows of a stored matrix. SciPy trusts the indices, and a damaged file's would write out of bounds."""
    starts = (indptr - indptr[0]).astype(np.int32 if len(data) < 2**31 else np.int64)
    rows = sparse.csr_array((data, indices, starts), (len(indptr) - 1, n_columns))
    rows.check_format()
    return rows


def densified(
    blocks: list[Block],
    n_columns: int,
    dtype: Any,
    options: ReadOptions,
    scratch: Path | None,
    notes: Notes,
    *,
    features_in_rows: bool = False,
) -> Any:
    """The samples x features values. They stay in the file if that was asked for, or if memory would not hold them."""
    rows = SparseRows(blocks, n_columns, np.dtype(dtype))
    size = sum(block.n_rows for block in blocks) * n_columns * rows.dtype.itemsize
    if not size:
        raise notes.error("the matrix is empty. Export it again.")
    if options.lazy or (scratch is None and not limits.fits_in_memory(size)):
        notes.add("the sparse matrix is read as it is needed.")
        return rows.as_dask().T if features_in_rows else rows.as_dask()
    collector = Collector(scratch, notes, features_in_rows=features_in_rows)
    for piece in rows.pieces():
        collector.add(rows.dense(*piece))
    return collector.finish()
