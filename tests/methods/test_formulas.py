"""The fast forms against the papers' sums, written out naively."""

from itertools import combinations, permutations, product

import numpy as np
import pytest
from scipy import stats

import hdxr
from hdxr.inference.method import Test
from hdxr.methods.chen_qin import squared_distance
from hdxr.methods.gregory import GCT, GctOptions, expected_squared_t
from hdxr.methods.guo import covariance_distance, mean_distance
from tests.studies import one_set, skewed_groups

PUBLISHED = {"calibration": "published"}
WIDTHS = pytest.mark.parametrize("p", [3, 40], ids=["feature side", "sample side"])


def distinct(n, k):
    return permutations(range(n), k)


def trace_square(x):
    return np.mean([((x[i] - x[j]) @ (x[k] - x[m])) ** 2 / 4 for i, j, k, m in distinct(len(x), 4)])


def trace_product(x, y):
    pairs = product(distinct(len(x), 2), distinct(len(y), 2))
    return np.mean([((x[i] - x[j]) @ (y[k] - y[m])) ** 2 / 4 for (i, j), (k, m) in pairs])


def leave_out_square(x):
    def term(j, k):
        mean = np.delete(x, [j, k], axis=0).mean(axis=0)
        return np.trace(np.outer(x[j] - mean, x[j]) @ np.outer(x[k] - mean, x[k]))

    return np.mean([term(j, k) for j, k in distinct(len(x), 2)])


def leave_out_product(x, y):
    def outer(z, i):
        return np.outer(z[i] - np.delete(z, i, axis=0).mean(axis=0), z[i])

    return np.mean([np.trace(outer(x, i) @ outer(y, k)) for i in range(len(x)) for k in range(len(y))])


def within(x):
    return np.mean([x[i] @ x[j] for i, j in distinct(len(x), 2)])


ESTIMATORS = {"unbiased": (trace_square, trace_product), "leave_out": (leave_out_square, leave_out_product)}


@WIDTHS
@pytest.mark.parametrize("variance", ESTIMATORS)
def test_chen_qin(p, variance):
    (x, y), (n, m), (square, cross) = skewed_groups((5, 7), p), (5, 7), ESTIMATORS[variance]
    t = within(x) + within(y) - 2 * (x @ y.T).mean()
    z = t / np.sqrt(2 * square(x) / n / (n - 1) + 2 * square(y) / m / (m - 1) + 4 * cross(x, y) / n / m)
    assert tuple(hdxr.stats.chen_qin(x, y, variance=variance, **PUBLISHED)) == pytest.approx((z, stats.norm.sf(z)))


@WIDTHS
@pytest.mark.parametrize("variance", ESTIMATORS)
def test_one_sample_and_paired_chen_qin(p, variance):
    x, y = skewed_groups((6, 6), p)
    z = within(x - y) / np.sqrt(2 * ESTIMATORS[variance][0](x - y) / 30)
    options = {"variance": variance, **PUBLISHED}
    assert hdxr.stats.chen_qin(x, y, paired=True, **options).statistic == pytest.approx(z)
    assert hdxr.stats.chen_qin(x - y + np.arange(p), mu=np.arange(p), **options).statistic == pytest.approx(z)


@WIDTHS
def test_guo(p):
    groups = skewed_groups((4, 5, 4), p)
    x, sizes, n = np.concatenate(groups), np.array([4, 5, 4]), 13
    y, share = np.repeat(range(3), sizes), (sizes - 1) / (n - 1)
    cubed = (sizes - 1) * (sizes - 2) * (sizes - 3) / (n - 1) ** 3
    m = sum(x[i] @ x[j] * ((y[i] == y[j]) / share[y[i]] - 1) for i, j in distinct(n, 2))
    t = 0.0
    for i, j, k, h in distinct(n, 4):
        if y[i] == y[j] and y[k] == y[h]:
            r, s = y[i], y[k]
            t += (
                ((x[i] - x[j]) @ (x[k] - x[h])) ** 2
                / 4
                * ((1 - share[r]) / cubed[r] if r == s else -1 / share[r] / share[s])
            )
    terms = [((1 - share[r]) ** 2, trace_square(groups[r])) for r in range(3)]
    terms += [(share[r] * share[s], trace_product(groups[r], groups[s])) for r, s in distinct(3, 2)]
    weights, traces = np.array(terms).T

    data = one_set(*groups)
    assert mean_distance(data) == pytest.approx(m)
    assert hdxr.stats.guo_mean(*groups, **PUBLISHED).statistic == pytest.approx(
        m / np.sqrt(2 * n * (n - 1) * weights @ traces)
    )
    assert covariance_distance(data.traces, data.design) == pytest.approx(t)
    assert hdxr.stats.guo_cov(*groups, **PUBLISHED).statistic == pytest.approx(
        t / np.sqrt(4 * n**6 * weights @ traces**2)
    )


def test_guo_mean_is_a_sum_of_chen_qin_statistics():
    groups = skewed_groups((6, 9, 7), 12)
    assert mean_distance(one_set(*groups[:2])) == pytest.approx(6 * 9 * squared_distance(one_set(*groups[:2])))
    expected = sum(len(x) * len(y) * squared_distance(one_set(x, y)) for x, y in combinations(groups, 2))
    assert mean_distance(one_set(*groups)) == pytest.approx(expected)


@pytest.mark.parametrize("unit", [1, 1e25])
def test_traces_of_large_float32_groups_are_as_precise_as_the_data(unit):
    groups = [(unit * x).astype(np.float32) for x in skewed_groups((150, 170), 400)]
    exact = one_set(*(x.astype(float) for x in groups)).traces
    np.testing.assert_allclose(one_set(*groups).traces, exact, rtol=np.finfo(np.float32).eps)


def gaussian_maxima(covariance, draws=200_000):
    values, axes = np.linalg.eigh(covariance)
    normals = np.random.default_rng(5).normal(size=(draws, len(values)))
    return np.abs(normals @ (axes * np.sqrt(values.clip(0))).T).max(axis=1)


def thresholded(x, delta):
    centred = x - x.mean(axis=0)
    products = centred[:, :, None] * centred[:, None, :]
    kept = np.abs(products.mean(axis=0)) >= delta * np.sqrt(products.var(axis=0) * np.log(x.shape[1]) / len(x))
    return products.mean(axis=0) * (kept | np.eye(x.shape[1], dtype=bool))


def sample_covariance(x):
    return np.cov(x.T, ddof=0)


SUPPLIED = 0.9 ** np.abs(np.subtract.outer(range(8), range(8)))
COVARIANCES = {
    "sample": ({}, sample_covariance),
    "supplied": ({"covariance": SUPPLIED}, lambda x: SUPPLIED),
    "banded": ({"covariance": "banded", "bandwidth": 1}, lambda x: np.triu(np.tril(sample_covariance(x), 1), -1)),
    "thresholded": ({"covariance": "thresholded", "threshold": 1.0}, lambda x: thresholded(x, 1.0)),
}


@pytest.mark.parametrize("estimator", COVARIANCES)
@pytest.mark.parametrize("method", ["max_diff", "max_t"])
@pytest.mark.parametrize("n_groups", [1, 2])
def test_maximum_tests_follow_section_2(method, estimator, n_groups):
    (x, y), (n, m), (options, estimate) = skewed_groups((15, 25), 8), (15, 25), COVARIANCES[estimator]
    if n_groups == 1:
        groups = [x - y.mean(axis=0)]
        terms, variances, covariance = np.sqrt(n) * groups[0].mean(axis=0), x.var(axis=0), estimate(x)
    else:
        groups, terms = [x, y], np.sqrt(n * m / (n + m)) * (x.mean(axis=0) - y.mean(axis=0))
        variances = (m * x.var(axis=0) + n * y.var(axis=0)) / (n + m)
        covariance = (m * estimate(x) + n * estimate(y)) / (n + m)
    if method == "max_t":
        terms, covariance = terms / np.sqrt(variances), covariance / np.sqrt(np.outer(*[covariance.diagonal()] * 2))
    maxima = gaussian_maxima(covariance)
    result = getattr(hdxr.stats, method)(*groups, resamples=49_999, **options, **PUBLISHED)
    assert result.statistic == pytest.approx(np.abs(terms).max())
    assert result.pvalue == pytest.approx((maxima >= result.statistic).mean(), abs=4.5 * result.pvalue_error + 1e-4)
    assert result.critical_value == pytest.approx(np.quantile(maxima, 0.95), rel=0.015)


@pytest.mark.parametrize("method", ["max_diff", "max_t"])
@pytest.mark.parametrize("screening", ["lenient", "printed"])
def test_screening_tests_the_features_that_pass(method, screening):
    x, y = np.random.default_rng(0).normal(size=(2, 30, 50))
    x[:, 3] += 2
    t = np.abs(x.mean(axis=0) - y.mean(axis=0)) / np.sqrt((x.var(axis=0) + y.var(axis=0)) / 30)
    printed = np.sqrt(2 * np.log(50)) + (2 * np.log(50)) ** -0.5 + np.sqrt(2 * np.log(20))
    kept = t >= (printed if screening == "printed" else 0.1 * (2 * np.log(50)) ** 0.4)
    assert 0 < kept.sum() < 50
    screened = getattr(hdxr.stats, f"{method}_screened")(x, y, screening=screening, **PUBLISHED)
    direct = getattr(hdxr.stats, method)(x[:, kept], y[:, kept], **PUBLISHED)
    assert (*screened, screened.critical_value) == pytest.approx((*direct, direct.critical_value))


def test_an_empty_screen_gives_one_and_auto_says_it_is_published():
    x, y = np.random.default_rng(0).normal(size=(2, 30, 50))
    with pytest.warns(hdxr.HdxrWarning, match="published calibration only"):
        result = hdxr.stats.max_t_screened(x, y, screening="printed")
    assert (result.pvalue, result.calibration) == (1, "published")


def parzen(k, lag):
    x = abs(k) / lag
    return 1 - 6 * x**2 + 6 * x**3 if x < 0.5 else 2 * (1 - x) ** 3


def trapezoid(k, lag):
    return 1 if abs(k) < lag // 2 else 1 - (abs(k) - lag // 2) / (lag - lag // 2)


@pytest.mark.parametrize("window", [parzen, trapezoid])
@pytest.mark.parametrize("lag", [None, 5, 70])
def test_gct(window, lag):
    x, y = skewed_groups((9, 12), 400)
    squares, p, length = stats.ttest_ind(x, y, equal_var=False).statistic ** 2, 400, lag or 13
    centred = squares - squares.mean()
    variance = sum(
        window(k, length) * centred[: p - abs(k)] @ centred[abs(k) :] / (p - abs(k)) for k in range(1 - length, length)
    )
    g = np.sqrt(p) * (squares.mean() - 1) / np.sqrt(variance)
    result = hdxr.stats.gct(x, y, window=window.__name__, lag=lag, **PUBLISHED)
    assert tuple(result) == pytest.approx((g, 2 * stats.norm.sf(abs(g))))


def test_a_negative_trapezoid_variance_is_reported():
    x, y = np.random.default_rng(0).normal(size=(2, 30, 40))
    x += 5 * (np.arange(40) % 2)  # squared t statistics that alternate
    published, auto = (
        hdxr.stats.gct(x, y, window="trapezoid", lag=2, calibration=name) for name in ("published", "auto")
    )
    assert np.isnan(published.pvalue)
    assert published.status == "the variance estimate is not positive"
    assert auto.pvalue < 0.001
    assert auto.status.startswith("p-value only")


@pytest.mark.parametrize("centring", ["moderate", "intermediate", "large"])
@pytest.mark.parametrize("calibration", ["published", "auto"])
def test_gct_is_free_of_units(centring, calibration):
    x, y = skewed_groups((20, 25), 50)
    first, second = (
        hdxr.stats.gct(x * c, y * c, centring=centring, calibration=calibration, resamples=999) for c in (1, 0.01)
    )
    assert tuple(first) == pytest.approx(tuple(second), rel=1e-9)


@pytest.mark.parametrize("centring", ["intermediate", "large"])
@pytest.mark.parametrize("draw", ["standard_normal", "standard_exponential"])
def test_the_centring_estimates_the_mean_squared_t(centring, draw):
    """Simulation gives 1.020 for normal and 1.023 for exponential data; the printed centring gives 1.091."""
    x, y = (getattr(np.random.default_rng(n), draw)((n, 200_000)) for n in (45, 60))
    squares = stats.ttest_ind(x, y, equal_var=False).statistic ** 2
    centres = expected_squared_t(one_set(x, y).set_batch, Test(GCT, "published", 1, 0, options=GctOptions(centring)))
    assert centres.mean() == pytest.approx(squares.mean(), abs=3.5 * stats.sem(squares))
