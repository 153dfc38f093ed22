"""Tail probabilities of the highest arc score that need no permutations."""

import math

import numpy as np
from numpy.typing import NDArray

from hdxr.kernels.runtime.jit import kernel

_QUADRATURE_POINTS = 32
_KNOTS = 16


@kernel
def long_arc_tail(share: float, n: int, shortest: int) -> float:
    """The chance that an arc with `shortest` or more probes on both sides explains this share of the sum of squares.

    Siegmund's approximation for Gaussian noise, as used by Venkatraman and Olshen (2007):
    b^3 phi(b) / 2 times the integral of nu(b / sqrt(n t (1 - t)))^2 / (t (1 - t))^2 from shortest / n to 1/2.
    """
    if share >= 1:
        return 0.0
    b = math.sqrt(-(n - 2.5) * math.log1p(-share))  # The normal deviate with the tail of this t statistic.
    if b < 2:  # The formula is for the tail, and falls again towards b = 0.
        return 1.0
    # The integrand is steep at short arcs, so the midpoint rule runs over log t.
    step = math.log(n / 2 / shortest) / _QUADRATURE_POINTS
    integral = 0.0
    for k in range(_QUADRATURE_POINTS):
        t = shortest / n * math.exp((k + 0.5) * step)
        integral += (_overshoot(b / math.sqrt(n * t * (1 - t))) / (t * (1 - t))) ** 2 * t * step
    return min(1.0, b**3 * _normal_density(b) * integral / 2)


@kernel
def chernoff_bound(share: float, residuals: NDArray[np.float64]) -> float:
    """Bound the chance that one given arc explains this share, if each probe draws from the centred `residuals`.

    The bound is 2 exp(-score / (2 s^2)), where s^2 is the largest 2 log M(x) / x^2 and M is the residuals' moment
    generating function. For Gaussian residuals s^2 is about their variance; outliers raise it.
    """
    n = len(residuals)
    largest = squares = 0.0
    for residual in residuals:
        largest = max(largest, abs(residual))
        squares += residual * residual
    # Sharing each residual between its two nearest knots can only raise M, and saves n exponentials for each x.
    histogram = np.zeros(2 * _KNOTS + 2)
    for residual in residuals:
        place = (residual / largest + 1) * _KNOTS
        knot = int(place)
        histogram[knot] += knot + 1 - place
        histogram[knot + 1] += place - knot
    proxy = squares / n
    for power in range(-4, 13):
        for x in (-(2 ** (power / 2)), 2 ** (power / 2)):
            generating = 0.0
            for knot in range(len(histogram)):
                generating += histogram[knot] / n * math.exp(x * (knot / _KNOTS - 1))
            proxy = max(proxy, 2 * math.log(generating) * (largest / x) ** 2)
    return 2 * math.exp(-share * squares / (2 * proxy))


@kernel
def _overshoot(x: float) -> float:
    """Siegmund's nu, which corrects for a walk that moves in steps, in the closed form of Siegmund and Yakir."""
    half = x / 2
    central = math.erf(half / math.sqrt(2)) / 2
    return central / half / (half * (central + 0.5) + _normal_density(half))


@kernel
def _normal_density(x: float) -> float:
    return math.exp(-x * x / 2) / math.sqrt(2 * math.pi)
