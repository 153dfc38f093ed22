"""Write under a temporary name and rename, so that a failure never damages what was there before."""

import errno
import os
import shutil
import stat
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from hdxr.errors import InputError
from hdxr.paths import Location, expanded, is_url, real_path
from hdxr.permissions import inherit_permissions

#: Characters of a name that a temporary name repeats. At four bytes each, they still fit in any file system's 255.
_NAME_PART = 50


def check_writable(path: Location, *, folder: bool = False, in_place: bool = False) -> None:
    """Refuse a place where `replacing` would fail, before any work is spent. Nothing is left behind.

    Args:
        path: The file to be written.
        folder: It is to be a folder.
        in_place: The folder is to be written into, and not replaced.
    """
    _refuse_url(path)
    try:
        if _is_stream(path) and not folder:
            return
        target = real_path(path)
        if target.exists() and target.is_dir() != folder:
            raise InputError(f"{path} is a file. Name a folder." if folder else f"{path} is a folder. Name a file.")
        if not in_place and os.path.ismount(target):
            raise InputError(f"{path} is a mount point, which cannot be replaced. Name a place inside it.")
        _try_writing(target if in_place else target.parent, target.name)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot write {path}: {reason}. Choose another place.") from error


@contextmanager
def replacing(path: Location) -> Iterator[Path]:
    """Yield a name beside `path` to write a file or folder to; it becomes `path` only if the block succeeds.

    It reaches the disk first, and keeps the permissions of what it replaces.
    """
    _refuse_url(path)
    target, token = real_path(path), uuid.uuid4().hex[:8]
    # Writers choose their compression by the ending, which a link's target need not share.
    draft = target.parent / f".partial-{token}-{Path(path).name[-_NAME_PART:]}"
    try:
        if _is_stream(path):
            yield expanded(path)
            return
        target.parent.mkdir(parents=True, exist_ok=True)
        if target.is_dir():  # what is replaced may be private, so the draft is too until it is whole
            draft.mkdir(mode=0o700)
        elif target.exists():
            draft.touch(mode=0o600)
        yield draft
        for entry in (*draft.rglob("*"), draft) if draft.is_dir() else (draft,):
            _flush(entry)
        if target.exists():
            inherit_permissions(draft, target)
        if draft.is_dir() and target.exists():
            _swap_folders(draft, target, target.with_name(f"{target.name[:_NAME_PART]}.previous-{token}"))
        else:
            draft.replace(target)
        with suppress(OSError):  # too late to say that nothing was touched
            _flush(target.parent)
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror or error}. Anything already there is untouched. "
            "Free some space or choose another place."
        ) from error
    finally:
        _remove(draft)


def _refuse_url(path: Location) -> None:
    if is_url(path):
        raise InputError(
            f"Cannot write to {path}: a URL cannot be replaced in one step. Write to a local path and copy from there."
        )


def _is_stream(path: Location) -> bool:
    """A device or pipe, such as /dev/stdout, must be written to, not renamed over."""
    try:
        mode = expanded(path).stat().st_mode
    except FileNotFoundError:
        return False
    return not (stat.S_ISREG(mode) or stat.S_ISDIR(mode))


def _try_writing(folder: Path, name: str) -> None:
    """Only a trial tells of quotas, read-only mounts and names that a file system does not take."""
    existing = next(parent for parent in (folder, *folder.parents) if parent.exists())
    trial = existing / f".partial-{uuid.uuid4().hex[:8]}"
    try:
        inner = trial / folder.relative_to(existing)
        inner.mkdir(parents=True)
        (inner / (name or "trial")).write_bytes(b"trial")
    finally:
        _remove(trial)


def _flush(path: Path) -> None:
    if os.name == "nt" and path.is_dir():
        return
    descriptor = os.open(path, os.O_RDWR if os.name == "nt" else os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS):  # a file system that has no fsync
            raise
    finally:
        os.close(descriptor)


def _swap_folders(draft: Path, target: Path, aside: Path) -> None:
    """A folder cannot be renamed over another, so the old one steps aside, whole, until the new one is in place."""
    try:
        target.rename(aside)
        draft.rename(target)
    except BaseException:  # also Ctrl-C, or the end of a job's time
        if aside.exists() and not target.exists():
            aside.rename(target)
        raise
    with suppress(OSError):
        _flush(target.parent)
    _remove(aside)


def _remove(path: Path) -> None:
    with suppress(OSError):
        if not path.is_dir():
            path.unlink()
            return
        for folder, _, _ in os.walk(path):  # a write-protected folder cannot be emptied
            with suppress(OSError):
                Path(folder).chmod(0o700)
        shutil.rmtree(path, ignore_errors=True)
