"""From features x draws to sets x draws. Sets are given as CSR `indptr` and `indices`."""

import numpy as np

from hdxr.kernels.arrays import Floats, Ints, Mask
from hdxr.kernels.runtime.jit import kernel


@kernel
def add_set_sums(values: Floats, indptr: Ints, indices: Ints, weights: Floats, out: Floats) -> None:
    """Add weights[k] times the sum of each set's rows to out[k].

    Every addition is in double precision, so that a count does not depend on where a set was cut into pieces.
    """
    total, u, x = np.empty(values.shape[1]), np.uint64, np.float64
    for s in range(len(indptr) - 1):
        for j in range(len(total)):
            total[j] = 0
        member, end = indptr[s], indptr[s + 1]
        while member + 8 <= end:
            a, b, c, d = u(indices[member]), u(indices[member + 1]), u(indices[member + 2]), u(indices[member + 3])
            e, f, g, h = u(indices[member + 4]), u(indices[member + 5]), u(indices[member + 6]), u(indices[member + 7])
            for j in range(len(total)):
                first = (x(values[a, j]) + values[b, j]) + (x(values[c, j]) + values[d, j])
                total[j] += first + ((x(values[e, j]) + values[f, j]) + (x(values[g, j]) + values[h, j]))
            member += 8
        for rest in range(member, end):
            feature = u(indices[rest])
            for j in range(len(total)):
                total[j] += values[feature, j]
        for k in range(len(weights)):
            weight = weights[k]
            for j in range(len(total)):
                out[k, s, j] += weight * total[j]


@kernel(fastmath=True)
def set_maxima(values: Floats, indptr: Ints, indices: Ints) -> Floats:
    """Take the largest magnitude among each set's rows; 0 for an empty set."""
    maxima = np.zeros((len(indptr) - 1, values.shape[1]), dtype=values.dtype)
    u = np.uint64
    for s in range(len(maxima)):
        last = indptr[s + 1] - 1
        for member in range(indptr[s], last + 1, 4):  # the last member fills up
            a, b = u(indices[member]), u(indices[min(member + 1, last)])
            c, d = u(indices[min(member + 2, last)]), u(indices[min(member + 3, last)])
            for j in range(values.shape[1]):
                first, second = max(abs(values[a, j]), abs(values[b, j])), max(abs(values[c, j]), abs(values[d, j]))
                maxima[u(s), j] = max(maxima[u(s), j], max(first, second))
    return maxima


@kernel
def sets_by_feature(indptr: Ints, indices: Ints, order: Ints, n_features: int) -> tuple[Ints, Ints]:
    """Transpose the membership, listing each feature's sets by their place in `order`."""
    starts = np.zeros(n_features + 1, dtype=np.int64)
    for feature in indices:
        starts[feature + 1] += 1
    free = np.empty(n_features, dtype=np.int64)
    for feature in range(n_features):
        free[feature] = starts[feature]
        starts[feature + 1] += starts[feature]
    places = np.empty(len(indices), dtype=np.int32)
    for place, s in enumerate(order):
        for feature in indices[indptr[s] : indptr[s + 1]]:
            places[free[feature]] = place
            free[feature] += 1
    return starts, places


@kernel(fastmath=True)
def maximum_exceedances(values: Floats, width: int, thresholds: Floats, starts: Ints, places: Ints) -> Ints:
    """Count, for each set, the first `width` draws in which some member's magnitude reaches the set's threshold.

    The thresholds ascend, and `sets_by_feature` lists each feature's sets in that order. So a feature is done as
    soon as none of its draws reaches the next threshold, which for most features is at once. The draws that do reach
    are kept as bits, and reused while the threshold repeats, as it does for all sets led by one gene.
    """
    n_words = values.shape[1] // 64
    reached = np.zeros((len(thresholds), n_words), dtype=np.uint64)
    flags = np.zeros(values.shape[1], dtype=np.uint8)
    octets = flags.view(np.uint64)
    bits = np.zeros(n_words, dtype=np.uint64)
    for feature in range(len(starts) - 1):
        row = values[feature]
        current = -1.0
        for member in range(starts[feature], starts[feature + 1]):
            place = places[member]
            threshold = thresholds[place]
            if threshold != current:
                current = threshold
                for draw in range(width):
                    flags[draw] = abs(row[draw]) >= threshold
                any_reached = np.uint64(0)
                for word in range(n_words):
                    packed = np.uint64(0)
                    for shift in range(8):  # which bit stands for which draw does not matter
                        packed |= octets[8 * word + shift] << np.uint64(shift)
                    bits[word] = packed
                    any_reached |= packed
                if not any_reached:
                    break
            for word in range(n_words):
                reached[place, word] |= bits[word]
    counts = np.zeros(len(thresholds), dtype=np.int64)
    for place in range(len(thresholds)):
        for word in range(n_words):
            counts[place] += _bit_count(reached[place, word])
    return counts


@kernel
def _bit_count(word: np.uint64) -> int:
    count = 0
    while word:  # LLVM turns this loop into one instruction
        word &= word - np.uint64(1)
        count += 1
    return count


@kernel
def top_members(strength: Floats, signs: Floats, indptr: Ints, indices: Ints, n_top: int) -> Ints:
    """List each set's strongest members in order, padded with -1. A set of negative sign takes the weakest."""
    top = np.empty((len(indptr) - 1, n_top), dtype=np.int64)
    for s in range(len(top)):
        for place in range(n_top):
            top[s, place] = -1
        for feature in indices[indptr[s] : indptr[s + 1]]:
            place = n_top
            while place and (top[s, place - 1] < 0 or signs[s] * (strength[feature] - strength[top[s, place - 1]]) > 0):
                if place < n_top:
                    top[s, place] = top[s, place - 1]
                place -= 1
            if place < n_top:
                top[s, place] = feature
    return top


@kernel
def members_within(indptr: Ints, indices: Ints, first: int, end: int) -> tuple[Ints, Ints]:
    """Keep each set's members from `first` up to `end`, numbered from `first`."""
    kept_indptr, kept, count = np.zeros(len(indptr), dtype=np.int64), np.empty(len(indices) + 1, dtype=np.int64), 0
    for s in range(len(indptr) - 1):
        for feature in indices[indptr[s] : indptr[s + 1]]:
            kept[count] = feature - first
            count += (feature >= first) & (feature < end)
        kept_indptr[s + 1] = count
    return kept_indptr, kept[:count].copy()


def leading_edges(excess: Floats, descending: Ints, signs: Floats, indptr: Ints, indices: Ints) -> tuple[Ints, Ints]:
    """Keep each set's first k members in order of signed excess, where the sum so far over sqrt(k) is largest.

    Walking the features in one order puts every set's members in order, without a sort for each.
    """
    starts, sets = sets_by_feature(indptr, indices, np.arange(len(signs)), len(excess))
    ordered, kept = np.empty(len(indices), np.int64), np.zeros(len(signs), np.int64)
    for sign in np.unique(signs):
        walk = np.ascontiguousarray(descending if sign > 0 else descending[::-1])
        _walk_edges(sign * excess, walk, signs == sign, indptr, starts, sets, ordered, kept)
    ends = np.r_[0, np.cumsum(kept)]
    return ends, ordered[np.repeat(indptr[:-1] - ends[:-1], kept) + np.arange(ends[-1])]


@kernel
def _walk_edges(
    values: Floats, walk: Ints, chosen: Mask, indptr: Ints, starts: Ints, sets: Ints, ordered: Ints, kept: Ints
) -> None:
    counts, totals, best = np.zeros(len(kept), np.int64), np.zeros(len(kept)), np.zeros(len(kept))
    for feature in walk:
        value = values[feature]
        for s in sets[starts[feature] : starts[feature + 1]]:
            if chosen[s] and (value > 0 or counts[s] == 0):
                ordered[indptr[s] + counts[s]] = feature
                counts[s], totals[s] = counts[s] + 1, totals[s] + value
                height = totals[s] * abs(totals[s]) / counts[s]
                if counts[s] == 1 or height >= best[s]:
                    best[s], kept[s] = height, counts[s]


@kernel
def add_weighted_sums(values: Floats, indptr: Ints, indices: Ints, weights: Floats, out: Floats) -> None:
    """Add each member's row of values, times its weight, to its set's row."""
    for s in range(len(out)):
        total = out[s]
        for place in range(indptr[s], indptr[s + 1]):
            row, weight = values[indices[place]], weights[place]
            for column in range(len(total)):
                total[column] += weight * row[column]


@kernel
def squared_class_sums(weights: Floats, classes: Ints, n_classes: int, indptr: Ints, indices: Ints) -> Floats:
    """For each set, add its members' weights within each class, and sum the squares of those totals.

    The weights run along `indices`.
    """
    sums, totals = np.zeros(len(indptr) - 1), np.zeros(n_classes)
    for s in range(len(sums)):
        for place in range(indptr[s], indptr[s + 1]):
            totals[classes[indices[place]]] += weights[place]
        for feature in indices[indptr[s] : indptr[s + 1]]:
            sums[s] += totals[classes[feature]] ** 2
            totals[classes[feature]] = 0
    return sums
