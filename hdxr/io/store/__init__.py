"""Zarr stores. Zarr is slow to import, so what a run without a store needs to know is here."""

from pathlib import Path

from hdxr.io.destinations import holds_zarr
from hdxr.system.paths import Location, expanded, is_url

#: Large enough that a task's overhead vanishes, small enough for several at once on a 1 GB worker.
CHUNK_BYTES = 16 * 2**20


def is_store(path: Location) -> bool:
    """Tell whether a path or URL is meant as a Zarr store."""
    return is_url(path) or Path(path).suffix == ".zarr" or holds_zarr(expanded(path))
