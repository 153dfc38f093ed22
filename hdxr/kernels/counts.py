"""Parse read counts, which pandas is slow to read as floats, and add up sparse ones."""

from typing import Any

import numpy as np

from hdxr.kernels.arrays import Floats, Ints
from hdxr.kernels.runtime.jit import kernel

_MOST_DIGITS = 15  # more might not be exact in a double


@kernel
def parse_counts(text: Any, delimiter: int, out: Floats) -> bool:
    """Fill `out` from ASCII cells that each end in the delimiter; give up at anything but plain digits."""
    cell, value, digits = 0, np.int64(0), 0
    for character in text:
        if character == delimiter and digits:
            out[cell] = value
            cell, value, digits = cell + 1, np.int64(0), 0
        elif 48 <= character <= 57 and digits < _MOST_DIGITS:
            value, digits = 10 * value + np.int64(character) - 48, digits + 1
        else:
            return False
    return digits == 0


def add_rows(indptr: Ints, indices: Ints, data: Floats, rows: Ints, columns: Ints, out: Floats) -> None:
    """Add each entry of a compressed matrix to `out`, at the places of its row and its column, unless one is -1."""
    # Rows of one place go in turn, while its sums are in the cache.
    order = np.argsort(rows, kind="stable")
    _add_rows(indptr, indices, data, order[rows[order] >= 0], rows, columns, out)


@kernel
def _add_rows(indptr: Ints, indices: Ints, data: Floats, order: Ints, rows: Ints, columns: Ints, out: Floats) -> None:
    for row in order:
        place = rows[row]
        for entry in range(indptr[row], indptr[row + 1]):
            column = columns[np.uint64(indices[np.uint64(entry)])]
            if column >= 0:
                out[np.uint64(place), np.uint64(column)] += data[np.uint64(entry)]
