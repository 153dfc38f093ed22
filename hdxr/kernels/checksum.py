"""A checksum of a matrix that can be computed chunk by chunk, and does not depend on the chunks."""

import numpy as np

from hdxr.kernels.arrays import Floats
from hdxr.kernels.runtime.jit import kernel


@kernel
def checksum(chunk: Floats, first_column: int) -> np.uint64:
    """Mix each value's bits with its place (SplitMix64's finalizer), and add up modulo 2^64."""
    total = np.uint64(0)
    for row in range(chunk.shape[0]):
        for column in range(chunk.shape[1]):
            place = np.uint64(row) << np.uint64(40) | np.uint64(first_column + column)
            word = np.float64(chunk[row, column]).view(np.uint64) + place * np.uint64(0x9E3779B97F4A7C15)
            word = (word ^ word >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
            word = (word ^ word >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
            total += word ^ word >> np.uint64(31)
    return total
