"""The peaks of a cohort's focal gains or losses.

The largest score of each draw of the background gives a p-value for the whole genome, and the largest on each arm
say how many peaks arise by chance. The events of an arm's best peak are taken away and the next is looked for, as in
GISTIC (Mermel et al. 2011). Later peaks are judged against the same draws, which is on the safe side.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hdxr.inference.recurrence.background import Background
from hdxr.inference.recurrence.limits import confidence_limits
from hdxr.inference.recurrence.segments import Pieces
from hdxr.inference.steps.tables import Table
from hdxr.kernels.arrays import Floats, Ints
from hdxr.kernels.runtime.interruption import stop_if_abandoned

#: Peaks are looked for down to the score that so many reach by chance.
_MOST_CHANCE_PEAKS = 10

#: Events pile up on a gene's enhancer, or on a fragile stretch beside it, as well as on the gene. So within 500 kb of a
#: summit, the limits take in the places that have this share of its carriers' sum.
_TOP = 0.9


class ScoreNull(NamedTuple):
    """For gains or for losses."""

    maxima: Ints  #: ascending
    n_arms: int
    cell: int
    peaks: Floats  #: for each cell of the histogram, how many peaks of a draw reach it

    @classmethod
    def of(cls, cell: int, draws: list[Table]) -> "ScoreNull":
        """If the peaks of an arm are a Poisson count, then the chance of none gives their mean number."""
        maxima = np.sort(np.concatenate([table["maxima"] for table in draws]))
        reaching = np.cumsum(np.sum([table["counts"] for table in draws], axis=0)[::-1])[::-1]
        n_arms = int(reaching[0]) // len(maxima)
        return cls(maxima, n_arms, cell, -n_arms * np.log1p(-(1 + reaching) / (2 + reaching[0])))

    def pvalue(self, score: int) -> float:
        """Twice the share of draws that reach the score anywhere, since both gains and losses are searched."""
        return min(1.0, 2 * (1 + len(self.maxima) - int(np.searchsorted(self.maxima, score))) / (1 + len(self.maxima)))

    def least_score(self, alpha: float) -> float:
        """Scores above this have a p-value of at most alpha."""
        allowed = int(alpha / 2 * (1 + len(self.maxima)) + 1e-9)
        return float(self.maxima[-allowed]) if allowed else np.inf

    def chance_peaks(self, scores: Any) -> Any:
        return self.peaks[np.minimum(scores >> self.cell, len(self.peaks) - 1)]

    def qvalues(self, scores: Ints) -> Floats:
        """From all peaks' scores, best first. Peaks share tumours, so Benjamini and Yekutieli's factor applies."""
        rates = np.sum(1 / np.arange(1, self.n_arms + 1)) * self.chance_peaks(scores) / np.arange(1, len(scores) + 1)
        return np.minimum(np.minimum.accumulate(rates[::-1])[::-1], 1)


class Peak(NamedTuple):
    first: int  #: with `last`, where its events add up to half their sum at the summit
    last: int
    peak_first: int  #: with `peak_last`, its confidence limits
    peak_last: int
    summit: int
    score: int
    carriers: Ints
    at_centromere: bool  #: whether its limits reach the last place before one


def find_peaks(pieces: Pieces, background: Background, null: ScoreNull, confidence: float) -> Iterator[Peak]:
    """Go through the arms."""
    layout = background.layout
    for low, high, centromeres in zip(layout.first.tolist(), layout.last.tolist(), layout.centromeres, strict=True):
        left, arm = pieces.between(low, high), slice(low, high)
        expected = background.expected[:, arm]
        while True:
            stop_if_abandoned()
            scores = background.scores(sums := left.sums(low, high), expected.sum(axis=0), arm)
            if not (score := int(scores.max())) or null.chance_peaks(score) > _MOST_CHANCE_PEAKS:
                break
            summit = low + (sum(_run_at(sums == sums[scores.argmax()], int(scores.argmax()))) - 1) // 2
            through = _through(left, summit)
            carried = left._replace(heights=through).sums(low, high)
            near = _run_at(2 * carried >= carried[summit - low], summit - low)
            first, last = low + near[0], low + near[1]
            limits = confidence_limits(left, expected[:, slice(*near)], first, last, summit, confidence)
            top = np.add(low, _run_at(carried >= _TOP * carried[summit - low], summit - low))
            top = top.clip(summit - layout.places(500_000), summit + layout.places(500_000) + 1).tolist()
            peak_first, peak_last = min(limits[0], top[0]), max(limits[1], top[1])
            carriers, at_centromere = (
                left.samples[left.holding(summit)],
                centromeres @ [peak_first == low, peak_last == high],
            )
            yield Peak(first, last, peak_first, peak_last, summit, score, carriers, bool(at_centromere))

            # An amplicon goes whole, or its steps would be peaks beside it. A long event leaves what stands on it.
            is_close = (through > 0) & (left.first >= summit - layout.near) & (left.last <= summit + layout.near)
            left = _renumbered(left._replace(heights=left.heights - through).take((left.heights > through) & ~is_close))
            expected = expected * _left_share(expected.sum(axis=0), carried, summit - low)


def _through(pieces: Pieces, summit: int) -> Ints:
    """How much of each piece's height reaches the summit without a break. What stands on that is another change."""
    rows = np.flatnonzero(np.isin(pieces.events, pieces.events[pieces.holding(summit)]))
    through = np.zeros_like(pieces.heights)
    for side in (rows[pieces.last[rows] > summit], rows[pieces.first[rows] <= summit][::-1]):
        through[side] = pd.Series(pieces.heights[side]).groupby(pieces.events[side]).cummin()
    return through


def _left_share(expected: Floats, carried: Ints, summit: int) -> Floats:
    """Some of a peak's events were background, so that less is expected of the remaining ones."""
    return np.clip(1 - carried * expected[summit] / carried[summit] / np.maximum(expected, 1e-9), 0, 1)


def _renumbered(pieces: Pieces) -> Pieces:
    breaks = (np.diff(pieces.events, prepend=-1) != 0) | (pieces.first != np.roll(pieces.last, 1))
    return pieces._replace(events=np.cumsum(breaks) - 1)


def _run_at(passes: np.ndarray, place: int) -> tuple[int, int]:
    """The unbroken run of passing places about one that passes."""
    gaps = np.r_[-1, np.flatnonzero(~passes), len(passes)]
    after = int(np.searchsorted(gaps, place))
    return int(gaps[after - 1]) + 1, int(gaps[after])
