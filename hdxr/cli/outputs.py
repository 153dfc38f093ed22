"""Check a command's outputs against its inputs and each other, before the work."""

import tempfile
from collections.abc import Iterable
from pathlib import Path

from hdxr.errors import InputError
from hdxr.system.paths import lies_in, local_path, real_path
from hdxr.system.urls import located


def protect(inputs: Iterable[str | Path | None], outputs: Iterable[Path | None]) -> None:
    """Refuse an output that is, holds or lies in an input or another output, however each is spelled."""
    taken = [(path, _place(path)) for path in inputs if path]
    for path in filter(None, outputs):
        target = _place(path)
        for other, place in taken:
            inside, around = lies_in(target, place), lies_in(place, target)
            if inside or around:
                relation = "is" if inside and around else f"{'lies inside' if inside else 'holds'} {other}, which is"
                raise InputError(
                    f"{located(path)} {relation} already an input or output of this command. Choose another name."
                )
        taken.append((path, target))


def _place(path: str | Path) -> Path:
    """A URL is compared as a relative path, which no place on this machine is."""
    url = located(path)
    return local_path(str(url)) or Path(str(url))


def ensure_temporary_folder(output: Path) -> None:
    """In a read-only container, let Matplotlib and Dask keep their temporary files beside the output."""
    try:
        tempfile.gettempdir()
    except FileNotFoundError:
        tempfile.tempdir = str(next(folder for folder in real_path(output).parents if folder.exists()))
