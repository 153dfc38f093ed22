"""Folders on a host's scratch disk that its processes share, and that go when nobody uses them.

Whatever is kept here can be fetched again, so any process may delete any of it at any time.
"""

import atexit
import os
import shutil
import socket
import sys
import tempfile
import threading
import time
from contextlib import suppress
from functools import cache
from pathlib import Path

import dask.config
import locket
import psutil

from hdxr.system.memory import job_limit

#: A folder goes when it has not been used for this many seconds, or for the second number if another needs its room.
_IDLE, _IDLE_WHEN_FULL = 900.0, 30.0

_USER, _BYTES = "user-", "bytes"
_FILE_SYSTEMS_IN_MEMORY = ("tmpfs", "ramfs")


def use_folder(name: str) -> Path:
    """Make this user's folder of that name, and note that this process uses it now. Raises `OSError` if it cannot."""
    root = scratch_root()
    root.mkdir(mode=0o700, parents=True, exist_ok=True)
    if sys.platform != "win32" and ((status := root.lstat()).st_uid != os.getuid() or status.st_mode & 0o077):
        raise PermissionError(f"{root} is not private")
    (folder := root / name).mkdir(exist_ok=True)
    (folder / f"{_USER}{os.getpid()}").touch()
    _start_cleaning(root, os.getpid())
    return folder


def scratch_root() -> Path:
    """Beside a Dask worker's own scratch space, or where Dask would put that."""
    base = Path(dask.config.get("temporary-directory", None) or tempfile.gettempdir())
    with suppress(KeyError, ValueError):
        shared = Path(sys.modules["distributed"].get_worker().local_directory).parent
        base = shared.parent if shared.name.startswith("dask-scratch-space") else shared
    user = "" if sys.platform == "win32" else os.getuid()  # Windows gives each user a temporary folder
    return base.absolute() / f"hdxr-cache-{socket.gethostname()}-{user}"


def reserve(folder: Path, size: int, limit: int | None) -> bool:
    """Count `size` more bytes to a folder, if all folders together then stay within the limit and half the room."""
    root = folder.parent

    def fits() -> bool:
        used = sum(map(_reserved, root.iterdir()))
        most = job_limit() // 8 if limit is None and _is_in_memory(root) else limit
        return used + size <= min((shutil.disk_usage(root).free + used) // 2, sys.maxsize if most is None else most)

    with locket.lock_file(folder / f"{_BYTES}.lock"):
        if not fits():
            _remove_unused(root, _IDLE_WHEN_FULL, but=folder)
            if not fits():
                return False
        (draft := folder / f"{_BYTES}.partial").write_text(str(_reserved(folder) + size))
        draft.replace(folder / _BYTES)
    return True


def _reserved(folder: Path) -> int:
    try:
        return int((folder / _BYTES).read_text())
    except (OSError, ValueError):
        return 0


@cache
def _is_in_memory(root: Path) -> bool:
    """Files there count against the job's memory."""
    mounts = [mount for mount in psutil.disk_partitions(all=True) if root.resolve().is_relative_to(mount.mountpoint)]
    return bool(mounts) and max(reversed(mounts), key=lambda m: len(m.mountpoint)).fstype in _FILE_SYSTEMS_IN_MEMORY


@cache
def _start_cleaning(root: Path, process: int) -> None:
    """Clean now, after any process that was killed, then regularly, since a worker outlives its runs, and at exit."""

    def clean_regularly() -> None:
        while True:
            time.sleep(_IDLE / 10)
            _remove_unused(root, _IDLE)

    def leave() -> None:
        with suppress(OSError):
            for mark in list(root.glob(f"*/{_USER}{os.getpid()}")):
                mark.unlink(missing_ok=True)
            _remove_unused(root, _IDLE)
            root.rmdir()

    _remove_unused(root, _IDLE)
    threading.Thread(target=clean_regularly, name="hdxr-scratch", daemon=True).start()
    atexit.register(leave)


def _remove_unused(root: Path, seconds: float, but: Path | None = None) -> None:
    with suppress(OSError):
        for folder in list(root.iterdir()):
            if folder != but and not any(_is_recent(mark, seconds) for mark in folder.glob(f"{_USER}*")):
                shutil.rmtree(folder, ignore_errors=True)


def _is_recent(mark: Path, seconds: float) -> bool:
    try:
        return time.time() - mark.stat().st_mtime < seconds and psutil.pid_exists(int(mark.name.removeprefix(_USER)))
    except (OSError, ValueError):
        return False
