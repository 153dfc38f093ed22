"""Keep outputs out of the folders that hdxr reads as a whole: stores and checkpoints."""

import json
from pathlib import Path

from hdxr.errors import InputError
from hdxr.labelled import variables as v
from hdxr.system.atomic import check_writable
from hdxr.system.paths import Location
from hdxr.system.urls import Url, located, resolved

_METADATA_FILES = ("zarr.json", ".zgroup", ".zarray")


def check_output(path: Location, *, folder: bool = False) -> None:
    """Refuse a place that cannot be written, or that belongs to a store or a checkpoint."""
    check_writable(path := located(path), folder=folder)
    for parent in resolved(path).parents:
        if holds_measurements(parent) or (holds_zarr(parent) and holds_zarr(parent / "pvalue")):
            raise InputError(f"{path} lies inside the store {parent}. Choose a place outside it.")
        if _is_checkpoint(parent):
            raise InputError(f"{path} lies inside the checkpoint {parent}. Choose a place outside it.")


def holds_zarr(folder: Path | Url) -> bool:
    """Tell a Zarr group or array."""
    try:
        return any((folder / name).exists() for name in _METADATA_FILES)
    except OSError:
        return False


def holds_measurements(folder: Path | Url) -> bool:
    """Tell a stored dataset from a stored result."""
    return holds_zarr(folder) and holds_zarr(folder / v.X)


def _is_checkpoint(folder: Path | Url) -> bool:
    try:
        return {"format", "run"} <= set(json.loads((folder / "checkpoint.json").read_bytes()))
    except (OSError, ValueError, TypeError):
        return False
