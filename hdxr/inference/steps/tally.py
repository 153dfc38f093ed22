"""Draws in rounds: a set stops once its own count settles its p-value (Besag and Clifford 1991).

The rounds end after 1, 2, 4, ... blocks, however the work is cut up. A set stops at the first end where it has `ENOUGH`
exceedances, with the usual p-value of the draws so far. That is valid: whatever the level, a p-value below it implies
that the usual one is below it at one fixed end, which depends on the level alone.

A set with no exceedance in a tenth of the draws stops too, since its p-value is going to be estimated another way.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from hdxr.inference.calibrations import Competitive, Resampling, Scale
from hdxr.inference.designs.design import Design
from hdxr.inference.method import Test
from hdxr.inference.nulls import tail_bound
from hdxr.inference.nulls.base import ENOUGH, MOST_TAIL_SAMPLES, MOST_TAIL_VALUES, Outcome, exceeds
from hdxr.inference.nulls.gram_tail import GramTail
from hdxr.inference.nulls.tail_bound import BOUND_BLOCKS, TailBound, tail_digest, upper_bounds
from hdxr.kernels.arrays import Floats, Ints, Mask
from hdxr.kernels.scores.resamples import BLOCK, Draws

#: How many scores, over sets and draws, a test that keeps them may hold: 67 MB.
_MOST_SCORES = 2**23

#: No exceedance in this share of the draws says about as much as under four in all of them.
_FAR_SHARE = 0.1


@dataclass(frozen=True)
class Schedule:
    """When one test looks at its counts, and what it keeps until then."""

    test: Test
    procedure: Resampling
    design: Design
    draws: Draws
    rounds: list[range]  #: of blocks
    far_after: int | None  #: the blocks after which a set with no exceedance stops
    bound: TailBound | None  #: in a large study

    @classmethod
    def of(cls, test: Test, design: Design) -> "Schedule":
        procedure, design = test.procedure, test.design(design)
        assert isinstance(procedure, Resampling)
        draws = test.draws(design)
        n_blocks = len(draws.blocks)
        early = [2**k for k in range((n_blocks - 1).bit_length())] if test.adapts and not draws.exhaustive else []
        far = [
            end
            for end in early
            if end >= BOUND_BLOCKS and end * BLOCK >= _FAR_SHARE * draws.count and test.shares_draws
        ]
        is_large = bool(early) and draws.count >= BOUND_BLOCKS * BLOCK and design.n_samples >= tail_bound.LARGE_STUDY
        rounds = [range(*ends) for ends in pairwise([0, *early, n_blocks])]
        bound = test.tail_bound if is_large else None
        return cls(test, procedure, design, draws, rounds, min(far, default=None), bound)

    @property
    def critical_scale(self) -> Scale | None:
        """From scores to values of the statistic, if critical values were asked for and exist."""
        scale_in = self.procedure.critical_scale
        return scale_in(self.design) if scale_in and self.test.critical_values else None

    @property
    def keeps_scores(self) -> bool:
        """Whether the draws' scores are needed, and not only counts of them."""
        return bool(self.procedure.ranks or isinstance(self.procedure, Competitive) or self.critical_scale)

    def refinable(self, sizes: Ints) -> Mask:
        """Which sets of these sizes may have their tail sampled. That needs a set in one piece."""
        possible = self.test.adapts and not self.draws.exhaustive and self.design.n_samples <= MOST_TAIL_SAMPLES
        return possible & (sizes * self.design.n_samples <= MOST_TAIL_VALUES)

    @property
    def gram_tail(self) -> GramTail | None:
        """The formula for the far tail, if the test has one in this design."""
        bound = self.test.tail_bound
        if bound is None or bound.standardized is None or (bound.standardized and not self.bound):
            return None
        return GramTail.of(self.design, standardized=bound.standardized)

    @property
    def most_sets(self) -> int | None:
        """How many sets can be drawn for at once."""
        return max(1, _MOST_SCORES // self.draws.count) if self.keeps_scores else None

    def within(self, blocks: range) -> list[range]:
        """Each round's share of some consecutive blocks."""
        return [
            range(max(round_blocks.start, blocks.start), min(round_blocks.stop, blocks.stop))
            for round_blocks in self.rounds
        ]

    def counted(self, observed: Floats, scores: Iterable[Floats], blocks: range) -> Outcome:
        """From the sets x draws scores of some blocks: each round's exceedances, then any `tail_digest`. All add up."""
        outcome = np.zeros((len(observed), len(self.rounds) + 3 * bool(self.bound)))
        for block, block_scores in zip(blocks, scores, strict=True):
            number = next(number for number, blocks in enumerate(self.rounds) if block in blocks)
            outcome[:, number] += np.count_nonzero(
                exceeds(block_scores[:, : self.draws.width(block)], observed, self.draws), axis=1
            )
            if self.bound and block < BOUND_BLOCKS:
                outcome[:, -3:] += tail_digest(observed, block_scores, self.bound.power)
        return outcome

    def start(self, sizes: Ints) -> "Tally":
        """For sets of these sizes."""
        counts, unknown, settled = (
            np.zeros(len(sizes), dtype=np.int64),
            np.full(len(sizes), np.nan),
            np.zeros(len(sizes), dtype=bool),
        )
        digests = np.zeros((len(sizes), 3 * bool(self.bound)))
        return Tally(self, 0, counts, counts, settled, self.refinable(sizes), digests, unknown, unknown, None)


@dataclass(frozen=True)
class Tally:
    """What the first `done` blocks of draws have shown of each set."""

    schedule: Schedule
    done: int
    exceedances: Ints
    drawn: Ints
    settled: Mask
    refinable: Mask
    tail_digest: Floats  #: no columns unless the study is large
    statistic: Floats  #: for a test whose statistic itself comes from the draws
    critical_score: Floats
    scores: Floats | None  #: of the open sets, if they are kept: the observed one, then the draws'
    digest: Floats | None = None  #: see `Competitive.digest`

    @property
    def open(self) -> Ints:
        """The sets that need more draws. A critical value rests on all of them."""
        schedule = self.schedule
        wants_all = schedule.critical_scale and self.done < len(schedule.draws.blocks)
        return np.flatnonzero(~self.settled | bool(wants_all))

    def likely_open(self, done: int) -> Ints:
        """The open sets that will still be open after so many blocks, at their rate of exceedances so far."""
        rows, far_after = self.open, self.schedule.far_after
        unknown = self.done == 0 or (far_after is not None and self.done < far_after <= done)
        return rows[:0] if unknown else rows[self.exceedances[rows] * done < ENOUGH * self.done]

    @property
    def bounds(self) -> Floats:
        """Upper bounds of the p-values, for sets that have had their first blocks; 1 unless the study is large."""
        if not self.schedule.bound:
            return np.ones(len(self.drawn))
        return upper_bounds(self.tail_digest, self.schedule.design)

    @property
    def nbytes(self) -> int:
        return 5 * self.drawn.nbytes + getattr(self.scores, "nbytes", 0)

    def after(self, outcome: Outcome, done: int) -> "Tally":
        """Take in the open sets' outcome of the blocks up to `done`."""
        schedule, rows = self.schedule, self.open
        fresh = ("exceedances", "drawn", "settled", "tail_digest", "statistic", "critical_score")
        new = replace(self, done=done, **{name: getattr(self, name).copy() for name in fresh})
        scores = outcome if self.scores is None else np.concatenate([self.scores, outcome[..., 1:]], axis=-1)
        if isinstance(schedule.procedure, Competitive):
            if done < len(schedule.draws.blocks):
                return replace(new, scores=scores)
            return replace(new, settled=~new.settled, scores=None, digest=schedule.procedure.digest(scores))
        if schedule.bound and self.done < BOUND_BLOCKS:
            new.tail_digest[rows] += self._digest_of(outcome, done)
        for number, blocks in enumerate(schedule.rounds):
            counting = ~new.settled[rows]
            if not schedule.keeps_scores:
                new.exceedances[rows[counting]] += outcome[counting, number].astype(np.int64)
            if self.done < blocks.stop <= done:
                new.drawn[rows[counting]] = drawn = schedule.draws.size(range(blocks.stop))
                if schedule.keeps_scores:
                    new._count(rows[counting], (scores if counting.all() else scores[counting])[..., : 1 + drawn])
                new.settled[rows] |= (new.exceedances[rows] >= ENOUGH) | (drawn == schedule.draws.count)
                if blocks.stop == schedule.far_after:
                    new.settled[:] |= (new.exceedances == 0) & (new.refinable | (new.bounds * schedule.draws.count < 1))
        if not schedule.keeps_scores:
            return new
        if done >= len(schedule.draws.blocks) and schedule.critical_scale and len(rows):
            level = 1 - schedule.test.alpha
            new.critical_score[rows] = np.quantile(scores[:, 1:], level, axis=1, method="inverted_cdf")
        return replace(new, scores=scores[np.isin(rows, new.open)])

    def after_all(self, outcomes: Sequence[Outcome], done: int) -> "Tally":
        """Take in the outcomes of consecutive runs of blocks."""
        if self.schedule.keeps_scores:
            return self.after(
                np.concatenate([outcomes[0], *(outcome[..., 1:] for outcome in outcomes[1:])], axis=-1), done
            )
        return self.after(np.sum(outcomes, axis=0), done)

    def take(self, rows: Ints) -> "Tally":
        """Some sets of a finished tally."""
        by_set: dict[str, Any] = {
            name: array[rows]
            for name, array in vars(self).items()
            if isinstance(array, np.ndarray) and name != "scores"
        }
        return replace(self, scores=None, **by_set)

    def _digest_of(self, outcome: Outcome, done: int) -> Floats:
        if self.schedule.keeps_scores:
            blocks = range(self.done, min(done, BOUND_BLOCKS))
            scores = np.split(outcome[:, 1 : 1 + len(blocks) * BLOCK], len(blocks), axis=1)
            outcome = self.schedule.counted(outcome[:, :1], scores, blocks)
        return outcome[:, -3:]

    def _count(self, rows: Ints, scores: Floats) -> None:
        draws, ranks = self.schedule.draws, self.schedule.procedure.ranks
        if ranks:
            self.exceedances[rows], self.statistic[rows] = ranks(scores, draws)
        else:
            self.exceedances[rows] = np.count_nonzero(exceeds(scores[:, 1:], scores[:, :1], draws), axis=1)
