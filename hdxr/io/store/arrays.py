"""A stored array as a Dask array whose reads fail clearly when the store is damaged or has been replaced."""

from dataclasses import dataclass
from itertools import product
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from hdxr.errors import InputError
from hdxr.io.store.guard import damaged_chunk
from hdxr.io.store.version import Version


@dataclass(frozen=True)
class StoredArray:
    """`variable` is xarray's lazy, decoded view of the Zarr `array`."""

    variable: xr.Variable
    array: Any
    version: Version
    store_name: str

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
        """One task for each chunk, with keys that stand for `token`."""
        name, meta = f"read-{self.array.path}-{token}", np.empty((0,) * self.ndim, self.dtype)
        return da.from_array(self, self.array.chunks[: self.ndim], name=name, meta=meta, asarray=False, fancy=False)

    def __getitem__(self, region: Any) -> Any:
        try:
            values = self.variable[region].to_numpy()
        except MemoryError:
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

    def refuse_if_replaced(self) -> None:
        """The labels in memory belong to the store as it was opened."""
        if not self.version.is_current():
            raise InputError(
                f"{self.store_name} was replaced, moved or deleted after it was opened, so its measurements may not "
                "belong to the labels that were read. Open it again. On a cluster, every worker must see this path."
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
