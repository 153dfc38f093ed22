"""A Zarr store that refuses to pass off a lost or damaged chunk as data, and needs no directory listings."""

from collections.abc import AsyncIterator, Collection
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

import google_crc32c
import numpy as np
from zarr.abc.buffer import Buffer, BufferPrototype
from zarr.abc.store import ByteRequest
from zarr.buffer import default_buffer_prototype

from hdxr.errors import InputError
from hdxr.io.store.cache import ChunkCache
from hdxr.io.store.retrying import RetryingStore
from hdxr.io.store.version import remote_stamp
from hdxr.system.paths import Location, local_path
from hdxr.system.urls import Refused, Unavailable, Url

_CHECKSUM_BYTES = 4
_BLOSC_HEADER_BYTES = 16
_FORMAT_2_METADATA = (".zarray", ".zattrs", ".zgroup", ".zmetadata")
_METADATA = ("zarr.json", *_FORMAT_2_METADATA)


class GuardedStore(RetryingStore):
    """Zarr reads an absent chunk as the fill value without a word, and Blosc reads past the end of a truncated one.

    Until its arrays are known, it checks nothing.
    """

    def __init__(self, path: Location) -> None:
        super().__init__(path if isinstance(path, Url) else local_path(path) or Path(path))  # absolute, for workers
        self.name = str(path)
        self.declared: Collection[str] = ()  #: the arrays that it says it has
        self.complete: Collection[str] = ()  #: those in which every chunk exists and ends with its CRC-32C
        self.blosc: Collection[str] = ()  #: those whose chunks are Blosc frames
        self.cache = ChunkCache.of(self.place)
        self.cached: Collection[str] = ()  #: those that a run reads many times
        self._on_web = self.name.startswith(("http://", "https://"))

    def with_read_only(self, read_only: bool = False) -> "GuardedStore":
        if not read_only:
            raise NotImplementedError("A guarded store is only read.")
        return self

    def address(self, key: str) -> str:
        """The key as the wrapped store takes it. A web server would decode the % of an array's name."""
        return quote(key) if self._on_web else key

    async def get(self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None) -> Buffer | None:
        if self.cache is None or key.endswith(_METADATA) or not any(key.startswith(f"{n}/") for n in self.cached):
            return await self._checked(key, prototype, byte_range)

        async def fetch() -> Any:
            chunk = await self._checked(key, prototype, byte_range)
            return None if chunk is None else chunk.as_numpy_array()

        # The server is asked at every read, since a chunk can be written again without any change to the metadata.
        stamp = remote_stamp(await self.info(self.address(key)))
        data = await self.cache.get((key, byte_range, stamp), fetch)
        return None if data is None else prototype.buffer.from_bytes(data.data)

    async def _checked(self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None) -> Buffer | None:
        try:
            chunk = await super().get(self.address(key), prototype, byte_range)
        except Refused as refusal:
            # Zarr asks for the metadata of both formats, and a bucket without listings denies what it lacks.
            if refusal.denied and key.endswith(_FORMAT_2_METADATA):
                return None
            raise
        array = next((name for name in (*self.complete, *self.blosc) if key.startswith(f"{name}/")), None)
        if byte_range is not None or key.endswith(_METADATA):
            return chunk
        if chunk is None:
            if array in self.complete:
                raise damaged_chunk(key, self.name, "is missing")
        elif (array in self.complete and not _has_its_checksum(chunk.as_numpy_array())) or (
            array in self.blosc and not _has_its_length(chunk.as_numpy_array())
        ):
            raise damaged_chunk(key, self.name, "is truncated or corrupt")
        return chunk

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        """List what the store lists, and at the root also the declared arrays that exist."""
        names = set()
        try:
            async for entry in super().list_dir(prefix):
                names.add((unquote(entry) if self._on_web else entry).rstrip("/"))
        except Exception as error:  # each kind of server has its own way to refuse a listing
            if isinstance(error, Unavailable) and not isinstance(error, Refused) and not self.declared:
                raise
        for name in set() if prefix else set(self.declared) - names:
            for metadata in ("zarr.json", ".zarray"):
                if await self.get(f"{name}/{metadata}", default_buffer_prototype()) is not None:
                    names.add(name)
                    break
        for name in sorted(names):
            if name and "/" not in name and not name.startswith(("?", "..")):  # an index page has other links too
                yield name


def damaged_chunk(key: str, store: str, fault: str) -> InputError:
    """Describe a chunk that cannot be used."""
    return InputError(f"Chunk {key} of {store} {fault}. Copy the store again, or convert its source again.")


def _has_its_checksum(data: Any) -> bool:
    if len(data) <= _CHECKSUM_BYTES:
        return False
    stored = int.from_bytes(data[-_CHECKSUM_BYTES:].tobytes(), "little")
    return bool(google_crc32c.value(np.ascontiguousarray(data[:-_CHECKSUM_BYTES])) == stored)


def _has_its_length(frame: Any) -> bool:
    return len(frame) >= _BLOSC_HEADER_BYTES and int.from_bytes(frame[12:16].tobytes(), "little") <= len(frame)
