"""The tests of the four papers, and their combination. All take the options of `hdxr.stats.run`."""

from typing import Any, Literal

from numpy.typing import ArrayLike

from hdxr.stats.single import TestResult, one_or_two, run


def chen_qin(
    x: ArrayLike, y: ArrayLike | None = None, *, variance: Literal["unbiased", "leave_out"] = "unbiased", **options: Any
) -> TestResult:
    """Test for equal means against many small differences (Chen and Qin 2010).

    T_n = |mean(x) - mean(y)|^2 - tr(S_x) / n - tr(S_y) / m estimates the squared distance between the means without
    bias. The statistic is T_n over its estimated standard deviation. The covariances may differ.

    Args:
        x: Samples x features.
        y: The second group; without it, the mean of x is tested against `mu`.
        variance: "unbiased" (Li and Chen's traces), or the paper's "leave_out", which changes with the data's origin.
        **options: See `run`.

    Returns:
        A `TestResult`, with the `statistic`, the `pvalue` and how it was made.

    References:
        Chen and Qin (2010), Annals of Statistics 38, 808-835.

    Examples:
        >>> import hdxr, numpy as np
        >>> x, y = np.random.default_rng(0).normal(size=(2, 20, 100))
        >>> hdxr.stats.chen_qin(x, y + 0.3).pvalue < 0.001
        True
    """
    return run("chen_qin", *one_or_two(x, y), variance=variance, **options)


def max_diff(x: ArrayLike, y: ArrayLike | None = None, **options: Any) -> TestResult:
    """Test for equal means against a few large differences (Chang et al. 2017).

    T = sqrt(nm / (n + m)) max_k |mean(x_k) - mean(y_k)|. The paper compares it with the maxima of Gaussian vectors
    that have the data's covariance; "auto" permutes T over a scale of the whole set. The covariances may differ.

    Args:
        x: Samples x features.
        y: The second group; without it, the mean of x is tested against `mu`.
        **options: See `run`. With calibration="published", `covariance` may also be "banded" (with `bandwidth`),
            "thresholded" (with `threshold`), a matrix, or a pair of matrices.

    Returns:
        A `TestResult`, with the `statistic`, the `pvalue` and how it was made.

    References:
        Chang, Zheng, Zhou and Zhou (2017), Biometrics 73, 1300-1310.

    Examples:
        >>> import hdxr, numpy as np
        >>> x, y = np.random.default_rng(0).normal(size=(2, 20, 100))
        >>> x[:, 7] += 2
        >>> result = hdxr.stats.max_diff(x, y)
        >>> result.statistic > result.critical_value
        True
    """
    return _maximum("max_diff", x, y, **options)


def max_t(x: ArrayLike, y: ArrayLike | None = None, **options: Any) -> TestResult:
    """Test as `max_diff` does, with each feature in units of its standard error (Chang et al. 2017).

    T = max_k |mean(x_k) - mean(y_k)| / sqrt(var(x_k) / n + var(y_k) / m), with divisors n and m in the variances.

    Returns:
        A `TestResult`, with the `statistic`, the `pvalue` and how it was made.

    References:
        Chang, Zheng, Zhou and Zhou (2017), Biometrics 73, 1300-1310.

    Examples:
        >>> import hdxr, numpy as np
        >>> x, y = np.random.default_rng(0).normal(size=(2, 20, 100))
        >>> x[:, 7] += 2
        >>> hdxr.stats.max_t(x, y).pvalue < 0.01
        True
    """
    return _maximum("max_t", x, y, **options)


def max_diff_screened(
    x: ArrayLike, y: ArrayLike | None = None, *, screening: Literal["lenient", "printed"] = "lenient", **options: Any
) -> TestResult:
    """Run `max_diff` on the features whose |t| passes a threshold (Chang et al. 2017, section 2.3).

    Only the published calibration exists, and screening on the tested statistic makes its p-values somewhat too small.
    If no feature passes, the p-value is 1.

    Args:
        x: Samples x features.
        y: The second group; without it, the mean of x is tested against `mu`.
        screening: "lenient", the threshold of the authors' software, or "printed", that of the paper.
        **options: See `max_diff`.

    Returns:
        A `TestResult`, with the `statistic`, the `pvalue` and how it was made.

    References:
        Chang, Zheng, Zhou and Zhou (2017), Biometrics 73, 1300-1310.

    Examples:
        >>> import hdxr, numpy as np
        >>> x, y = np.random.default_rng(0).normal(size=(2, 20, 100))
        >>> hdxr.stats.max_diff_screened(x, y, screening="printed", calibration="published").pvalue
        1.0
    """
    return _maximum("max_diff_screened", x, y, screening=screening, **options)


def max_t_screened(
    x: ArrayLike, y: ArrayLike | None = None, *, screening: Literal["lenient", "printed"] = "lenient", **options: Any
) -> TestResult:
    """Run `max_t` on the features whose |t| passes a threshold. See `max_diff_screened`.

    Returns:
        A `TestResult`, with the `statistic`, the `pvalue` and how it was made.

    References:
        Chang, Zheng, Zhou and Zhou (2017), Biometrics 73, 1300-1310.
    """
    return _maximum("max_t_screened", x, y, screening=screening, **options)


def gct(
    x: ArrayLike,
    y: ArrayLike | None = None,
    *,
    centring: Literal["moderate", "intermediate", "large"] = "moderate",
    window: Literal["parzen", "trapezoid"] = "parzen",
    lag: int | None = None,
    **options: Any,
) -> TestResult:
    """Test for equal means along ordered features: the generalized component test (Gregory et al. 2015).

    G = sqrt(p) (mean of the squared Welch t statistics - centre) / their long-run standard deviation.

    Args:
        x: Samples x features, the features in order of position or time.
        y: The second group; without it, the mean of x is tested against `mu`.
        centring: "moderate" (1), or "intermediate" or "large" (estimates of E t^2 that are free of units).
        window: "parzen" or "trapezoid".
        lag: The window's length. Default: 2/3 sqrt(p), rounded down.
        **options: See `run`.

    Returns:
        A `TestResult`, with the `statistic`, the `pvalue` and how it was made.

    References:
        Gregory, Carroll, Baladandayuthapani and Lahiri (2015), JASA 110, 837-849.

    Examples:
        >>> import hdxr, numpy as np
        >>> x, y = np.random.default_rng(0).normal(size=(2, 20, 100))
        >>> hdxr.stats.gct(x, y + 0.3).pvalue < 0.001
        True
    """
    return run("gct", *one_or_two(x, y), centring=centring, window=window, lag=lag, **options)


def guo_mean(*groups: ArrayLike, **options: Any) -> TestResult:
    """Test for equal means in two or more groups (Guo, Song and Cui 2022).

    M estimates the sum over pairs of groups of N_r N_s |mu_r - mu_s|^2 without bias. The statistic is M over its
    estimated standard deviation.

    Returns:
        A `TestResult`, with the `statistic`, the `pvalue` and how it was made.

    References:
        Guo, Song and Cui (2022), Statistica Sinica, doi:10.5705/ss.202022.0048.

    Examples:
        >>> import hdxr, numpy as np
        >>> x, y, z = np.random.default_rng(0).normal(size=(3, 20, 100))
        >>> hdxr.stats.guo_mean(x, y, z + 0.3).pvalue < 0.001
        True
    """
    return run("guo_mean", *groups, **options)


def guo_cov(*groups: ArrayLike, **options: Any) -> TestResult:
    """Test for equal covariance matrices in two or more groups, whatever their means (Guo, Song and Cui 2022).

    T estimates the sum over pairs of groups of N_r N_s tr (Sigma_r - Sigma_s)^2 without bias, up to a factor. The
    statistic is T over its estimated standard deviation.

    Returns:
        A `TestResult`, with the `statistic`, the `pvalue` and how it was made.

    References:
        Guo, Song and Cui (2022), Statistica Sinica, doi:10.5705/ss.202022.0048.

    Examples:
        >>> import hdxr, numpy as np
        >>> x, y, z = np.random.default_rng(0).normal(size=(3, 30, 50))
        >>> hdxr.stats.guo_cov(x, y, 2 * z).pvalue < 0.001
        True
    """
    return run("guo_cov", *groups, **options)


def omnibus(*groups: ArrayLike, **options: Any) -> TestResult:
    """Test for equal means against dense or sparse differences.

    The statistic is -log10 of the smaller of the permutation p-values of `chen_qin` and `max_t`. Its p-value comes
    from the same permutations, so it allows for the dependence between the two.

    Returns:
        A `TestResult`, with the `statistic`, the `pvalue` and how it was made.

    References:
        Tippett's minimum-p combination of the tests of Chen and Qin (2010) and Chang et al. (2017).

    Examples:
        >>> import hdxr, numpy as np
        >>> x, y = np.random.default_rng(0).normal(size=(2, 20, 100))
        >>> hdxr.stats.omnibus(x, y + 0.3).pvalue < 0.001
        True
    """
    return run("omnibus", *groups, **options)


def _maximum(
    method: str, x: ArrayLike, y: ArrayLike | None, critical_values: bool = True, **options: Any
) -> TestResult:
    return run(method, *one_or_two(x, y), critical_values=critical_values, **options)
