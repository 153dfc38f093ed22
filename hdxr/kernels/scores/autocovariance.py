"""Autocovariances of a series, and the lag windows that sum them into a long-run variance."""

from collections.abc import Callable

import numpy as np

from hdxr.kernels.arrays import Floats

_MOST_DIRECT_LAGS = 64


def lagged_products(series: Floats, n_lags: int) -> Floats:
    """Sum series[j] series[j + k] over j, for k from 0 to n_lags - 1."""
    if n_lags <= _MOST_DIRECT_LAGS:
        return np.correlate(np.concatenate([series, np.zeros(n_lags - 1)]), series, "valid")
    from scipy import fft  # slow to import, and few runs need it

    length = fft.next_fast_len(len(series) + n_lags, real=True)
    return fft.irfft(np.abs(fft.rfft(series, length)) ** 2, length)[:n_lags]


def autocovariances(series: Floats, n_lags: int) -> Floats:
    """Estimate lags 0 to n_lags - 1, each with divisor p - k (Gregory et al., equation 3)."""
    return lagged_products(series - series.mean(), n_lags) / (len(series) - np.arange(n_lags))


def parzen(lag: int) -> Floats:
    """Parzen's weights at 0, 1, ..., lag - 1."""
    x = np.arange(lag) / lag
    return np.where(x < 0.5, 1 - 6 * x**2 + 6 * x**3, 2 * (1 - x) ** 3)


def trapezoid(lag: int) -> Floats:
    """Politis and Romano's flat-top weights at 0, 1, ..., lag - 1."""
    return np.minimum(1.0, (lag - np.arange(lag)) / (lag - lag // 2))


WINDOWS: dict[str, Callable[[int], Floats]] = {"parzen": parzen, "trapezoid": trapezoid}
