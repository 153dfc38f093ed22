"""The tail of a set's mean score, when few samples must tell how much its genes' correlation inflates the noise.

Correlation multiplies the noise of independent genes by some v >= 1. Putting an estimate in its place fails in small
studies: among many correlated sets, a few look uncorrelated in every residual direction, and get tiny p-values. So the
normal tail is averaged over the v that the residuals allow, with 1 / sqrt(v) uniform on (0, 1] beforehand.
"""

import numpy as np
from scipy.special import ndtr

from hdxr.kernels.arrays import Floats

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(96)


def inflated_tail(departure: Floats, genes: Floats, independent: Floats, noise: Floats, df: int) -> Floats:
    """Two-sided p-values of departures whose variance is genes + (v - 1) independent.

    `noise` is a mean square on `df` degrees of freedom, whose expectation is v times `independent`.
    """
    independent = np.maximum(independent, 1e-6 * genes)
    size, others, seen = (
        column[:, None] for column in (departure**2 / independent, genes / independent, noise / independent)
    )
    # Beyond both the estimate and the v that would explain the departure, the integrand falls as v^(-(df + 1) / 2).
    log_v = (np.log(np.maximum(1, np.maximum(seen, size))) + 1 + 24 / (df + 1)) * (_NODES + 1) / 2
    v = np.exp(log_v)
    log_density = -((df + 1) * log_v + df * seen / v) / 2
    weights = _WEIGHTS * np.exp(log_density - log_density.max(axis=1, keepdims=True))
    tails = 2 * ndtr(-np.sqrt(size / (others + v - 1)))
    return np.clip((weights * tails).sum(axis=1) / weights.sum(axis=1), 1e-300, 1)
