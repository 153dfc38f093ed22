"""Where blocks of parsed rows go: into memory, or into a scratch file behind a Dask array."""

import os
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hdxr.errors import quantity
from hdxr.io import limits
from hdxr.io.notes import Notes
from hdxr.io.store import CHUNK_BYTES

#: Values in a block that a reader hands over at once.
BLOCK_VALUES = 2**21
_TILE_BYTES = 32 * 2**20


class Collector:
    """Gathers a matrix from blocks of rows. With a `scratch` folder, few of them are in memory at a time."""

    def __init__(self, scratch: Path | None, notes: Notes, *, features_in_rows: bool) -> None:
        self._notes, self._features_in_rows = notes, features_in_rows
        self._blocks: list[NDArray[Any]] = []
        self._held_bytes = self._n_infinite = 0
        self._tile_rows: list[int] = []
        self._path = None if scratch is None else new_scratch_file(scratch, notes)

    def add(self, block: NDArray[Any]) -> None:
        """Take the next rows."""
        infinite = np.isinf(block)
        if count := int(infinite.sum()):
            self._n_infinite += count
            block = np.where(infinite, np.nan, block)
        self._notes.has_gaps |= bool(np.isnan(block).any())
        self._blocks.append(block)
        self._held_bytes += block.nbytes
        self._width, self._dtype = block.shape[1], block.dtype
        if self._path is None:
            limits.check_fits_in_memory(self._notes.name, self._held_bytes)
        elif self._held_bytes >= _TILE_BYTES:
            self._write_tile(self._path)

    def finish(self) -> Any:
        """Return the samples x features array, NumPy or Dask."""
        if self._n_infinite:
            these = quantity(self._n_infinite, "infinite value was", "infinite values were")
            self._notes.add(
                f"{these} read as missing. If they are logarithms of zero, "
                "take logarithms again after adding a small count.",
                warning=True,
            )
        if self._path is None:
            rows = np.concatenate(self._blocks)
            return rows.T if self._features_in_rows else rows
        if self._blocks:
            self._write_tile(self._path)
        if self._features_in_rows:  # tiles that follow one another are then one long tile
            return _TileFile(self._path, self._dtype, sum(self._tile_rows), (self._width,)).as_dask()
        return _TileFile(self._path, self._dtype, self._width, tuple(self._tile_rows)).as_dask()

    def _write_tile(self, path: Path) -> None:
        rows = np.concatenate(self._blocks)
        self._blocks, self._held_bytes = [], 0
        self._tile_rows.append(len(rows))
        append_bytes(path, np.ascontiguousarray(rows if self._features_in_rows else rows.T), self._notes)


def new_scratch_file(scratch: Path, notes: Notes) -> Path:
    """Create an empty file of a new name in the scratch folder."""
    try:
        scratch.mkdir(parents=True, exist_ok=True)
        descriptor, name = tempfile.mkstemp(".bin", dir=scratch)
    except OSError as error:
        raise notes.error(f"cannot write in {scratch} ({error.strerror}). Choose a folder you can write to.") from error
    os.close(descriptor)
    return Path(name).resolve()


def append_bytes(path: Path, array: NDArray[Any], notes: Notes) -> None:
    """Add a contiguous array to a scratch file."""
    try:
        with path.open("ab") as file:
            file.write(array.data)
    except OSError as error:
        raise notes.error(f"cannot write in {path.parent} ({error.strerror}). Free some space there.") from error


@dataclass(frozen=True)
class _TileFile:
    """Features x samples tiles, one after another, so that a run of features is one read in each tile."""

    path: Path
    dtype: np.dtype[Any]
    n_features: int
    tile_samples: tuple[int, ...]

    def as_dask(self) -> Any:
        import dask.array as da

        n_samples = sum(self.tile_samples)
        step = max(CHUNK_BYTES // (n_samples * self.dtype.itemsize), 1)
        widths = tuple(min(step, self.n_features - start) for start in range(0, self.n_features, step))
        meta = np.empty((0, 0), self.dtype)
        return da.map_blocks(self.read_features, chunks=((n_samples,), widths), dtype=self.dtype, meta=meta)

    def read_features(self, block_info: Any = None) -> NDArray[Any]:
        start, stop = block_info[None]["array-location"][1]
        chunk = np.empty((sum(self.tile_samples), stop - start), self.dtype)
        first = 0
        with self.path.open("rb") as file:
            for n_samples in self.tile_samples:
                file.seek((first * self.n_features + start * n_samples) * self.dtype.itemsize)
                tile = np.frombuffer(file.read((stop - start) * n_samples * self.dtype.itemsize), self.dtype)
                chunk[first : first + n_samples] = tile.reshape(stop - start, n_samples).T
                first += n_samples
        return chunk
