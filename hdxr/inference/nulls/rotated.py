"""Shared nulls that rotate the tested effect: a ratio of sums, and a sum or maximum over features.

A feature's total sum of squares L is the same in every rotation. With e its effect's and a the prior's,

    x = e / (a + L)        moderated t^2, or k F  =  (degrees of freedom) x / (1 - x)

So the studentized tests scale each feature once, and a draw costs one product for each direction of the effect.
"""

import numpy as np

from hdxr.inference.batches.feature_set import FeatureSet
from hdxr.inference.batches.set_batch import SetBatch
from hdxr.inference.batches.sets import Sets
from hdxr.inference.calibrations import Sensitivities, Violation
from hdxr.inference.designs.design import Design
from hdxr.inference.designs.rotation import Rotations, Sandwich, squared_effects
from hdxr.inference.method import Test
from hdxr.inference.nulls.base import Tail
from hdxr.inference.nulls.rearranged import Ratio
from hdxr.inference.nulls.resampled import for_products
from hdxr.inference.nulls.rotated_tail import TailSampler
from hdxr.inference.nulls.shared import Maximum, SharedNull
from hdxr.kernels.arrays import Floats, Ints
from hdxr.kernels.runtime.caching import cached_property
from hdxr.kernels.runtime.interruption import stop_if_abandoned
from hdxr.kernels.scores.moments import row_squares
from hdxr.kernels.scores.resamples import Draws
from hdxr.kernels.tail.quadratic_form import direction_tail, set_direction_tails

#: Keeps x below 1 where there is no prior, in single precision too.
_LEAST_PRIOR = 1e-5

#: With more samples than this outside the largest group, all features together show the groups' spreads well enough.
_FEW_SAMPLES = 20

_SETS_AT_ONCE = 64


def rotatable(set_batch: SetBatch, rotations: Rotations, priors: Floats | None = None) -> Floats:
    """Features x samples, without the nuisance. Given all features' a, scaled so that a squared effect is x."""
    data, columns = rotations.project(set_batch.centred()), set_batch.features.columns
    data[~set_batch.known_background.moments.usable[columns] | ~set_batch.features.usable] = 0
    if priors is not None:
        totals = row_squares(data)
        data /= np.sqrt(np.where(totals > 0, totals + np.maximum(priors[columns], _LEAST_PRIOR * totals), 1))[:, None]
    return data


def observed_effects(data: Floats, rotations: Rotations) -> Floats:
    """Features x 1 squared effects. No difference must be exactly none, to tie with every draw."""
    effects = squared_effects(data, rotations.effect)
    return np.where(effects > 1e-26 * row_squares(data)[:, None], effects, 0)


class Rotated(SharedNull):
    """Random rotations of the batch's data."""

    def __init__(self, set_batch: SetBatch, test: Test, rotations: Rotations, priors: Floats | None) -> None:
        self.sets, self.rotations, self.draws = set_batch.sets, rotations, Draws(None, test.resamples, test.seed)
        self.data = rotatable(set_batch, rotations, priors)
        self.single = for_products(self.data, np.float32)

    def effects(self, block: int) -> Floats:
        return squared_effects(self.single, self.rotations.block(self.draws.seed, block))

    @cached_property
    def sampler(self) -> TailSampler:
        return TailSampler(self.rotations, self.draws.seed)


def uneven(design: Design) -> bool:
    """Whether the ratio needs Welch's variance, and so has no exact distribution: a group is both small and smaller."""
    sizes = design.group_sizes
    return design.tested is None and min(sizes) < max(sizes) and design.n_samples - max(sizes) <= _FEW_SAMPLES


def rotation_sensitivities(design: Design, *, studentized: bool = True) -> Sensitivities:
    """The violations that harm a rotation. One factor for all features cannot allow for noise in some of them."""
    found = [Violation.NOISY_GROUP] * uneven(design) + [Violation.SKEWNESS] * studentized
    return tuple((violation, "chen_qin") for violation in found)


class RotatedRatio(Rotated):
    """The effect's sum of squares over the residual one, each summed over the set.

    In an `uneven` design the residuals are weighed as in Welch's variance. The set then shows for itself whether its
    small group varies more, as it does under permutation.
    """

    score = staticmethod(Ratio.score)

    def __init__(self, set_batch: SetBatch, test: Test) -> None:
        self.sandwich = Sandwich.of(set_batch.design) if uneven(set_batch.design) else Sandwich.pooled(set_batch.design)
        rotations = Rotations(set_batch.design) if uneven(set_batch.design) else set_batch.known_background.rotations
        super().__init__(set_batch, test, rotations, None)
        self._frame, self._totals = np.concatenate([rotations.effect, self.sandwich.directions]), row_squares(self.data)
        self.observed = self._parts(self.data, self._totals, self.sets, self._frame)
        self.observed[0] = self.sets.sums(observed_effects(self.data, rotations))

    def _parts(self, data: Floats, totals: Floats, sets: Sets, frames: Floats) -> Floats:
        k = len(self.rotations.effect)
        effects = sets.sums(squared_effects(data, frames[:k]))
        residuals = sets.sums(totals)[:, None] - effects
        if len(frames) > k:
            residuals += sets.sums(squared_effects(data, frames[k:] * np.sqrt(self.sandwich.excess)[:, None, None]))
        return np.stack([effects, residuals])

    def parts(self, block: int) -> Floats:
        frames = self.rotations.block(self.draws.seed, block, len(self.sandwich.excess))
        return self._parts(self.single, self._totals, self.sets, frames)

    @cached_property
    def sampler(self) -> TailSampler:
        return TailSampler(self.rotations, self.draws.seed, len(self.sandwich.excess))

    def tail(self, s: int) -> Tail:
        of_set, totals, whole = self.data[self.sets[s]], self._totals[self.sets[s]], Sets.whole(len(self.sets[s]))
        if len(self._frame) > 1:
            return self.sampler.of_sum(
                of_set, lambda frames: _ratio(*self._parts(of_set, totals, whole, frames))[0], self._frame
            )
        effects = squared_effects(of_set, self._frame)[:, 0]
        pvalue = set_direction_tails(of_set, effects, self.rotations.n_dimensions, whole.indptr, whole.indices)[0]
        return Tail(max(pvalue, 1e-300), 0.0, "formula")


class RotatedSum(Rotated):
    """The sum of the moderated t^2."""

    def __init__(self, set_batch: SetBatch, test: Test) -> None:
        background = set_batch.known_background
        super().__init__(set_batch, test, background.rotations, background.invariant_priors)
        self.observed = self.sets.sums(_odds(observed_effects(self.data, self.rotations)))[None]

    def parts(self, block: int) -> Floats:
        return self.sets.sums(_odds(self.effects(block)))[None]

    def tail(self, s: int) -> Tail:
        of_set = self.data[self.sets[s]]
        return self.sampler.of_sum(
            of_set, lambda frames: _odds(squared_effects(of_set, frames)).sum(axis=0), self.rotations.effect
        )


class RotatedMaximum(Maximum, Rotated):
    """The largest effect, which with `moderated` is that of the largest moderated t."""

    def __init__(self, set_batch: SetBatch, test: Test, *, moderated: bool = True) -> None:
        background = set_batch.known_background
        super().__init__(set_batch, test, background.rotations, background.invariant_priors if moderated else None)
        self.observed = self.sets.maxima(np.sqrt(observed_effects(self.data, self.rotations)))[None]

    def feature_scores(self, block: int) -> Floats:
        return np.sqrt(self.effects(block))

    def tail(self, s: int) -> Tail:
        return self.sampler.of_maximum(self.data[self.sets[s]])


def _ratio(effects: Floats, residuals: Floats) -> Floats:
    """Ranks as their quotient does, even where that is huge."""
    return effects / (effects + np.maximum(residuals, 0))


def _odds(shares: Floats) -> Floats:
    return shares / (1 - shares)


def exact_ratio_pvalues(set_batch: SetBatch, rows: Ints) -> Floats:
    """What `RotatedRatio` would give with infinitely many draws, for an effect of one direction."""
    rotations = set_batch.known_background.rotations
    n_dimensions = rotations.n_dimensions
    if set_batch.residuals is None:
        return np.array([_from_gram(FeatureSet(set_batch, s), n_dimensions) for s in rows])
    data = rotatable(set_batch, rotations)
    effects, pvalues = observed_effects(data, rotations)[:, 0], np.empty(len(rows))
    for first in range(0, len(rows), _SETS_AT_ONCE):
        stop_if_abandoned()
        sets = set_batch.sets.take(rows[first : first + _SETS_AT_ONCE])
        pvalues[first : first + len(sets)] = set_direction_tails(data, effects, n_dimensions, sets.indptr, sets.indices)
    return pvalues


def _from_gram(data: FeatureSet, n_dimensions: int) -> float:
    rotations = data.set_batch.known_background.rotations
    gram = rotations.project(rotations.project(data.centred_gram_rows()).T.copy())
    observed = rotations.effect[0, :, 0] @ gram @ rotations.effect[0, :, 0]
    return float(direction_tail(np.linalg.eigvalsh(gram), n_dimensions, observed))
