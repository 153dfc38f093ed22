"""The tests that the four papers compare theirs with. All take the options of `hdxr.stats.run`.

Throughout, x has n samples and y has m, of p features; d is mean(x) - mean(y), k is nm / (n + m), and S is the pooled
covariance matrix, with v = n + m - 2 degrees of freedom.
"""

from typing import Any, Literal

from numpy.typing import ArrayLike

from hdxr.stats.single import TestResult, one_or_two, run


def hotelling(x: ArrayLike, y: ArrayLike | None = None, **options: Any) -> TestResult:
    """Test for equal means, given equal covariances and at most v features (Hotelling 1931).

    T^2 = k d' S^-1 d. Without y, the mean of x is tested against `mu`.

    Returns:
        A `TestResult`, with the `statistic`, the `pvalue` and how it was made.

    References:
        Hotelling (1931), Annals of Mathematical Statistics 2, 360-378.

    Examples:
        >>> import hdxr, numpy as np
        >>> x, y = np.random.default_rng(0).normal(size=(2, 30, 5))
        >>> hdxr.stats.hotelling(x, y + 1, calibration="published").pvalue < 0.001
        True
    """
    return run("hotelling", *one_or_two(x, y), **options)


def bai_saranadasa(x: ArrayLike, y: ArrayLike, **options: Any) -> TestResult:
    """Test for equal means against many small differences, given equal covariances (Bai and Saranadasa 1996).

    The statistic is k d'd - tr(S) over its estimated standard deviation. Under "auto" the p-value is `chen_qin`'s.

    Returns:
        A `TestResult`, with the `statistic`, the `pvalue` and how it was made.

    References:
        Bai and Saranadasa (1996), Statistica Sinica 6, 311-329.

    Examples:
        >>> import hdxr, numpy as np
        >>> x, y = np.random.default_rng(0).normal(size=(2, 20, 100))
        >>> hdxr.stats.bai_saranadasa(x, y + 0.3, calibration="published").pvalue < 0.001
        True
    """
    return run("bai_saranadasa", x, y, **options)


def srivastava_kubokawa(
    x: ArrayLike, y: ArrayLike, *, tails: Literal["upper", "both"] = "upper", **options: Any
) -> TestResult:
    """Test for equal means in any units, given equal covariances (Srivastava and Kubokawa 2013).

    The statistic is k d' diag(S)^-1 d - v p / (v - 2) over its estimated standard deviation. Under "auto" the p-value
    is `gct`'s.

    Args:
        x: Samples x features.
        y: The second group.
        tails: "upper"; or, with calibration="published", "both", as Gregory et al. (2015) report it.
        **options: See `run`.

    Returns:
        A `TestResult`, with the `statistic`, the `pvalue` and how it was made.

    References:
        Srivastava and Kubokawa (2013), Journal of Multivariate Analysis 115, 204-216.

    Examples:
        >>> import hdxr, numpy as np
        >>> x, y = np.random.default_rng(0).normal(size=(2, 20, 100))
        >>> hdxr.stats.srivastava_kubokawa(x, y + 0.3, calibration="published").pvalue < 0.001
        True
    """
    return run("srivastava_kubokawa", x, y, tails=tails, **options)


def hu_bai(*groups: ArrayLike, **options: Any) -> TestResult:
    """Test for equal means in two or more groups (Hu, Bai, Wang and Wang 2017).

    The statistic is the sum of Chen and Qin's T_n over all pairs of groups, over its estimated standard deviation.
    Under "auto" the p-value is `guo_mean`'s, which weights the pairs by their sizes.

    Returns:
        A `TestResult`, with the `statistic`, the `pvalue` and how it was made.

    References:
        Hu, Bai, Wang and Wang (2017), Annals of the Institute of Statistical Mathematics 69, 365-387.

    Examples:
        >>> import hdxr, numpy as np
        >>> x, y, z = np.random.default_rng(0).normal(size=(3, 20, 100))
        >>> hdxr.stats.hu_bai(x, y, z + 0.3, calibration="published").pvalue < 0.001
        True
    """
    return run("hu_bai", *groups, **options)


def cai_liu_xia(
    x: ArrayLike,
    y: ArrayLike,
    *,
    precision: Literal["identity", "thresholded", "clime"] = "identity",
    pooling: Literal["never", "always", "pretest"] | None = None,
    penalty: float | None = None,
    **options: Any,
) -> TestResult:
    """Test for equal means against a few large differences (Cai, Liu and Xia 2014).

    M = max_j (O d)_j^2 / var (O d)_j, where O estimates the inverse of the covariance of d.

    Args:
        x: Samples x features.
        y: The second group.
        precision: O: "identity"; "thresholded", the inverse of the adaptively thresholded correlations; or "clime".
        pooling: Whether M takes the covariances as equal: "never", "always", or "pretest" (unless `cai_liu_xia_cov`
            rejects at 0.05). Default: never; but always with "thresholded", which has no other form.
        penalty: CLIME's lambda, between 0 and 1. Default: sqrt(log p / (n + m)), at most 0.9.
        **options: See `run`.

    Returns:
        A `TestResult`, with the `statistic`, the `pvalue` and how it was made.

    References:
        Cai, Liu and Xia (2014), Journal of the Royal Statistical Society B 76, 349-372.

    Examples:
        >>> import hdxr, numpy as np
        >>> x, y = np.random.default_rng(0).normal(size=(2, 20, 50))
        >>> x[:, 7] += 2
        >>> hdxr.stats.cai_liu_xia(x, y, precision="clime", calibration="published").pvalue < 0.01
        True
    """
    return run("cai_liu_xia", x, y, precision=precision, pooling=pooling, penalty=penalty, **options)


def higher_criticism(
    x: ArrayLike, y: ArrayLike | None = None, *, marginal: Literal["t", "normal"] = "t", **options: Any
) -> TestResult:
    """Test for equal means against rare, weak differences (Donoho and Jin 2004).

    HC = max over i <= p / 2 of sqrt(p) (i / p - P_(i)) / sqrt(P_(i) (1 - P_(i))), with P_(i) the ordered two-sided
    p-values of the features' Welch t statistics. The published p-value is Li and Siegmund's (2015) approximation.

    Args:
        x: Samples x features.
        y: The second group; without it, the mean of x is tested against `mu`.
        marginal: The distribution from which HC takes P: "t" or "normal". The permutations of "auto" ignore it.
        **options: See `run`.

    Returns:
        A `TestResult`, with the `statistic`, the `pvalue` and how it was made.

    References:
        Donoho and Jin (2004), Annals of Statistics 32, 962-994.

    Examples:
        >>> import hdxr, numpy as np
        >>> x, y = np.random.default_rng(0).normal(size=(2, 20, 100))
        >>> x[:, :10] += 1.5
        >>> hdxr.stats.higher_criticism(x, y).pvalue < 0.01
        True
    """
    return run("higher_criticism", *one_or_two(x, y), marginal=marginal, **options)


def t_bonferroni(x: ArrayLike, y: ArrayLike | None = None, **options: Any) -> TestResult:
    """Test for equal means by a Welch t test of each feature, as Chen and Qin (2010) do for comparison.

    The published p-value is the smallest Bonferroni-adjusted one, p P_(1), and the statistic is that feature's |t|.
    Under "auto" the p-value is `max_t`'s. Without y, the mean of x is tested against `mu`.

    Returns:
        A `TestResult`, with the `statistic`, the `pvalue` and how it was made.

    References:
        Chen and Qin (2010), Annals of Statistics 38, 808-835, section 5.

    Examples:
        >>> import hdxr, numpy as np
        >>> x, y = np.random.default_rng(0).normal(size=(2, 20, 100))
        >>> x[:, 7] += 2
        >>> hdxr.stats.t_bonferroni(x, y, calibration="published").pvalue < 0.01
        True
    """
    return run("t_bonferroni", *one_or_two(x, y), **options)


def t_fdr(x: ArrayLike, y: ArrayLike | None = None, **options: Any) -> TestResult:
    """Test for equal means as `t_bonferroni` does, with the adjustment of Benjamini and Hochberg (1995).

    The published p-value is the smallest adjusted one, min_i p P_(i) / i, and the statistic is that feature's |t|.

    Returns:
        A `TestResult`, with the `statistic`, the `pvalue` and how it was made.

    References:
        Chen and Qin (2010), Annals of Statistics 38, 808-835, section 5.

    Examples:
        >>> import hdxr, numpy as np
        >>> x, y = np.random.default_rng(0).normal(size=(2, 20, 100))
        >>> x[:, :10] += 1.5
        >>> hdxr.stats.t_fdr(x, y, calibration="published").pvalue < 0.01
        True
    """
    return run("t_fdr", *one_or_two(x, y), **options)


def li_chen(x: ArrayLike, y: ArrayLike, **options: Any) -> TestResult:
    """Test for equal covariance matrices against many small differences, whatever the means (Li and Chen 2012).

    The statistic is an unbiased estimate of tr (Sigma_x - Sigma_y)^2 over its estimated standard deviation.

    Returns:
        A `TestResult`, with the `statistic`, the `pvalue` and how it was made.

    References:
        Li and Chen (2012), Annals of Statistics 40, 908-940.

    Examples:
        >>> import hdxr, numpy as np
        >>> x, y = np.random.default_rng(0).normal(size=(2, 30, 50))
        >>> hdxr.stats.li_chen(x, 2 * y).pvalue < 0.001
        True
    """
    return run("li_chen", x, y, **options)


def cai_liu_xia_cov(x: ArrayLike, y: ArrayLike, **options: Any) -> TestResult:
    """Test for equal covariance matrices against a few large differences (Cai, Liu and Xia 2013).

    M is the largest, over the entries, of the squared difference between the two sample covariances over its estimated
    variance.

    Returns:
        A `TestResult`, with the `statistic`, the `pvalue` and how it was made.

    References:
        Cai, Liu and Xia (2013), JASA 108, 265-277.

    Examples:
        >>> import hdxr, numpy as np
        >>> x, y = np.random.default_rng(0).normal(size=(2, 100, 10))
        >>> x[:, 0] = x[:, 1]
        >>> hdxr.stats.cai_liu_xia_cov(x, y, calibration="published").pvalue < 0.01
        True
    """
    return run("cai_liu_xia_cov", x, y, **options)


def zhong_chen_xu(
    x: ArrayLike, y: ArrayLike | None = None, *, variances: Literal["estimated", "unit"] = "estimated", **options: Any
) -> TestResult:
    """Test for equal means against rare, weak differences: a reconstruction of Zhong, Chen and Xu (2013).

    M is the sum of the squared t statistics above a threshold, standardized, at the threshold where that is largest.

    Args:
        x: Samples x features.
        y: The second group; without it, the mean of x is tested against `mu`.
        variances: "estimated", or "unit" to take them as 1. The permutations of "auto" always estimate them.
        **options: See `run`.

    Returns:
        A `TestResult`, with the `statistic`, the `pvalue` and how it was made.

    References:
        A reconstruction of Zhong, Chen and Xu (2013), Annals of Statistics 41, 2820-2851.

    Examples:
        >>> import hdxr, numpy as np
        >>> x = np.random.default_rng(0).normal(size=(20, 100))
        >>> x[:, :10] += 0.8
        >>> hdxr.stats.zhong_chen_xu(x, resamples=199).pvalue < 0.01
        True
    """
    return run("zhong_chen_xu", *one_or_two(x, y), variances=variances, **options)


def zhang_bai(*groups: ArrayLike, **options: Any) -> TestResult:
    """Test two or more groups for equal covariance matrices: a reconstruction of Zhang, Bai, Hu and Wang (2018).

    T is Li and Chen's estimate of tr (Sigma_r - Sigma_s)^2, summed over the pairs of groups and standardized.

    Returns:
        A `TestResult`, with the `statistic`, the `pvalue` and how it was made.

    References:
        A reconstruction of Zhang, Bai, Hu and Wang (2018).

    Examples:
        >>> import hdxr, numpy as np
        >>> x, y, z = np.random.default_rng(0).normal(size=(3, 30, 50))
        >>> hdxr.stats.zhang_bai(x, y, 2 * z, calibration="published").pvalue < 0.001
        True
    """
    return run("zhang_bai", *groups, **options)


def zheng_lin(x: ArrayLike, y: ArrayLike, *more: ArrayLike, **options: Any) -> TestResult:
    """Test groups for equal covariance matrices, against dense or sparse differences (Zheng et al. 2020).

    T = tr (S_x - S_y)^2, plus p^2 if the largest standardized entry of the difference passes a threshold. The statistic
    is T standardized, and depends on the units when p^2 is added. The form for more groups is a reconstruction.

    Returns:
        A `TestResult`, with the `statistic`, the `pvalue` and how it was made.

    References:
        Zheng, Lin, Guo and Yin (2020), Statistica Sinica 30, 35-53.

    Examples:
        >>> import hdxr, numpy as np
        >>> x, y = np.random.default_rng(0).normal(size=(2, 30, 50))
        >>> hdxr.stats.zheng_lin(x, 2 * y, calibration="published").pvalue < 0.001
        True
    """
    return run("zheng_lin", x, y, *more, **options)


def dcov(*groups: ArrayLike, **options: Any) -> TestResult:
    """Test for equal distributions in two or more groups, by distance covariance (Szekely, Rizzo and Bakirov 2007).

    dCov^2 is the mean product of the doubly centred Euclidean distances between samples with the distances between
    their labels, which are 0 or 1. The statistic is dCov. Both calibrations permute the labels.

    Returns:
        A `TestResult`, with the `statistic`, the `pvalue` and how it was made.

    References:
        Szekely, Rizzo and Bakirov (2007), Annals of Statistics 35, 2769-2794.

    Examples:
        >>> import hdxr, numpy as np
        >>> x, y, z = np.random.default_rng(0).normal(size=(3, 20, 100))
        >>> hdxr.stats.dcov(x, y, z + 0.3).pvalue < 0.001
        True
    """
    return run("dcov", *groups, **options)


def hhg(*groups: ArrayLike, **options: Any) -> TestResult:
    """Test for equal distributions in two or more groups, by ranks of distances (Heller, Heller and Gorfine 2013).

    For each two samples i and j, the others are cross-classified by whether they are as near to i as j is, in the data
    and in the labels. The statistic is the sum of those tables' chi-squares. Both calibrations permute the labels.

    Returns:
        A `TestResult`, with the `statistic`, the `pvalue` and how it was made.

    References:
        Heller, Heller and Gorfine (2013), Biometrika 100, 503-510.

    Examples:
        >>> import hdxr, numpy as np
        >>> x, y = np.random.default_rng(0).normal(size=(2, 20, 100))
        >>> hdxr.stats.hhg(x, 1.5 * y).pvalue < 0.001
        True
    """
    return run("hhg", *groups, **options)
