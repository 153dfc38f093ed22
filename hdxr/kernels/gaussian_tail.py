"""The far tail of a Gaussian maximum, by Owen, Maximov and Chertkov's at-least-one-event importance sampler."""

import math

import numpy as np

from hdxr.kernels.arrays import Floats, Ints
from hdxr.kernels.jit import kernel

#: Features whose chances add up to less than this share of the total are left out.
_NEGLIGIBLE = 1e-4


@kernel(fastmath={"reassoc", "contract"}, error_model="numpy")
def maximum_tail(
    loadings: Floats, spreads: Floats, members: Ints, threshold: float, normals: Floats, uniforms: Floats
) -> tuple[float, float]:
    """Estimate P(max_j |loadings_j . z| >= threshold) for standard normal z, with its relative standard error.

    Each draw picks a feature in proportion to its own chance of exceeding, and is conditioned on that. The union's
    probability is then the sum of the chances times the mean of 1 / (features that exceed), whatever the threshold.

    Args:
        loadings: Features x dimensions.
        spreads: The lengths of their rows.
        members: The features j.
        threshold: Positive.
        normals: Draws x dimensions.
        uniforms: Draws x 2, in (0, 1].
    """
    chances = np.array([math.erfc(threshold / spreads[j] / math.sqrt(2)) for j in members])
    if not chances.max() > 1e-305:
        return 0.0, 0.0
    matters = chances > chances.max() * _NEGLIGIBLE / len(members)
    kept, cumulative = members[matters], np.cumsum(chances[matters])
    picks = np.searchsorted(cumulative, uniforms[:, 0] * cumulative[-1])
    conditioned, weights = np.empty(normals.shape, loadings.dtype), np.empty(len(normals))
    for draw, j in enumerate(kept[picks]):
        # A Rayleigh tail stands in for the normal one, whose inverse Numba lacks. The weight makes up the difference.
        edge = threshold / spreads[j]
        beyond = math.sqrt(edge * edge - 2 * math.log(uniforms[draw, 1]))
        weights[draw] = math.exp(-edge * edge / 2) / math.erfc(edge / math.sqrt(2)) / beyond
        along = 0.0
        for i in range(normals.shape[1]):
            along += loadings[j, i] * normals[draw, i]
        shift = (beyond - along / spreads[j]) / spreads[j]
        for i in range(normals.shape[1]):
            conditioned[draw, i] = normals[draw, i] + shift * loadings[j, i]
    values, shares = conditioned @ loadings[kept].T, np.empty(len(normals))
    for draw in range(len(normals)):
        values[draw, picks[draw]] = np.inf  # it exceeds by construction, whatever the rounding
        exceeding = 0
        for column in range(len(kept)):
            exceeding += abs(values[draw, column]) >= threshold
        shares[draw] = 1 / exceeding
    share = (weights * shares).sum() / weights.sum()
    # If all draws agree, one more might not have.
    return cumulative[-1] * share, math.sqrt(shares.var() / share**2 / len(shares) + len(shares) ** -2.0)
