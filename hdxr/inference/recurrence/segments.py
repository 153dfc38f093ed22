"""A cohort's profiles as segments, and their division into arm levels and focal changes.

Places count the features along the genome, and values are log2 ratios.
"""

from typing import NamedTuple

import numpy as np

from hdxr.kernels.arrays import Floats, Ints

#: An arm's level is what nine tenths of it reach.
_LOW, _HIGH = 0.1, 0.9

#: A focal change counts for at most this much, so that a few high amplicons do not outweigh many carriers.
CAP = 1.5

#: Heights are whole numbers of this unit, so that sums and ties are exact.
UNIT = 2.0**-10


class Segments(NamedTuple):
    """Each sample's value from a place up to its next one. NaN is missing."""

    samples: Ints
    places: Ints
    values: Floats

    @classmethod
    def of(cls, values: Floats, first: int, starts: Ints) -> "Segments":
        """From features x samples values that begin at place `first`. A segment also begins at each of `starts`."""
        comparable, begins = np.where(np.isnan(values), np.inf, values), np.ones(values.shape, dtype=bool)
        np.not_equal(comparable[1:], comparable[:-1], out=begins[1:])
        begins[starts[(starts >= first) & (starts < first + len(values))] - first] = True
        places, samples = np.nonzero(begins)
        return cls(samples.astype(np.int32), (first + places).astype(np.int32), values[begins].astype(np.float32))

    @classmethod
    def joined(cls, parts: "list[Segments]") -> "Segments":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


class Pieces(NamedTuple):
    """The focal gains, or the losses, in order of sample and place. Neighbours that touch form one event."""

    samples: Ints
    first: Ints
    last: Ints
    heights: Ints
    events: Ints

    def take(self, rows: Ints) -> "Pieces":
        return Pieces(*(column[rows] for column in self))

    def scores(self, first: int, last: int) -> Ints:
        """The summed heights at each place from `first` up to `last`, which hold all the pieces."""
        rises, falls = (np.bincount(ends - first, self.heights, last - first + 1) for ends in (self.first, self.last))
        return np.cumsum(rises - falls)[:-1].astype(np.int64)


class Cohort(NamedTuple):
    gains: Pieces
    losses: Pieces
    arm_levels: Floats  #: arms x samples medians

    @classmethod
    def of(cls, segments: Segments, n_samples: int, arms: Ints, chromosomes: Ints, threshold: float) -> "Cohort":
        """`arms` and `chromosomes` are the places where each begins, and where the last ends."""
        order = np.argsort(segments.samples, kind="stable")
        samples, first, values = segments.samples[order], segments.places[order], segments.values[order]
        last = np.where(np.r_[samples[1:] == samples[:-1], False], np.r_[first[1:], 0], arms[-1]).astype(np.int32)
        known = np.isfinite(values)
        samples, first, last, values = samples[known], first[known], last[known], values[known]
        cells = (np.searchsorted(arms, first, side="right") - 1) * n_samples + samples
        low, middle, high = _quantiles(cells, values, last - first, (len(arms) - 1) * n_samples, (_LOW, 0.5, _HIGH))
        focal = values - np.clip(0, low[cells], high[cells])
        focal[focal * values <= 0] = 0  # what a broad loss spares is no gain

        def pieces(heights: Floats) -> Pieces:
            counts = heights > threshold
            carriers, begin, end, heights = samples[counts], first[counts], last[counts], heights[counts]
            touches = (carriers[1:] == carriers[:-1]) & (begin[1:] == end[:-1]) & ~np.isin(begin[1:], chromosomes)
            events = np.cumsum(np.r_[False, ~touches])[: len(carriers)].astype(np.int32)
            return Pieces(carriers, begin, end, np.rint(np.minimum(heights, CAP) / UNIT).astype(np.int32), events)

        return cls(pieces(focal), pieces(-focal), middle.reshape(-1, n_samples))


def _quantiles(cells: Ints, values: Floats, weights: Ints, n_cells: int, shares: tuple[float, ...]) -> Floats:
    """Shares x cells weighted quantiles; NaN for a cell without values."""
    order, totals = np.lexsort((values, cells)), np.bincount(cells, weights, n_cells)
    wanted = np.cumsum(totals) - totals * (1 - np.array(shares)[:, None])
    found = np.r_[values[order], np.nan][np.searchsorted(np.cumsum(weights[order], dtype=np.int64), wanted)]
    return np.where(totals > 0, found, np.nan)
