"""Scores of a cohort whose focal events are each put at a random place."""

import numpy as np

from hdxr.kernels.arrays import Floats, Ints
from hdxr.kernels.runtime.jit import kernel


@kernel
def placed_maxima(
    steps: Ints, choices: Ints, listed: Ints, sites: Ints, expected: Floats, scale: Floats, arms: Ints, states: Ints
) -> Ints:
    """Draws x arms: the largest of (sum - expected) * scale. Each draw starts SplitMix64 from one of `states`.

    A row of `steps` has an event, an offset from its origin, and the rise there. A row of `sites` has a place, a
    direction and the room from there on. A row of `choices` has where the event's sites begin in `listed`, their
    number, the room that it needs, and the number of shifts to try. Every site and shift that fits is equally likely.
    """
    maxima, rises = np.zeros((len(states), len(arms) - 1), np.int64), np.zeros(len(expected) + 1, np.int64)
    origins, waiting = np.empty((len(choices), 2), np.int32), np.empty(len(choices), np.uint32)
    for draw in range(len(states)):
        state, n_waiting = states[draw], len(choices)
        for event in range(n_waiting):
            waiting[event] = event
        while n_waiting:  # in rounds, since a branch on each event's fit would be mispredicted half the time
            n_tried, n_waiting = n_waiting, 0
            for turn in range(n_tried):
                row = waiting[turn]
                state += np.uint64(0x9E3779B97F4A7C15)
                bits = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
                bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
                bits ^= bits >> np.uint64(31)
                site = listed[np.uint64(choices[row, 0] + (np.int64(bits >> np.uint64(32)) * choices[row, 1] >> 32))]
                shift = np.int64(bits & np.uint64(0xFFFFFFFF)) * choices[row, 3] >> 32
                origins[row, 0], origins[row, 1] = sites[site, 0] + shift, sites[site, 1]
                waiting[np.uint64(n_waiting)] = row
                n_waiting += shift + choices[row, 2] > sites[site, 2]
        for entry in range(len(steps)):
            row = np.uint32(steps[entry, 0])
            rises[np.uint64(origins[row, 0] + origins[row, 1] * steps[entry, 1])] += origins[row, 1] * steps[entry, 2]
        total = 0
        for arm in range(len(arms) - 1):
            best = 0
            for place in range(np.uint64(arms[arm]), np.uint64(arms[arm + 1])):
                total += rises[place]
                rises[place] = 0
                best = max(best, int((total - expected[place]) * scale[place]))
            maxima[draw, arm] = best
    return maxima
