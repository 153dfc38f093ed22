"""Shared nulls that permute the labels or flip the signs: a ratio of sums, and a sum or maximum over features."""

from abc import abstractmethod
from collections.abc import Callable
from functools import partial

import numpy as np

from hdxr.inference.batches.set_batch import SetBatch
from hdxr.inference.batches.sets import Sets
from hdxr.inference.method import Test
from hdxr.inference.nulls.base import Tail, tie_threshold
from hdxr.inference.nulls.far_tail import maximum_tail, permutation_tail
from hdxr.inference.nulls.gram_tail import GramTail
from hdxr.inference.nulls.resampled import Resampled, for_products, standardized
from hdxr.inference.nulls.shared import Maximum, SharedNull
from hdxr.kernels.arrays import Floats, Ints
from hdxr.kernels.runtime.caching import cached_property
from hdxr.kernels.scores.resamples import Draws
from hdxr.kernels.tail.splitting import Splitter
from hdxr.kernels.tail.surrogates import Forms, Kind

FeatureScore = Callable[[Resampled, Ints], Floats]

#: Keeps a surrogate score finite at a perfect split, as a share of what one sample adds to the variance.
_SURROGATE_FLOOR = 1e-5

#: In a larger set no single feature rules the sum, and the cheaper ratio of sums is as good a surrogate score.
_MOST_RATIOS = 128

#: Most sets stop within so many blocks, and finding how they are nested would cost more than it saves.
_FEW_BLOCKS = 4


def _resampled(set_batch: SetBatch) -> tuple[Resampled, Resampled]:
    """The data for the observed arrangement, in double precision, and for the draws."""
    data, design = set_batch.exchangeable(), set_batch.design
    single = for_products(data, design.arrangements.dtype)
    return Resampled(data, design), Resampled(single, design, shared=set_batch.shared is not None)


class Rearranged(SharedNull):
    """Permutations or sign flips of the batch's exchangeable residuals."""

    def __init__(self, set_batch: SetBatch, test: Test, *, standardize: bool) -> None:
        self.sets, self.design, self.standardize = set_batch.sets, set_batch.design, standardize
        self.draws = Draws(set_batch.design.arrangements, test.resamples, test.seed)
        self._many_blocks = (
            set_batch.whole_sizes is None and len(self.draws.blocks) >= 3 * _FEW_BLOCKS
        )  # a sweep draws few for a piece
        observed, self.resampled = set_batch.once(_resampled)
        self.observed = self.reduce(observed, self.sets, self.draws.classes(None))

    @abstractmethod
    def reduce(self, resampled: Resampled, sets: Sets, classes: Ints) -> Floats:
        """Parts x sets x draws for the given arrangements."""

    def parts(self, block: int) -> Floats:
        return self.reduce(
            self.resampled, self._drawn_sets if block >= _FEW_BLOCKS else self.sets, self.draws.classes(block)
        )

    @cached_property
    def _drawn_sets(self) -> Sets:
        return self.sets.nested() if self._many_blocks else self.sets

    def tail(self, s: int) -> Tail:
        of_set = Resampled(self.resampled.data[self.sets[s]], self.design)
        whole, threshold = Sets.whole(len(of_set.data)), self._threshold(s)

        def exceeds(places: Ints, features: Ints) -> Floats:
            return 1.0 * (self.score(self.reduce(of_set, whole, self._splitter.classes(places)))[0] >= threshold)

        sample_tail = partial(self._splitter.tail_of_sum, self._surrogate(len(of_set.data)), self._scaled(of_set.data))
        return permutation_tail(sample_tail, exceeds, self.design.arrangements.count)

    def _surrogate(self, n_features: int) -> Kind:
        return Kind.RATIO_OF_SUMS

    def _threshold(self, s: int) -> Floats:
        return tie_threshold(self.score(self.observed[:, s : s + 1])[0], self.draws)

    def _scaled(self, data: Floats) -> Floats:
        return standardized(data.copy()) if self.standardize else data / np.abs(data).max()

    def _forms(self) -> Forms:
        forms = self.design.forms
        floor = _SURROGATE_FLOOR * forms.diagonal[self.design.arrangements.observed].mean()
        return Forms(forms.vectors, forms.signal, forms.noise, forms.diagonal, float(floor))

    @cached_property
    def _splitter(self) -> Splitter:
        return Splitter.shared(self.design.arrangements, self._forms(), self.draws.seed)


class Ratio(Rearranged):
    """F = (squared differences between the groups) / (their variances), each summed over the set."""

    def __init__(self, set_batch: SetBatch, test: Test) -> None:
        self._set_batch = set_batch
        super().__init__(set_batch, test, standardize=False)

    def reduce(self, resampled: Resampled, sets: Sets, classes: Ints) -> Floats:
        forms = self.design.forms
        parts = np.zeros((2, len(sets), classes.shape[1]))
        parts[1] = resampled.weighted_squares(sets, forms.diagonal, classes)
        for vector, signal, noise in zip(forms.vectors, forms.signal, forms.noise, strict=True):
            product = resampled.product(vector, classes)
            sets.add_sums(np.square(product, out=product), np.array([signal, noise]), parts)
        return parts

    def tail(self, s: int) -> Tail:
        formula = self._formula
        return (formula and formula.tail(formula.of_set(self._set_batch, s))) or super().tail(s)

    @cached_property
    def _formula(self) -> GramTail | None:
        return GramTail.of(self.design, standardized=False)

    @staticmethod
    def score(parts: Floats) -> Floats:
        # F / (1 + F / 1e6) ranks like F, and stays finite when the groups do not vary at all.
        score = 1e-6 * parts[0]
        score += parts[1]
        return np.divide(parts[0], np.maximum(score, np.finfo(float).tiny, out=score), out=score)


class FeatureSum(Rearranged):
    """The sum of a score of each feature."""

    def __init__(self, set_batch: SetBatch, test: Test, score: FeatureScore) -> None:
        self.feature_score = score
        super().__init__(set_batch, test, standardize=True)

    def reduce(self, resampled: Resampled, sets: Sets, classes: Ints) -> Floats:
        return sets.sums(self.feature_score(resampled, classes))[None]

    def _surrogate(self, n_features: int) -> Kind:
        exact = len(self.design.forms.vectors) == 1 and n_features <= _MOST_RATIOS
        return Kind.SUM_OF_RATIOS if exact else Kind.RATIO_OF_SUMS


class FeatureMaximum(Maximum, Rearranged):
    """The largest of a non-negative score of each feature."""

    def __init__(self, set_batch: SetBatch, test: Test, score: FeatureScore) -> None:
        self.feature_score = score
        super().__init__(set_batch, test, standardize=True)

    def reduce(self, resampled: Resampled, sets: Sets, classes: Ints) -> Floats:
        return sets.maxima(self.feature_score(resampled, classes))[None]

    def feature_scores(self, block: int) -> Floats:
        return self.feature_score(self.resampled, self.draws.classes(block))

    def tail(self, s: int) -> Tail:
        members, threshold = self.sets[s], self._threshold(s)

        def best() -> Ints:
            of_set = Resampled(self.resampled.data[members], self.design)
            return members[[self.feature_score(of_set, self.draws.classes(None)).argmax()]]

        return maximum_tail(lambda resampled: self._tail_of(resampled, threshold), members, best)

    def _tail_of(self, members: Ints, threshold: Floats) -> Tail:
        of_set = Resampled(self.resampled.data[members], self.design)

        def shares(places: Ints, features: Ints) -> Floats:
            """An arrangement is reached through each of the features that exceed in it, so they share its weight."""
            exceeds = self.feature_score(of_set, self._splitter.classes(places)) >= threshold
            return exceeds[features, np.arange(len(features))] / np.maximum(np.count_nonzero(exceeds, axis=0), 1)

        sample_tail = partial(self._splitter.tail_of_maximum, self._scaled(of_set.data), self._first_ratios[members])
        return permutation_tail(sample_tail, shares, self.design.arrangements.count)

    @cached_property
    def _first_ratios(self) -> Floats:
        return self.resampled.squared_t(self._splitter.first_classes)
