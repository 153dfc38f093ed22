"""The maximum of a Gaussian vector with the data's covariance (Chang et al., section 2.1)."""

from collections.abc import Callable, Iterator

import numpy as np

from hdxr.inference.nulls.base import Tail
from hdxr.inference.nulls.per_set import Scoring, SetBySet
from hdxr.inference.nulls.resampled import for_products
from hdxr.inference.nulls.shared import Maximum
from hdxr.inference.sets import Sets
from hdxr.kernels.arrays import Floats, Ints
from hdxr.kernels.caching import cached_property
from hdxr.kernels.gaussian_tail import maximum_tail
from hdxr.kernels.resamples import Draws, gaussian_block

#: The at-least-one-event estimator reaches a few per cent of error with this many draws.
_TAIL_DRAWS = 128


class GaussianMaximum(Maximum):
    """Draws are `loadings` (features x samples) times standard normals, so no p x p matrix is formed."""

    def __init__(self, loadings: Floats, observed: Floats, sets: Sets, resamples: int, seed: int) -> None:
        self.sets = sets
        self.draws = Draws(None, resamples, seed)
        self.observed = sets.maxima(observed)[None, :, None]
        self.loadings = for_products(loadings, np.float32)

    def feature_scores(self, block: int) -> Floats:
        return self.loadings @ gaussian_block(self.draws.seed, block, self.loadings.shape[1])

    @cached_property
    def _tail_draws(self) -> tuple[Floats, Floats]:
        rng = np.random.default_rng([self.draws.seed, 3])
        normals = rng.standard_normal((_TAIL_DRAWS, self.loadings.shape[1]), dtype=np.float32)
        return normals, 1 - rng.random((_TAIL_DRAWS, 2))

    @cached_property
    def _spreads(self) -> Floats:
        return np.sqrt(np.einsum("ij,ij->i", self.loadings, self.loadings, dtype=np.float64))

    def tail(self, s: int) -> Tail:
        threshold = float(self.observed[0, s, 0])
        pvalue, error = maximum_tail(self.loadings, self._spreads, self.sets[s], threshold, *self._tail_draws)
        return Tail(pvalue, error) if pvalue > 1e-300 else Tail(1e-300, np.nan, "upper bound")


class CovarianceMaximum(SetBySet):
    """Draws come from an explicit covariance matrix, factored for each set."""

    def __init__(self, covariance: Callable[[Ints], Floats], observed: Floats, sets: Sets, resamples: int, seed: int):
        self.sets, self.covariance, self.n_sets = sets, covariance, len(sets)
        self.draws = Draws(None, resamples, seed)
        self.observed = sets.maxima(observed)

    def scoring(self, s: int) -> Scoring:
        root = np.zeros((1, 1))
        if len(self.sets[s]):
            values, axes = np.linalg.eigh(self.covariance(self.sets[s]))
            # Banding and thresholding can leave negative eigenvalues. The symmetric root, unlike the axes, is unique.
            root = (axes * np.sqrt(np.maximum(values, 0))) @ axes.T

        def draw(draws: Draws, blocks: range) -> Iterator[Floats]:
            for block in blocks:
                yield np.abs(root @ gaussian_block(draws.seed, block, len(root))).max(axis=0)[: draws.width(block)]

        return self.observed[s : s + 1], draw
