"""Count the draws in which a set's largest magnitude, over a scale that changes with the draw, reaches a threshold."""

from typing import NamedTuple

import numpy as np

from hdxr.kernels.arrays import Floats, Ints
from hdxr.kernels.runtime.jit import kernel


class Hurdles(NamedTuple):
    """What each set's maximum must reach: sqrt(lengths . weights), for the weights that a draw deals to the samples.

    The sets are listed in ascending order of `lowest`.
    """

    lengths: Floats  #: sets x samples
    lowest: Floats  #: no draw's hurdle is lower
    highest: Floats  #: or higher
    room: Ints  #: the sets' cumulative sizes, from 0
    starts: Ints  #: with `places`, each feature's sets, as `sets_by_feature` gives them
    places: Ints


def scaled_exceedances(values: Floats, weights: Floats, hurdles: Hurdles) -> Ints:
    """Count for each set, from features x draws `values`, which are overwritten, and the first draws' `weights`.

    A maximum is formed only over the few members that reach the set's lowest hurdle in some draw, and a draw's own
    hurdle only if the maximum falls between the lowest and the highest.
    """
    magnitudes = np.abs(values, out=values)
    # Floats without a sign order as their bits do, and a maximum of integers is the faster, having no NaN to mind.
    peaks = magnitudes.view(f"i{values.itemsize}").max(axis=1).view(values.dtype)
    return _count(magnitudes, peaks, weights, hurdles)


@kernel(fastmath=True)
def _count(values: Floats, peaks: Floats, weights: Floats, hurdles: Hurdles) -> Ints:
    lengths, lowest, highest, room, starts, places = hurdles
    u, contenders, ends = np.uint64, np.empty(len(places), dtype=np.uint32), room[:-1].copy()
    for feature in range(len(starts) - 1):
        for member in range(starts[feature], starts[feature + 1]):
            place = u(places[u(member)])
            if peaks[feature] < lowest[place]:
                break
            contenders[u(ends[place])] = feature
            ends[place] += 1

    counts, largest = np.zeros(len(lowest), dtype=np.int64), np.empty(values.shape[1], dtype=values.dtype)
    near_threshold = np.zeros(values.shape[1], dtype=np.uint8)
    octets = near_threshold.view(np.uint64)  # to pass over eight draws at a time
    for s in range(len(lowest)):
        if ends[s] == room[s] and lowest[s] > 0:
            continue
        largest[:] = 0
        last = ends[s] - 1
        for member in range(room[s], ends[s], 4):  # a repeated row changes no maximum
            a, b = u(contenders[member]), u(contenders[min(member + 1, last)])
            c, d = u(contenders[min(member + 2, last)]), u(contenders[min(member + 3, last)])
            for draw in range(len(largest)):
                of_four = max(max(values[a, draw], values[b, draw]), max(values[c, draw], values[d, draw]))
                largest[draw] = max(largest[draw], of_four)
        low, high, count = lowest[s], highest[s], 0
        for draw in range(len(weights)):
            count += largest[draw] >= high
            near_threshold[draw] = (largest[draw] >= low) & (largest[draw] < high)
        for octet in range(len(octets)):
            if octets[octet]:
                for draw in range(8 * octet, 8 * octet + 8):
                    if near_threshold[u(draw)]:
                        hurdle = 0.0
                        for sample in range(lengths.shape[1]):
                            hurdle += lengths[s, sample] * weights[u(draw), sample]
                        count += largest[u(draw)] >= np.sqrt(hurdle)
        counts[s] = count
    return counts
