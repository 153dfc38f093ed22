"""The maximum of a Gaussian vector with the data's covariance (Chang et al., section 2.1)."""

from collections.abc import Callable, Iterator

import numpy as np

from hdxr.inference.batches.sets import Sets
from hdxr.inference.nulls.per_set import Scoring, SetBySet
from hdxr.inference.nulls.resampled import for_products
from hdxr.inference.nulls.shared import Maximum
from hdxr.kernels.arrays import Floats, Ints
from hdxr.kernels.scores.products import times_draws
from hdxr.kernels.scores.resamples import Draws, gaussian_block


class GaussianMaximum(Maximum):
    """Draws are `loadings` (features x samples) times standard normals, so no p x p matrix is formed."""

    def __init__(self, loadings: Floats, observed: Floats, sets: Sets, resamples: int, seed: int) -> None:
        self.sets = sets
        self.draws = Draws(None, resamples, seed)
        self.observed = sets.maxima(observed)[None, :, None]
        self.loadings = for_products(loadings, np.float32)

    def feature_scores(self, block: int) -> Floats:
        return times_draws(self.loadings, gaussian_block(self.draws.seed, block, self.loadings.shape[1]))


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
