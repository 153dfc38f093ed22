"""A study from any Zarr store: hdxr's own, AnnData's, or xarray's with a matrix of another name."""

import warnings
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
import zarr

from hdxr.errors import InputError, examples
from hdxr.io.formats import h5ad
from hdxr.io.labels.annotations import frame_columns
from hdxr.io.matrix.compressed import checked_rows
from hdxr.io.matrix.record import Matrix, as_dataset
from hdxr.io.notes import Notes
from hdxr.io.options import SAMPLES_IN_ROWS, ReadOptions, flag
from hdxr.io.store.arrays import StoredArray
from hdxr.io.store.datasets import in_memory_labels, is_anndata_store, opening
from hdxr.io.store.guard import GuardedStore
from hdxr.io.store.opening import last_codec, open_lazily
from hdxr.io.store.version import Version, contents_token
from hdxr.io.vocabulary import word
from hdxr.labelled import variables as v
from hdxr.labelled.gene_names import as_names
from hdxr.labelled.sparse_rows import Block, SparseRows, row_cuts
from hdxr.system.paths import Location

_SAMPLE_DIMENSIONS = {"sample", "samples", "obs", "cell", "cells", "patient", "patients", "individual", "individuals"}


def read_store(path: Location, options: ReadOptions) -> xr.Dataset:
    """Read the labels, and leave the matrix in the store."""
    with opening(path, options.storage_options) as (store, root):
        notes = Notes(store.name)
        if is_anndata_store(root):
            return as_dataset(_anndata(store, root, options, notes), options)
        ds = open_lazily(store, root)
        if v.X in ds and set(ds[v.X].dims) == {v.SAMPLE, v.FEATURE} and options.layer not in set(ds.data_vars) - {v.X}:
            if options.layer not in (None, v.X):
                notes.add(f"read X, since there is no {options.layer!r}. Leave out {flag('layer')}.", warning=True)
                ds = notes.record(ds)
            return in_memory_labels(ds)
        if "pvalue" in ds and options.layer is None:
            raise notes.error("it holds results, and no measurements. Give the study, or use hdxr.read_results.")
        return _with_layer(ds, options, notes)


def _with_layer(ds: xr.Dataset, options: ReadOptions, notes: Notes) -> xr.Dataset:
    choices = [
        str(name) for name, variable in ds.data_vars.items() if variable.ndim == 2 and variable.dtype.kind in "fiub"
    ]
    if (layer := options.layer or v.X) not in choices:
        remedy = (
            f"Set {flag('layer')} to one of {examples(choices, 20)}." if choices else "It has no matrix of numbers."
        )
        raise notes.error(f"there is no variable {layer!r} of samples and features. {remedy}")
    x = ds[layer].variable
    if set(x.dims) == {v.SAMPLE, v.FEATURE}:
        notes.add(f"read {layer!r}.")
        return notes.record(in_memory_labels(ds.drop_vars([v.X, layer], errors="ignore").assign({v.X: x})))
    named = [dim for dim in x.dims if word(str(dim)) in _SAMPLE_DIMENSIONS]
    if options.orientation is None and len(named) != 1:
        raise notes.error(
            f"{layer} has the dimensions {x.dims}, and either could be the samples. Set {flag('orientation')}."
        )
    x = x.transpose(named[0] if options.orientation is None else x.dims[options.orientation != SAMPLES_IN_ROWS], ...)
    labels = in_memory_labels(
        ds.drop_vars(
            [name for name, variable in ds.variables.items() if variable.ndim != 1 or variable.dims[0] not in x.dims]
        )
    )
    (samples, of_samples), (features, of_features) = (
        _ids_and_columns(labels, str(dim), x.sizes[dim]) for dim in x.dims
    )
    notes.add(f"read {layer!r}, with the samples along {x.dims[0]!r}.")
    return as_dataset(Matrix(x.data, samples, features, notes, of_samples, of_features), options)


def _ids_and_columns(labels: xr.Dataset, dim: str, size: int) -> tuple[Any, Any]:
    """The ids are the dimension's coordinate, a variable such as sgkit's `sample_id`, or else the numbers from 0."""
    table = pd.DataFrame(
        {name: variable.to_numpy() for name, variable in labels.variables.items() if variable.dims == (dim,)}
    )
    name = next((name for name in (dim, f"{dim.removesuffix('s')}_id") if name in table), None)
    return as_names(np.arange(size) if name is None else table.pop(name)), frame_columns(table)


def _anndata(store: GuardedStore, root: Any, options: ReadOptions, notes: Notes) -> Matrix:
    try:
        from anndata.io import read_elem
    except ImportError as error:
        raise notes.error("reading AnnData needs an extra: pip install 'hdxr[anndata]'.") from error
    if options.orientation not in (None, SAMPLES_IN_ROWS):
        raise notes.error(f"an AnnData has its samples in rows. Leave out {flag('orientation')}.")
    matrix, var_name = h5ad.chosen_matrix(root, options.layer, notes)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # anndata's advice on older layouts is for those who write them
        obs, var, x = read_elem(root["obs"]), read_elem(root[var_name]), root[matrix]

    def guarded(array: Any) -> StoredArray:
        store.blosc = {*store.blosc, array.path} if last_codec(array) == "blosc" else store.blosc
        metadata = "zarr.json" if array.metadata.zarr_format == 3 else ".zarray"
        store.cached = {*store.cached, array.path}
        version = Version.of(store.place, f"{array.path}/{metadata}", None)
        return StoredArray(array, array, version, store.name, store.cache)

    if isinstance(x, zarr.Array):
        return h5ad.labelled(guarded(x).as_dask(contents_token(store.place)), obs, var, notes)
    by_feature = x.attrs["encoding-type"] == "csc_matrix"
    data, indices, indptr = guarded(x["data"]), guarded(x["indices"]), guarded(x["indptr"])[:].astype(np.int64)
    width = x.attrs["shape"][not by_feature]
    if indptr[0] or indptr[-1] != data.shape[0] or (np.diff(indptr) < 0).any():
        raise notes.error(f"the sparse matrix {matrix} is damaged. Copy the store again.")
    blocks = [
        Block(end - first, partial(_rows, data, indices, width, indptr[first : end + 1]))
        for first, end in pairwise(row_cuts(indptr))
    ]
    values = SparseRows(blocks, width, np.promote_types(data.dtype, np.float32)).as_dask()
    return h5ad.labelled(values.T if by_feature else values, obs, var, notes)


def _rows(data: StoredArray, indices: StoredArray, width: int, indptr: Any, first: int, end: int) -> Any:
    stored = slice(indptr[first], indptr[end])
    try:
        rows = checked_rows(data[stored], indices[stored], indptr[first : end + 1], width)
        rows.sum_duplicates()
        if rows.nnz < stored.stop - stored.start:  # an absent chunk of indices is read as zeros
            raise ValueError("a place is listed twice")
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"The sparse matrix of {data.store_name} is damaged ({error}). Copy it again.") from error
    return rows
