"""Datasets and results in Zarr. docs/store-format.md specifies the layout."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any
from urllib.parse import quote

import dask.array as da
import numpy as np
import xarray as xr
import zarr
from zarr.codecs import BloscCodec, Crc32cCodec

from hdxr.errors import InputError
from hdxr.io.destinations import check_output, holds_zarr
from hdxr.io.store import CHUNK_BYTES
from hdxr.io.store.guard import GuardedStore
from hdxr.io.store.opening import FORMAT_ATTRIBUTE, FORMAT_VERSION, ORIGINAL_ATTRIBUTE, VARIABLES_ATTRIBUTE, open_lazily
from hdxr.io.store.retrying import RetryingStore
from hdxr.io.store.version import ID_ATTRIBUTE
from hdxr.labelled import variables as v
from hdxr.labelled.labels import as_text
from hdxr.system.atomic import replacing, replacing_folder
from hdxr.system.paths import Location
from hdxr.system.urls import Url, located, resolved

_LABELS_PER_CHUNK = 2**18
_GIVE_A_STORE = "Give a store that hdxr.save, `hdxr convert` or xarray's to_zarr wrote."


def save(
    ds: xr.Dataset, path: Location, *, overwrite: bool = False, storage_options: dict[str, Any] | None = None
) -> None:
    """Write a dataset or a result as Zarr, chunked for testing.

    A lazy dataset is written chunk by chunk. The store appears under `path` only once it is whole.

    Args:
        ds: A dataset, or a result of `test_sets`.
        path: A folder or an fsspec URL, by convention ending in ".zarr".
        overwrite: Replace a Zarr store that is already there. Nothing else is ever replaced.
        storage_options: Passed to the URL's file system.
    """
    check_destination(path := located(path, storage_options), overwrite=overwrite)
    stored = _storable(ds)
    encoding = {name: _encoding(variable) for name, variable in stored.variables.items()}
    with replacing_folder(path, "zarr.json") if isinstance(path, Url) else replacing(path) as draft:
        store: Any = RetryingStore(draft, read_only=False) if isinstance(draft, Url) else draft
        stored.to_zarr(store, mode="w-", zarr_format=3, consolidated=False, encoding=encoding, write_empty_chunks=True)


def check_destination(path: Location, *, overwrite: bool) -> None:
    """Refuse a place that `save` could not write to, before any work is spent."""
    if isinstance(path := located(path), Url):
        check_output(path, folder=True)  # first, since it explains a server that cannot be reached
    target = resolved(path)
    exists = target.exists() if isinstance(target, Url) else os.path.lexists(target)
    if exists and not holds_zarr(target) and not _is_empty_folder(target):
        raise InputError(f"{path} exists and is not a Zarr store, so it will not be replaced. Choose another name.")
    if not isinstance(path, Url):
        check_output(path, folder=True)
    if holds_zarr(target) and not overwrite:
        raise InputError(f"{path} exists. Choose another name, or replace it with overwrite=True (--overwrite).")
    if isinstance(target, Url) and holds_zarr(target) and not target.may_delete():
        raise InputError(f"{path} cannot be replaced without the right to delete its files. Choose another name.")


def open_dataset(path: Location, *, storage_options: dict[str, Any] | None = None) -> xr.Dataset:
    """Open a Zarr store: labels are read at once, and the measurements as Dask needs them.

    If the store is replaced afterwards, reading the measurements raises an `InputError`. Open it again.

    Args:
        path: A folder or any fsspec URL, holding a dataset or result that hdxr saved, or Zarr 2 or 3 that xarray
            can open with a variable `X` on `sample` and `feature`.
        storage_options: Passed to the URL's file system.

    Returns:
        The dataset or result, with Dask arrays for what has not been read.
    """
    with opening(path, storage_options) as (store, root):
        if is_anndata_store(root):
            raise InputError(f"{path} is an AnnData store. Open it with hdxr.read.")
        return in_memory_labels(open_lazily(store, root))


@contextmanager
def opening(path: Location, storage_options: dict[str, Any] | None) -> Iterator[tuple[GuardedStore, zarr.Group]]:
    """Yield a store and its root to read the metadata and labels from, and explain a failure."""
    try:
        store = GuardedStore(located(path, storage_options))
        try:
            root = zarr.open_group(store, mode="r")
        except FileNotFoundError as error:
            raise InputError(f"Cannot open {path} as a Zarr store: {_why_absent(store.place)}") from error
        yield store, root
    except (InputError, MemoryError, Warning):
        raise
    except Exception as error:  # every file system has errors of its own
        raise InputError(f"Cannot open {path} as a Zarr store: {error}. {_GIVE_A_STORE}") from error


def _why_absent(place: Path | Url) -> str:
    with suppress(OSError):  # the right to read a store need not include its bucket
        if place.exists():
            return f"it has no zarr.json or .zgroup. {_GIVE_A_STORE}"
        if isinstance(place, Url) and not place.address.startswith("http") and "::" not in place.address:
            bucket = [place, *place.parents][-1]
            if not bucket.exists():
                return f"there is no bucket {bucket}. Check its name, and the endpoint in storage_options."
    return "there is nothing of that name. Check its spelling."


def is_anndata_store(root: zarr.Group) -> bool:
    return root.attrs.get("encoding-type") == "anndata"


def _is_empty_folder(path: Path | Url) -> bool:
    try:
        return path.is_dir() and not (path.files() if isinstance(path, Url) else any(path.iterdir()))
    except OSError:
        return False


def in_memory_labels(ds: xr.Dataset) -> xr.Dataset:
    """Read all of a result, and of any other store all but its matrices."""
    stored_ids = ds.variables.get(v.FEATURE)
    is_result = v.X not in ds and ("pvalue" in ds or "hdxr_version" in ds.attrs)
    labels = {}
    for name, variable in ds.variables.items():
        if name in ds.coords or is_result or variable.ndim < 2:
            labels[name] = (variable.dims, _loaded(variable.data), variable.attrs)
    ds = ds.assign_coords({name: labels.pop(name) for name in ds.coords}).assign(labels)
    if v.X in ds and stored_ids is not None and stored_ids.size > _LABELS_PER_CHUNK:
        ds = ds.assign_coords({v.STORED_ID: (v.FEATURE, stored_ids.data)})
    return ds


def _loaded(data: Any) -> Any:
    """Read labels here, and not on a cluster. Text becomes Python strings a chunk at a time, repeats shared."""
    lazy = da.asarray(data)
    if lazy.dtype.kind in "TSUO":
        lazy = lazy.map_blocks(_text, dtype=object, meta=np.empty((0,) * lazy.ndim, dtype=object))
    return lazy.compute(scheduler="synchronous")


def _text(block: Any) -> Any:
    return as_text(block.ravel()).reshape(block.shape)


def _storable(ds: xr.Dataset) -> xr.Dataset:
    """Forget the chunks and codecs of any source store, and choose our own."""
    if not isinstance(ds, xr.Dataset):
        raise InputError(f"Only an xarray Dataset can be saved, not {type(ds).__name__}.")
    ds = ds.drop_vars(v.STORED_ID, errors="ignore").drop_encoding()
    ds = ds.rename({name: _stored_name(name) for name in ds.variables if _stored_name(name) != name})
    if v.X not in ds:
        ds = ds.compute()
    else:
        x = v.measurements(ds).variable
        ds = ds.drop_vars(v.X).compute().assign({v.X: x.chunk(dict(zip(x.dims, _chunks(x), strict=True)))})
    text = {name: _as_strings(variable) for name, variable in ds.variables.items() if variable.dtype.kind in "OSUT"}
    ds = ds.assign_coords({name: text.pop(name) for name in ds.coords if name in text}).assign(text)
    return ds.assign_attrs(
        {
            FORMAT_ATTRIBUTE: FORMAT_VERSION,
            VARIABLES_ATTRIBUTE: sorted(map(str, ds.variables)),
            ID_ATTRIBUTE: uuid.uuid4().hex,
            ORIGINAL_ATTRIBUTE: True,
        }
    )


def _stored_name(name: Any) -> str:
    """Percent-encode what cannot stand in a folder name, or in xarray's space-separated list of coordinates."""
    return quote(str(name), safe="").replace(".", "%2E")


def _as_strings(variable: xr.Variable) -> tuple[Any, ...]:
    return variable.dims, _text(variable.to_numpy()), variable.attrs


def _chunks(variable: xr.Variable) -> tuple[int, ...]:
    """All samples of a run of features, since every test needs whole features."""
    if variable.dims == (v.SAMPLE, v.FEATURE):
        n_samples = max(variable.shape[0], 1)
        return n_samples, int(
            np.clip(CHUNK_BYTES // (n_samples * variable.dtype.itemsize), 1, max(variable.shape[1], 1))
        )
    return tuple(max(1, min(length, _LABELS_PER_CHUNK)) for length in variable.shape)


def _encoding(variable: xr.Variable) -> dict[str, Any]:
    compressor = BloscCodec(cname="lz4", clevel=5, shuffle="shuffle")
    return {"chunks": _chunks(variable), "compressors": (compressor, Crc32cCodec())}
