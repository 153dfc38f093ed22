"""Donoho and Jin's higher criticism over the smaller half of the p-values, and Li and Siegmund's tail formula."""

from functools import lru_cache

import numpy as np
from scipy.special import gammaln, xlog1py, xlogy

from hdxr.kernels.arrays import Floats

#: With fewer, the tail formula is an empty sum.
LEAST_FEATURES = 4


def higher_criticism(smallest: Floats, n_features: int) -> Floats:
    """max_i sqrt(p) (i / p - P_(i)) / sqrt(P_(i) (1 - P_(i))), along the last axis of ascending p-values."""
    expected = np.arange(1, smallest.shape[-1] + 1) / n_features
    spread = np.sqrt(smallest * np.maximum(1 - smallest, np.finfo(float).eps))
    return np.sqrt(n_features) * ((expected - smallest) / spread).max(axis=-1)


def tail_probability(statistic: float, n_features: int) -> float:
    """P(higher criticism >= statistic) for independent uniform p-values: close up to 0.05, and too large above."""
    if statistic < _falls_from(n_features):
        return 1.0
    return min(1.0, _crossing_probability(statistic, n_features))


@lru_cache(maxsize=4096)
def _falls_from(n_features: int) -> float:
    """The formula is meant for the tail. Towards zero it turns and falls again, as no probability does."""
    grid = np.linspace(0, 2, 11)
    return float(grid[np.argmax([_crossing_probability(b, n_features) for b in grid[:-1]]) + 1])


def _crossing_probability(b: float, p: int) -> float:
    """Sum, over i, the chance that the ordered p-values last cross the boundary C at i."""
    i = np.arange(1, p // 2)
    x, xi = i / p, b / np.sqrt(p)
    root = np.sqrt(xi**2 + 4 * x * (1 - x))
    boundary = x**2 / (x + xi * (xi + root) / 2)  # the smaller root of a quadratic, in the form that does not cancel
    slope = (1 - xi * (1 - 2 * x) / root) / (1 + xi**2)
    log_binomial = gammaln(p + 1) - gammaln(i + 1) - gammaln(p - i + 1) + xlogy(i, boundary) + xlog1py(p - i, -boundary)
    return float((1 - (p - i + 1) * slope / (p * (1 - boundary))) @ np.exp(log_binomial))
