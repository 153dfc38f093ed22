"""Draws in rounds: a set stops once its own count settles its p-value (Besag and Clifford 1991).

The rounds end after 1, 2, 4, ... blocks, however the work is cut up. A set stops at the first end where it has `ENOUGH`
exceedances, with the usual p-value of the draws so far. That is valid: whatever the level, a p-value below it implies
that the usual one is below it at one fixed end, which depends on the level alone.
"""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from hdxr.inference.design import Design
from hdxr.inference.method import Test
from hdxr.inference.nulls.base import ENOUGH, Outcome, exceeds
from hdxr.kernels.arrays import Floats, Ints, Mask
from hdxr.kernels.scores.resamples import Draws

#: How many scores, over sets and draws, a test that keeps them may hold: 67 MB.
_MOST_SCORES = 2**23


@dataclass(frozen=True)
class Schedule:
    """When one test looks at its counts, and what it keeps until then."""

    test: Test
    design: Design
    draws: Draws
    rounds: list[range]  #: of blocks
    keeps_scores: bool  #: for ranks, a digest or critical values; otherwise counts are enough

    @classmethod
    def of(cls, test: Test, design: Design) -> "Schedule":
        design = test.design(design)
        draws = test.draws(design)
        n_blocks = len(draws.blocks)
        early = [2**k for k in range((n_blocks - 1).bit_length())] if test.adapts and not draws.exhaustive else []
        keeps = bool(test.procedure.ranks or test.procedure.digest or test.critical_scale(design))
        return cls(test, design, draws, [range(*ends) for ends in pairwise([0, *early, n_blocks])], keeps)

    @property
    def most_sets(self) -> int | None:
        """How many sets can be drawn for at once."""
        return max(1, _MOST_SCORES // self.draws.count) if self.keeps_scores else None

    def within(self, blocks: range) -> list[range]:
        """Each round's share of some consecutive blocks."""
        return [range(max(own.start, blocks.start), min(own.stop, blocks.stop)) for own in self.rounds]

    def start(self, n_sets: int) -> "Tally":
        counts, unknown = np.zeros(n_sets, dtype=np.int64), np.full(n_sets, np.nan)
        return Tally(self, 0, counts, counts, np.zeros(n_sets, dtype=bool), unknown, unknown, None)


@dataclass(frozen=True)
class Tally:
    """What the first `done` blocks of draws have shown of each set."""

    schedule: Schedule
    done: int
    exceedances: Ints
    drawn: Ints
    settled: Mask
    statistic: Floats  #: for a test whose statistic itself comes from the draws
    critical_score: Floats
    scores: Floats | None  #: of the open sets, if they are kept: the observed one, then the draws'
    digest: Floats | None = None  #: see `Calibration.digest`

    @property
    def open(self) -> Ints:
        """The sets that need more draws. A critical value rests on all of them."""
        schedule = self.schedule
        wants_all = schedule.test.critical_scale(schedule.design) and self.done < len(schedule.draws.blocks)
        return np.flatnonzero(~self.settled | bool(wants_all))

    @property
    def nbytes(self) -> int:
        return 5 * self.drawn.nbytes + getattr(self.scores, "nbytes", 0)

    def after(self, outcome: Outcome, done: int) -> "Tally":
        """Take in the open sets' outcome of the blocks up to `done`."""
        schedule, rows = self.schedule, self.open
        fresh = ("exceedances", "drawn", "settled", "statistic", "critical_score")
        new = replace(self, done=done, **{name: getattr(self, name).copy() for name in fresh})
        scores = outcome if self.scores is None else np.concatenate([self.scores, outcome[..., 1:]], axis=-1)
        if digest := schedule.test.procedure.digest:
            if done < len(schedule.draws.blocks):
                return replace(new, scores=scores)
            return replace(new, settled=~new.settled, scores=None, digest=digest(scores))
        for number, blocks in enumerate(schedule.rounds):
            counting = ~new.settled[rows]
            if not schedule.keeps_scores:
                new.exceedances[rows[counting]] += outcome[counting, number]
            if self.done < blocks.stop <= done:
                new.drawn[rows[counting]] = drawn = schedule.draws.size(range(blocks.stop))
                if schedule.keeps_scores:
                    new._count(rows[counting], (scores if counting.all() else scores[counting])[..., : 1 + drawn])
                new.settled[rows] |= (new.exceedances[rows] >= ENOUGH) | (drawn == schedule.draws.count)
        if not schedule.keeps_scores:
            return new
        if done >= len(schedule.draws.blocks) and schedule.test.critical_scale(schedule.design) and len(rows):
            level = 1 - schedule.test.alpha
            new.critical_score[rows] = np.quantile(scores[:, 1:], level, axis=1, method="inverted_cdf")
        return replace(new, scores=scores[np.isin(rows, new.open)])

    def _count(self, rows: Ints, scores: Floats) -> None:
        draws, ranks = self.schedule.draws, self.schedule.test.procedure.ranks
        if ranks:
            self.exceedances[rows], self.statistic[rows] = ranks(scores, draws)
        else:
            self.exceedances[rows] = np.count_nonzero(exceeds(scores[:, 1:], scores[:, :1], draws), axis=1)
