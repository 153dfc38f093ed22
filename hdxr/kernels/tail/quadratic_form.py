"""The chance that a random direction does as well as the observed one in a quadratic form, to any depth."""

import math

import numpy as np
from numba.extending import register_jitable

from hdxr.kernels.arrays import Floats, Ints
from hdxr.kernels.runtime.jit import kernel
from hdxr.kernels.tail.spectrum import Spectrum

#: The trapezoid rule's step is halved until the result changes by less than this share. Its error is then far smaller.
_SETTLED, _FIRST_STEP, _MOST_HALVINGS = 1e-5, 0.5, 12
_NEGLIGIBLE = 1e-9

#: The most for the mean square of the samples' weights (G^2)_ii over their squared mean, which is 3 for one normal
#: feature and 1 for many. And the least for the effective dimension, tr(G)^2 / tr(G^2).
_MOST_UNEVEN, _LEAST_DIMENSION = 2.5, 3

#: The share of the variance under rotation that permutation must have too.
_LEAST_KEPT = 0.75


@kernel(error_model="numpy")
def direction_tail(eigenvalues: Floats, n_dimensions: int, observed: float) -> float:
    """P(u' G u >= observed) for u uniform on the sphere. G has these ascending eigenvalues, and otherwise zeros.

    That is P(sum_i a_i z_i^2 >= 0) for independent normals z, with a = eigenvalues - observed. Its moment generating
    function M(s) is inverted along the line through the saddle point c of M(s) / s, where the integrand is smooth and
    nothing cancels:

        p = M(c) / pi * integral over t > 0 of Re( prod_i (1 - i t b_i)^(-1/2) / (c + i t) ),   b = 2a / (1 - 2ca)
    """
    if not observed > 0:
        return 1.0
    a, b = np.empty(n_dimensions), np.empty(n_dimensions)
    unit = max(eigenvalues[-1] - observed, 1e-15 * observed)  # a perfect fit counts as one up to rounding
    for i in range(1, n_dimensions + 1):
        a[-i] = ((eigenvalues[-i] if i <= len(eigenvalues) else 0.0) - observed) / unit
    a[-1] = 1
    low, high = 0.0, 0.5
    for _ in range(24):  # any c gives the same integral, so a rough one will do
        c, slope = (low + high) / 2, 0.0
        for value in a:
            slope += value / (1 - 2 * c * value)
        low, high = (c, high) if slope < 1 / c else (low, c)
    squares = logs = 0.0
    for i in range(n_dimensions):
        b[i] = 2 * a[i] / (1 - 2 * c * a[i])
        squares, logs = squares + b[i] ** 2, logs + math.log1p(-2 * c * a[i])
    width = 1 / math.sqrt(squares / 2 + 1 / c**2)
    step, total = _FIRST_STEP, 0.5 / c + _terms(b, c, width, _FIRST_STEP, _FIRST_STEP)
    for _ in range(_MOST_HALVINGS):
        between = _terms(b, c, width, step / 2, step)
        step, change, total = step / 2, abs(between - total), total + between
        if change < _SETTLED * total:
            break
    return min(1.0, math.exp(-logs / 2) * total * width * step / math.pi)


@register_jitable(error_model="numpy")
def _terms(b: Floats, c: float, width: float, u: float, step: float) -> float:
    """Sum the integrand at t = width sinh(u), from u on in steps, until it has died out.

    Counting the turns of prod_i (1 - i t b_i) around zero spares an arctangent for each factor. Real numbers stand for
    complex ones, which take long to compile.
    """
    total = 0.0
    while u < 100:
        t, real, imag, turns = width * math.sinh(u), 1.0, 0.0, 0
        for value in b:
            was_below = imag < 0
            real, imag = real + imag * (t * value), imag - real * (t * value)
            if was_below != (imag < 0) and (value < 0) == (imag < 0):
                turns += 1 if value < 0 else -1
            if abs(real) + abs(imag) > 1e100:
                return total
        size = (real * real + imag * imag) ** -0.25 * math.cosh(u) / math.sqrt(c * c + t * t)
        total += size * math.cos((math.atan2(imag + 0.0, real) + 2 * math.pi * turns) / 2 + math.atan2(t, c))
        u += step
        if size * c < _NEGLIGIBLE:
            break
    return total


@kernel
def set_direction_tails(data: Floats, effects: Floats, n_dimensions: int, indptr: Ints, indices: Ints) -> Floats:
    """`direction_tail` of each set's Gram matrix, from features x samples data and each feature's squared effect."""
    pvalues = np.ones(len(indptr) - 1)
    for s in range(len(pvalues)):
        members = indices[indptr[s] : indptr[s + 1]]
        if len(members):
            of_set = data[members]
            gram = of_set @ of_set.T if len(members) < data.shape[1] else of_set.T @ of_set
            pvalues[s] = direction_tail(np.linalg.eigvalsh(gram), n_dimensions, effects[members].sum())
    return pvalues


def contrast_tail(spectrum: Spectrum, n_dimensions: int, share: float) -> float:
    """The chance that a random contrast holds this share of the sum of squares of centred data.

    That is close to the chance of a permuted one, unless a few samples or a single direction decide. Then give NaN.
    """
    eigenvalues, lengths, weights = spectrum
    n, total, squares = len(lengths), lengths.sum(), weights.sum()
    if n * (weights @ weights) > _MOST_UNEVEN * squares**2 or total**2 < _LEAST_DIMENSION * squares:
        return np.nan
    # The samples' unequal lengths spread a rotated contrast's share, but not a permuted one's.
    mean = total / n_dimensions
    kept = 1 - n * lengths.var() / (squares - total * mean)
    if not kept > _LEAST_KEPT:
        return np.nan
    return float(direction_tail(eigenvalues, n_dimensions, mean + (share * total - mean) / np.sqrt(kept)))
