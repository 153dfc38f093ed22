"""A cohort's profiles as segments, and their division into broad and focal changes.

Places count the features along the genome, and values are log2 ratios.
"""

from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hdxr.inference.recurrence.layout import BROAD_SHARE, Layout
from hdxr.kernels.arrays import Floats, Ints, Mask

#: A focal change counts for at most this much, so that a few high amplicons do not outweigh many carriers.
CAP = 1.5

#: Heights are whole numbers of this unit, so that sums and ties are exact.
UNIT = 2.0**-10

#: An arm of a sample has no broad change, a gain, a loss, or no values.
N_STATES = 4

#: A large cohort is divided a few samples at a time, since that makes many arrays as long as the stretches.
_STRETCHES_AT_ONCE = 2**20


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
    """The focal gains, or the losses, in order of sample and place. Neighbours on one arm form one event."""

    samples: Ints
    first: Ints
    last: Ints
    heights: Ints
    events: Ints
    ends: Mask  #: pieces x (first, last): whether the sample has no value beyond it on its arm

    @classmethod
    def joined(cls, parts: "list[Pieces]", firsts: range) -> "Pieces":
        """Each part's samples count from its entry of `firsts`, and its events from 0."""
        events = accumulate((int(part.events.max(initial=-1)) + 1 for part in parts), initial=0)
        moved = (
            part._replace(samples=part.samples + first, events=part.events + event)
            for part, first, event in zip(parts, firsts, events, strict=False)
        )
        return cls(*map(np.concatenate, zip(*moved, strict=True)))

    def take(self, rows: Ints | Mask) -> "Pieces":
        return Pieces._make(column[rows] for column in self)

    def between(self, first: int, last: int) -> "Pieces":
        return self.take((self.first >= first) & (self.first < last))

    def holding(self, place: int) -> Mask:
        return (self.first <= place) & (self.last > place)

    def sums(self, first: int, last: int) -> Ints:
        """The summed heights at each place from `first` up to `last`, which hold all the pieces."""
        return _covering(self.first - first, self.last - first, self.heights, last - first)


class Cohort(NamedTuple):
    focal: tuple[Pieces, Pieces]  #: gains and losses
    arm_levels: Floats  #: arms x samples medians
    layout: Layout
    states: Ints  #: samples x the layout's arms

    @classmethod
    def of(cls, segments: Segments, n_samples: int, arms: Ints, layout: Layout, threshold: float) -> "Cohort":
        """`arms` are the places where each named arm begins, and where the last ends."""
        known = _Stretches.of(segments, layout.length)
        layout = layout.without_gaps(_covering(known.first, known.last, None, layout.length))
        step = max(1, n_samples * _STRETCHES_AT_ONCE // max(1, len(known.samples)))
        firsts = range(0, n_samples, step)
        parts = [
            cls._of_some(known.of_samples(first, first + step), min(step, n_samples - first), arms, layout, threshold)
            for first in firsts
        ]
        gains, losses = (Pieces.joined([part.focal[kind] for part in parts], firsts) for kind in (0, 1))
        medians, states = np.hstack([part.arm_levels for part in parts]), np.vstack([part.states for part in parts])
        return cls((gains, losses), medians, layout, states)

    @classmethod
    def _of_some(cls, known: "_Stretches", n_samples: int, arms: Ints, layout: Layout, threshold: float) -> "Cohort":
        cells = (np.searchsorted(arms, known.first, side="right") - 1) * n_samples + known.samples
        medians = _quantiles(cells, known.values, known.last - known.first, (len(arms) - 1) * n_samples, 0.5)
        profiles = _Profiles(known.within(layout), layout, n_samples)
        gained, lost = (profiles.levels(sign) for sign in (1, -1))
        states = np.select([gained > threshold, lost > threshold, np.isnan(gained)], [1, 2, 3]).astype(np.int8)
        focal = profiles.focal(1, gained, threshold), profiles.focal(-1, lost, threshold)
        return cls(focal, medians.reshape(-1, n_samples), layout, states.reshape(-1, n_samples).T)


class _Stretches(NamedTuple):
    """The segments that have a value, in order of sample and place."""

    samples: Ints
    first: Ints
    last: Ints
    values: Floats

    @classmethod
    def of(cls, segments: Segments, length: int) -> "_Stretches":
        order = np.argsort(segments.samples, kind="stable")
        samples, first, values = segments.samples[order], segments.places[order], segments.values[order]
        last = np.where(np.r_[samples[1:] == samples[:-1], False], np.r_[first[1:], 0], length).astype(np.int32)
        known = np.isfinite(values)
        return cls(samples[known], first[known], last[known], values[known])

    def of_samples(self, first: int, stop: int) -> "_Stretches":
        """Those of some samples, which then count from 0."""
        rows = slice(*np.searchsorted(self.samples, [first, stop]))
        return _Stretches(self.samples[rows] - first, self.first[rows], self.last[rows], self.values[rows])

    def within(self, layout: Layout) -> "_Stretches":
        arms = layout.arms_at(self.last - 1)
        first, last = np.maximum(self.first, layout.first[arms]), np.minimum(self.last, layout.last[arms])
        kept = first < last
        return _Stretches(
            self.samples[kept], first[kept].astype(np.int32), last[kept].astype(np.int32), self.values[kept]
        )


class _Profiles:
    """Tells each sample's focal changes from the broad ones under them. A cell is one arm of one sample."""

    def __init__(self, stretches: _Stretches, layout: Layout, n_samples: int) -> None:
        self.stretches, self.layout, self.n_samples = stretches, layout, n_samples
        self.arms = layout.arms_at(stretches.first).astype(np.int32)
        self.cells = self.arms * n_samples + stretches.samples
        self.sizes = stretches.last - stretches.first

    def levels(self, sign: int) -> Floats:
        """The gain, or for a sign of -1 the loss, that nearly all of each cell reaches."""
        spared = np.repeat((self.layout.spared + 0.5) / self.layout.sizes, self.n_samples)
        return np.maximum(_quantiles(self.cells, sign * self.stretches.values, self.sizes, len(spared), spared), 0)

    def focal(self, sign: int, levels: Floats, threshold: float) -> Pieces:
        """The gains, or for a sign of -1 the losses. What a broad loss spares is no gain."""
        changes = np.maximum(sign * self.stretches.values, 0)
        heights = changes - self._broad(changes, np.nan_to_num(levels).astype(np.float32), threshold)
        counts, new_cell = heights > threshold, np.diff(self.cells, prepend=-1, append=-1) != 0
        events = np.cumsum(counts & (new_cell[:-1] | ~np.roll(counts, 1)), dtype=np.int32)[counts] - 1
        return Pieces(
            self.stretches.samples[counts],
            self.stretches.first[counts],
            self.stretches.last[counts],
            np.rint(np.minimum(heights[counts], CAP) / UNIT).astype(np.int32),
            events,
            np.c_[new_cell[:-1], new_cell[1:]][counts],
        )

    def _broad(self, changes: Floats, levels: Floats, threshold: float) -> Floats:
        """The level of the broad change at each stretch. One that passes the centromere is broad beyond it too."""
        layout, n_cells = self.layout, len(levels)
        is_p = layout.centromeres[:, 1]
        toward_other = (is_p.astype(np.int32) - np.roll(is_p, 1))[self.arms]
        own, other = levels[self.cells], levels[self.cells + toward_other * self.n_samples] * (toward_other != 0)

        unbroken = self._unbroken(changes, toward_other)
        both_arms = np.minimum(self.cells, self.cells + toward_other * self.n_samples)
        shares = self.sizes / layout.sizes[self.arms]
        totals = np.maximum(np.bincount(both_arms, shares, n_cells), BROAD_SHARE)
        across = _quantiles(both_arms, unbroken, shares, n_cells, 1 - BROAD_SHARE / totals)
        broad = np.maximum(own, np.minimum(unbroken, np.maximum(other, across[both_arms])))

        # Where changes of both arms pass each other at the centromere, they add up.
        reach = np.where(
            toward_other > 0,
            layout.last[self.arms] - self.stretches.first,
            self.stretches.last - layout.first[self.arms],
        )
        overlap = (reach <= layout.near) & (np.minimum(own, other) > threshold) & (changes <= own + other + threshold)
        return np.where(overlap, changes, broad)

    def _unbroken(self, changes: Floats, toward_other: Ints) -> Floats:
        """The least change between each stretch and the centromere; zero on a chromosome of one arm."""
        series = pd.Series(changes)
        onward = series.groupby(self.cells, sort=False).cummin().to_numpy()
        backward = series[::-1].groupby(self.cells[::-1], sort=False).cummin().to_numpy()[::-1]
        return np.where(toward_other > 0, backward, onward) * (toward_other != 0)


def _covering(first: Ints, last: Ints, weights: Ints | None, length: int) -> Ints:
    """At each place, the summed weights of the stretches that hold it."""
    rises, falls = (np.bincount(ends, weights, length + 1) for ends in (first, last))
    return np.cumsum(rises - falls)[:-1].astype(np.int64)


def _quantiles(cells: Ints, values: Floats, weights: Any, n_cells: int, share: float | Floats) -> Floats:
    """Each cell's weighted quantile; NaN for a cell without values."""
    order, totals = np.lexsort((values, cells)), np.bincount(cells, weights, n_cells)
    wanted = np.cumsum(totals) - totals * (1 - share)
    found = np.searchsorted(np.cumsum(weights[order], dtype=float), wanted)
    ends = np.cumsum(np.bincount(cells, minlength=n_cells))
    return np.where(totals > 0, np.r_[values[order], np.nan][np.clip(found, np.r_[0, ends[:-1]], ends - 1)], np.nan)
