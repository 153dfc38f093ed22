"""What a cohort's focal events add up to by chance.

Each event keeps its length and heights, and takes a random place in its own tumour, with three limits:

- The arm is long enough for it to be focal there.
- The arm has the same broad change as its own, since a loss is deeper on a lost arm and may not show on a gained one.
- An event that ends at a telomere moves to a telomere, and likewise at a centromere. Such events are common and long,
  so they pile up at the ends of every arm.

A place's score is the sum of the events there, less the sum that is expected there.
"""

from functools import reduce
from typing import NamedTuple

import numpy as np

from hdxr.inference.recurrence.layout import Layout
from hdxr.inference.recurrence.segments import N_STATES, UNIT, Cohort, Pieces
from hdxr.inference.steps.tables import Table
from hdxr.kernels.arrays import Floats, Ints
from hdxr.kernels.placements import placed_maxima
from hdxr.kernels.runtime.interruption import stop_if_abandoned
from hdxr.kernels.scores.resamples import BLOCK

#: The kinds of event and of site: within an arm, or at one of its ends.
_INSIDE, _TELOMERE, _CENTROMERE = range(3)

#: An event is at the end of an arm if it comes within so many bases, or if its sample has no value beyond it.
_AT_END = 1_000_000

#: Scores are counted in a histogram of 2^this many cells, up to the largest observed one.
_CELL_BITS = 16

#: The scatter of a sum grows as the root of its expectation plus about two high events.
_STEADYING = 2 / UNIT

#: A peak is a driver, and no part of the background, if it is above the largest score of so many draws.
_TRIAL_DRAWS = 100


class Events(NamedTuple):
    """A cohort's focal events, and the sites that each may take. The first four are as `placed_maxima` takes them."""

    steps: Ints
    choices: Ints
    listed: Ints
    sites: Ints
    classes: Ints  #: of their lengths

    @classmethod
    def of(cls, pieces: Pieces, layout: Layout, states: Ints) -> "Events":
        """`states` has a code for the broad change of each sample on each arm."""
        begins = np.diff(pieces.events, prepend=-1, append=-1) != 0
        opening, closing = np.flatnonzero(begins[:-1]), np.flatnonzero(begins[1:])
        first, last, samples = pieces.first[opening], pieces.last[closing], pieces.samples[opening]
        arms, margin = layout.arms_at(first), min(layout.places(_AT_END), layout.spared.min())
        distances = np.c_[first - layout.first[arms], layout.last[arms] - last]
        distances[np.c_[pieces.ends[opening, 0], pieces.ends[closing, 1]] & (distances > margin)] = 0
        side, is_inside = distances.argmin(axis=1), distances.min(axis=1) > margin
        kinds = np.where(is_inside, _INSIDE, _TELOMERE + layout.centromeres[arms, side])
        reaches = last - first + np.where(is_inside, 0, distances.min(axis=1))
        directions = np.where(is_inside, 1, 1 - 2 * side)
        origins = np.where(directions > 0, last - reaches, first + reaches)
        steps = _steps(pieces, np.cumsum(begins[:-1]) - 1, origins, directions)

        # Each sample lists the sites by state, by kind, and from the longest arm down. An event takes a run of them.
        sites, site_arms, site_kinds = _sites(layout)
        groups = 3 * (N_STATES * np.arange(len(states))[:, None] + states[:, site_arms]) + site_kinds
        keys = np.sort(groups * len(sites) + np.arange(len(sites)), axis=None)
        own = (3 * (N_STATES * samples + states[samples, arms]) + kinds) * np.int64(len(sites))
        longest = layout.sizes - layout.spared
        n_long_enough = np.searchsorted(-longest[site_arms], -np.minimum(last - first, longest[arms]), side="right")
        low, high = np.searchsorted(keys, [own, own + n_long_enough])
        listed = (keys % len(sites)).astype(np.uint32)
        shifts = np.where(is_inside, sites[listed[low], 2] - reaches + 1, 1)
        choices = np.c_[low, high - low, reaches, shifts].astype(np.int32)
        return cls(steps, choices, listed, sites, length_classes(last - first))

    def expected(self, layout: Layout) -> Floats:
        """Length classes x places: the mean sum of the events. A run of shifts turns a step into a slope."""
        (events, offsets, rises), stride = self.steps.T, layout.length + 2
        slopes = np.zeros((length_classes(layout.sizes.max()) + 1) * stride)
        shares = rises / reduce(np.add, map(self._shifts_at, range(len(self.sites))))[events]
        for site, (place, direction, _) in enumerate(self.sites.tolist()):
            rows = np.flatnonzero(((shifts := self._shifts_at(site)) > 0)[events])
            at = self.classes[events[rows]] * stride + place + direction * offsets[rows]
            np.add.at(slopes, at, direction * shares[rows])
            np.add.at(slopes, at + shifts[events[rows]], -direction * shares[rows])
        return np.maximum(slopes.reshape(-1, stride).cumsum(axis=1).cumsum(axis=1)[:, :-2], 0)

    def _shifts_at(self, site: int) -> Ints:
        """In how many ways each event fits this site."""
        (low, count, reaches, shifts), seen = self.choices.T, np.r_[0, np.cumsum(self.listed == site)]
        return (seen[low + count] - seen[low]) * np.clip(self.sites[site, 2] - reaches + 1, 0, shifts)


def _steps(pieces: Pieces, events: Ints, origins: Ints, directions: Ints) -> Ints:
    """The event, the offset from its origin and the rise of each step."""
    events = np.tile(events, 2)
    offsets = directions[events] * (np.r_[pieces.first, pieces.last] - origins[events])
    keys, inverse = np.unique(events << 32 | offsets, return_inverse=True)
    rises = np.bincount(inverse, directions[events] * np.r_[pieces.heights, -pieces.heights], len(keys))
    return np.stack([keys >> 32, keys & 2**32 - 1, rises], axis=1, dtype=np.int32, casting="unsafe")[rises != 0]


def _sites(layout: Layout) -> tuple[Ints, Ints, Ints]:
    """The inside and the two ends of each arm, from the longest arm down; with their arms and kinds."""
    order = np.argsort(-layout.sizes, kind="stable")
    places, arms = np.c_[layout.first, layout.first, layout.last][order].ravel(), np.repeat(order, 3)
    kinds = np.c_[np.full(len(order), _INSIDE), _TELOMERE + layout.centromeres[order]].ravel()
    return np.c_[places, np.tile([1, 1, -1], len(order)), layout.sizes[arms]].astype(np.int32), arms, kinds


class Background(NamedTuple):
    """For gains or for losses."""

    events: Events
    layout: Layout
    mean: Floats  #: of the draws' sums at each place
    expected: Floats  #: length classes x places: that mean, raised on the arms that often have the broad change
    scale: Floats
    cell: int

    @classmethod
    def of(cls, events: Events, layout: Layout, sums: Ints, broad: Floats) -> "Background":
        """`sums` are the observed ones, and `broad` is the share of samples with that broad change on each arm.

        A broad change that another event interrupts leaves long focal pieces. Gains and losses being about as common,
        an arm has more of these by the share of samples with the broad change.
        """
        mean = (expected := events.expected(layout)).sum(axis=0)
        expected *= 1 + np.maximum(broad - broad.mean(), 0)[layout.arms_at(np.arange(layout.length))]
        scale = _scale(expected.sum(axis=0), mean)
        cell = max(0, int((sums * scale).max()).bit_length() - _CELL_BITS)
        return cls(events, layout, mean, expected, scale, cell)

    def scores(self, sums: Ints, expected: Floats, places: slice = slice(None)) -> Ints:
        return np.maximum((sums - expected) * self.scale[places], 0).astype(np.int64)

    def draw(self, resamples: int, seed: list[int], blocks: range) -> Table:
        """The largest score of each draw of some blocks, and the histogram of the largest score of each arm."""
        arms = np.r_[0, self.layout.last[:-1], self.layout.length]
        given = *self.events[:4], self.mean, _scale(self.mean, self.mean), arms
        counts, maxima = np.zeros(2**_CELL_BITS, dtype=np.int64), []
        for block in blocks:
            states = np.random.SeedSequence([*seed, block]).generate_state(BLOCK, np.uint64)[
                : resamples - block * BLOCK
            ]
            for some in np.array_split(states, 8):
                stop_if_abandoned()
                of_arms = placed_maxima(*given, some)
                np.add.at(counts, np.minimum(of_arms >> self.cell, len(counts) - 1), 1)
                maxima.append(of_arms.max(axis=1))
        return {"maxima": np.concatenate(maxima), "counts": counts}


def fit_background(cohort: Cohort, kind: int, seed: list[int]) -> Background:
    """Leave out the events of plain drivers, which would raise the background of all other places.

    Of the events of each length at a driver, as many stay as are expected there.
    """
    pieces, layout, states = cohort.focal[kind], cohort.layout, cohort.states
    sums, broad = pieces.sums(0, layout.length), np.mean(states == 1 + kind, axis=0)
    first_fit, rng = (
        Background.of(Events.of(pieces, layout, states), layout, sums, broad),
        np.random.default_rng([*seed, 2]),
    )
    least, total = first_fit.draw(_TRIAL_DRAWS, [*seed, 1], range(1))["maxima"].max(), first_fit.expected.sum(axis=0)
    classes, chances = first_fit.events.classes, np.ones(len(first_fit.events.classes))
    for first, last in zip(layout.first.tolist(), layout.last.tolist(), strict=True):
        left, arm = pieces.between(first, last), slice(first, last)
        while (scores := first_fit.scores(left.sums(first, last), total[arm], arm)).max() > least:
            there = left.take(left.holding(summit := first + int(scores.argmax())))
            observed = np.bincount(classes[there.events], there.heights, len(first_fit.expected))
            chances[there.events] = (first_fit.expected[:, summit] / np.maximum(observed, 1))[classes[there.events]]
            left = left.take(~np.isin(left.events, there.events))
    kept = rng.random(len(chances)) < chances
    if kept.all():
        return first_fit
    return Background.of(Events.of(pieces.take(kept[pieces.events]), layout, states), layout, sums, broad)


def _scale(expected: Floats, mean: Floats) -> Floats:
    """Gives the scores at all places about the scatter of an average place."""
    return np.sqrt((mean.mean() + _STEADYING) / (expected + _STEADYING))


def length_classes(lengths: Ints) -> Ints:
    """Lengths from 1, 4, 16, ... places."""
    return (np.log2(lengths) // 2).astype(np.int64)
