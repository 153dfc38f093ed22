"""Write under a temporary name and rename, so that a failure never damages what was there before."""

import errno
import os
import shutil
import stat
import tempfile
import uuid
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path

from hdxr.errors import InputError, warn
from hdxr.system.paths import Location, expanded, real_path
from hdxr.system.permissions import inherit_permissions
from hdxr.system.urls import Refused, Url, located

#: Characters of a name that a temporary name repeats. At four bytes each, they still fit in any file system's 255.
_NAME_PART = 50

_COPIES_AT_ONCE = 16


def check_writable(path: Location, *, folder: bool = False, in_place: bool = False) -> None:
    """Refuse a place where `replacing` would fail, before any work is spent. Nothing is left behind.

    Args:
        path: The file to be written.
        folder: It is to be a folder.
        in_place: The folder is to be written into, and not replaced.
    """
    if isinstance(path := located(path), Url):
        return _check_url(path, folder=folder, in_place=in_place)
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

    It reaches the disk first, and keeps the permissions of what it replaces. A URL must be that of a file.
    """
    if isinstance(path := located(path), Url):
        with tempfile.TemporaryDirectory(prefix="hdxr-") as scratch, writing_to(path):
            yield (draft := Path(scratch, path.name))
            path.write_bytes(draft.read_bytes())
        return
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


@contextmanager
def replacing_folder(url: Url, marker: str) -> Iterator[Url]:
    """Yield a place beside `url` to write a folder to. Only if the block succeeds is that copied to `url`.

    An object store cannot rename. So `marker`, the file that makes the folder readable, goes first and arrives last.
    """
    draft = url.parent / f".partial-{uuid.uuid4().hex[:8]}-{url.name[-_NAME_PART:]}"
    try:
        with writing_to(url):
            yield draft
    except BaseException:
        _discard(draft)
        raise

    def copy(name: str) -> None:
        source = (draft / name).locate()[1]
        (url / name).request(lambda system, target: system.copy([source], [target]))

    try:
        (url / marker).remove()
        url.remove()
        with ThreadPoolExecutor(_COPIES_AT_ONCE) as pool:
            list(pool.map(copy, [name for name in draft.files() if name != marker]))
        copy(marker)
    except Exception as error:
        raise InputError(f"Cannot finish {url}: {error}. All of it is at {draft}; copy it from there.") from error
    _discard(draft)


def _discard(draft: Url) -> None:
    try:
        draft.remove()
    except Exception as error:  # every file system has errors of its own
        reason = "you have no right to" if isinstance(error, Refused) and error.denied else "the server failed to"
        warn(f"The draft {draft} stays, since {reason} delete it. It is not needed, so have it deleted.")


@contextmanager
def writing_to(url: Location) -> Iterator[None]:
    """Explain a server's refusal."""
    try:
        yield
    except Refused as error:
        raise InputError(f"Cannot write {url}. {error}") from error
    except (OSError, NotImplementedError) as error:
        raise InputError(
            f"Cannot write {url}: {error or 'its file system only reads'}. Check the URL, your right to write there, "
            "and storage_options."
        ) from error


def _check_url(url: Url, *, folder: bool, in_place: bool) -> None:
    if url.address.startswith(("http://", "https://")) or "::" in url.address or not any(url.parents):
        raise InputError(f"Cannot write {url}. Name a path, or a place in a bucket, such as s3://bucket/name.")
    with writing_to(url):
        if url.exists() and url.is_dir() != folder:
            raise InputError(f"{url} is a file. Name a folder." if folder else f"{url} is a folder. Name a file.")
        place = url if in_place else url.parent
        if place.may_delete():
            (trial := place / f".partial-{uuid.uuid4().hex[:8]}").write_bytes(b"trial")
            _discard(trial)
        else:  # every check then writes the same file, which is warned of once
            is_new = not (trial := place / ".partial-trial").exists()
            trial.write_bytes(b"trial")
            if is_new:
                _discard(trial)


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
