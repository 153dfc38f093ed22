"""Test sets whose features are never held together: add each piece's share into small partials, and merge those."""

from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass, field, fields, replace
from itertools import zip_longest

import numpy as np

from hdxr.inference.batches.feature_set import FeatureSet
from hdxr.inference.batches.set_batch import Features, SetBatch
from hdxr.inference.batches.sets import Sets
from hdxr.inference.designs.design import Design
from hdxr.inference.method import PerFeatureMethod, Test
from hdxr.inference.nulls.base import Outcome
from hdxr.inference.nulls.shared import SharedNull
from hdxr.inference.nulls.tail_bound import feature_shapes
from hdxr.inference.steps.tables import Table
from hdxr.inference.steps.tally import Schedule
from hdxr.kernels.arrays import Floats, Ints
from hdxr.kernels.scores.resamples import BLOCK


@dataclass
class PartialScores:
    """The parts of one test's open sets in some blocks of draws, over the features seen so far."""

    schedule: Schedule
    rows: Ints  #: the open sets
    blocks: range
    kind: type[SharedNull] | None = None
    observed: Floats | None = None  #: parts x open sets x 1
    drawn: Floats | None = None  #: blocks x parts x open sets x draws, without the constant parts

    def adding(self, piece: SetBatch, rows: Ints) -> Iterator[None]:
        """Take in a batch that holds some more features of the sets `rows`, and pause after each block."""
        test, wanted = self.schedule.test, np.flatnonzero(np.isin(rows, self.rows))
        if not len(wanted):
            return
        assert piece.whole_sizes is not None
        piece = replace(piece, listed=piece.listed.take(wanted), whole_sizes=piece.whole_sizes[wanted])
        null, places = test.null(piece), np.searchsorted(self.rows, rows[wanted])
        assert isinstance(null, SharedNull)
        if self.observed is None:
            self.kind, self.observed = type(null), np.zeros((len(null.observed), len(self.rows), 1))
        self.observed[:, places] = null.merge(self.observed[:, places], null.observed)
        for number, block in enumerate(self.blocks):
            parts = null.parts(block)[: len(null.observed) - null.n_constant]
            if self.drawn is None:
                self.drawn = np.zeros((len(self.blocks), len(parts), len(self.rows), BLOCK), parts.dtype)
            self.drawn = self.drawn.astype(np.promote_types(self.drawn.dtype, parts.dtype), copy=False)
            self.drawn[number][:, places] = null.merge(self.drawn[number].take(places, axis=1), parts)
            yield

    def copy(self) -> "PartialScores":
        return replace(self, observed=copy(self.observed), drawn=copy(self.drawn))

    def merged(self, other: "PartialScores") -> "PartialScores":
        """Combine with the parts of other features."""
        if self.kind is None or self.observed is None or self.drawn is None:
            return other
        if other.observed is None or other.drawn is None:
            return self
        drawn = self.drawn.astype(np.promote_types(self.drawn.dtype, other.drawn.dtype))
        for number, parts in enumerate(other.drawn):
            drawn[number] = self.kind.merge(drawn[number], parts)
        return replace(self, observed=self.kind.merge(self.observed, other.observed), drawn=drawn)

    def outcome(self) -> Outcome:
        """What the blocks gave, once every feature has been seen."""
        assert self.kind is not None and self.observed is not None and self.drawn is not None
        draws, observed = self.schedule.draws, self.kind.score(self.observed)
        constant = np.repeat(self.observed[self.drawn.shape[1] :], BLOCK, axis=2).astype(self.drawn.dtype)
        scores = (self.kind.score(np.concatenate([parts, constant])) for parts in self.drawn)
        if not self.schedule.keeps_scores:
            return self.schedule.counted(observed, scores, self.blocks)
        kept = (
            block_scores[..., : draws.width(block)] for block, block_scores in zip(self.blocks, scores, strict=True)
        )
        return np.concatenate([observed, *kept], axis=-1, dtype=self.kind.kept_type(draws))

    @property
    def nbytes(self) -> int:
        return getattr(self.drawn, "nbytes", 0)


def add_piece(parts: Sequence[PartialScores], piece: SetBatch, rows: Ints) -> None:
    """Add a piece to several tests' parts. They go through the blocks in step, and so share the products."""
    piece = replace(piece, shared={} if len(parts) > 1 else None)
    for _ in zip_longest(*(part.adding(piece, rows) for part in parts)):
        pass


@dataclass
class SufficientStatistics:
    """All that the formulas of some tests need, which see the design alike, from the features seen so far."""

    tests: dict[int, Test]
    gram: bool  #: there is one set, and its `FeatureSet.ADDITIVE` sums are wanted
    by_feature: list[Table] = field(default_factory=list)  #: for each piece
    sums: Table = field(default_factory=dict)

    def add(self, piece: SetBatch) -> None:
        """Take in the next features."""
        per_feature = {
            f"per_feature_{i}": test.method.per_feature(piece, test)
            for i, test in self.tests.items()
            if isinstance(test.method, PerFeatureMethod)
        }
        if any((bound := test.tail_bound) and (bound.deviates or bound.standardized) for test in self.tests.values()):
            per_feature["shapes"] = feature_shapes(piece)
        self.by_feature.append({**vars(piece.features), **per_feature})
        if self.gram:
            feature_set = FeatureSet(piece, 0)
            self.sums = _added(self.sums, {name: getattr(feature_set, name)[None] for name in FeatureSet.ADDITIVE})

    def copy(self) -> "SufficientStatistics":
        return replace(self, by_feature=[*self.by_feature])

    def merged(self, later: "SufficientStatistics") -> "SufficientStatistics":
        return replace(self, by_feature=[*self.by_feature, *later.by_feature], sums=_added(self.sums, later.sums))

    def table(self) -> Table:
        """Everything as plain arrays, for `summarized`."""
        return {
            **{name: np.concatenate([values[name] for values in self.by_feature]) for name in self.by_feature[0]},
            **self.sums,
        }

    @property
    def nbytes(self) -> int:
        return sum(values.nbytes for table in (*self.by_feature, self.sums) for values in table.values())


def summarized(summary: Table, design: Design, sets: Sets, number: int) -> SetBatch:
    """Make the batch without residuals that test `number` concludes from. `sets` count along the summary's features."""
    summaries = {name: summary[name] for name in (*FeatureSet.ADDITIVE, "shapes") if name in summary}
    if f"per_feature_{number}" in summary:
        summaries["per_feature"] = summary[f"per_feature_{number}"]
    return SetBatch(design, sets, Features(*(summary[field.name] for field in fields(Features))), None, summaries)


def _added(first: Table, second: Table) -> Table:
    return {name: first[name] + second[name] for name in first} if first and second else first or second
