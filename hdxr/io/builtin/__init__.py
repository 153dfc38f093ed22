"""The gene sets that come with hdxr. Each is read only when it is asked for."""

import json
import lzma
from importlib.resources import files
from typing import Any


def unpacked(name: str) -> str:
    return lzma.decompress((files(__name__) / f"{name}.xz").read_bytes()).decode()


def catalogue() -> dict[str, dict[str, Any]]:
    """Each collection's title, size, version, date, licence and citation."""
    return json.loads((files(__name__) / "collections.json").read_text())


def collections_named(name: str) -> list[str]:
    """The collections that a name stands for, if any. "go" stands for three."""
    return [entry for entry in catalogue() if name.strip().lower() in (entry, entry.partition("_")[0])]
