"""The models of Chang, Zheng, Zhou and Zhou (2017), section 4."""

from typing import NamedTuple

import numpy as np

from hdxr.checks import check_choice, check_number, check_whole_number
from hdxr.kernels.arrays import Floats
from hdxr.simulate.checks import check_sizes
from hdxr.simulate.innovations import Innovations, MultivariateT
from hdxr.simulate.mixing import (
    Autoregressive,
    Blocks,
    Factors,
    LongRange,
    Mixing,
    MovingAverage,
    Scaled,
    Sum,
    diagonal,
)
from hdxr.simulate.model import NORMAL, Model, Population


class _Noise(NamedTuple):
    mixing: Mixing
    variances: Floats  # the diagonal of the paper's Sigma, which sets the size of the signals
    innovations: Innovations = NORMAL

    def around(self, mean: Floats) -> Population:
        return Population(mean, self.mixing, self.innovations)


def chang_one_sample(
    *,
    model: int = 1,
    n_samples: int = 40,
    n_features: int = 120,
    signal: float = 0.0,
    n_signals: int = 8,
    seed: int = 0,
) -> Model:
    """Chang et al.'s one-sample models 1(I) to 3(I), section 4.1.

    The paper leaves two things open. Whatever it draws at random besides the data (variances, the places of the
    signals) is drawn once from `seed`, not for each replicate. Its "non-central" t is read as a central t plus the
    mean, and Sigma as the scale matrix, so the covariance is 5/3 Sigma.

    Args:
        model: 1, normal with correlation 0.4^lag. 2, normal with long-range dependence (H = 0.9) and variances from
            U(1, 2). 3, multivariate t with 5 degrees of freedom and correlation 0.995^lag.
        n_samples: 40 or 80 in the paper.
        n_features: 120, 360 or 1080 in the paper.
        signal: The paper's beta, 0.01 to 0.6: a signal is sqrt(2 beta Sigma_kk log(p) / n). 0 is the null hypothesis.
        n_signals: How many means are not 0. The paper has 8, or floor(p^r) for r = 0.4, 0.5, 0.7 and 0.85.
        seed: Fixes the variances and the places of the signals.

    Returns:
        A model, from which `rejection_rates` draws studies.

    References:
        Chang, Zheng, Zhou and Zhou (2017), Biometrics 73, 1300-1310.

    Examples:
        >>> from hdxr import simulate
        >>> int((simulate.chang_one_sample(model=2, signal=0.4).means > 0).sum())
        8
    """
    check_choice("model", model, (1, 2, 3))
    check_sizes(n_samples=n_samples, n_features=n_features)
    check_whole_number("seed", seed, least=0)
    rng = np.random.default_rng(seed)
    noise = _one_sample_noise(model, n_features, rng)
    mean = _sparse_mean(noise.variances / n_samples, signal, n_signals, rng)
    return Model("chang_one_sample", (n_samples,), (noise.around(mean),))


def chang_two_sample(
    *,
    model: int = 1,
    n_first: int = 40,
    n_second: int = 40,
    n_features: int = 120,
    signal: float = 0.0,
    n_signals: int = 8,
    seed: int = 0,
) -> Model:
    """Chang et al.'s two-sample models 1(II) to 3(II), section 4.2. The covariances differ in all three.

    Random parameters and the t distribution are read as in `chang_one_sample`. In model 1 each group draws its own
    variances; in model 2 the groups share Theta and each draws its own U.

    Args:
        model: 1, normal with covariance 0.7 inside blocks of 10 and variances from U(2, 3). 2, normal with covariance
            Theta^1/2 (F + U U') Theta^1/2: F tridiagonal, U ten random orthonormal columns, Theta from U(1, 6).
            3, multivariate t with 5 and 7 degrees of freedom and correlations 0.995^lag and 0.7^lag.
        n_first: 40 or 80 in the paper.
        n_second: 40 or 80 in the paper.
        n_features: 120, 360 or 1080 in the paper.
        signal: The paper's beta, 0.01 to 0.6: a signal in the first group is sqrt(2 beta Sigma_kk log(p) (1/n + 1/m)),
            with Sigma pooled as in (2.3). 0 is the null hypothesis.
        n_signals: How many means differ. The paper has 8, or floor(p^r) for r = 0.4, 0.5, 0.7 and 0.85.
        seed: Fixes the covariances and the places of the signals.

    Returns:
        A model, from which `rejection_rates` draws studies.

    References:
        Chang, Zheng, Zhou and Zhou (2017), Biometrics 73, 1300-1310.

    Examples:
        >>> from hdxr import simulate
        >>> [group.shape for group in simulate.chang_two_sample(model=3, n_features=360).draw(0)]
        [(40, 360), (40, 360)]
    """
    check_choice("model", model, (1, 2, 3))
    check_sizes(n_first=n_first, n_second=n_second, n_features=n_features)
    check_whole_number("seed", seed, least=0)
    rng = np.random.default_rng(seed)
    first, second = _two_sample_noises(model, n_features, rng)
    mean = _sparse_mean(first.variances / n_first + second.variances / n_second, signal, n_signals, rng)
    return Model("chang_two_sample", (n_first, n_second), (first.around(mean), second.around(np.zeros(n_features))))


def _one_sample_noise(model: int, n_features: int, rng: np.random.Generator) -> _Noise:
    if model == 1:
        return _Noise(Autoregressive(n_features, 0.4), np.ones(n_features))
    if model == 2:
        variances = rng.uniform(1, 2, n_features)
        return _Noise(Sum(LongRange(n_features, 0.9), diagonal(variances - 1)), variances)
    return _heavy_tailed(n_features, 0.995, degrees=5)


def _two_sample_noises(model: int, n_features: int, rng: np.random.Generator) -> tuple[_Noise, _Noise]:
    if model == 1:
        return _blocks(n_features, rng), _blocks(n_features, rng)
    if model == 2:
        theta = rng.uniform(1, 6, n_features)
        return _band_and_factors(theta, rng), _band_and_factors(theta, rng)
    return _heavy_tailed(n_features, 0.995, degrees=5), _heavy_tailed(n_features, 0.7, degrees=7)


def _heavy_tailed(n_features: int, correlation: float, degrees: int) -> _Noise:
    return _Noise(Autoregressive(n_features, correlation), np.ones(n_features), MultivariateT(degrees))


def _blocks(n_features: int, rng: np.random.Generator) -> _Noise:
    variances = rng.uniform(2, 3, n_features)
    blocks = Blocks(n_features, size=10)
    shared = np.where(np.arange(n_features) < blocks.width * blocks.size, 0.7, 0.0)
    return _Noise(Sum(Scaled(blocks, np.sqrt(shared)), diagonal(variances - shared)), variances)


def _band_and_factors(theta: Floats, rng: np.random.Generator) -> _Noise:
    check_whole_number("n_features", len(theta), least=10)
    band = MovingAverage(len(theta), np.sqrt([0.5, 0.5]))  # variance 1, and 0.5 between neighbours
    frame = np.linalg.qr(rng.standard_normal((len(theta), 10))).Q.T
    return _Noise(Scaled(Sum(band, Factors(frame)), np.sqrt(theta)), theta * (1 + (frame**2).sum(axis=0)))


def _sparse_mean(squared_errors: Floats, signal: float, n_signals: int, rng: np.random.Generator) -> Floats:
    check_number("signal", signal, least=0)
    n_features = len(squared_errors)
    mean = np.zeros(n_features)
    if signal > 0:
        check_whole_number("n_signals", n_signals, most=n_features)
        places = rng.choice(n_features, n_signals, replace=False)
        mean[places] = np.sqrt(2 * signal * np.log(n_features) * squared_errors[places])
    return mean
