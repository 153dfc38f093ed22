"""The models of Chen and Qin (2010), section 5."""

from collections.abc import Callable
from typing import Literal

import numpy as np

from hdxr.checks import check_choice, check_number, check_whole_number
from hdxr.kernels.arrays import Floats
from hdxr.simulate.checks import check_sizes, count_fraction
from hdxr.simulate.innovations import CentredGamma, Innovations, Normal
from hdxr.simulate.mixing import Independent, MovingAverage
from hdxr.simulate.model import Model, Population

_INNOVATIONS: dict[str, Innovations] = {"gamma": CentredGamma(4, 1), "normal": Normal()}
_TWO_DEPENDENCE = (2.883, 2.794, 2.849)
_ALLOCATIONS: dict[str, Callable[[int], Floats]] = {
    "equal": np.ones,
    "increasing": lambda n_signals: np.arange(1.0, n_signals + 1),
    "decreasing": lambda n_signals: np.arange(n_signals, 0.0, -1),
}


def chen_qin_moving_average(
    *,
    dependence: Literal["two", "full"] = "two",
    innovations: Literal["gamma", "normal"] = "gamma",
    n_first: int = 62,
    n_second: int = 62,
    n_features: int = 500,
    signal: float = 0.0,
    fraction: float = 1.0,
    allocation: Literal["equal", "increasing", "decreasing"] = "equal",
    seed: int = 0,
) -> Model:
    """Chen and Qin's moving average model, section 5.1.

    The paper's n = 124 (138 for 1,000 features) is read as the two groups together, as in its (3.11). The features
    that differ come first, and a linear allocation makes their means proportional to 1, 2, 3, ... or the reverse.

    Args:
        dependence: "two", the paper's three weights; or "full", one weight from U(2, 3) for each feature.
        innovations: "gamma", a centred Gamma(4, 1); or "normal".
        n_first: Samples in the first group, whose mean is 0.
        n_second: Samples in the second group.
        n_features: 500 or 1000 in the paper.
        signal: The paper's eta = |mu1 - mu2|^2 / sqrt(tr Sigma^2), 0.1 there. 0 is the null hypothesis.
        fraction: The share of features that differ: 1 minus the paper's share of true nulls.
        allocation: "equal", "increasing" or "decreasing".
        seed: Fixes the weights under full dependence.

    Returns:
        A model, from which `rejection_rates` draws studies.

    References:
        Chen and Qin (2010), Annals of Statistics 38, 808-835.

    Examples:
        >>> from hdxr import simulate
        >>> int((simulate.chen_qin_moving_average(signal=0.1, fraction=0.05).means[1] > 0).sum())
        25
    """
    check_choice("dependence", dependence, ("two", "full"))
    check_choice("innovations", innovations, _INNOVATIONS)
    check_choice("allocation", allocation, _ALLOCATIONS)
    check_sizes(n_first=n_first, n_second=n_second, n_features=n_features)
    check_number("signal", signal, least=0)
    check_whole_number("seed", seed, least=0)
    rng = np.random.default_rng(seed)
    weights = np.array(_TWO_DEPENDENCE) if dependence == "two" else rng.uniform(2, 3, n_features)
    noise = MovingAverage(n_features, weights), _INNOVATIONS[innovations]
    mean = np.zeros(n_features)
    if n_signals := count_fraction(fraction, n_features):
        pattern = _ALLOCATIONS[allocation](n_signals)
        squared_distance = signal * noise[1].variance * _frobenius_norm(weights, n_features)
        mean[:n_signals] = pattern * np.sqrt(squared_distance / (pattern @ pattern))
    populations = Population(np.zeros(n_features), *noise), Population(mean, *noise)
    return Model("chen_qin_moving_average", (n_first, n_second), populations)


def chen_qin_sparse(
    *, n_first: int = 10, n_second: int = 10, n_features: int = 1000, signal: float = 0.0, n_signals: int = 6
) -> Model:
    """Chen and Qin's sparse model, section 5.2: independent standard normals, shifted in the first few features.

    The number of signals is given directly, because the paper rounds p^c up in one case and down in another.

    Args:
        n_first: 10, 20 or 30 in the paper.
        n_second: 10, 20 or 30 in the paper.
        n_features: 1000 in the paper.
        signal: The paper's epsilon: a signal in the second group is epsilon sqrt(2 log p). 0 is the null hypothesis.
        n_signals: The paper has 6 and 22 (c = 0.25, 0.45) at signal 0.25, and 11 and 44 (c = 0.35, 0.55) at 0.15.

    Returns:
        A model, from which `rejection_rates` draws studies.

    References:
        Chen and Qin (2010), Annals of Statistics 38, 808-835.

    Examples:
        >>> from hdxr import simulate
        >>> simulate.chen_qin_sparse(signal=0.25, n_signals=2).means[1, :3].round(2)
        array([0.93, 0.93, 0.  ])
    """
    check_sizes(n_first=n_first, n_second=n_second, n_features=n_features)
    check_number("signal", signal, least=0)
    mean = np.zeros(n_features)
    if signal > 0:
        check_whole_number("n_signals", n_signals, most=n_features)
        mean[:n_signals] = signal * np.sqrt(2 * np.log(n_features))
    populations = Population(np.zeros(n_features), Independent(n_features)), Population(mean, Independent(n_features))
    return Model("chen_qin_sparse", (n_first, n_second), populations)


def _frobenius_norm(weights: Floats, n_features: int) -> float:
    """sqrt(tr Sigma^2) of a moving average with innovations of variance 1, from its autocovariances."""
    autocovariance = np.correlate(weights, weights, mode="full")
    lag = np.abs(np.arange(1 - len(weights), len(weights)))
    return float(np.sqrt(np.maximum(n_features - lag, 0) @ autocovariance**2))
