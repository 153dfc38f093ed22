"""Keep finished tasks in a folder, so that the same run can resume. docs/store-format.md specifies the layout."""

import hashlib
import json
import os
import re
import socket
import uuid
import zipfile
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from dask.delayed import Delayed
from dask.task_spec import List, Task, TaskRef

from hdxr.engine.preflight import check_workers
from hdxr.engine.source import ChunkSource
from hdxr.errors import InputError, quantity
from hdxr.inference.steps.tables import Table, ragged
from hdxr.kernels.checksum import checksum
from hdxr.system.atomic import check_writable, replacing, writing_to
from hdxr.system.urls import Unavailable, Url, readable, resolved
from hdxr.version import __version__

FORMAT_VERSION = 1
_MANIFEST = "checkpoint.json"

#: The version that wrote task files without one in their name.
_UNNAMED_VERSION = "0.1.0"

#: The entries that only some runs have.
_OPTIONAL = ("subjects", "counts", "contrasts")


class Checkpoint:
    """A folder that belongs to one run: one set of measurements, samples, sets and options."""

    def __init__(
        self, folder: str | os.PathLike[str], source: ChunkSource, run: Mapping[str, Any], revised: Mapping[str, str]
    ) -> None:
        """Claim an empty folder, or verify that it is this run's. Either reads the data once, for its checksum.

        `revised` has entries of the run, each with the last version that may have described it in another way. None of
        such a version's tasks is used anyway.
        """
        self._revised = revised
        check_writable(folder, folder=True, in_place=True)
        self.folder = resolved(folder)
        self._resumed: set[Path | Url] = set()
        described = {name: digest(value) for name, value in run.items()}
        self._verify(described)  # before the pass over the data, which may be long
        described["measurements"] = _measurements_checksum(source)
        if not self._verify(described):  # another run may have come first meanwhile
            with replacing(self.folder / _MANIFEST) as draft:
                manifest = {"format": FORMAT_VERSION, "hdxr_version": __version__, "run": described}
                draft.write_text(json.dumps(manifest, indent=1))
            self._verify(described)
        check_workers([partial(_require_shared, self.folder)])
        # Even if two runs do claim the folder in the same instant, neither can find the other's files.
        self._run = digest(described)
        self._found = {file for file in self.folder.iterdir() if file.name.endswith(".npz") and file.name[0] != "."}

    def planned_memory(self, available: int) -> int:
        """The memory to cut the tasks for: what the earlier runs took if it is there, so that their tasks fit."""
        plan = self.folder / f"plan@{__version__}.json"
        if any(file.name.endswith(f"@{__version__}.npz") for file in self._found):
            with suppress(OSError, ValueError, KeyError, TypeError):  # without it, the tasks may still fit
                if 0 < (recorded := int(json.loads(plan.read_bytes())["memory"])) <= available:
                    return recorded
        with replacing(plan) as draft:
            draft.write_text(json.dumps({"memory": available}))
        return available

    def path(self, step: str, identity: Any, contrast: str | None) -> Path | Url:
        """Where the tables of one task belong."""
        identity = identity if contrast is None else [contrast, identity]
        return self.folder / f"{step}-{digest([self._run, identity])}@{__version__}.npz"

    def holds(self, path: Path | Url) -> bool:
        """Whether a task's tables are there and whole. A damaged file is simply computed again."""
        if whole := path in self._found and _whole(path):
            self._resumed.add(path)
        return whole

    def notes(self) -> list[str]:
        """Say what became of the finished tasks, once the run's graph is built."""
        notes, unused = [], self._found - self._resumed
        versions = [path.name.removesuffix(".npz").partition("@")[2] or _UNNAMED_VERSION for path in unused]
        if others := [version for version in versions if version != __version__]:
            these = quantity(len(others), "finished task in the checkpoint is", "finished tasks in the checkpoint are")
            notes.append(
                f"{these} from version {', '.join(sorted(set(others)))} of "
                f"hdxr, whose procedures may differ from those of {__version__}. Their sets are computed again."
            )
        if unfit := len(versions) - len(others):
            these = quantity(
                unfit,
                "finished task in the checkpoint is damaged, or was",
                "finished tasks in the checkpoint are damaged, or were",
            )
            notes.append(f"{these} cut for more memory than there is now. Their work is computed again.")
        if self._resumed:
            these = quantity(len(self._resumed), "finished task was", "finished tasks were")
            notes.append(f"Resumed from a checkpoint: {these} not run again.")
        return notes

    def _verify(self, described: dict[str, str]) -> bool:
        """Refuse a folder that is not this run's, and tell whether it has been claimed."""
        if not self.folder.exists() or (self.folder.is_dir() and all(f.name[0] == "." for f in self.folder.iterdir())):
            return False
        try:
            manifest = json.loads((self.folder / _MANIFEST).read_bytes())
            version, recorded = int(manifest["format"]), dict(manifest["run"])
        except Unavailable:
            raise
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise InputError(f"{self.folder} is not empty and is no hdxr checkpoint. Name a new folder.") from error
        if version > FORMAT_VERSION:
            raise InputError(f"The checkpoint {self.folder} was written by a later hdxr. Upgrade hdxr.")
        other = [name for name in {**described, **recorded} if name in described or name in _OPTIONAL]
        other = [name for name in other if recorded.get(name) != described.get(name)]
        written = _ordered(manifest.get("hdxr_version", _UNNAMED_VERSION))
        other = [name for name in other if written > _ordered(self._revised.get(name, "0"))]
        if other:
            raise InputError(
                f"The checkpoint {self.folder} belongs to a run that differs in: {', '.join(other)}. Repeat that run's "
                "data and options, or name a new folder."
            )
        return True


def _ordered(version: str) -> list[int]:
    return list(map(int, re.findall(r"\d+", version)))


def digest(value: Any) -> str:
    """Hash nested plain values and arrays, alike in every process and version."""

    def plain(item: Any) -> Any:
        if isinstance(item, np.ndarray):
            wide = np.ascontiguousarray(item, dtype="<f8" if item.dtype.kind == "f" else "<i8")
            return [item.shape, hashlib.sha256(wide.data).hexdigest()]
        return item.item()

    return hashlib.sha256(json.dumps(value, default=plain, sort_keys=True).encode()).hexdigest()[:24]


def _require_shared(folder: Path | Url, *, writing: bool = True) -> None:
    """A worker that wrote into a folder of its own would keep nothing for the next run."""
    with writing_to(folder):
        if not (folder / _MANIFEST).exists():
            raise InputError(
                f"The checkpoint {folder} cannot be seen from the host {socket.gethostname()}. Put it on a file system "
                "that all workers share, or in an object store."
            )
    if writing:
        check_writable(folder, folder=True, in_place=True)


def run_and_keep(path: Path | Url, function: Callable[..., list[Table]], *args: Any) -> list[Table]:
    """Run a task and write its tables. If a lost worker had got that far, read them instead."""
    if _whole(path):
        return load_tables(path)
    _require_shared(path.parent, writing=False)
    tables = function(*args)
    arrays: dict[str, Any] = {}
    for number, table in enumerate(tables):
        for name, column in table.items():
            if column.dtype == object and column.size and isinstance(column[0], np.ndarray):
                arrays[f"{number}.{name}.ends"], column = np.cumsum(list(map(len, column))), np.concatenate(column)
            arrays[f"{number}.{name}"] = column.astype(str) if column.dtype == object else column
    with replacing(path) as draft:
        np.savez(draft, **arrays)
    return tables


def run_unless_kept(path: Path | Url, function: Callable[..., Any], *args: Any) -> Any:
    """Run a task that only serves a kept one. Dask repeats it after losing the workers, even if that one is done."""
    return None if _whole(path) else function(*args)


def load_tables(path: Path | Url) -> list[Table]:
    """Read what `run_and_keep` wrote."""
    tables: dict[int, Table] = {}
    with np.load(readable(path)) as arrays:
        for key in (key for key in arrays if not key.endswith(".ends")):
            (number, name), column = key.split("."), arrays[key]
            if f"{key}.ends" in arrays:
                column = ragged(np.split(column, arrays[f"{key}.ends"][:-1]))
            tables.setdefault(int(number), {})[name] = column.astype(object) if column.dtype.kind == "U" else column
    return [tables[number] for number in sorted(tables)]


def _whole(path: Path | Url) -> bool:
    try:
        with zipfile.ZipFile(readable(path)) as archive:
            return archive.testzip() is None
    except (OSError, zipfile.BadZipFile):
        return False


def _chunk_checksum(chunk: Any, first_column: int) -> int:
    values = np.asarray(chunk)
    return int(checksum(values if values.dtype in (np.float32, np.float64) else values.astype(float), first_column))


def _measurements_checksum(source: ChunkSource) -> str:
    name = f"checksum-{uuid.uuid4().hex}"
    sums = {
        (name, i): Task((name, i), _chunk_checksum, TaskRef(chunk.key), int(source.starts[i]))
        for i, chunk in enumerate(source.chunks)
    }
    total = Task(name, sum, List(*map(TaskRef, sums)))
    return f"{Delayed(name, {**source.graph, **sums, name: total}).compute() % 2**64:016x}"
