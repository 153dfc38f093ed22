"""Open any Zarr store as lazy arrays, with as many checks as its writer makes possible."""

import warnings
from itertools import product
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import xarray as xr
import zarr

from hdxr.errors import InputError, examples
from hdxr.io.store.arrays import StoredArray, unreadable_chunk
from hdxr.io.store.guard import GuardedStore
from hdxr.io.store.version import ID_ATTRIBUTE, Version, contents_token
from hdxr.labelled import variables as v

FORMAT_VERSION = 1
FORMAT_ATTRIBUTE = "hdxr_format"
VARIABLES_ATTRIBUTE = "hdxr_variables"
#: xarray drops root attributes that begin with "_nc", so its copies lack this one and keep the others.
ORIGINAL_ATTRIBUTE = "_nc_hdxr_original"
STORE_ATTRIBUTES = (FORMAT_ATTRIBUTE, VARIABLES_ATTRIBUTE, ID_ATTRIBUTE, ORIGINAL_ATTRIBUTE)


def open_lazily(guard: GuardedStore, root: zarr.Group) -> xr.Dataset:
    """Give every variable of a store as a Dask array, under its own name and without indexes."""
    place, name = guard.place, guard.name
    attributes: dict[str, Any] = root.attrs.asdict()
    _check_format(name, attributes)
    declared = attributes.get(VARIABLES_ATTRIBUTE, [])
    consolidated = root.metadata.consolidated_metadata is not None and ORIGINAL_ATTRIBUTE not in attributes
    guard.declared = declared
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Object at .* is not recognized")  # such as .DS_Store
        arrays = dict(zarr.open_group(guard, mode="r", use_consolidated=consolidated).arrays())
        if not arrays and not declared and not isinstance(place, Path):
            raise InputError(
                f"{name} lists no arrays. If its server gives no listings, run zarr.consolidate_metadata on the store."
            )
        original = _is_original(attributes, arrays, consolidated)
        guard.blosc = {key for key, array in arrays.items() if last_codec(array) == "blosc"}
        if original:
            guard.complete = _complete_arrays(name, attributes, arrays)
        zarr_format = root.metadata.zarr_format
        metadata, saved_id = ("zarr.json", attributes.get(ID_ATTRIBUTE)) if zarr_format == 3 else (".zarray", None)
        versions = {key: Version.of(place, guard.address(f"{key}/{metadata}"), saved_id) for key in arrays}
        token = contents_token(place)  # after the versions, which then notice any change that it missed
        ds = _decoded(guard, arrays, consolidated, zarr_format)
    guard.cached = {key for key, array in arrays.items() if array.ndim > 1}
    lazy = {
        key: (
            variable.dims,
            StoredArray(variable, arrays[str(key)], versions[str(key)], name, guard.cache).as_dask(token),
            variable.attrs,
        )
        for key, variable in ds.variables.items()
    }
    coordinates = xr.Coordinates({key: lazy.pop(key) for key in ds.coords}, indexes={})
    ds = xr.Dataset(lazy, coordinates, {key: value for key, value in ds.attrs.items() if key not in STORE_ATTRIBUTES})
    if FORMAT_ATTRIBUTE not in attributes:
        return ds
    if not original and isinstance(place, Path):
        ds = _noting_absent_chunks(ds, arrays, place, name)
    return ds.rename({key: unquote(str(key)) for key in ds.variables if unquote(str(key)) != key})


def _check_format(name: str, attributes: dict[str, Any]) -> None:
    version = attributes.get(FORMAT_ATTRIBUTE)
    if version is not None and (not isinstance(version, int) or version > FORMAT_VERSION):
        raise InputError(f"{name} has hdxr format {version}; this hdxr reads up to {FORMAT_VERSION}. Upgrade hdxr.")


def _is_original(attributes: dict[str, Any], arrays: dict[str, Any], consolidated: bool) -> bool:
    """Tell hdxr's own stores from another tool's copy of one, which keeps the attributes but may skip chunks."""
    if ORIGINAL_ATTRIBUTE in attributes:
        return True
    if FORMAT_ATTRIBUTE not in attributes or ID_ATTRIBUTE in attributes or consolidated:
        return False
    return all(last_codec(array) == "crc32c" for array in arrays.values())  # the earliest stores have neither mark


def _complete_arrays(name: str, attributes: dict[str, Any], arrays: dict[str, Any]) -> set[str]:
    """The arrays of hdxr's own store in which every chunk was written. Refuse a store that has lost an array."""
    declared = attributes.get(VARIABLES_ATTRIBUTE, [])
    if lost := set(declared) - set(arrays):
        raise InputError(f"{name} has lost {', '.join(sorted(lost))}. Copy the store again, or save it again.")
    complete = {key for key in declared if last_codec(arrays[key]) == "crc32c"}
    # Without the mark this may yet be a copy, which skips empty descriptions.
    return complete if ORIGINAL_ATTRIBUTE in attributes else complete - {v.DESCRIPTION}


def last_codec(array: Any) -> str | None:
    """The codec that made the stored bytes."""
    if array.metadata.zarr_format == 2:
        return getattr(array.metadata.compressor, "codec_id", None)
    return array.metadata.codecs[-1].to_dict()["name"].removeprefix("numcodecs.")


def _decoded(guard: GuardedStore, arrays: dict[str, Any], consolidated: bool, zarr_format: int) -> xr.Dataset:
    options: dict[str, Any] = {"consolidated": consolidated, "zarr_format": zarr_format}
    try:
        return xr.open_dataset(guard, engine="zarr", cache=False, create_default_indexes=False, **options)  # type: ignore[arg-type]
    except (InputError, MemoryError):
        raise
    except Exception as error:  # xarray reads some labels to decode them
        for array in arrays.values():
            if array.ndim < 2 and (damage := unreadable_chunk(array, guard.name)):
                raise damage from error
        raise


def _noting_absent_chunks(ds: xr.Dataset, arrays: dict[str, Any], folder: Path, name: str) -> xr.Dataset:
    """In a copy, an absent chunk may be lost or merely empty. Warn where an empty one would be unusual."""
    telling = [v.X, *([v.MEMBER_SET, v.MEMBER_FEATURE] if ds.sizes.get(v.SET, 0) > 1 else [])]
    absent = [
        chunk for key in telling if key in arrays for chunk in _chunk_keys(arrays[key]) if not (folder / chunk).exists()
    ]
    if not absent:
        return ds
    return v.with_note(
        ds,
        f"{name} is another tool's copy of an hdxr store, and {len(absent):,} of its chunks are absent "
        f"({examples(absent, 3)}). They are read as zeros or NaN. Unless they held only those, copy it again.",
        warning=True,
    )


def _chunk_keys(array: Any) -> list[str]:
    grid = [-(-length // width) for length, width in zip(array.shape, array.shards or array.chunks, strict=True)]
    return [f"{array.path}/{array.metadata.encode_chunk_key(place)}" for place in product(*map(range, grid))]
