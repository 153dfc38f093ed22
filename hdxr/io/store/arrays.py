"""A stored array as a Dask array whose reads fail clearly when the store is damaged or has been replaced."""

import math
from dataclasses import dataclass
from itertools import product
from typing import Any

import dask.array as da
import numpy as np

from hdxr.errors import InputError
from hdxr.io.store.cache import ChunkCache
from hdxr.io.store.guard import damaged_chunk
from hdxr.io.store.version import Version
from hdxr.labelled import variables as v
from hdxr.system.urls import Unavailable

_MOST_SHARD_BYTES = 64 * 2**20


@dataclass(frozen=True)
class StoredArray:
    """`variable` is xarray's lazy, decoded view of the Zarr `array`, or that array itself."""

    variable: Any
    array: Any
    version: Version
    store_name: str
    cache: ChunkCache | None

    @property
    def shape(self) -> tuple[int, ...]:
        return self.variable.shape

    @property
    def ndim(self) -> int:
        return self.variable.ndim

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.variable.dtype

    def as_dask(self, token: str) -> da.Array:
        """One task for each chunk or shard, with keys that stand for `token`."""
        name, meta = f"read-{self.array.path}-{token}", np.empty((0,) * self.ndim, self.dtype)
        return da.from_array(self, self._read_shape(), name=name, meta=meta, asarray=False, fancy=False)

    def _read_shape(self) -> tuple[int, ...]:
        """A shard is one request. A very large one is read in runs of its chunks, cut between features first."""
        chunks = self.array.chunks[: self.ndim]
        shape, names = list((self.array.shards or chunks)[: self.ndim]), getattr(self.variable, "dims", (v.SAMPLE,))
        for axis in sorted(range(self.ndim), key=lambda axis: v.SAMPLE in names[axis : axis + 1]):
            while shape[axis] > chunks[axis] and math.prod(shape) * self.dtype.itemsize > _MOST_SHARD_BYTES:
                shape[axis] = -(-shape[axis] // (2 * chunks[axis])) * chunks[axis]
        return tuple(shape)

    def __getitem__(self, region: Any) -> Any:
        if self.cache is not None:
            self.cache.prepare()
        try:
            values = np.asarray(self.variable[region])
        except (MemoryError, Unavailable):
            raise
        except Exception as error:  # every codec and file system has errors of its own
            self.refuse_if_replaced()
            if isinstance(error, InputError):
                raise
            raise unreadable_chunk(self.array, self.store_name, region) or InputError(
                f"Cannot read {self.array.path} of {self.store_name}: {error}. Check the store and try again."
            ) from error
        self.refuse_if_replaced()  # after the read, so that the store cannot change between the two
        return values

    def require_visible(self) -> None:
        """What a worker is asked before a run."""
        try:
            self.refuse_if_replaced()
        except InputError:
            raise
        except Exception as error:  # every file system has errors of its own
            raise InputError(
                f"Cannot read {self.store_name}: {error}. Give every worker the right to read it."
            ) from error

    def refuse_if_replaced(self) -> None:
        """The labels in memory belong to the store as it was opened."""
        if not self.version.is_current():
            raise InputError(
                f"{self.store_name} was replaced, moved or deleted after it was opened, so its measurements may not "
                "belong to the labels that were read. Open it again. On a cluster, every worker must see it under this "
                "name."
            )


def unreadable_chunk(array: Any, store_name: str, region: Any = ()) -> InputError | None:
    """Find the chunk that made a read of `region` fail, since Zarr's errors do not name it."""
    widths = array.shards or array.chunks
    parts = (*(region if isinstance(region, tuple) else (region,)), *[slice(None)] * array.ndim)
    touched = [
        np.unique(np.arange(length)[part] // width).tolist()
        for length, width, part in zip(array.shape, widths, parts, strict=False)
    ]
    for place in product(*touched):
        try:
            array[tuple(slice(i * width, (i + 1) * width) for i, width in zip(place, widths, strict=True))]
        except InputError as error:
            return error
        except Exception as error:
            key = f"{array.path}/{array.metadata.encode_chunk_key(place)}"
            return damaged_chunk(key, store_name, f"cannot be read ({error})")
    return None
