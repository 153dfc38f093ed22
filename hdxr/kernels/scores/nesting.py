"""Sum a set from the sums of smaller sets that it holds. In an ontology, that saves most additions."""

import numpy as np

from hdxr.kernels.arrays import Floats, Ints
from hdxr.kernels.runtime.jit import kernel

#: Adding a set's sum costs about as much as adding this many features.
_COST_OF_A_PART = 3


@kernel
def find_parts(indptr: Ints, indices: Ints, order: Ints, keyed: Ints, key_starts: Ints) -> tuple[Ints, Ints, Ints]:
    """Choose for each set, largest first, those earlier in `order` that it holds and that save additions.

    `keyed[key_starts[f] : key_starts[f + 1]]` are the places in `order` of the sets whose rarest member is f: only
    they need trying in a set that has f. Return the parts as CSR, and how many of them hold each membership.
    """
    holder, held = np.zeros(len(key_starts), np.int64), np.zeros(len(key_starts), np.int64)
    tried, counts = np.zeros(len(order), np.int64), np.empty(len(indices), np.int64)
    ends, parts, n_parts = np.zeros(len(indptr), np.int64), np.empty(len(indices), np.int64), 0
    places = np.empty(len(order), np.int64)
    for place in range(len(order)):
        places[order[place]] = place
    for s in range(len(order)):
        for feature in indices[indptr[s] : indptr[s + 1]]:
            holder[feature], held[feature] = s + 1, 0
            for place in keyed[key_starts[feature] : key_starts[feature + 1]]:
                tried[place] = s + 1
        for place in range(places[s] - 1, -1, -1):
            if tried[place] > s:
                part, saved = order[place], -_COST_OF_A_PART
                for feature in indices[indptr[part] : indptr[part + 1]]:
                    if holder[feature] <= s:
                        saved = 0
                        break
                    saved += -1 if held[feature] else 1
                if saved > 0:
                    for feature in indices[indptr[part] : indptr[part + 1]]:
                        held[feature] += 1
                    parts[n_parts], n_parts = part, n_parts + 1
        ends[s + 1] = n_parts
        for member in range(indptr[s], indptr[s + 1]):
            counts[member] = held[indices[member]]
    return ends, parts[:n_parts], counts


@kernel
def add_from_parts(
    sums: Floats, order: Ints, indptr: Ints, parts: Ints, weights: Floats, out: Floats, first: int
) -> None:
    """Complete each set's row of `sums` by those of its parts, and add weights[k] times it to out[k, :, first:]."""
    for s in order:
        total = sums[s]
        for part in parts[indptr[s] : indptr[s + 1]]:
            row = sums[part]
            for j in range(len(total)):
                total[j] += row[j]
        for k in range(len(weights)):
            weight, row = weights[k], out[k, s, first:]
            for j in range(len(total)):
                row[j] += weight * total[j]
