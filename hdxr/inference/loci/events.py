"""From the significant windows of a chromosome to its distinct events.

The best window seeds an event, whose ends are set where the difference falls to half its height. The events so far are
then subtracted from the profile, and a window can seed another only if it is significant both with and without them.
"""

from collections.abc import Iterable
from itertools import combinations
from typing import NamedTuple

import numpy as np

from hdxr.inference.loci.scan import Scan
from hdxr.inference.loci.windows import Strip, Windows, running_sums
from hdxr.kernels.arrays import Floats, Ints, Mask
from hdxr.kernels.runtime.interruption import stop_if_abandoned

#: The peak joins the windows within this of the best score: one LOD, the usual support interval of a locus.
_SUPPORT = 2 * np.log(10)

#: A window that stands out from its flanks must differ from zero too, at the 5% level.
_NOMINAL = 3.84

#: Extents that share more than this, as a Jaccard index, are one event.
_SAME = 0.5

#: Events that touch and go the same way are one if their widths differ by at most this factor, or if both are focal.
_ALIKE_WIDTHS = 4

#: A focal event takes at most this share of its chromosome's features.
FOCAL_SHARE = 0.1


class Event(NamedTuple):
    """Places count the chromosome's features, and leave out the last."""

    first: int
    last: int
    peak_first: int
    peak_last: int
    summit: int  #: where in the peak the difference is largest
    score: float

    def moved(self, by: int) -> "Event":
        first, last, peak_first, peak_last, summit = (place + by for place in self[:5])
        return Event(first, last, peak_first, peak_last, summit, self.score)


class Evidence(NamedTuple):
    """What one pass over a chromosome keeps."""

    profile: Floats  #: features x directions: each feature along the effect
    known: Mask
    windows: Windows  #: those near or above the threshold, in features

    @classmethod
    def of(cls, scan: Scan, strips: Iterable[Strip], known: Mask, threshold: float) -> "Evidence":
        """`known` is complete once the strips have been walked."""
        profile, kept = np.zeros((len(known), scan.effect.shape[1])), []
        for strip in strips:
            effects, windows = strip.rows @ scan.effect, strip.windows
            if strip.step == 1:
                profile[strip.origin : strip.origin + len(effects)] = effects
            scores = scan.scores(windows, windows.values(effects))
            supporting = windows.take((scores > threshold - _SUPPORT) & _differs(scan, strip, effects, scores))
            kept.append(supporting._replace(ends=np.minimum(strip.origin + strip.step * supporting.ends, len(known))))
        return cls(profile, known, Windows(*map(np.concatenate, zip(*kept, strict=True))))


def _differs(scan: Scan, strip: Strip, effects: Floats, scores: Floats) -> Mask:
    """Pass the plain windows, and those with flanks whose inside is not at zero, as a gap in a broad change is."""
    ends, flanked = strip.windows.ends, strip.windows.shapes % 2 == 1
    keys = ends[:, 1] * (len(effects) + 1) + ends[:, 2]
    return ~flanked | np.isin(keys, keys[~flanked & (scores > _NOMINAL)])


def find_events(scan: Scan, evidence: Evidence, threshold: float) -> list[Event]:
    """List the events, in the order in which they were found."""
    profile, known, windows = evidence
    observed = windows.values(profile)
    kept = (windows.shapes % 2 == 0) | _stands_out(evidence, observed)
    windows, observed = windows.take(kept), observed[kept]
    first, last, flanked = windows.ends[:, 1], windows.ends[:, 2], windows.shapes % 2
    at_most, untried = scan.scores(windows, observed), np.ones(len(first), dtype=bool)
    values, scores = observed, at_most
    events: list[Event] = []
    directions: list[Floats] = []
    heights: Floats = np.empty((0, profile.shape[1]))
    while (untried & (scores > threshold)).any():
        stop_if_abandoned()
        seed = int(np.where(untried, scores, 0).argmax())
        direction, width = values[seed] / np.linalg.norm(values[seed]), last[seed] - first[seed]
        alike = (flanked == flanked[seed]) & (values @ direction > 0)
        touching = (first < last[seed]) & (last > first[seed])
        untried &= ~(alike & touching & (2 * (last - first) >= width) & (last - first <= 2 * width))
        earlier = list(zip(events, heights @ direction, strict=True))
        extent = _extent(along := profile @ direction, known, windows.ends[seed], earlier)
        if extent is None or any(height > 0 and _jaccard(extent, event[:2]) > _SAME for event, height in earlier):
            continue
        peak = _joined(windows.ends[alike & (scores >= scores[seed] - _SUPPORT), 1:3], first[seed], last[seed])
        peak_first, peak_last = np.clip(peak, *extent).tolist()
        tops = peak_first + np.flatnonzero(along[peak_first:peak_last] >= along[peak_first:peak_last].max() - 1e-12)
        events.append(Event(*extent, peak_first, peak_last, int(tops[len(tops) // 2]), float(scores[seed])))
        directions.append(direction)
        heights, fitted = _fit(events, profile, known)
        values = windows.values(profile - fitted)
        scores = np.minimum(at_most, scan.scores(windows, values)) * (np.einsum("ij,ij->i", values, observed) > 0)
    return _merged(events, directions, FOCAL_SHARE * len(known))


def _merged(events: list[Event], directions: list[Floats], focal: float) -> list[Event]:
    """Join the shoulders and the pieces of one change. The best of them gives the peak."""
    for one, other in combinations(range(len(events)), 2):
        first, last = zip(events[one][:2], events[other][:2], strict=True)
        narrow, wide = sorted(np.subtract(last, first))
        touch = max(first) <= min(last) + 1 and directions[one] @ directions[other] > 0.5
        if touch and (wide <= _ALIKE_WIDTHS * narrow or wide <= focal):
            joined = max(events[one], events[other], key=lambda event: event.score)._replace(
                first=min(first), last=max(last)
            )
            kept = [place for place in range(len(events)) if place != other]
            return _merged([joined if i == one else events[i] for i in kept], [directions[i] for i in kept], focal)
    return events


def _stands_out(evidence: Evidence, values: Floats) -> Mask:
    """Tell a peak from the edge of a broad change, and from an unchanged stretch beside one.

    Its own height, and the step on each side, are at least half of the mean step.
    """
    sums = running_sums(np.c_[evidence.profile, evidence.known])[evidence.windows.ends.T]
    parts = np.diff(sums, axis=0)  # left flank, inside, right flank
    counts = parts[..., -1]
    left, inside, right = np.einsum("pwk,wk->pw", parts[..., :-1], values) / np.maximum(counts, 1)
    steps = np.where(counts[::2] > 0, inside - [left, right], np.inf)
    mean_step = inside - (left * counts[0] + right * counts[2]) / np.maximum(counts[0] + counts[2], 1)
    return (inside >= mean_step / 2) & (steps.min(axis=0) >= mean_step / 2)


def _extent(along: Floats, known: Mask, seed: Ints, earlier: list[tuple[Event, float]]) -> tuple[int, int] | None:
    """The stretch about the seed that is nearer to its own height than to what it stands on, found by iteration."""
    lo, first, last, hi = seed.tolist()
    flank, floor, free, others = max(first - lo, hi - last), 0.0, known.copy(), []
    for event, height in earlier:
        shared = min(last, event.last) - max(first, event.first)
        if 2 * shared > last - first and event.last - event.first > last - first:
            floor += height
        else:
            free[event.first : event.last] = False
            others.append(slice(event.first, event.last))
    extent = None
    for _ in range(10):
        beside = np.r_[max(0, first - flank) : first, last : min(last + flank, len(along))]
        base = max(0, floor, along[beside[known[beside]]].mean() if known[beside].any() else 0)
        inside = along[first:last][free[first:last]]
        if not len(inside) or inside.mean() <= base:
            break
        gains = np.where(known, along - (inside.mean() + base) / 2, 0)
        for other in others:  # another event does not draw this one to it, but a low one bars the way
            gains[other] = min(0, gains[other].mean())
        first, last = _best_stretch(gains, seed[1], seed[2])
        if (first, last) == extent:
            break
        extent = first, last
    return extent


def _best_stretch(gains: Floats, first: int, last: int) -> tuple[int, int]:
    """The shortest stretch of the largest sum that shares a feature with first:last."""
    sums = np.r_[0, np.cumsum(gains)]
    lowest, highest = np.minimum.accumulate(sums[:-1]), np.maximum.accumulate(sums[:0:-1])[::-1]
    totals = np.where(gains[first:last] > 0, (highest - lowest)[first:last], -np.inf)
    anchor = first + int(totals.argmax())
    return anchor - int(sums[anchor::-1].argmin()), anchor + 1 + int(sums[anchor + 1 :].argmax())


def _fit(events: list[Event], profile: Floats, known: Mask) -> tuple[Floats, Floats]:
    """Each event's height by least squares, and the profile that they add up to."""
    first, last = np.array([event[:2] for event in events]).T
    sums, counts = running_sums(profile), np.r_[0, np.cumsum(known)]
    shared = np.maximum(counts[np.minimum.outer(last, last)] - counts[np.maximum.outer(first, first)], 0)
    heights = np.linalg.lstsq(shared, sums[last] - sums[first])[0]
    steps = np.zeros_like(sums)
    np.add.at(steps, np.r_[first, last], np.r_[heights, -heights])
    return heights, np.cumsum(steps[:-1], axis=0) * known[:, None]


def _joined(stretches: Ints, first: int, last: int) -> tuple[int, int]:
    """Grow first:last by the stretches that overlap it, and those that overlap them."""
    while True:
        overlapping = stretches[(stretches[:, 0] < last) & (stretches[:, 1] > first)]
        if (grown := (overlapping[:, 0].min(), overlapping[:, 1].max())) == (first, last):
            return grown
        first, last = grown


def _jaccard(one: tuple[int, int], other: tuple[int, ...]) -> float:
    shared = max(0, min(one[1], other[1]) - max(one[0], other[0]))
    return shared / (one[1] - one[0] + other[1] - other[0] - shared)
