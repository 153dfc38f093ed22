"""The models of Guo, Song and Cui (2022), section 5."""

from typing import Literal

import numpy as np

from hdxr.checks import check_choice, check_number, check_whole_number
from hdxr.simulate.checks import check_sizes
from hdxr.simulate.mixing import Autoregressive, Factors, Independent, Sum, diagonal
from hdxr.simulate.model import Model, Population

_GROUP_PROBABILITIES = {3: (0.4, 0.4, 0.2), 4: (0.3, 0.3, 0.2, 0.2)}


def guo_means(
    *,
    dependence: Literal["independent", "autoregressive"] = "independent",
    n_groups: int = 3,
    n_samples: int = 100,
    n_features: int = 200,
    signal: float = 0.0,
) -> Model:
    """Guo et al.'s example 1: normal groups of random size, whose means differ.

    The first group's mean is proportional to (1, 2, 3, 0, ...), the second's to (1, ..., 1, 0, ..., 0), and the rest
    are 0. The paper does not count the ones; its divisor sqrt(p / 2) implies half of the features.

    Args:
        dependence: "independent" (case 1), or "autoregressive" (case 2) with correlation 0.5^lag.
        n_groups: 3, with probabilities 0.4, 0.4 and 0.2; or 4, with 0.3, 0.3, 0.2 and 0.2.
        n_samples: All groups together, 100 or 200 in the paper. Each draw divides them anew.
        n_features: 50 to 400 in the paper.
        signal: The length of the first two means. 0 is the null hypothesis.

    Returns:
        A model, from which `rejection_rates` draws studies.

    References:
        Guo, Song and Cui (2022), Statistica Sinica, doi:10.5705/ss.202022.0048.

    Examples:
        >>> from hdxr import simulate
        >>> groups = simulate.guo_means(signal=1.4).draw(0)
        >>> len(groups), sum(map(len, groups))
        (3, 100)
    """
    check_choice("dependence", dependence, ("independent", "autoregressive"))
    check_whole_number("n_features", n_features, least=3)
    check_number("signal", signal, least=0)
    mixing = Independent(n_features) if dependence == "independent" else Autoregressive(n_features, 0.5)
    sparse, dense, zero = np.zeros((3, n_features))
    sparse[:3] = signal * np.array([1, 2, 3]) / np.sqrt(14)
    dense[: n_features // 2] = signal / np.sqrt(n_features // 2)
    return _random_groups(
        "guo_means", n_groups, n_samples, *(Population(mean, mixing) for mean in (sparse, dense, zero))
    )


def guo_covariances(
    *, n_groups: int = 3, n_samples: int = 100, n_features: int = 200, signal: float = 0.0, seed: int = 0
) -> Model:
    """Guo et al.'s example 2: normal groups of random size and mean 0, whose covariances differ.

    Every covariance is 3 I. The first adds signal eta eta', with eta = (3, 3, 3, 0, ...); the second adds
    signal diag(w), with w from U(-3, 3). w is drawn once from `seed`, not for each replicate.

    Args:
        n_groups: 3, with probabilities 0.4, 0.4 and 0.2; or 4, with 0.3, 0.3, 0.2 and 0.2.
        n_samples: All groups together, 100 or 200 in the paper. Each draw divides them anew.
        n_features: 50 to 400 in the paper.
        signal: From 0, the null hypothesis, to 1, past which a variance could be negative.
        seed: Fixes w.

    Returns:
        A model, from which `rejection_rates` draws studies.

    References:
        Guo, Song and Cui (2022), Statistica Sinica, doi:10.5705/ss.202022.0048.

    Examples:
        >>> from hdxr import simulate
        >>> simulate.guo_covariances(signal=0.5).covariances()[0][0, :4].round(1)
        array([7.5, 4.5, 4.5, 0. ])
    """
    check_whole_number("n_features", n_features, least=3)
    check_number("signal", signal, 0, 1)
    check_whole_number("seed", seed, least=0)
    common = diagonal(np.full(n_features, 3.0))
    spike = np.zeros((1, n_features))
    spike[0, :3] = 3 * np.sqrt(signal)
    variances = 3 + signal * np.random.default_rng(seed).uniform(-3, 3, n_features)
    mixings = Sum(common, Factors(spike)), diagonal(variances), common
    return _random_groups(
        "guo_covariances", n_groups, n_samples, *(Population(np.zeros(n_features), mixing) for mixing in mixings)
    )


def _random_groups(
    name: str, n_groups: int, n_samples: int, first: Population, second: Population, others: Population
) -> Model:
    check_whole_number("n_groups", n_groups, 3, 4)
    check_sizes(n_samples=n_samples)
    sizes = tuple(n_samples * probability for probability in _GROUP_PROBABILITIES[n_groups])
    return Model(name, sizes, (first, second, *[others] * (n_groups - 2)), random_sizes=True)
