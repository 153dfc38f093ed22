"""Binomial thinning: the counts that a shallower run of the same library would have given.

Each draw is a function of the seed and of its sample's and feature's ids. So it is the same in every reading of a lazy
X, however that is chunked, ordered or subset.
"""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import ndtri

from hdxr.kernels.arrays import Floats

Keys = NDArray[np.uint64]

#: From this variance on, the Cornish-Fisher quantile has the binomial's distribution function to within 0.001.
_NEARLY_NORMAL = 9
_SLAB_VALUES = 2**16  # Bounds the temporary arrays.


def id_keys(ids: NDArray[Any], seed: int = 0) -> Keys:
    """A 64-bit key for each id."""
    salt = np.random.SeedSequence(seed).generate_state(1, np.uint64)
    return _mix(pd.util.hash_array(ids.astype(str).astype(object), categorize=False) ^ salt)


def thin(counts: Floats, rates: Floats, sample_keys: Keys, feature_keys: Keys) -> Floats:
    """Keep each read of samples x features counts with its sample's rate. Missing counts stay missing.

    The fractional part of an estimated count is multiplied by the rate, so that the mean is right for those too.
    """
    thinned, rows = counts.copy(), np.flatnonzero(rates < 1)
    step = max(1, _SLAB_VALUES // max(1, counts.shape[1]))
    for start in range(0, len(rows), step):
        slab = rows[start : start + step]
        fractions, whole = np.modf(counts[slab])
        row, column = np.nonzero(whole > 0)
        # The product keeps a sample and a feature from swapping roles when both are numbered 0, 1, 2, ...
        bits = _mix(sample_keys[slab][row] * np.uint64(0x9E3779B97F4A7C15) + feature_keys[column])
        uniforms = ((bits >> np.uint64(12)) + 0.5) / 2**52
        whole[row, column] = binomial_quantiles(uniforms, whole[row, column], rates[slab][row])
        thinned[slab] = whole + fractions * rates[slab, None]
    return thinned


def binomial_quantiles(levels: Floats, n: Floats, p: Floats) -> Floats:
    """`scipy.stats.binom.ppf` of flat arrays, fast enough for every count of a study; approximate for large ones."""
    variance, z = n * p * (1 - p), ndtri(levels)
    spread, skew = np.sqrt(variance), 1 - 2 * p
    second_order = ((z**2 - 3) * (1 - 6 * p * (1 - p)) / 24 - (2 * z**2 - 5) * skew**2 / 36 - 1 / 24) * z / spread
    quantiles = np.clip(np.rint(n * p + spread * z + skew * (z**2 - 1) / 6 + second_order), 0, n)
    # Counting the rarer outcome keeps the search short.
    kept, lost = (variance < _NEARLY_NORMAL) & (p <= 0.5), (variance < _NEARLY_NORMAL) & (p > 0.5)
    quantiles[kept] = _search(levels[kept], n[kept], p[kept])
    quantiles[lost] = n[lost] - _search(1 - levels[lost], n[lost], 1 - p[lost])
    return quantiles


def _search(levels: Floats, n: Floats, p: Floats) -> Floats:
    """Add up the probabilities of 0, 1, 2, ... until each level is reached."""
    quantiles, active = np.zeros(len(n)), np.arange(len(n))
    mass, odds, k = np.exp(n * np.log1p(-p)), p / (1 - p), 0
    while len(active):
        levels = levels - mass
        more = np.flatnonzero((levels > 0) & (n > k) & (mass > 0))
        active, levels, n, odds = active[more], levels[more], n[more], odds[more]
        mass = mass[more] * odds * (n - k) / (k + 1)
        k += 1
        quantiles[active] = k
    return quantiles


def _mix(keys: Keys) -> Keys:
    """The finalizer of SplitMix64 (Steele, Lea and Flood 2014)."""
    keys = (keys ^ (keys >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    keys = (keys ^ (keys >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return keys ^ (keys >> np.uint64(31))
