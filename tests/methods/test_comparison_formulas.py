"""The comparison tests' published forms against their definitions, written naively."""

from itertools import combinations, permutations

import numpy as np
import pytest
from scipy import optimize, stats

import hdxr
from hdxr.kernels.comparison_tests import covariance_entries
from hdxr.kernels.comparison_tests.higher_criticism import tail_probability
from hdxr.kernels.comparison_tests.precision import clime


def published(method, *groups, **options):
    return hdxr.stats.run(method, *groups, calibration="published", **options)


def correlated(sizes, n_features, seed=0):
    rng = np.random.default_rng(seed)
    units = rng.uniform(0.5, 3, n_features)
    steps = [rng.normal(size=(n, n_features + 2)) for n in sizes]
    return [(z[:, 2:] + z[:, 1:-1] + z[:, :-2]) * units + 0.3 * r for r, z in enumerate(steps)]


def entry_variances(x, covariance):
    centred = x - x.mean(axis=0)
    return ((centred[:, :, None] * centred[:, None, :] - covariance) ** 2).mean(axis=0)


def largest_entry(x, y, ddof):
    first, second = np.cov(x.T, ddof=ddof), np.cov(y.T, ddof=ddof)
    return ((first - second) ** 2 / (entry_variances(x, first) / len(x) + entry_variances(y, second) / len(y))).max()


def dense_clime(correlation, penalty):
    p, values = len(correlation), np.linalg.eigvalsh(correlation)
    w = correlation + np.eye(p) * max(values[-1] - p * values[0], 0) / (p - 1)
    both = np.block([[w, -w], [-w, w]])
    solutions = np.array([optimize.linprog(np.ones(2 * p), both, penalty + np.r_[e, -e]).x for e in np.eye(p)])
    columns = solutions[:, :p] - solutions[:, p:]
    return np.where(abs(columns) <= abs(columns.T), columns, columns.T)


def correlation_of(covariance):
    spreads = np.sqrt(covariance.diagonal())
    return covariance / np.outer(spreads, spreads), np.outer(spreads, spreads)


def test_one_sample_hotelling():
    (x,) = correlated([12], 4)
    squared = 12 * x.mean(axis=0) @ np.linalg.solve(np.cov(x.T), x.mean(axis=0))
    assert tuple(published("hotelling", x)) == pytest.approx((squared, stats.f.sf(squared * 8 / (11 * 4), 4, 8)))


def test_hu_bai_with_three_groups():
    groups, trace = correlated([5, 6, 8], 7), 0.0

    def within(x):
        return np.mean([a @ b for a, b in permutations(x, 2)])

    distance = sum(within(x) + within(y) - 2 * (x @ y.T).mean() for x, y in combinations(groups, 2))
    for x in groups:
        square = np.mean([((a - b) @ (c - d)) ** 2 / 4 for a, b, c, d in permutations(x, 4)])
        trace += 2 * 2**2 * square / (len(x) * (len(x) - 1))
    trace += sum(4 * np.trace(np.cov(x.T) @ np.cov(y.T)) / (len(x) * len(y)) for x, y in combinations(groups, 2))
    assert published("hu_bai", *groups).statistic == pytest.approx(distance / np.sqrt(trace))


@pytest.mark.parametrize("sizes", [[9], [9, 14]])
def test_per_feature_tests(sizes):
    groups = correlated(sizes, 21)
    t, pvalues = stats.ttest_ind(*groups, equal_var=False) if len(sizes) == 2 else stats.ttest_1samp(*groups, 0)
    assert tuple(published("t_bonferroni", *groups)) == pytest.approx(
        (abs(t[pvalues.argmin()]), min(1, 21 * pvalues.min()))
    )
    assert published("t_fdr", *groups).pvalue == pytest.approx(stats.false_discovery_control(pvalues).min())
    for marginal, each in ("t", pvalues), ("normal", 2 * stats.norm.sf(abs(t))):
        terms = [np.sqrt(21) * (i / 21 - p) / np.sqrt(p * (1 - p)) for i, p in enumerate(sorted(each)[:10], 1)]
        assert published("higher_criticism", *groups, marginal=marginal).statistic == pytest.approx(max(terms))


def test_higher_criticism_tail_against_uniform_pvalues():
    smallest = np.sort(np.random.default_rng(0).random((20_000, 120)))[:, :60]
    drawn = (np.sqrt(120) * (np.arange(1, 61) / 120 - smallest) / np.sqrt(smallest * (1 - smallest))).max(axis=1)
    assert all(tail_probability(bound, 120) > (drawn >= bound).mean() for bound in (1, 2, 3))  # errs on the safe side
    for bound in (5, 10):
        share = (drawn >= bound).mean()
        assert tail_probability(bound, 120) == pytest.approx(share, abs=4 * np.sqrt(share / 20_000))


@pytest.mark.parametrize("n_features", [4, 7, 120, 5000])
def test_higher_criticism_tail_falls_from_one_to_its_limit(n_features):
    tail = [tail_probability(bound, n_features) for bound in [*np.linspace(-1, 6, 141), 1e9]]
    assert tail[0] == 1
    assert (np.diff(tail) <= 0).all()
    assert tail[-1] == pytest.approx(1e-18, rel=1e-6, abs=0)


def test_covariance_maximum_in_strips(monkeypatch):
    monkeypatch.setattr(covariance_entries, "_MOST_STRIP_VALUES", 40)
    x, y = correlated([9, 14], 11)
    assert published("cai_liu_xia_cov", x, y).statistic == pytest.approx(largest_entry(x, y, ddof=0))


@pytest.mark.parametrize("screened", [False, True])
def test_zheng_lin(screened):
    x, y = correlated([150, 200], 6)
    x[:, 0] *= 10 if screened else 1
    threshold = ((np.log(np.log(175)) - 1) ** 2 / 4 + 1) * (4 * np.log(6) - np.log(np.log(6)))
    assert (largest_entry(x, y, ddof=1) > threshold - 2 * np.log(-np.sqrt(8 * np.pi) * np.log(0.985))) == screened
    excess = ((np.cov(x.T) - np.cov(y.T)) ** 2).sum() + 36 * screened
    for group in x, y:
        n, s, lengths = len(group), np.cov(group.T), ((group - group.mean(axis=0)) ** 2).sum(axis=1)
        excess -= (n**2 - n - 1) * s.trace() ** 2 / (n * (n - 1) ** 2) + ((lengths - s.trace()) ** 2).sum() / (
            n - 2
        ) ** 2
        excess += n * ((s @ s).trace() - s.trace() ** 2 / (n - 2)) / (n + 2) ** 2
    pooled = (149 * np.cov(x.T) + 199 * np.cov(y.T)) / 348
    spread = 2 * (1 / 149 + 1 / 199) * ((pooled @ pooled).trace() - pooled.trace() ** 2 / 348)
    assert published("zheng_lin", x, y).statistic == pytest.approx(excess / spread, rel=1e-9)


@pytest.mark.parametrize(("n_samples", "penalty"), [(15, 0.1), (15, 0.4), (200, 0.02)])
def test_clime_reaches_the_optimum_of_the_dense_programmes(n_samples, penalty):
    correlation = np.corrcoef(correlated([n_samples], 36)[0].T)
    np.testing.assert_allclose(clime(correlation, penalty), dense_clime(correlation, penalty), atol=1e-6)


@pytest.mark.parametrize("pooling", ["always", "never"])
def test_cai_liu_xia_with_clime(pooling):
    x, y = correlated([20, 30], 12)
    first, second, d = np.cov(x.T, ddof=0), np.cov(y.T, ddof=0), x.mean(axis=0) - y.mean(axis=0)
    w, factor = ((20 * first + 30 * second) / 50, 12) if pooling == "always" else (first + 20 / 30 * second, 20)
    correlation, scales = correlation_of(w)
    precision = dense_clime(correlation, np.sqrt(np.log(12) / 50)) / scales
    expected = factor * ((precision @ d) ** 2 / (precision @ w @ precision).diagonal()).max()
    assert published("cai_liu_xia", x, y, precision="clime", pooling=pooling).statistic == pytest.approx(expected)


def test_cai_liu_xia_with_thresholding():
    x, y = correlated([150, 250], 12)
    w, k = (150 * np.cov(x.T, ddof=0) + 250 * np.cov(y.T, ddof=0)) / 400, 150 * 250 / 400
    theta = (150 * entry_variances(x, w) + 250 * entry_variances(y, w)) / 400
    kept = (abs(w) >= 2 * np.sqrt(theta * np.log(12) / k)) | np.eye(12, dtype=bool)
    assert 12 < kept.sum() < 144
    correlation, scales = correlation_of(w * kept)
    least = np.linalg.eigvalsh(correlation)[0]
    precision = np.linalg.inv((correlation + np.eye(12) * (0.001 - least) * (least <= 0)) * scales)
    expected = k * ((precision @ (x.mean(axis=0) - y.mean(axis=0))) ** 2 / (precision @ w @ precision).diagonal()).max()
    assert published("cai_liu_xia", x, y, precision="thresholded").statistic == pytest.approx(expected)


@pytest.mark.parametrize(("spread", "equal"), [(1, True), (5, False)])
def test_pretest_chooses_between_students_and_welchs_t(spread, equal):
    x, y = correlated([60, 100], 8)
    assert (published("cai_liu_xia_cov", x, spread * y).pvalue >= 0.05) == equal
    expected = (stats.ttest_ind(x, spread * y, equal_var=equal).statistic ** 2).max()
    assert published("cai_liu_xia", x, spread * y, pooling="pretest").statistic == pytest.approx(expected)


@pytest.mark.filterwarnings("ignore:.*published zheng_lin")
def test_zheng_lin_weighs_the_pairs_of_three_groups():
    groups, dfs = correlated([30, 40, 50], 6), np.array([29, 39, 49])

    def spread(x, y):
        pooled = ((len(x) - 1) * np.cov(x.T) + (len(y) - 1) * np.cov(y.T)) / (len(x) + len(y) - 2)
        return 2 * (1 / (len(x) - 1) + 1 / (len(y) - 1)) * trace_estimate(pooled, len(x) + len(y) - 2)

    def trace_estimate(s, df):
        return (s @ s).trace() - s.trace() ** 2 / df

    w = {(i, j): 1 / (1 / dfs[i] + 1 / dfs[j]) for i, j in combinations(range(3), 2)}
    total = sum(
        w[i, j] * published("zheng_lin", groups[i], groups[j]).statistic * spread(groups[i], groups[j]) for i, j in w
    )
    own = sum((sum(w[pair] for pair in w if i in pair) / dfs[i]) ** 2 for i in range(3))
    variance = 4 * (own + 2 * sum(w[i, j] ** 2 / (dfs[i] * dfs[j]) for i, j in w))
    trace = trace_estimate(sum(df * np.cov(x.T) for df, x in zip(dfs, groups, strict=True)) / 117, 117)
    assert published("zheng_lin", *groups).statistic == pytest.approx(total / np.sqrt(variance) / trace, rel=1e-9)


def test_zhang_bai():
    groups = correlated([5, 6, 5], 4)

    def within(x):
        return np.mean([((x[i] - x[j]) @ (x[k] - x[m])) ** 2 / 4 for i, j, k, m in permutations(range(len(x)), 4)])

    total, n = 0, np.array([5, 6, 5])
    for x, y in combinations(groups, 2):
        total += within(x) + within(y) - 2 * (np.cov(x.T) @ np.cov(y.T)).trace()
    variance = 4 * ((4 / n**2).sum() + 2 * sum(1 / (a * b) for a, b in combinations(n, 2)))
    trace = n @ [within(x) for x in groups] / 16
    assert published("zhang_bai", *groups).statistic == pytest.approx(total / np.sqrt(variance) / trace, rel=1e-9)


@pytest.mark.parametrize("variances", ["estimated", "unit"])
def test_zhong_chen_xu(variances):
    (x,) = correlated([20], 30)
    x = x / x.std() + 0.2
    squares = stats.ttest_1samp(x, 0).statistic ** 2 if variances == "estimated" else 20 * x.mean(axis=0) ** 2

    def standardized(level):
        mean, second = (stats.chi2.expect(lambda y, k=k: y**k, (1,), lb=level) for k in (1, 2))
        return (squares[squares >= level].sum() - 30 * mean) / np.sqrt(30 * (second - mean**2))

    expected = max(standardized(level) for level in squares if level < 1.9 * np.log(30))
    assert published("zhong_chen_xu", x, variances=variances).statistic == pytest.approx(expected, rel=1e-6)


def test_the_published_zheng_lin_warns_of_its_screen_for_three_groups():
    groups = np.random.default_rng(0).normal(size=(3, 20, 10))
    with pytest.warns(hdxr.HdxrWarning, match="screen passes too often"):
        hdxr.stats.zheng_lin(*groups, calibration="published")
