"""Give a replacement the permissions of the file or folder that it replaces."""

import os
import stat
from contextlib import suppress
from pathlib import Path

_ACCESS_LIST = "system.posix_acl_access"


def inherit_permissions(new: Path, old: Path) -> None:
    """Copy owner, group, mode and access list. In a folder, an entry without a namesake follows one of its kind."""
    if new.is_dir():
        a_file = next((entry for entry in old.rglob("*") if entry.is_file()), None)
        for entry in list(new.rglob("*")):
            namesake = old / entry.relative_to(new)
            if entry.is_dir():
                _copy(entry, namesake if namesake.is_dir() else old)
            elif a_file is not None:
                _copy(entry, namesake if namesake.is_file() else a_file)
    _copy(new, old)


def _copy(new: Path, old: Path) -> None:
    status = old.stat()
    mode = stat.S_IMODE(status.st_mode)
    if hasattr(os, "chown"):
        for owner in ((-1, status.st_gid), (status.st_uid, -1)):
            with suppress(OSError):  # only a member can give a file to a group, and only root to a user
                os.chown(new, *owner)
    if new.stat().st_gid != status.st_gid:  # another group gets no more than everyone had
        mode &= ~stat.S_IRWXG | (mode & stat.S_IRWXO) << 3
    if hasattr(os, "getxattr"):
        with suppress(OSError):
            os.removexattr(new, _ACCESS_LIST)  # the folder's default
        with suppress(OSError):
            os.setxattr(new, _ACCESS_LIST, os.getxattr(old, _ACCESS_LIST))
    with suppress(OSError):  # some file systems have no modes
        new.chmod(mode)
