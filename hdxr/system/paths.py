"""Which place on disk a user's spelling of a path means."""

import os
import re
from pathlib import Path

Location = str | os.PathLike[str]

#: `Path` turns "://" into ":/". A scheme of one letter is a Windows drive.
_URL = re.compile(r"[A-Za-z][A-Za-z0-9+.:_-]+:/")
_LOCAL_SCHEME = re.compile(r"^(file|local):(//)?")


def is_url(path: Location) -> bool:
    """Tell a URL, even one that has been through `Path`."""
    return "://" in str(path) or bool(_URL.match(str(path).replace(os.sep, "/")))


def expanded(path: Location) -> Path:
    """Expand `~`. Unlike `Path.expanduser`, leave a name such as `~old.csv` alone."""
    return Path(os.path.expanduser(path))  # noqa: PTH111


def real_path(path: Location) -> Path:
    """The absolute path, with `~` and links followed."""
    return Path(os.path.realpath(expanded(path)))


def local_path(location: Location) -> Path | None:
    """The place on disk that a path or an fsspec URL reads, or None if it reads from elsewhere."""
    if "://" not in str(location):
        return real_path(location)
    innermost = _LOCAL_SCHEME.sub("", str(location).rpartition("::")[2])
    return None if "://" in innermost else real_path(innermost)


def lies_in(path: Path, place: Path) -> bool:
    """Whether one real path is another or is inside it, also through a second mount or in other letter case."""
    return any(
        folder == place or (folder.is_absolute() and _same_file(folder, place)) for folder in (path, *path.parents)
    )


def _same_file(first: Path, second: Path) -> bool:
    try:
        return first.samefile(second)
    except OSError:
        return False
