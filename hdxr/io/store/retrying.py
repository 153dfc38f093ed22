"""A Zarr store at a path or a URL, whose requests to a server are tried again."""

from collections.abc import AsyncIterator, Awaitable, Callable, Iterable
from pathlib import Path
from typing import Any, TypeVar

from zarr.abc.buffer import Buffer, BufferPrototype
from zarr.abc.store import ByteRequest, Store
from zarr.buffer import default_buffer_prototype
from zarr.storage import FsspecStore, LocalStore

from hdxr.system.urls import Url, with_retries

T = TypeVar("T")


class RetryingStore(Store):
    """Every read goes through `get`. Zarr's `WrapperStore` would hand on methods that go round it."""

    supports_writes = supports_deletes = supports_listing = True

    def __init__(self, place: Path | Url, *, read_only: bool = True) -> None:
        super().__init__(read_only=read_only)
        self.place, self._inner = place, _zarr_store(place, read_only)

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and getattr(other, "place", None) == self.place

    def __repr__(self) -> str:
        return str(self.place)

    def with_read_only(self, read_only: bool = False) -> "RetryingStore":
        return RetryingStore(self.place, read_only=read_only)

    async def _request(self, request: Callable[..., Awaitable[T]], *args: Any) -> T:
        return await (with_retries(self.place, request, *args) if isinstance(self.place, Url) else request(*args))

    async def get(self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None) -> Buffer | None:
        return await self._request(self._inner.get, key, prototype, byte_range)

    async def info(self, key: str) -> dict[str, Any] | None:
        """What the server says of a key now, or None if it has none. Only for a store at a URL."""
        inner: Any = self._inner
        inner.fs.invalidate_cache()
        try:
            return await self._request(inner.fs._info, f"{inner.path}/{key}")  # so fsspec names its coroutines
        except FileNotFoundError:
            return None

    async def get_partial_values(
        self, prototype: BufferPrototype, key_ranges: Iterable[tuple[str, ByteRequest | None]]
    ) -> list[Buffer | None]:
        return [await self.get(key, prototype, byte_range) for key, byte_range in key_ranges]

    async def exists(self, key: str) -> bool:
        return await self.get(key, default_buffer_prototype()) is not None  # fsspec's takes a 503 for absence

    async def set(self, key: str, value: Buffer) -> None:
        await self._request(self._inner.set, key, value)

    async def delete(self, key: str) -> None:
        await self._request(self._inner.delete, key)

    def list(self) -> AsyncIterator[str]:
        return self.list_prefix("")

    async def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        for key in await self._request(_collected, self._inner.list_prefix, prefix):
            yield key

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        for key in await self._request(_collected, self._inner.list_dir, prefix):
            yield key


def _zarr_store(place: Path | Url, read_only: bool) -> Store:
    if not isinstance(place, Url):
        return LocalStore(place, read_only=read_only)
    place.locate()  # explains a missing library
    store = FsspecStore.from_url(place.address, place.options or None, read_only=read_only)
    store.fs.invalidate_cache()
    return store


async def _collected(listing: Callable[[str], AsyncIterator[str]], prefix: str) -> list[str]:
    return [key async for key in listing(prefix)]
