"""Sets of features, as lists of row numbers."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hdxr.kernels.arrays import Floats, Ints, Mask
from hdxr.kernels.scores.nesting import add_from_parts, find_parts
from hdxr.kernels.scores.reductions import add_set_sums, add_weighted_sums, members_within, set_maxima

#: With fewer memberships than this, the sums take no time anyway.
_LEAST_NESTED = 500_000

#: Sets of more members than this are copied faster one by one than through a list of every place.
_LONG_ROWS = 100

#: Nested sums take so many columns at a time, which stay in the cache.
_SLAB = 64


@dataclass(frozen=True)
class Sets:
    """Set s holds the features `indices[indptr[s] : indptr[s + 1]]`, in positional order. Both are int64."""

    indptr: Ints
    indices: Ints
    nesting: "Nesting | None" = None  #: a quicker way to the sums
    weights: Floats | None = None  #: along `indices`; only `weighted_sums` uses them

    @classmethod
    def of_sizes(cls, sizes: Ints, indices: Ints, weights: Floats | None = None) -> "Sets":
        return cls(np.r_[0, np.cumsum(sizes)].astype(np.int64), indices.astype(np.int64, copy=False), None, weights)

    @classmethod
    def one(cls, members: Ints) -> "Sets":
        return cls.of_sizes(np.array([len(members)]), members)

    @classmethod
    def whole(cls, n_features: int) -> "Sets":
        """One set of all features."""
        return cls.one(np.arange(n_features))

    def __len__(self) -> int:
        return len(self.indptr) - 1

    def __getitem__(self, s: int) -> Ints:
        return self.indices[self.indptr[s] : self.indptr[s + 1]]

    @property
    def sizes(self) -> Ints:
        return np.diff(self.indptr)

    def take(self, rows: Ints) -> "Sets":
        """Keep some sets."""
        if len(rows) == len(self) and np.array_equal(rows, np.arange(len(self))):
            return self
        sizes = self.sizes[rows]
        if sizes.sum() > _LONG_ROWS * len(sizes) and self.weights is None:
            return Sets.of_sizes(sizes, np.concatenate([self[s] for s in np.asarray(rows).tolist()]))
        places = np.repeat(self.indptr[rows] - (np.cumsum(sizes) - sizes), sizes) + np.arange(sizes.sum())
        return Sets.of_sizes(sizes, self.indices[places], None if self.weights is None else self.weights[places])

    def nonempty(self) -> tuple[Ints, "Sets"]:
        """The rows of the sets that have members, and those sets."""
        rows = np.flatnonzero(self.sizes)
        return rows, Sets.of_sizes(self.sizes[rows], self.indices, self.weights)

    def moved(self, by: int) -> "Sets":
        """Add a number to every feature's."""
        return Sets(self.indptr, self.indices + by, None, self.weights)

    def where(self, kept: Mask) -> "Sets":
        """Keep some memberships; `kept` runs along `indices`."""
        weights = None if self.weights is None else self.weights[kept]
        return Sets(np.r_[0, np.cumsum(kept)][self.indptr].astype(np.int64), self.indices[kept], None, weights)

    def within(self, first: int, end: int) -> "Sets":
        """Keep the members from `first` up to `end`, numbered from `first`."""
        if self.weights is not None:
            return self.where((self.indices >= first) & (self.indices < end)).moved(-first)
        return Sets(*members_within(self.indptr, self.indices, first, end))

    def columns(self) -> Ints:
        """The features in use, ascending."""
        first, used = self._used()
        return first + np.flatnonzero(used)

    def compact(self) -> tuple[Ints, "Sets"]:
        """Return `columns`, and the sets renumbered to index those."""
        first, used = self._used()
        shifted = self.indices - first if first else self.indices
        renumbered = shifted if used.all() else (np.cumsum(used) - 1)[shifted]
        return first + np.flatnonzero(used), Sets(self.indptr, renumbered, None, self.weights)

    def _used(self) -> tuple[int, Mask]:
        first, end = (int(self.indices.min()), int(self.indices.max()) + 1) if len(self.indices) else (0, 0)
        used = np.zeros(end - first, dtype=bool)
        used[self.indices - first if first else self.indices] = True
        return first, used

    def sums(self, values: Floats) -> Floats:
        """Sum rows of a vector or matrix over each set."""
        if values.ndim == 1:
            return self.sums(np.ascontiguousarray(values, dtype=float)[:, None])[:, 0]
        sums = np.zeros((1, len(self), values.shape[1]))
        self.add_sums(values, np.ones(1), sums)
        return sums[0]

    def weighted_sums(self, values: Floats, power: int = 1) -> Floats:
        """The same, with each member multiplied by a power of its weight."""
        if self.weights is None:
            return self.sums(values)
        sums = np.zeros((len(self), *values.shape[1:]))
        rows = np.ascontiguousarray(values).reshape(len(values), math.prod(values.shape[1:]))
        add_weighted_sums(rows, self.indptr, self.indices, self.weights**power, sums.reshape(len(self), rows.shape[1]))
        return sums

    def means(self, values: Floats) -> Floats:
        """Average a vector over each set, by any weights. A negative member counts the other way round."""
        totals: Ints | Floats = self.sizes
        if self.weights is not None:
            totals = replace(self, weights=np.abs(self.weights)).weighted_sums(np.ones(len(values)))
        return self.weighted_sums(values) / np.where(totals > 0, totals, 1)

    def add_sums(self, values: Floats, weights: Floats, out: Floats) -> None:
        """Add weights[k] times `sums(values)` to out[k]."""
        if self.nesting is None or values.shape[1] < _SLAB:
            add_set_sums(np.ascontiguousarray(values), self.indptr, self.indices, weights, out)
            return
        order, parts, rest, surplus = self.nesting
        for first in range(0, values.shape[1], _SLAB):
            slab = np.ascontiguousarray(values[:, first : first + _SLAB])
            sums = np.zeros((1, len(self), slab.shape[1]))
            rest.add_sums(slab, np.ones(1), sums)
            surplus.add_sums(slab, -np.ones(1), sums)
            add_from_parts(sums[0], order, parts.indptr, parts.indices, weights, out, first)

    def nested(self) -> "Sets":
        """The same sets, with a `Nesting` if that pays. Finding it costs about as much as summing two blocks."""
        if len(self.indices) < _LEAST_NESTED or not self.sizes.all():
            return self
        order, usage = np.argsort(self.sizes, kind="stable"), np.bincount(self.indices)
        rarity = usage * len(usage) + np.arange(len(usage))
        keys = np.minimum.reduceat(rarity[self.indices], self.indptr[:-1])[order] % len(usage)
        keyed = Sets.of_sizes(np.bincount(keys, minlength=len(usage)), np.argsort(keys))
        *parts, counts = find_parts(self.indptr, self.indices, order, keyed.indices, keyed.indptr)
        if np.abs(counts - 1).sum() > 0.7 * len(counts):
            return self
        again = np.maximum(counts - 1, 0)
        surplus = Sets(np.r_[0, np.cumsum(again)][self.indptr], np.repeat(self.indices, again))
        return replace(self, nesting=Nesting(order, Sets(*parts), self.where(counts == 0), surplus))

    def maxima(self, values: Floats) -> Floats:
        """Take the largest magnitude of a vector's or matrix's rows over each set."""
        if values.ndim == 1:
            return self.maxima(np.ascontiguousarray(values, dtype=float)[:, None])[:, 0]
        return set_maxima(np.ascontiguousarray(values), self.indptr, self.indices)


class Nesting(NamedTuple):
    """Each set as some smaller ones, plus the rest of its members, less what those share."""

    order: Ints  #: a set comes after its parts
    parts: Sets  #: of sets
    rest: Sets
    surplus: Sets
