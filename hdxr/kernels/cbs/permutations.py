"""The permutation tests of circular binary segmentation, which stop as soon as their verdict is clear.

What is permuted is the standardized residuals (residual times root weight, centred), since those are exchangeable.
The weights stay in place. Both tests shuffle `residuals` in place.
"""

import math

import numpy as np
from numpy.typing import NDArray

from hdxr.kernels.runtime.jit import kernel

_TIE = 1 - 1e-9  # A permutation that reproduces the observed split must count, whatever the rounding.
_EVIDENCE = math.log(200)  # The likelihood ratio against "the p-value equals the level" at which a test stops.


@kernel
def arc_is_significant(
    share: float,
    residuals: NDArray[np.float64],
    weights: NDArray[np.float64],
    min_width: int,
    max_width: int,
    level: float,
    permutations: int,
    rng: np.random.Generator,
) -> bool:
    """Test whether arcs with at most `max_width` probes on one side rarely explain this share of the sum of squares."""
    n = len(residuals)
    roots, sums, mass = np.sqrt(weights), np.zeros(n + 1), np.zeros(n + 1)
    squares, lightest = 0.0, np.inf
    for k in range(n):
        mass[k + 1] = mass[k] + weights[k]
        squares += residuals[k] ** 2
        lightest = min(lightest, weights[k])
    total = mass[n]
    exceedances = 0
    for draws in range(1, permutations + 1):
        for k in range(n):
            sums[k + 1] = sums[k] + roots[k] * _draw(residuals, k, rng)
        mean, low, high = sums[n] / total, 0.0, 0.0
        for k in range(n + 1):
            sums[k] -= mean * mass[k]
            low, high = min(low, sums[k]), max(high, sums[k])
        bar = _TIE * share * (squares - mean * mean * total) / total
        for width in range(min_width, min(max_width, n // 2) + 1):
            if (high - low) ** 2 < bar * width * lightest * (total - width * lightest):
                break  # No arc this wide or wider can reach the bar.
            if _any_reaches(sums, mass, width, min_width, bar) or _any_reaches(sums, mass, n - width, min_width, bar):
                exceedances += 1
                break
        if _is_settled(exceedances, draws, level, permutations):
            break
    return exceedances <= level * draws


@kernel
def step_is_significant(
    share: float,
    residuals: NDArray[np.float64],
    weights: NDArray[np.float64],
    width: int,
    level: float,
    permutations: int,
    rng: np.random.Generator,
) -> bool:
    """Test whether the step after the first `width` probes rarely explains this share of the sum of squares.

    Only those probes are drawn. That leaves the weighted mean of the others open, so the step is measured by the
    first probes' sum against its own permutation variance, which is exact for equal weights.
    """
    n = len(residuals)
    roots = np.sqrt(weights[:width])
    squares = mass = root_sum = 0.0
    for residual in residuals:
        squares += residual * residual
    for root in roots:
        mass += root * root
        root_sum += root
    bar = _TIE * share * squares * (mass - root_sum**2 / n)
    exceedances = 0
    for draws in range(1, permutations + 1):
        drawn = 0.0
        for k in range(width):
            drawn += roots[k] * _draw(residuals, k, rng)
        exceedances += drawn * drawn >= bar
        if _is_settled(exceedances, draws, level, permutations):
            break
    return exceedances <= level * draws


@kernel(inline="always")
def _draw(residuals: NDArray[np.float64], k: int, rng: np.random.Generator) -> float:
    """Take step k of a Fisher-Yates shuffle."""
    other = k + int(rng.random() * (len(residuals) - k))
    residuals[k], residuals[other] = residuals[other], residuals[k]
    return residuals[k]


@kernel
def _any_reaches(sums: NDArray[np.float64], mass: NDArray[np.float64], width: int, min_width: int, bar: float) -> bool:
    """Tell whether an allowed arc of this width has a score of `bar` times the total mass, or more."""
    total = mass[-1]
    reached = sums[width] ** 2 >= bar * mass[width] * (total - mass[width])
    # Slices and a loop without an exit let the compiler use vector instructions.
    sums_i, sums_j = sums[min_width:], sums[min_width + width :]
    mass_i, mass_j = mass[min_width:], mass[min_width + width :]
    for k in range(len(sums_j) - min_width):
        arc_mass = mass_j[k] - mass_i[k]
        reached |= (sums_j[k] - sums_i[k]) ** 2 >= bar * arc_mass * (total - arc_mass)
    return reached


@kernel
def _is_settled(exceedances: int, draws: int, level: float, permutations: int) -> bool:
    """Tell whether further permutations cannot change the verdict, or are very unlikely to."""
    if exceedances > level * permutations:
        return True
    if draws % 8:  # The logarithms cost more than a short permutation.
        return False
    evidence = 0.0
    for count, chance in ((exceedances, level), (draws - exceedances, 1 - level)):
        if count:
            evidence += count * math.log(count / (draws * chance))
    return evidence > _EVIDENCE
