"""Nulls in which one matrix product per block of draws serves every set: sums, ratios and maxima over features."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from hdxr.inference.batches.sets import Sets
from hdxr.inference.nulls.base import Null, exceeds, tie_threshold
from hdxr.kernels.arrays import Floats, Ints
from hdxr.kernels.runtime.caching import cached_property
from hdxr.kernels.scores.reductions import maximum_exceedances, sets_by_feature
from hdxr.kernels.scores.resamples import BLOCK, Draws


class SharedNull(Null):
    """A set's score is a function of a few parts, each a sum or a maximum over its features.

    So a set can be cut into pieces, and the pieces' parts merged.
    """

    sets: Sets
    observed: Floats  #: parts x sets x 1
    n_constant: ClassVar[int] = 0  #: so many of the last parts are the observed ones in every draw

    @abstractmethod
    def parts(self, block: int) -> Floats:
        """Parts x sets x draws of one block."""

    @staticmethod
    def merge(first: Floats, second: Floats) -> Floats:
        """Combine the parts of two pieces of one set."""
        return first + second

    @staticmethod
    def score(parts: Floats) -> Floats:
        """Sets x draws scores."""
        return parts[0]

    @staticmethod
    def kept_type(draws: Draws) -> type[np.floating]:
        """The precision in which scores are kept."""
        return np.float64

    def exceedances(self, blocks: range) -> Ints:
        """Count each set's exceedances in some blocks."""
        observed, counts = self.score(self.observed), np.zeros(len(self.sets), dtype=np.int64)
        for block in blocks:
            scores = self.score(self.parts(block))[:, : self.draws.width(block)]
            counts += np.count_nonzero(exceeds(scores, observed, self.draws), axis=1)
        return counts

    def counts(self, rounds: Sequence[range]) -> Ints:
        counts = np.zeros((len(self.sets), len(rounds)), dtype=np.int64)
        for number, blocks in enumerate(rounds):
            if blocks:
                counts[:, number] = self.exceedances(blocks)
        return counts

    def scores(self, blocks: range) -> Floats:
        observed = self.score(self.observed)
        scores = np.empty((*observed.shape[:-1], 1 + len(blocks) * BLOCK), self.kept_type(self.draws))
        scores[..., :1] = observed
        for place, block in enumerate(blocks):
            scores[..., 1 + place * BLOCK : 1 + (place + 1) * BLOCK] = self.score(self.parts(block))
        return scores[..., : 1 + self.draws.size(blocks)]


class Maximum(SharedNull):
    """A set's score is the largest magnitude among its features."""

    merge = staticmethod(np.maximum)  # type: ignore[assignment]

    @abstractmethod
    def feature_scores(self, block: int) -> Floats:
        """Features x draws of one block."""

    def parts(self, block: int) -> Floats:
        return self.sets.maxima(self.feature_scores(block))[None]

    @cached_property
    def _by_threshold(self) -> tuple[Ints, Floats, tuple[Ints, Ints]]:
        """The sets in order of threshold, those thresholds, and each feature's sets in that order."""
        thresholds = tie_threshold(self.observed[0, :, 0], self.draws)
        order, n_features = np.argsort(thresholds), int(self.sets.indices.max(initial=-1)) + 1
        return order, thresholds[order], sets_by_feature(self.sets.indptr, self.sets.indices, order, n_features)

    def exceedances(self, blocks: range) -> Ints:
        """Count without forming the maxima, which is several times faster."""
        (order, thresholds, by_feature), counts = self._by_threshold, np.zeros(len(self.sets), dtype=np.int64)
        for block in blocks:
            scores = self.feature_scores(block)
            rounded = _rounded_up(thresholds, scores.dtype)
            counts[order] += maximum_exceedances(scores, self.draws.width(block), rounded, *by_feature)
        # A set that screening has emptied scores 0, in every draw too.
        counts[self.sets.sizes == 0] = self.draws.size(blocks)
        return counts


def _rounded_up(thresholds: Floats, dtype: Any) -> Floats:
    """Cast so that comparing in `dtype` decides exactly as comparing in double precision."""
    cast = thresholds.astype(dtype)
    return np.where(cast < thresholds, np.nextafter(cast, dtype.type(np.inf)), cast)
