"""Resampled p-values against brute force, with each statistic written from its definition."""

from collections import Counter
from functools import partial
from itertools import permutations, product

import numpy as np
import pytest
from scipy import stats

import hdxr
from hdxr.inference.designs.design import Design
from hdxr.kernels.scores.resamples import BLOCK, Draws
from tests.studies import one_set, skewed_groups

pytestmark = pytest.mark.filterwarnings("ignore:These samples can be arranged")

permuted = partial(hdxr.stats.run, calibration="permutation")


def ratio(*groups):
    if len(groups) == 1:
        return np.sum(groups[0].mean(axis=0) ** 2) / groups[0].var(axis=0).sum()
    n, grand = sum(map(len, groups)), np.concatenate(groups).mean(axis=0)
    between = sum(len(x) * np.sum((x.mean(axis=0) - grand) ** 2) for x in groups)
    return between / sum((1 - len(x) / n) * x.var(axis=0, ddof=1).sum() for x in groups)


def welch(x, y):
    a, b = x.var(axis=0, ddof=1) / len(x), y.var(axis=0, ddof=1) / len(y)
    return (x.mean(axis=0) - y.mean(axis=0)) ** 2 / (a + b), (a + b) ** 2 / (a**2 / (len(x) - 1) + b**2 / (len(y) - 1))


def largest_z(x, y):
    squares, df = welch(x, y)
    return np.max((df - 0.5) * np.log1p(squares / df))


def summed_t(x, y):
    squares, df = welch(x, y)
    return np.sum(squares / (1 + 2 / df))


def largest_difference(x, y):
    both = np.concatenate([x, y])
    squares = (both - both.mean(axis=0)) ** 2 @ both.var(axis=0) ** 2
    scale = sum(own.sum() / (len(own) * (len(own) - 1)) for own in np.split(squares, [len(x)]))
    return np.abs(x.mean(axis=0) - y.mean(axis=0)).max() / np.sqrt(scale)


def all_splits(groups):
    """Every regrouping of the samples, the observed one first."""
    x, labels = np.concatenate(groups), np.repeat(range(len(groups)), list(map(len, groups)))
    return [[x[np.equal(dealt, r)] for r in range(len(groups))] for dealt in sorted(set(permutations(labels)))]


def share_as_high(scores):
    scores = np.array(scores)
    return np.mean(scores >= scores[0] - 1e-9 * abs(scores[0]))


SCORES = {"chen_qin": ratio, "guo_mean": ratio, "max_t": largest_z, "gct": summed_t, "max_diff": largest_difference}


@pytest.mark.parametrize("method", SCORES)
@pytest.mark.parametrize("sizes", [(4, 4), (3, 6)])
def test_every_split_is_tried(method, sizes):
    groups = skewed_groups(sizes, 7)
    result = permuted(method, *groups)
    assert result.pvalue == pytest.approx(share_as_high([SCORES[method](*split) for split in all_splits(groups)]))
    assert (result.pvalue_source, result.pvalue_error) == ("enumeration", 0)


def test_three_groups():
    groups = skewed_groups((3, 3, 3), 7)
    assert permuted("guo_mean", *groups).pvalue == pytest.approx(share_as_high([ratio(*s) for s in all_splits(groups)]))


def test_ties_in_discrete_data_count():
    groups = np.split(np.random.default_rng(1).integers(0, 2, (9, 3)) / 10, [4])
    expected = share_as_high([largest_difference(*split) for split in all_splits(groups)])
    assert permuted("max_diff", *groups).pvalue == pytest.approx(expected)


@pytest.mark.parametrize("method", [*SCORES, "omnibus"])
@pytest.mark.parametrize("n", [5, 30])
def test_identical_groups_give_one(method, n):
    (x,) = skewed_groups([n], 7)
    assert permuted(method, x, x).pvalue == 1


def test_omnibus_permutes_the_smaller_pvalue():
    groups = skewed_groups((4, 5), 7)
    scores = np.array([[score(*split) for split in all_splits(groups)] for score in (ratio, largest_z)])
    smaller = (scores[:, None, :] >= scores[:, :, None]).mean(axis=2).min(axis=0)
    result = permuted("omnibus", *groups)
    assert tuple(result) == pytest.approx((-np.log10(smaller[0]), np.mean(smaller <= smaller[0])))


def test_guo_cov_permutes_centred_samples_given_orthogonal_means():
    groups = [x - x.mean(axis=0) for x in skewed_groups((4, 5), 6)]
    variance = sum(np.sum(x**2) for x in groups) / 7
    lifted = [np.c_[x, np.tile(np.eye(2)[r] * np.sqrt(variance / len(x)), (len(x), 1))] for r, x in enumerate(groups)]
    traces = [one_set(*split).traces for split in all_splits(lifted)]
    scores = [(own[0, 0] + own[1, 1] - 2 * own[0, 1]) / abs(4 * own[0, 0] + 5 * own[1, 1]) for own in traces]
    assert hdxr.stats.guo_cov(groups[0] + 100, groups[1]).pvalue == pytest.approx(share_as_high(scores))


@pytest.mark.parametrize(
    ("method", "score"),
    [
        ("chen_qin", ratio),
        ("max_t", lambda d: np.abs(stats.ttest_1samp(d, 0).statistic).max()),
        ("gct", lambda d: np.sum(stats.ttest_1samp(d, 0).statistic ** 2)),
        ("max_diff", lambda d: np.abs(d.mean(axis=0)).max()),
    ],
)
def test_pairs_flip_signs(method, score):
    x, y = skewed_groups((7, 7), 5)
    expected = share_as_high([score((x - y) * np.c_[list(signs)]) for signs in product([1, -1], repeat=7)])
    assert permuted(method, x, y, paired=True).pvalue == pytest.approx(expected)
    assert permuted(method, x - y).pvalue == pytest.approx(expected)


def test_repeated_measures_are_permuted_within_subjects():
    by_subject = np.stack(skewed_groups((4, 4, 4), 5), axis=1) + 10 * np.arange(4)[:, None, None]
    centred = by_subject - by_subject.mean(axis=1, keepdims=True)
    scores = [
        np.sum(np.mean([subject[list(order)] for subject, order in zip(centred, orders, strict=True)], axis=0) ** 2)
        for orders in product(permutations(range(3)), repeat=4)
    ]
    assert permuted("guo_mean", *by_subject.swapaxes(0, 1), paired=True).pvalue == pytest.approx(share_as_high(scores))


def sandwich(y, group, nuisance):
    """Each feature's squared group coefficient, and its HC2 variance."""
    design = np.c_[group, nuisance]
    solve = np.linalg.pinv(design)
    residuals, leverage = y - design @ solve @ y, np.diag(design @ solve)
    return (solve[0] @ y) ** 2, (solve[0] ** 2 / (1 - leverage)) @ residuals**2


COMBINE = {"chen_qin": lambda d, v: d.sum() / v.sum(), "max_t": lambda d, v: (d / v).max()}


@pytest.mark.parametrize("method", COMBINE)
def test_a_numeric_covariate_follows_freedman_and_lane(method):
    y, group = np.concatenate(skewed_groups((3, 4), 5)), np.repeat([0, 1], (3, 4))
    nuisance = np.c_[np.ones(7), [0.3, 1.1, 2.0, 1.7, 2.9, 0.9, 3.5]]
    residuals = y - nuisance @ np.linalg.lstsq(nuisance, y)[0]
    scores = [COMBINE[method](*sandwich(residuals[list(order)], group, nuisance)) for order in permutations(range(7))]
    ds = hdxr.from_arrays(y, group=group, annotations={"age": nuisance[:, 1]})
    assert hdxr.test_sets(ds, method, covariates="age", calibration="permutation").pvalue.item() == pytest.approx(
        share_as_high(scores)
    )


@pytest.mark.parametrize("method", COMBINE)
def test_labels_are_permuted_within_batches(method):
    batch, group = np.repeat([0, 1], 5), np.array([0, 0, 1, 1, 1, 0, 0, 0, 1, 1])
    y = skewed_groups([10], 5)[0] + 9 * batch[:, None]
    labellings = [
        np.r_[a, b] for a in sorted(set(permutations(group[:5]))) for b in sorted(set(permutations(group[5:])))
    ]
    scores = [COMBINE[method](*sandwich(y, labels, np.eye(2)[batch])) for labels in labellings]
    ds = hdxr.from_arrays(y, group=group, annotations={"batch": batch})
    assert hdxr.test_sets(ds, method, covariates="batch", calibration="permutation").pvalue.item() == pytest.approx(
        share_as_high(scores)
    )


def test_random_arrangements_are_uniform_within_strata():
    design = Design((3, 3), batches=np.array([0, 1, 0, 0, 1, 1]))
    draws = Draws(design.arrangements, 5, 0)
    counts = Counter(tuple(column) for block in range(20) for column in draws.classes(block).T)
    assert design.arrangements.count == len(counts) == 9
    assert stats.chisquare(list(counts.values())).pvalue > 0.001
    assert sum(counts.values()) == 20 * BLOCK


@pytest.mark.parametrize("method", ["chen_qin", "max_t", "gct"])
def test_random_permutations_agree_with_scipy(method):
    x, y = (group - 0.9 * group.mean(axis=0) for group in skewed_groups((15, 22), 4))
    x += 0.35
    data = np.concatenate([x, y])
    expected = stats.permutation_test(
        (np.arange(15), np.arange(15, 37)), lambda i, j: SCORES[method](data[i], data[j]), alternative="greater", rng=0
    ).pvalue
    result = permuted(method, x, y)
    assert result.pvalue == pytest.approx(expected, abs=5 * result.pvalue_error)


def test_few_samples_warn_of_the_smallest_pvalue():
    x, y = skewed_groups((3, 3), 20)
    with pytest.warns(hdxr.HdxrWarning, match=r"20 ways.*0\.1\. No set can be significant"):
        assert permuted("chen_qin", x, y + 100).pvalue == 0.1


@pytest.mark.parametrize("method", [*SCORES, "omnibus"])
def test_a_perfect_split_is_significant_and_finite(method):
    x, y = np.random.default_rng(0).normal(size=(2, 20, 6))
    x[:, 0], y[:, 0] = 5, 0
    result = permuted(method, x, y, refine=False)
    assert np.isfinite(result.statistic)
    assert result.pvalue == 1e-4


def test_strips_give_the_whole_matrix(monkeypatch):
    groups = skewed_groups((20, 25), 6)
    whole = hdxr.stats.guo_cov(*groups, resamples=255)
    monkeypatch.setattr("hdxr.inference.nulls.per_set._MOST_STRIP_VALUES", 45 * 7)
    assert hdxr.stats.guo_cov(*groups, resamples=255).pvalue == whole.pvalue
    data = one_set(*groups)
    assert data.traces.shape == (2, 2)
    assert "gram" not in vars(data)  # a narrow set never forms samples x samples
