"""The models of Gregory, Carroll, Baladandayuthapani and Lahiri (2015), section 4."""

import math
from collections.abc import Callable
from typing import Literal

import numpy as np

from hdxr.checks import check_choice, check_number, check_positive, check_whole_number
from hdxr.simulate.checks import check_sizes, count_fraction
from hdxr.simulate.innovations import CentredGamma, DoublePareto, Innovations, Normal
from hdxr.simulate.mixing import Arma, Independent, LongRange, Mixing, Scaled
from hdxr.simulate.model import Model, Population

_DEPENDENCE: dict[str, Callable[[int], Mixing]] = {
    "independent": Independent,
    # The start is forgotten at the rate 0.32 a step, so 32 steps leave less than rounding error.
    "arma": lambda n_features: Arma(n_features, ar=(0.4, -0.1), ma=(0.2, 0.3), burn_in=32),
    "long_range": lambda n_features: LongRange(n_features, hurst=0.625),
}
_INNOVATIONS: dict[str, Innovations] = {
    "normal": Normal(),
    "gamma": CentredGamma(4, 2),
    "pareto": DoublePareto(16.5, 8),
    "infinite_variance": DoublePareto(1.5, 1),
}


def gregory_series(
    *,
    dependence: Literal["independent", "arma", "long_range"] = "independent",
    innovations: Literal["normal", "gamma", "pareto", "infinite_variance"] = "normal",
    heteroscedastic: bool = False,
    variance_ratio: float = 1.0,
    n_first: int = 45,
    n_second: int = 60,
    n_features: int = 300,
    signal: float = 0.0,
    fraction: float = 1.0,
    seed: int = 0,
) -> Model:
    """Gregory et al.'s ordered series, section 4.

    The printed Pareto distribution function has the exponent -1/a, but the printed moments need -a, which is used
    here. Long-range series are the innovations times the Cholesky factor of their covariance, and the signal is added
    after any scaling, both as in the authors' R package highD2pop.

    Args:
        dependence: "independent", "arma" or "long_range": the paper's IND, ARMA(2, 2) and LR (H = 0.625).
        innovations: "normal"; "gamma", a centred gamma(4, 2); "pareto", a double Pareto(16.5, 8); or
            "infinite_variance", a double Pareto(1.5, 1).
        heteroscedastic: Multiply each feature by 1/2 plus an exponential of mean 1/2, the same in both groups.
        variance_ratio: The second group's covariance over the first's, 1 or 2 in the paper.
        n_first: Samples in the first group, whose mean is 0; 45 or 90 in the paper.
        n_second: 60 or 120 in the paper.
        n_features: 300 in the paper.
        signal: The shift in standard deviations of the innovations, 0.125 in the paper. With infinite variance it is
            the shift itself, 0.5 in the paper. 0 is the null hypothesis.
        fraction: The paper's beta: the share of features, from the first on, that are shifted.
        seed: Fixes the heteroscedastic scales.

    Returns:
        A model, from which `rejection_rates` draws studies.

    References:
        Gregory, Carroll, Baladandayuthapani and Lahiri (2015), JASA 110, 837-849.

    Examples:
        >>> from hdxr import simulate
        >>> model = simulate.gregory_series(dependence="arma", innovations="gamma", signal=0.125, fraction=0.4)
        >>> model.means[1, 118:122]
        array([0.5, 0.5, 0. , 0. ])
    """
    check_choice("dependence", dependence, _DEPENDENCE)
    check_choice("innovations", innovations, _INNOVATIONS)
    check_choice("heteroscedastic", heteroscedastic, (False, True))
    check_positive("variance_ratio", variance_ratio)
    check_sizes(n_first=n_first, n_second=n_second, n_features=n_features)
    check_number("signal", signal, least=0)
    check_whole_number("seed", seed, least=0)
    mixing, distribution = _DEPENDENCE[dependence](n_features), _INNOVATIONS[innovations]
    if heteroscedastic:
        mixing = Scaled(mixing, 0.5 + np.random.default_rng(seed).exponential(0.5, n_features))
    unit = math.sqrt(distribution.variance) if math.isfinite(distribution.variance) else 1.0
    mean = np.zeros(n_features)
    mean[: count_fraction(fraction, n_features)] = signal * unit
    populations = (
        Population(np.zeros(n_features), mixing, distribution),
        Population(mean, Scaled(mixing, math.sqrt(variance_ratio)), distribution),
    )
    return Model("gregory_series", (n_first, n_second), populations)
