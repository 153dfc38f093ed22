"""Permutation of a set's largest mean difference, divided by a scale of the whole set.

A small, noisy group makes the observed differences larger than the permuted ones. The scale grows likewise, since it
weighs each sample by its share in the squared standard error of a difference:

    scale^2 = sum_i diagonal[class of i] sum_j v_j^2 y_ij^2

v_j is feature j's mean square over all samples, which no arrangement changes. It gives the say to the most variable
features, among which the maximum is found. With one group, or two of equal size, the scale is constant.
"""

from functools import partial

import numpy as np

from hdxr.inference.batches.set_batch import SetBatch
from hdxr.inference.batches.sets import Sets
from hdxr.inference.method import Test
from hdxr.inference.nulls.base import Tail, tie_threshold
from hdxr.inference.nulls.far_tail import maximum_tail, permutation_tail
from hdxr.inference.nulls.rearranged import Rearranged
from hdxr.inference.nulls.resampled import Resampled
from hdxr.kernels.arrays import Floats, Ints
from hdxr.kernels.runtime.caching import cached_property
from hdxr.kernels.scores.reductions import sets_by_feature
from hdxr.kernels.scores.resamples import deal
from hdxr.kernels.scores.scaled_maxima import Hurdles, scaled_exceedances
from hdxr.kernels.tail.surrogates import Forms


class ScaledMaximum(Rearranged):
    """The parts are a draw's T, its squared scale, and the observed squared scale.

    The score is T times the observed scale over the draw's. So it is T itself for the data, and its quantiles are
    critical values of T. The design has one group or two.
    """

    n_constant = 1

    def __init__(self, set_batch: SetBatch, test: Test) -> None:
        forms = set_batch.design.forms
        term = forms.signal.argmax()  # the only one that is not zero
        self._vector, self._diagonal = np.sqrt(forms.signal[term]) * forms.vectors[term], forms.diagonal
        super().__init__(set_batch, test, standardize=False)

    def reduce(self, resampled: Resampled, sets: Sets, classes: Ints) -> Floats:
        parts = np.empty((3, len(sets), classes.shape[1]))
        parts[0] = sets.maxima(resampled.product(self._vector, classes))
        parts[1] = resampled.weighted_squares(sets, self._diagonal, classes, power=2)
        parts[2] = parts[1] if classes.shape[1] == 1 else self.observed[1]
        return parts

    @staticmethod
    def merge(first: Floats, second: Floats) -> Floats:
        return np.concatenate([np.maximum(first[:1], second[:1]), first[1:] + second[1:]])

    @staticmethod
    def score(parts: Floats) -> Floats:
        return parts[0] * np.sqrt(np.divide(parts[2], parts[1], out=np.ones(parts.shape[1:]), where=parts[1] > 0))

    @cached_property
    def _shares(self) -> Floats:
        """Sets x samples: these times a draw's diagonal are its squared scale over the observed one."""
        lengths, observed = self.resampled.sample_lengths(self.sets, power=2), self.observed[1]
        dealt = self._diagonal[self.draws.classes(None)]
        return np.divide(lengths, observed, out=np.full(lengths.shape, 1 / dealt.sum()), where=observed > 0)

    def _bounds(self, shares: Floats) -> tuple[Floats, Floats]:
        """The least and the most that an arrangement can make of a scale, by the rearrangement inequality."""
        ascending, diagonal = np.sort(shares), np.sort(self._diagonal[self.design.arrangements.observed])
        return np.sqrt(ascending @ diagonal[::-1].copy()), np.sqrt(ascending @ diagonal)

    @cached_property
    def _hurdles(self) -> tuple[Ints, Hurdles]:
        thresholds = tie_threshold(self.observed[0, :, 0], self.draws)
        lowest, highest = (thresholds * bound for bound in self._bounds(self._shares))
        order = np.argsort(lowest)
        by_feature = sets_by_feature(self.sets.indptr, self.sets.indices, order, len(self.resampled.data))
        lengths, room = self._shares[order] * thresholds[order, None] ** 2, np.r_[0, self.sets.sizes[order].cumsum()]
        return order, Hurdles(lengths, lowest[order], highest[order], room, *by_feature)

    def exceedances(self, blocks: range) -> Ints:
        """Count without forming most of the maxima and scales, which is several times faster."""
        if self.resampled.many_samples:  # the scales then come from a product, and must round as they do in a sweep
            return super().exceedances(blocks)
        (order, hurdles), counts = self._hurdles, np.zeros(len(self.sets), dtype=np.int64)
        for block in blocks:
            classes = self.draws.classes(block)
            weights = deal(self._diagonal, np.ascontiguousarray(classes.T[: self.draws.width(block)]))
            counts[order] += scaled_exceedances(self.resampled.product(self._vector, classes), weights, hurdles)
        return counts

    def tail(self, s: int) -> Tail:
        members, threshold = self.sets[s], self._threshold(s)
        best = members[[self._first_squares[members, -1].argmax()]]
        members = np.union1d(best, members[self._reach[members] >= threshold * self._bounds(self._shares[s])[0]])
        return maximum_tail(
            lambda resampled: self._tail_of(resampled, self._shares[s], threshold), members, lambda: best
        )

    def _tail_of(self, members: Ints, shares: Floats, threshold: Floats) -> Tail:
        of_set, splitter = Resampled(self.resampled.data[members], self.design), self._splitter

        def counted(places: Ints, features: Ints) -> Floats:
            """An arrangement is reached through each of the features that exceed in it, so they share its weight."""
            classes = splitter.classes(places)
            hurdles = threshold * np.sqrt(shares @ deal(self._diagonal, classes))
            exceeds = np.abs(of_set.product(self._vector, classes)) >= hurdles
            return exceeds[features, np.arange(len(features))] / np.maximum(np.count_nonzero(exceeds, axis=0), 1)

        data = np.vstack([self._scaled(of_set.data), np.sqrt(shares / shares.mean())])
        scales = np.maximum(shares @ deal(self._diagonal, splitter.first_classes), np.finfo(np.float32).tiny)
        sample_tail = partial(splitter.tail_of_maximum, data, self._first_squares[members] / scales, shared=True)
        return permutation_tail(sample_tail, counted, self.design.arrangements.count)

    def _forms(self) -> Forms:
        return super()._forms()._replace(vectors=self._vector[None], signal=np.ones(1), noise=np.zeros(1))

    @cached_property
    def _first_squares(self) -> Floats:
        return np.square(self.resampled.product(self._vector, self._splitter.first_classes))

    @cached_property
    def _reach(self) -> Floats:
        """The largest T that each feature can have. A particle whose feature cannot reach the threshold is wasted."""
        data, vector = self.resampled.data, np.sort(self._vector[self.design.arrangements.observed])
        if self.design.n_groups == 1:
            return np.abs(data) @ np.abs(vector)
        return np.abs(np.sort(data) @ np.column_stack([vector, vector[::-1]])).max(axis=1)
