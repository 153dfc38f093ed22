"""The peaks of a cohort's focal gains or losses, against genomes that are shifted cyclically (Walter et al. 2011).

A place's score is the sum of the samples' changes there. The largest score of each draw gives a p-value for the whole
genome, and all its scores give q-values, as in GISTIC (Mermel et al. 2011). The best peak's events are then taken away
and the next is looked for. Later peaks are judged against the same null, which is on the safe side.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hdxr.inference.recurrence.segments import Pieces
from hdxr.inference.steps.tables import Table
from hdxr.kernels.arrays import Floats, Ints
from hdxr.kernels.runtime.interruption import stop_if_abandoned
from hdxr.kernels.scores.resamples import BLOCK
from hdxr.kernels.shifts import shifted_maxima

#: Scores are counted in a histogram of 2^this many cells, up to the largest observed one.
_CELL_BITS = 16

_BOOTSTRAPS = 1_000


def _cell(scores: Ints) -> int:
    return max(0, int(scores.max()).bit_length() - _CELL_BITS)


def shifted(pieces: Pieces, n_samples: int, length: int, resamples: int, seed: int, blocks: range) -> Table:
    """The largest score of each draw of some blocks, and the histogram of all their scores."""
    keys = np.r_[pieces.first, pieces.last] + np.tile(pieces.samples.astype(np.int64) * (length + 1), 2)
    keys, inverse = np.unique(keys, return_inverse=True)
    steps = np.bincount(inverse, np.r_[pieces.heights, -pieces.heights], len(keys)).astype(np.int32)
    keys, steps = keys[steps != 0], steps[steps != 0]
    profiles = (
        np.searchsorted(keys, np.arange(n_samples + 1) * (length + 1)),
        (keys % (length + 1)).astype(np.int32),
        steps,
    )
    counts, cell, maxima = np.zeros(2**_CELL_BITS, dtype=np.int64), _cell(pieces.scores(0, length)), []
    for block in blocks:
        stop_if_abandoned()
        offsets = np.random.default_rng([seed, block]).integers(length, size=(BLOCK, n_samples))
        maxima.append(shifted_maxima(*profiles, offsets[: resamples - block * BLOCK], length, cell, counts))
    return {"maxima": np.concatenate(maxima), "counts": counts}


def arm_excess(scores: Ints, arms: Ints) -> Ints:
    """At each place, how far its arm's median score is above the genome's. It is taken off the observed scores.

    A broad change counts as focal on a long arm and not on a short one, whereas the shifts spread it over all arms.
    """
    medians = np.array([np.median(scores[low:high]) for low, high in pairwise(arms)])
    return np.repeat(np.maximum(medians - np.median(scores), 0).astype(np.int64), np.diff(arms))


class ShiftNull(NamedTuple):
    """For gains or for losses."""

    maxima: Ints  #: ascending
    cell: int
    qvalues: Floats  #: for each cell of the histogram

    @classmethod
    def of(cls, scores: Ints, excess: Ints, draws: list[Table]) -> "ShiftNull":
        cell, counts = _cell(scores), np.sum([table["counts"] for table in draws], axis=0)
        expected = (1 + np.cumsum(counts[::-1])[::-1]) / (1 + counts.sum()) * len(scores)
        observed = np.cumsum(np.bincount(np.maximum(scores - excess, 0) >> cell, minlength=len(counts))[::-1])[::-1]
        qvalues = np.minimum.accumulate(np.minimum(1, expected / np.maximum(observed, 1e-9)))
        return cls(np.sort(np.concatenate([table["maxima"] for table in draws])), cell, qvalues)

    def pvalue(self, score: int) -> float:
        """Twice the share of draws that reach the score anywhere, since both gains and losses are searched."""
        return min(1.0, 2 * (1 + len(self.maxima) - int(np.searchsorted(self.maxima, score))) / (1 + len(self.maxima)))

    def least_score(self, alpha: float) -> float:
        """Scores above this have a p-value of at most alpha."""
        allowed = int(alpha / 2 * (1 + len(self.maxima)) + 1e-9)
        return float(self.maxima[-allowed]) if allowed else np.inf

    def qvalue(self, score: int) -> float:
        return float(self.qvalues[score >> self.cell])


class Peak(NamedTuple):
    first: int  #: with `last`, where its events add up to half its score
    last: int
    peak_first: int  #: with `peak_last`, its confidence limits
    peak_last: int
    summit: int
    score: int
    carriers: Ints


def find_peaks(
    pieces: Pieces,
    excess: Ints,
    null: ShiftNull,
    bounds: Ints,
    n_samples: int,
    most_q: float,
    confidence: float,
    seed: int,
) -> Iterator[Peak]:
    """Go through the chromosomes, which begin at `bounds`."""
    for low, high in zip(bounds[:-1].tolist(), bounds[1:].tolist(), strict=True):
        remaining = pieces.take(np.flatnonzero((pieces.first >= low) & (pieces.first < high)))
        while (score := int((scores := remaining.scores(low, high) - excess[low:high]).max())) > 0 and null.qvalue(
            score
        ) <= most_q:
            stop_if_abandoned()
            top = _run_at(scores == score, int(scores.argmax()))
            summit = low + (top[0] + top[1] - 1) // 2
            holds = (remaining.first <= summit) & (remaining.last > summit)
            peeled = np.isin(remaining.events, remaining.events[holds])
            carried = remaining.take(np.flatnonzero(peeled)).scores(low, high)
            near = _run_at(2 * carried >= carried[summit - low], summit - low)
            first, last = low + near[0], low + near[1]
            limits = _limits(
                remaining, first, last, summit, n_samples, confidence, np.random.default_rng([seed, 1, summit])
            )
            yield Peak(first, last, *limits, summit, score, remaining.samples[holds])
            remaining = remaining.take(np.flatnonzero(~peeled))


def _run_at(passes: np.ndarray, place: int) -> tuple[int, int]:
    """The unbroken run of passing places about one that passes."""
    gaps = np.r_[-1, np.flatnonzero(~passes), len(passes)]
    after = int(np.searchsorted(gaps, place))
    return int(gaps[after - 1]) + 1, int(gaps[after])


def _limits(
    pieces: Pieces, first: int, last: int, summit: int, n_samples: int, confidence: float, rng: np.random.Generator
) -> tuple[int, int]:
    """The places between which so many of the summits of resampled cohorts lie."""
    near = pieces.take(np.flatnonzero((pieces.first < last) & (pieces.last > first)))
    edges, columns = np.unique(np.clip(np.r_[near.first, near.last], first, last), return_inverse=True)
    samples, rows = np.unique(near.samples, return_inverse=True)
    steps = np.zeros((len(samples), len(edges)))
    np.add.at(steps, (np.tile(rows, 2), columns), np.r_[near.heights, -near.heights])
    chances = np.r_[np.full(len(samples), 1 / n_samples), max(0, 1 - len(samples) / n_samples)]
    scores = rng.multinomial(n_samples, chances, _BOOTSTRAPS)[:, :-1] @ np.cumsum(steps, axis=1)[:, :-1]
    best, outside = scores == scores.max(axis=1, keepdims=True), (1 - confidence) / 2
    low = np.quantile(edges[best.argmax(axis=1)], outside, method="lower")
    high = np.quantile(edges[len(edges) - 1 - best[:, ::-1].argmax(axis=1)], 1 - outside, method="higher")
    return min(int(low), summit), max(int(high), summit + 1)
