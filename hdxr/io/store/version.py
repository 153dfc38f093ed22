"""Tell whether a store is still the one that was opened."""

import hashlib
import json
import os
import uuid
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

from hdxr.system.urls import Url

#: A root attribute that is new at every save.
ID_ATTRIBUTE = "hdxr_id"

#: Looking at more files than this would stall the opening of a store on a network file system.
_MOST_FILES = 5000
#: What fsspec's file systems call the marks that change when a file is written again.
_REMOTE_MARKS = {"etag", "last-modified", "lastmodified", "last_modified", "mtime", "created", "generation", "size"}


def contents_token(place: Path | Url) -> str:
    """Text that changes whenever any file of the store does. Where that cannot be known, it is new at every call."""
    if isinstance(place, Path):
        files = sorted(islice(_files(place), _MOST_FILES + 1))
        if len(files) <= _MOST_FILES:
            return hashlib.sha256(repr((files, _saved_id(place))).encode()).hexdigest()[:32]
    return uuid.uuid4().hex


@dataclass(frozen=True)
class Version:
    """One array as it was when opened. Checking it costs a look at one or two small files."""

    place: Path | Url
    metadata_key: str
    saved_id: str | None
    stamp: Any

    @classmethod
    def of(cls, place: Path | Url, metadata_key: str, saved_id: str | None) -> "Version":
        # A server may date one file differently from mirror to mirror, so the id is trusted alone if there is one.
        stamped = saved_id is None or isinstance(place, Path)
        return cls(place, metadata_key, saved_id, _stamp(place / metadata_key) if stamped else None)

    def is_current(self) -> bool:
        """Whether the store still holds this array."""
        if self.saved_id is not None and _saved_id(self.place) != self.saved_id:
            return False
        return self.stamp is None or self.stamp == _stamp(self.place / self.metadata_key)


@dataclass(frozen=True, eq=False)
class _FileStamp:
    written: int
    size: int
    inode: int
    changed: int

    def __eq__(self, other: object) -> bool:
        """A copy can keep the time of writing. Mounts can renumber inodes, and chmod moves the time of change."""
        return (
            isinstance(other, _FileStamp)
            and (self.written, self.size) == (other.written, other.size)
            and (self.inode == other.inode or self.changed == other.changed)
        )


def remote_stamp(details: dict[str, Any] | None) -> Any:
    """The part of what a server says of a file that changes when the file is written again."""
    if not details:
        return "absent"
    return sorted((name, str(value)) for name, value in details.items() if name.lower() in _REMOTE_MARKS)


def _stamp(file: Path | Url) -> Any:
    if isinstance(file, Url):
        return remote_stamp(file.info())
    try:
        status = file.stat()
    except (FileNotFoundError, NotADirectoryError):
        return "absent"
    return _FileStamp(status.st_mtime_ns, status.st_size, status.st_ino, status.st_ctime_ns)


def _saved_id(place: Path | Url) -> str | None:
    try:
        return json.loads((place / "zarr.json").read_bytes()).get("attributes", {}).get(ID_ATTRIBUTE)
    except (FileNotFoundError, NotADirectoryError, json.JSONDecodeError, UnicodeDecodeError):
        return None


def _files(root: Path) -> Iterator[tuple[Any, ...]]:
    for folder, _, names in os.walk(root, followlinks=True):
        for name in names:
            try:
                status = Path(folder, name).stat()
            except OSError:
                continue  # reading it reports the reason
            yield folder, name, status.st_size, status.st_ino, status.st_mtime_ns, status.st_ctime_ns
