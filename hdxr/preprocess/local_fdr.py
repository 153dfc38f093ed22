"""The chance that a feature is null, given its p-value and those of all the others."""

import numpy as np
from scipy import special

from hdxr.kernels.arrays import Floats

_GRID = 2048
#: p-values above this are taken to come from null features, as in Storey's estimate of their share.
_NULL_ABOVE = 0.8
#: More extreme p-values are all alike for this purpose, and would only stretch the grid.
_SMALLEST_P = 1e-8
#: A ratio of densities needs more smoothing than Silverman's rule gives one density.
_SMOOTHING = 1.5


def local_fdr(pvalues: Floats) -> Floats:
    """Estimate pi0 f0(z) / f(z), where z is a p-value's normal quantile and f a kernel estimate of their density.

    The result is at most 1 and never falls as the p-value rises.
    """
    null_share = min(1.0, np.mean(pvalues >= _NULL_ABOVE) / (1 - _NULL_ABOVE))
    z = special.ndtri(np.clip(pvalues, _SMALLEST_P, 1 - _SMALLEST_P))
    quartiles = np.quantile(z, [0.25, 0.75])
    spread = min(z.std(), (quartiles[1] - quartiles[0]) / 1.34) or z.std() or 1.0
    bandwidth = _SMOOTHING * 0.9 * spread * len(z) ** -0.2

    counts, edges = np.histogram(z, _GRID, range=(-6, 6))
    step = edges[1] - edges[0]
    from scipy import ndimage  # slow to import, and only surrogate variables need it

    smooth = ndimage.gaussian_filter1d(counts / (len(z) * step), max(bandwidth / step, 1), mode="constant")
    density = np.interp(z, edges[:-1] + step / 2, smooth)
    rates = np.minimum(null_share * np.exp(-z * z / 2) / np.sqrt(2 * np.pi) / density, 1)
    order = np.argsort(z)
    rates[order] = np.maximum.accumulate(rates[order])
    return rates
