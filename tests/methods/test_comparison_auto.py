"""The comparison tests' permutation p-values against every arrangement of tiny groups."""

from itertools import combinations, permutations, product

import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import cdist

import hdxr
from hdxr.kernels.comparison_tests.precision import clime

pytestmark = pytest.mark.filterwarnings("ignore:These samples can be arranged")

N_FIRST, N_FEATURES = 4, 6
VALUES = np.random.default_rng(0).normal(size=(9, N_FEATURES)) * np.r_[np.full(N_FIRST, 1.6), np.ones(5)][:, None]
X, Y = VALUES[:N_FIRST] + 0.7, VALUES[N_FIRST:]


def share_as_high(scores):
    """The first score is the observed one."""
    return np.mean(np.array(scores) >= scores[0] - 1e-9 * abs(scores[0]))


def enumerated(score, x, y):
    values = np.vstack([x, y])
    firsts = [list(first) for first in combinations(range(len(values)), len(x))]
    return share_as_high([score(values[first], np.delete(values, first, axis=0)) for first in firsts])


def welch(x, y=None):
    if y is None:
        return len(x) * x.mean(axis=0) ** 2 / x.var(axis=0, ddof=1), len(x) - 1
    a, b = x.var(axis=0, ddof=1) / len(x), y.var(axis=0, ddof=1) / len(y)
    return (x.mean(axis=0) - y.mean(axis=0)) ** 2 / (a + b), (a + b) ** 2 / (a**2 / (len(x) - 1) + b**2 / (len(y) - 1))


def squared_z(*groups):
    squared_t, df = welch(*groups)
    return (df - 0.5) * np.log1p(squared_t / df)


def largest_z(x, y):
    return squared_z(x, y).max()


def summed_t(x, y):
    squared_t, df = welch(x, y)
    return (squared_t / (1 + 2 / df)).sum()


def ratio(x, y):
    variances = x.var(axis=0, ddof=1) / len(x) + y.var(axis=0, ddof=1) / len(y)
    return ((x.mean(axis=0) - y.mean(axis=0)) ** 2).sum() / variances.sum()


def step_up(*groups):
    return -stats.false_discovery_control(stats.chi2.sf(squared_z(*groups), 1)).min()


def higher_criticism(*groups):
    smallest = np.sort(stats.chi2.sf(squared_z(*groups), 1))[: N_FEATURES // 2]
    return max((i / N_FEATURES - p) / np.sqrt(p * (1 - p)) for i, p in enumerate(smallest, 1))


def published(method):
    return lambda *groups: hdxr.stats.run(method, *groups, calibration="published").statistic


def distances(groups):
    values, labels = np.vstack(groups), np.repeat(range(len(groups)), list(map(len, groups)))
    return cdist(values, values), 1.0 * (labels[:, None] != labels)


def dcov(*groups):
    a, b = distances(groups)
    centring = np.eye(len(a)) - 1 / len(a)
    return (centring @ a @ centring * b).mean()


def hhg(*groups):
    (a, b), total = distances(groups), 0.0
    for i, j in permutations(range(len(a)), 2):
        cells = np.delete(2 * (a[i] <= a[i, j]) + (b[i] <= b[i, j]), [i, j])
        p, q, r, s = np.bincount(cells, minlength=4)
        if margins := (p + q) * (r + s) * (p + r) * (q + s):
            total += len(cells) * (p * s - q * r) ** 2 / margins
    return total


SCORES = {
    "hotelling": published("hotelling"),
    "bai_saranadasa": ratio,
    "hu_bai": ratio,
    "srivastava_kubokawa": summed_t,
    "cai_liu_xia": largest_z,
    "t_bonferroni": largest_z,
    "t_fdr": step_up,
    "higher_criticism": higher_criticism,
    "dcov": dcov,
    "hhg": hhg,
}


@pytest.mark.parametrize("method", SCORES)
def test_two_groups(method):
    result = hdxr.stats.run(method, X, Y, calibration="permutation")
    assert result.pvalue_source == "enumeration"
    assert result.pvalue == pytest.approx(enumerated(SCORES[method], X, Y))


@pytest.mark.parametrize("method", ["hotelling", "t_fdr", "higher_criticism"])
def test_sign_flips(method):
    x = VALUES[:8] + 0.4
    scores = [SCORES[method](x * np.array(signs)[:, None]) for signs in product([1, -1], repeat=8)]
    assert hdxr.stats.run(method, x).pvalue == pytest.approx(share_as_high(scores))


@pytest.mark.parametrize("method", ["dcov", "hhg"])
def test_three_repeated_measures(method):
    groups = np.vstack([X, Y]).reshape(3, 3, -1)
    orders = product(permutations(range(3)), repeat=3)
    scores = [SCORES[method](*groups[np.transpose(order), range(3)]) for order in orders]
    assert hdxr.stats.run(method, *groups, paired=True).pvalue == pytest.approx(share_as_high(scores))


def test_the_precision_matrix_is_estimated_without_the_labels():
    values = stats.zscore(np.vstack([X, Y]))
    transformed = values @ clime(np.corrcoef(values.T), 0.1)
    expected = enumerated(largest_z, *np.split(transformed, [N_FIRST]))
    assert hdxr.stats.cai_liu_xia(X, Y, precision="clime", penalty=0.1).pvalue == pytest.approx(expected)


def unshrunk(group):
    return (group - group.mean(axis=0)) * np.sqrt(len(group) / (len(group) - 1))


def test_covariance_maximum_permutes_centred_samples():
    x, y = np.split(np.random.default_rng(1).normal(size=(9, 20)), [N_FIRST])  # more pairs than are scored at once
    expected = enumerated(published("cai_liu_xia_cov"), unshrunk(x), unshrunk(y))
    assert hdxr.stats.cai_liu_xia_cov(x, y).pvalue == pytest.approx(expected)


def with_own_means(x, y):
    """What `covariance_null` permutes: residuals, plus a mean of the length of sampling error in a new direction."""
    residuals = [group - group.mean(axis=0) for group in (x, y)]
    variance = sum((group**2).sum() for group in residuals) / (len(x) + len(y) - 2)
    means = np.diag(np.sqrt([variance / len(x), variance / len(y)]))
    return [np.c_[group, np.tile(mean, (len(group), 1))] for group, mean in zip(residuals, means, strict=True)]


def test_li_chen_permutes_centred_samples():
    assert hdxr.stats.li_chen(X, Y).pvalue == pytest.approx(enumerated(published("li_chen"), *with_own_means(X, Y)))


def test_zheng_lin_ranks_by_the_screen_and_then_by_the_sum():
    x, y = np.c_[X[:, 1:], [3, -3, 3.1, -3.1]], Y  # one variance differs, far beyond its standard error
    log_p, width = np.log(N_FEATURES), N_FEATURES + 2
    threshold = ((np.log(np.log(4.5)) - 1) ** 2 / 4 + 1) * (4 * log_p - np.log(log_p))
    threshold -= 2 * np.log(-np.sqrt(8 * np.pi) * np.log(0.985))

    def score(first, second):
        screened = published("cai_liu_xia_cov")(first[:, width:], second[:, width:]) > threshold
        return published("li_chen")(first[:, :width], second[:, :width]) + 1000 * screened

    both = [np.c_[centred, unshrunk(group)] for centred, group in zip(with_own_means(x, y), (x, y), strict=True)]
    assert score(*both) > 500
    assert hdxr.stats.zheng_lin(x, y).pvalue == pytest.approx(enumerated(score, *both))


@pytest.mark.parametrize("method", ["cai_liu_xia_cov", "zheng_lin", "li_chen", "hotelling", "cai_liu_xia"])
def test_asking_for_permutation_gives_what_auto_gives(method):
    x, y = np.random.default_rng(0).normal(size=(2, 12, 6))
    asked, auto = (hdxr.stats.run(method, x, y, calibration=name, resamples=99) for name in ("permutation", "auto"))
    assert tuple(asked) == tuple(auto)
