"""Fetch a remote chunk once for each host. A run reads its chunks many times, and in several processes.

The chunks are kept as files, which the operating system holds in memory while it has room. A full cache keeps what it
has: every pass reads the chunks in the same order, so dropping the oldest would drop each just before it is needed.
fsspec's and Zarr's caches would do that or have no limit, and neither keeps two processes from fetching one chunk.
"""

import asyncio
import hashlib
import os
import time
import uuid
from collections import Counter
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import google_crc32c
import locket
import numpy as np
from dask.utils import parse_bytes

from hdxr.errors import InputError, warn
from hdxr.system.paths import local_path
from hdxr.system.scratch import reserve, scratch_root, use_folder
from hdxr.system.urls import Url

LIMIT_VARIABLE = "HDXR_CACHE_LIMIT"

#: Seconds between looks at a chunk that another process is fetching, and until this one fetches it too.
_POLL, _PATIENCE = 0.01, 120.0

_CHECKSUM_BYTES = 4


@dataclass
class _Use:
    """One process's use of one cache."""

    folder: Path | None = None
    fetches: Counter[str] = field(default_factory=Counter)  #: of the chunks that it could not keep
    overflowed: bool = False
    warned: bool = False


_uses: dict[str, _Use] = {}


@dataclass(frozen=True)
class ChunkCache:
    """The chunks of one opening of a store. It travels to the workers with the store."""

    store_name: str
    limit: int | None  #: the user's, in bytes for each host
    name: str = field(default_factory=lambda: uuid.uuid4().hex)

    @classmethod
    def of(cls, place: Path | Url) -> "ChunkCache | None":
        """A new cache, unless the store is on this machine or the user wants none."""
        if not isinstance(place, Url) or local_path(place.address) or "memory://" in place.address:
            return None
        text = os.environ.get(LIMIT_VARIABLE, "").strip()
        try:
            limit = parse_bytes(text) if text else None
        except ValueError:
            limit = -1
        if limit is not None and limit < 0:
            raise InputError(f"{LIMIT_VARIABLE} is {text!r}. Set it to a size such as 20GB, or to 0 for no cache.")
        if limit == 0:
            return None
        cache = cls(str(place), limit)
        cache.prepare()  # so that this process also cleans up after local workers that are killed
        return cache

    def prepare(self) -> None:
        """Call before each read, in the task's own thread, which alone knows its worker's scratch disk."""
        use = _uses.setdefault(self.name, _Use())
        try:
            use.folder = use_folder(self.name)
        except OSError:
            use.folder = None
        if use.overflowed and not use.warned and self.limit is None:
            use.warned = True
            warn(
                f"{scratch_root()} cannot hold all of {self.store_name}, so each pass over the data fetches the rest "
                "again. Point TMPDIR, or the workers' --local-directory, at a larger disk."
            )

    async def get(self, identity: Any, fetch: Callable[[], Awaitable[Any]]) -> Any:
        """The bytes that `identity` stands for, as an array. `fetch` gives them, or None if there are none."""
        use = _uses.setdefault(self.name, _Use())
        name = hashlib.sha256(repr(identity).encode()).hexdigest()[:32]
        file = use.folder and use.folder / name
        lock = await _turn_to_fetch(file) if file and not file.exists() else None
        try:
            if file and (kept := await asyncio.to_thread(_load, file)) is not None:
                return kept
            data = await fetch()
            if data is not None and (file is None or not await asyncio.to_thread(_keep, file, data, self.limit)):
                use.fetches[name] += 1
                use.overflowed |= use.fetches[name] > 2
            return data
        finally:
            if lock is not None:
                lock.release()


async def _turn_to_fetch(file: Path) -> Any:
    """Lock the chunk, or else wait for whoever has. Those who waited do not queue again if it was not kept."""
    lock, start, waited = locket.lock_file(f"{file}.lock", timeout=0, retry_period=0), time.monotonic(), False
    with suppress(OSError):  # the folder has gone, or its file system has no locks
        while time.monotonic() - start < _PATIENCE:
            try:
                lock.acquire()
            except locket.LockError:
                waited = True
                await asyncio.sleep(_POLL)
            else:
                return lock.release() if waited else lock
    return None


def _load(file: Path) -> Any:
    try:
        stored = np.fromfile(file, np.uint8)
    except OSError:
        return None
    data = stored[:-_CHECKSUM_BYTES]
    return data if stored[-_CHECKSUM_BYTES:].tobytes() == _checksum(data) else None


def _keep(file: Path, data: Any, limit: int | None) -> bool:
    draft = file.with_suffix(f".{uuid.uuid4().hex[:8]}")
    try:
        if not reserve(file.parent, len(data) + _CHECKSUM_BYTES, limit):
            return False
        with draft.open("wb") as stream:
            stream.write(data.data)
            stream.write(_checksum(data))
        draft.replace(file)
    except OSError:
        with suppress(OSError):
            draft.unlink()
        return False
    return True


def _checksum(data: Any) -> bytes:
    return int(google_crc32c.value(data)).to_bytes(_CHECKSUM_BYTES, "little")
