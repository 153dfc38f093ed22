"""Very small rotation p-values, by importance sampling. Both estimates are unbiased, however poor their aim."""

from collections.abc import Callable

import numpy as np
from scipy.special import betainc, betaincinv, logsumexp

from hdxr.inference.designs.rotation import Rotations, squared_effects
from hdxr.inference.nulls.base import Tail
from hdxr.kernels.arrays import Floats

#: The proposals of each family, and the draws from each.
_SCALES, _DRAWS_EACH = 10, 96

#: The at-least-one-event estimator reaches a few per cent of error with this many draws.
_MAXIMUM_DRAWS = 256

#: Directions this close to each other, in squared angle, cannot be told apart in double precision.
_CLOSEST = 1e-13


class TailSampler:
    """The same random numbers serve every set."""

    def __init__(self, rotations: Rotations, seed: int, more: int = 0) -> None:
        """A frame has `more` directions than the effect. They are never aimed, and so leave the weights alone."""
        rng, (k, n) = np.random.default_rng([seed, 4]), rotations.effect.shape[:2]
        self.rotations = rotations
        normals = rng.standard_normal((k + more, n, 2 * _SCALES * _DRAWS_EACH))
        self.normals, self.unaimed = np.split(rotations.nuisance.remove(normals), [k])
        self.uniforms = 1 - rng.random((2, _MAXIMUM_DRAWS))

    def of_sum(self, data: Floats, score: Callable[[Floats], Floats], observed_frame: Floats) -> Tail:
        """P(a frame's score >= the observed frame's), for a score that rises with the features' squared effects.

        Frames are drawn from Gaussians that are stretched, little to very much, along the data's main axes or along the
        observed effect. Such a frame's density is known (Chikuse 1990), and each is weighed by that of the mixture.
        """
        rotations = self.rotations
        observed = squared_effects(data, rotations.effect)
        _, lengths, axes = np.linalg.svd(data, full_matrices=False)
        shares = (lengths / lengths[0]) ** 2
        shortfall = shares[: len(rotations.effect)].sum() - observed.sum() / lengths[0] ** 2
        gaps = np.geomspace(1, np.clip(shortfall / 10, _CLOSEST, 0.01), _SCALES)[:, None]
        effect = rotations.effect[:, :, 0]
        families = (axes, shares / (1 + gaps - shares)), (effect, np.repeat(10 / gaps, len(effect), axis=1))
        stretched = [
            normals + along.T @ (np.repeat(np.sqrt(1 + gains.T) - 1, _DRAWS_EACH, axis=1) * (along @ normals))
            for normals, (along, gains) in zip(np.split(self.normals, 2, axis=2), families, strict=True)
        ]
        frames = rotations.frames(np.concatenate([np.concatenate(stretched, axis=2), self.unaimed]))
        scores = score(frames)
        hits = np.flatnonzero(scores >= score(observed_frame))
        chosen = hits if len(hits) else np.argsort(scores)[-3:]
        densities = np.concatenate(
            [self._log_densities(frames[: len(effect), :, chosen], *family) for family in families]
        )
        weights = np.exp(-logsumexp(densities, axis=0)) / _DRAWS_EACH
        if not len(hits) or not weights.sum() > 1e-300:
            return Tail(max(float(weights.sum()), 1e-300), np.nan, "upper bound")
        return Tail(float(weights.sum()), float(np.linalg.norm(weights / weights.sum())))

    def _log_densities(self, frames: Floats, axes: Floats, gains: Floats) -> Floats:
        """Scales x frames, over the uniform one: |S|^(-k/2) |W' S^-1 W|^(-dimensions/2), S = I + axes' gains axes."""
        k, along = len(frames), axes @ frames
        inner = np.eye(k) - np.tensordot(gains / (1 + gains), np.einsum("aij,bij->ijab", along, along), 1)
        logs = np.log(np.maximum(inner[..., 0, 0] if k == 1 else np.linalg.det(inner), _CLOSEST**k / 1000))
        return -(k * np.log1p(gains).sum(axis=1, keepdims=True) + self.rotations.n_dimensions * logs) / 2

    def of_maximum(self, data: Floats) -> Tail:
        """P(the largest squared effect >= the observed one), by Owen, Maximov and Chertkov's sampler.

        Each draw picks a feature in proportion to its own chance of exceeding, and is conditioned on that. The union's
        probability is the sum of the chances times the mean of 1 / (features that exceed). The share of a feature's
        squared length that a random frame leaves out has a beta distribution.
        """
        rotations, (picking, placing) = self.rotations, self.uniforms
        threshold, squares = squared_effects(data, rotations.effect).max(), np.einsum("ij,ij->i", data, data)
        shape, able = (rotations.residual_df / 2, len(rotations.effect) / 2), squares >= threshold * (1 - _CLOSEST)
        data, squares = data[able], squares[able]
        chances = betainc(*shape, np.maximum(1 - threshold / squares, _CLOSEST))
        if not chances.sum() > 1e-300:
            return Tail(1e-300, np.nan, "upper bound")
        picks = np.minimum(np.searchsorted(np.cumsum(chances), picking * chances.sum()), len(chances) - 1)
        left_out, picked = betaincinv(*shape, placing * chances[picks]), (data[picks] / np.sqrt(squares[picks, None])).T
        frames = rotations.frames(np.concatenate([picked[None], self.normals[..., :_MAXIMUM_DRAWS]]))[1:]
        frames[0] = np.sqrt(1 - left_out) * picked + np.sqrt(left_out) * frames[0]
        exceeding = squared_effects(data, frames) >= threshold
        exceeding[picks, np.arange(len(picks))] = True  # by construction, whatever the rounding
        shares = 1 / np.count_nonzero(exceeding, axis=0)
        error = np.sqrt(shares.var() / shares.mean() ** 2 / len(shares) + len(shares) ** -2.0)
        return Tail(float(chances.sum() * shares.mean()), float(error))
