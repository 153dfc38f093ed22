"""The directions among which the null hypothesis cannot choose (Langsrud 2005; Wu et al. 2010).

Take the nuisance columns out of a feature's values. What is left lies in a space of k + d dimensions: k that the tested
effect spans, and d residual ones. If the samples are Gaussian with a common covariance, whatever it is, the effect's
frame is one of all frames of k directions, each as likely. Random frames then stand in for permutations.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from hdxr.inference.designs.design import Design
from hdxr.inference.designs.subspace import Subspace
from hdxr.kernels.arrays import Floats
from hdxr.kernels.scores.products import times_draws
from hdxr.kernels.scores.resamples import BLOCK, gaussian_block


class Rotations:
    """Frames are k x samples x draws, and data are features x samples."""

    def __init__(self, design: Design, spreads: Floats | None = None) -> None:
        """`spreads` are the groups' standard deviations up to a factor, by which their samples are divided."""
        self.weights = np.ones(design.n_samples) if spreads is None else 1 / spreads[design.labels]
        n, model = design.n_samples, design.model
        blocks = Subspace.of_blocks(design.strata, self.weights) if design.n_groups > 1 else Subspace.empty(n)
        self.nuisance = blocks.extended(model.nuisance.columns * self.weights[:, None])
        groups = model.indicators[:, : max(1, design.n_groups - 1)] * self.weights[:, None]
        #: The observed frame. With one direction, it points to the first group.
        self.effect = self.frames(groups.T[:, :, None])
        self.n_dimensions = n - self.nuisance.rank
        self.residual_df = self.n_dimensions - len(self.effect)

    def project(self, data: Floats) -> Floats:
        """Weigh the samples and take the nuisance out, in place."""
        data *= self.weights
        data -= self.nuisance.fitted(data)
        return data

    def frames(self, vectors: Floats) -> Floats:
        """Make each draw's k vectors an orthonormal frame in the space."""
        frames = self.nuisance.remove(vectors)
        for number, direction in enumerate(frames):
            for earlier in frames[:number]:
                direction -= earlier * np.einsum("ij,ij->j", earlier, direction)
            direction /= np.linalg.norm(direction, axis=0)
        return frames

    def block(self, seed: int, block: int, more: int = 0) -> Floats:
        """One block of random frames, with so many directions more than the effect has."""
        k, n = len(self.effect) + more, len(self.weights)
        return self.frames(gaussian_block(seed, block, k * n).reshape(k, n, BLOCK).astype(float))

    def residual_directions(self, seed: int) -> Floats:
        """Samples x BLOCK: an orthonormal basis of the residual space, or BLOCK random directions of it, then zeros."""
        n, count = len(self.weights), min(self.residual_df, BLOCK)
        fitted, directions = self.nuisance.extended(self.effect[:, :, 0].T), np.zeros((n, BLOCK))
        normals = gaussian_block(seed, 0, n)[:, :count].astype(float)
        directions[:, :count] = np.linalg.qr(fitted.remove(normals))[0]
        return directions


class Sandwich(NamedTuple):
    """The HC2 variance of the effect, which for plain groups is Welch's, as a sum of squares in the residual space.

    Every direction counts once, and these few count `excess` times more. Equal groups have none.
    """

    directions: Floats  #: directions x samples x 1
    excess: Floats

    @classmethod
    def pooled(cls, design: Design) -> "Sandwich":
        return cls(np.empty((0, design.n_samples, 1)), np.empty(0))

    @classmethod
    def of(cls, design: Design) -> "Sandwich":
        """For a design with a small group, which cannot have many pairs."""
        model, residual = design.model, linalg.null_space(design.model.span.dense.T)
        weights, axes = np.linalg.eigh(residual.T * model.variance_shares @ residual)
        usual = max(weights[0], 1e-3 * weights[-1])
        more = weights > (1 + 1e-6) * usual
        return cls((residual @ axes[:, more]).T[:, :, None], weights[more] / usual - 1)


def squared_effects(data: Floats, frames: Floats) -> Floats:
    """Features x draws: the squared length of each feature within each frame."""
    total = np.square(times_draws(data, frames[0].astype(data.dtype, copy=False)))
    for direction in frames[1:]:
        total += np.square(times_draws(data, direction.astype(data.dtype, copy=False)))
    return total
