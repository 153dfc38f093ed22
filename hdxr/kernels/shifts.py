"""Scores of a cohort whose genomes are each shifted cyclically."""

import numpy as np

from hdxr.kernels.arrays import Ints
from hdxr.kernels.runtime.jit import kernel


@kernel
def shifted_maxima(
    indptr: Ints, places: Ints, steps: Ints, offsets: Ints, length: int, cell: int, counts: Ints
) -> Ints:
    """Give each draw's largest score, and add all its scores to a histogram with cells of 2^`cell`.

    Sample i's profile rises by `steps` at `places`, from indptr[i] to indptr[i + 1]. `offsets` are draws x samples.
    """
    maxima, rises = np.zeros(len(offsets), np.int64), np.zeros(2 * length + 1, np.int64)
    for draw in range(len(offsets)):
        score = 0
        for sample in range(len(indptr) - 1):
            offset = offsets[draw, sample]
            for entry in range(indptr[sample], indptr[sample + 1]):
                rises[places[entry] + offset] += steps[entry]
        for place in range(length):  # what lies beyond the end comes in again at the start
            score += rises[place]
        since = 0
        for place in range(length):
            rise = rises[place] + rises[length + place]
            rises[place] = rises[length + place] = 0
            if rise != 0:
                if place > 0:
                    counts[min(score >> cell, len(counts) - 1)] += place - since
                    maxima[draw] = max(maxima[draw], score)
                score, since = score + rise, place
        counts[min(score >> cell, len(counts) - 1)] += length - since
        maxima[draw] = max(maxima[draw], score)
    return maxima
