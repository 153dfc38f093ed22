"""Index arrays and names that shrink when a graph is sent to a cluster, and cost nothing when it is not."""

import copy
import json
import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hdxr.inference.batches.sets import Sets
from hdxr.kernels.arrays import Floats, Ints


class Packed:
    """A vector of integers or of text. Runs of consecutive integers, as regions are, pickle to almost nothing."""

    def __init__(self, values: NDArray[Any]) -> None:
        self._values: NDArray[Any] | None = values
        self._packed: tuple[str, bytes] | None = None

    def __getstate__(self) -> tuple[str, bytes]:
        if self._packed is None:
            values = self.unpack()
            if values.dtype.kind in "iu":
                steps = np.diff(values.astype(np.int64), prepend=0)
                steps = steps.astype(np.int32) if np.abs(steps).max(initial=0) < 2**31 else steps
                planes = steps.view(np.uint8).reshape(-1, steps.itemsize).T  # high bytes together, where they vanish
                self._packed = steps.dtype.str, zlib.compress(planes.tobytes(), 1)
            else:
                self._packed = "text", zlib.compress(json.dumps(list(map(str, values))).encode(), 1)
        return self._packed

    def __setstate__(self, packed: tuple[str, bytes]) -> None:
        self._values, self._packed = None, packed

    def unpack(self) -> NDArray[Any]:
        """Return the values."""
        if self._values is not None:
            return self._values
        assert self._packed is not None
        kind, data = self._packed[0], zlib.decompress(self._packed[1])
        if kind == "text":
            return np.array(json.loads(data), dtype=object)
        planes = np.frombuffer(data, dtype=np.uint8).reshape(np.dtype(kind).itemsize, -1)
        return np.cumsum(np.ascontiguousarray(planes.T).view(kind), dtype=np.int64)


@dataclass(frozen=True)
class PlacedSets:
    """Some sets, with their rows in a larger table."""

    indptr: Packed
    indices: Packed
    rows: Packed
    weights: Floats | None = None

    @classmethod
    def of(cls, sets: Sets, rows: Ints) -> "PlacedSets":
        return cls(Packed(sets.indptr), Packed(sets.indices), Packed(rows), sets.weights)

    def sets(self) -> Sets:
        return Sets(self.indptr.unpack(), self.indices.unpack(), None, self.weights)

    def shrunk(self) -> "PlacedSets":
        """Keep the packed form alone."""
        return copy.deepcopy(self)
