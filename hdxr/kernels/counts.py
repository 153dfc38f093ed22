"""Parse read counts, which pandas reads as floats several times more slowly than as integers."""

from typing import Any

import numpy as np

from hdxr.kernels.arrays import Floats
from hdxr.kernels.jit import kernel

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
