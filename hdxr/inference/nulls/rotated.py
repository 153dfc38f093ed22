"""Shared nulls that rotate the tested effect: a ratio of sums, and a sum or maximum over features.

A feature's total sum of squares L is the same in every rotation. With e its effect's and a the prior's,

    x = e / (a + L)        moderated t^2, or k F  =  (degrees of freedom) x / (1 - x)

So the studentized tests scale each feature once, and a draw costs one product for each direction of the effect.
"""

from abc import abstractmethod

import numpy as np

from hdxr.inference.feature_set import FeatureSet
from hdxr.inference.nulls.base import Tail
from hdxr.inference.nulls.rearranged import Ratio
from hdxr.inference.nulls.resampled import for_products
from hdxr.inference.nulls.rotated_tail import TailSampler
from hdxr.inference.nulls.shared import Maximum, SharedNull
from hdxr.inference.panel import Panel
from hdxr.inference.rotation import squared_effects
from hdxr.inference.sets import Sets
from hdxr.kernels.arrays import Floats, Ints
from hdxr.kernels.caching import cached_property
from hdxr.kernels.interruption import stop_if_abandoned
from hdxr.kernels.moments import row_squares
from hdxr.kernels.quadratic_form import direction_tail, set_direction_tails
from hdxr.kernels.resamples import Draws

#: Keeps x below 1 where there is no prior, in single precision too.
_LEAST_PRIOR = 1e-5

_SETS_AT_ONCE = 64


def rotatable(panel: Panel, *, moderated: bool) -> Floats:
    """Features x samples, without the nuisance. With `moderated`, scaled so that a squared effect is x."""
    background = panel.surveyed
    data = background.rotations.project(panel.centred())
    data[~background.moments.usable[panel.features.columns] | ~panel.features.usable] = 0
    if moderated:
        totals, priors = row_squares(data), background.prior_df * background.prior_variances[panel.features.columns]
        data /= np.sqrt(np.where(totals > 0, totals + np.maximum(priors, _LEAST_PRIOR * totals), 1))[:, None]
    return data


def observed_effects(data: Floats, panel: Panel) -> Floats:
    """Features x 1 squared effects. No difference must be exactly none, to tie with every draw."""
    effects = squared_effects(data, panel.surveyed.rotations.effect)
    return np.where(effects > 1e-26 * row_squares(data)[:, None], effects, 0)


class Rotated(SharedNull):
    """Random rotations of the panel's data."""

    def __init__(self, panel: Panel, resamples: int, seed: int, *, moderated: bool) -> None:
        self.sets, self.rotations, self.draws = panel.sets, panel.surveyed.rotations, Draws(None, resamples, seed)
        self.data = rotatable(panel, moderated=moderated)
        self.observed = self.reduce(observed_effects(self.data, panel))
        self.single = for_products(self.data, np.float32)

    @abstractmethod
    def reduce(self, effects: Floats) -> Floats:
        """Parts x sets x draws, from features x draws squared effects."""

    def effects(self, block: int) -> Floats:
        return squared_effects(self.single, self.rotations.block(self.draws.seed, block))

    def parts(self, block: int) -> Floats:
        return self.reduce(self.effects(block))

    @cached_property
    def sampler(self) -> TailSampler:
        return TailSampler(self.rotations, self.draws.seed)


class RotatedRatio(Rotated):
    """The effect's sum of squares over the residual one, each summed over the set."""

    score = staticmethod(Ratio.score)

    def __init__(self, panel: Panel, resamples: int, seed: int) -> None:
        super().__init__(panel, resamples, seed, moderated=False)

    def reduce(self, effects: Floats) -> Floats:
        sums = self.sets.sums(effects)
        return np.stack([sums, self._totals - sums])

    @cached_property
    def _totals(self) -> Floats:
        return self.sets.sums(row_squares(self.data))[:, None]

    def tail(self, s: int) -> Tail:
        own = self.data[self.sets[s]]
        if len(self.rotations.effect) > 1:
            return self.sampler.of_sum(own, np.asarray)
        effects, whole = squared_effects(own, self.rotations.effect)[:, 0], Sets.whole(len(own))
        pvalue = set_direction_tails(own, effects, self.rotations.n_dimensions, whole.indptr, whole.indices)[0]
        return Tail(max(pvalue, 1e-300), 0.0, "formula")


class RotatedSum(Rotated):
    """The sum of the moderated t^2."""

    def __init__(self, panel: Panel, resamples: int, seed: int) -> None:
        super().__init__(panel, resamples, seed, moderated=True)

    def reduce(self, effects: Floats) -> Floats:
        return self.sets.sums(_odds(effects))[None]

    def tail(self, s: int) -> Tail:
        return self.sampler.of_sum(self.data[self.sets[s]], _odds)


class RotatedMaximum(Maximum, Rotated):
    """The largest effect, which with `moderated` is that of the largest moderated t."""

    def reduce(self, effects: Floats) -> Floats:
        return self.sets.maxima(np.sqrt(effects))[None]

    def feature_scores(self, block: int) -> Floats:
        return np.sqrt(self.effects(block))

    def tail(self, s: int) -> Tail:
        return self.sampler.of_maximum(self.data[self.sets[s]])


def _odds(shares: Floats) -> Floats:
    return shares / (1 - shares)


def exact_ratio_pvalues(panel: Panel, rows: Ints) -> Floats:
    """What `RotatedRatio` would give with infinitely many draws, for an effect of one direction."""
    n_dimensions = panel.surveyed.rotations.n_dimensions
    if panel.residuals is None:
        return np.array([_from_gram(FeatureSet(panel, s), n_dimensions) for s in rows])
    data = rotatable(panel, moderated=False)
    effects, pvalues = observed_effects(data, panel)[:, 0], np.empty(len(rows))
    for first in range(0, len(rows), _SETS_AT_ONCE):
        stop_if_abandoned()
        sets = panel.sets.take(rows[first : first + _SETS_AT_ONCE])
        pvalues[first : first + len(sets)] = set_direction_tails(data, effects, n_dimensions, sets.indptr, sets.indices)
    return pvalues


def _from_gram(data: FeatureSet, n_dimensions: int) -> float:
    rotations = data.panel.surveyed.rotations
    gram = rotations.project(rotations.project(data.centred_gram_rows()).T.copy())
    observed = rotations.effect[0, :, 0] @ gram @ rotations.effect[0, :, 0]
    return float(direction_tail(np.linalg.eigvalsh(gram), n_dimensions, observed))
