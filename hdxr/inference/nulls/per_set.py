"""Nulls that rearrange the labels of one set at a time, for statistics that are no sum or maximum over features."""

from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hdxr.inference.batches.feature_set import FeatureSet
from hdxr.inference.batches.set_batch import SetBatch
from hdxr.inference.method import Test
from hdxr.inference.nulls.base import ENOUGH, Null, Tail, exceeds
from hdxr.kernels.arrays import Floats, Ints
from hdxr.kernels.runtime.interruption import stop_if_abandoned
from hdxr.kernels.scores.resamples import BLOCK, Draws

#: Scores one set under samples x draws arrangements of `design.arrangements`. Larger is more extreme.
SetScore = Callable[[Any], Floats]

_BATCH_VALUES = 2**16
_MOST_REMEMBERED_VALUES = 2**24
_MOST_STRIP_VALUES = 2**22

#: A set in the far tail gets this many times the draws.
_MORE_DRAWS = 10


#: A set's observed score, and a function that gives the scores of some blocks of draws, a batch at a time.
Scoring = tuple[Floats, Callable[[Draws, range], Iterable[Floats]]]


class SetBySet(Null):
    """Sets share no work, and each has some to do before its first draw. So each goes through all rounds at once."""

    n_sets: int

    @abstractmethod
    def scoring(self, s: int) -> Scoring:
        """Prepare one set."""

    def counts(self, rounds: Sequence[range]) -> Ints:
        return np.array([self._count(s, self.draws, rounds) for s in range(self.n_sets)])

    def scores(self, blocks: range) -> Floats:
        scorings = map(self.scoring, range(self.n_sets))
        return np.array([np.concatenate([observed, *draw(self.draws, blocks)]) for observed, draw in scorings])

    def _count(self, s: int, draws: Draws, rounds: Sequence[range]) -> Ints:
        (observed, draw), counts = self.scoring(s), np.zeros(len(rounds), dtype=np.int64)
        for number, blocks in enumerate(rounds):
            if counts.sum() < ENOUGH:
                counts[number] = sum(np.count_nonzero(exceeds(some, observed, draws)) for some in draw(draws, blocks))
        return counts


class PerSet(SetBySet):
    """`scorer` does whatever work a set's draws have in common, and returns the function that scores them.

    `encode` does what all sets have in common: it turns a batch of arrangements into what that function takes.
    """

    def __init__(
        self,
        set_batch: SetBatch,
        test: Test,
        scorer: Callable[[FeatureSet], SetScore],
        encode: Callable[[Ints], Any] = np.asarray,
    ) -> None:
        self.set_batch, self.scorer, self.encode = set_batch, scorer, encode
        self.draws, self.n_sets = Draws(set_batch.design.arrangements, test.resamples, test.seed), len(set_batch.sets)
        self._remembered: dict[range, list[Any]] = {}

    def scoring(self, s: int) -> Scoring:
        feature_set = FeatureSet(self.set_batch, s)
        if not feature_set.n_features:
            return np.zeros(1), lambda draws, blocks: [np.zeros(draws.size(blocks))]
        score = self.scorer(feature_set)

        def draw(draws: Draws, blocks: range) -> Iterator[Floats]:
            for batch in self._batches(draws, blocks):
                stop_if_abandoned()
                yield score(batch)

        return score(self.encode(self.draws.classes(None))), draw

    def _batches(self, draws: Draws, blocks: range) -> Iterable[Any]:
        design = self.set_batch.design
        step = max(1, _BATCH_VALUES // (design.n_samples * BLOCK))
        batches = (
            self.encode(np.hstack([draws.classes(b)[:, : draws.width(b)] for b in blocks[first : first + step]]))
            for first in range(0, len(blocks), step)
        )
        if draws is not self.draws or draws.count * design.n_samples * design.n_groups > _MOST_REMEMBERED_VALUES:
            return batches
        if blocks not in self._remembered:
            self._remembered[blocks] = list(batches)
        return self._remembered[blocks]

    def tail(self, s: int) -> Tail:
        draws = replace(self.draws, resamples=_MORE_DRAWS * (self.draws.resamples + 1) - 1)
        hits = 1 + int(self._count(s, draws, [draws.blocks])[0])
        if draws.exhaustive:
            return Tail(hits / (1 + draws.count), 0.0, "enumeration")
        return Tail(hits / (1 + draws.count), hits**-0.5, "resampling")


def in_strips(rows_of: Callable[[slice], Floats], n_samples: int) -> Callable[[], Iterable[tuple[slice, Floats]]]:
    """Walk a samples x samples matrix. A small one is made once; a large one anew, a strip of rows at a time."""
    step = max(1, _MOST_STRIP_VALUES // n_samples)
    strips = [slice(first, min(first + step, n_samples)) for first in range(0, n_samples, step)]
    whole = [(strips[0], rows_of(strips[0]))] if len(strips) == 1 else None
    return lambda: whole or ((rows, rows_of(rows)) for rows in strips)
