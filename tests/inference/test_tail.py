"""Refined p-values against exact ones."""

from functools import partial

import numpy as np
import pytest
from scipy import stats

import hdxr


@pytest.mark.parametrize("method", ["chen_qin", "max_diff", "max_t", "gct"])
@pytest.mark.parametrize("ones", [(26, 6), (28, 3)])
def test_permutation_tails_agree_with_the_hypergeometric(method, ones):
    """With one binary feature and equal groups, the permutation test is Fisher's exact test."""
    x, y = (1.0 * (np.arange(30) < count)[:, None] for count in ones)
    exact = stats.fisher_exact([[ones[0], 30 - ones[0]], [ones[1], 30 - ones[1]]]).pvalue
    results = [hdxr.stats.run(method, x, y, seed=seed, resamples=999) for seed in range(12)]
    assert {result.pvalue_source for result in results} == {"importance sampling"}
    assert 0.5 < np.mean([result.pvalue for result in results]) / exact < 2


@pytest.mark.parametrize("method", ["chen_qin", "max_t"])
def test_each_estimate_is_close_with_many_samples(method):
    """One swap then moves the score very little, so the copies need many."""
    x, y = (1.0 * (np.arange(400) < count)[:, None] for count in (235, 165))
    exact = stats.fisher_exact([[235, 165], [165, 235]]).pvalue
    ratios = [hdxr.stats.run(method, x, y, seed=seed, resamples=99).pvalue / exact for seed in range(6)]
    assert np.abs(np.log(ratios)).max() < np.log(4)


def test_a_maximum_that_one_feature_in_hundreds_can_reach_is_not_understated():
    """Features with four ones cannot come near the first, so the exact p-value is Fisher's for that one."""
    data = np.random.default_rng(0).permuted(np.tile(1.0 * (np.arange(60) < 4), (500, 1)), axis=1).T
    data[:, 0] = np.r_[np.arange(30) < 26, np.arange(30) < 6]
    exact = stats.fisher_exact([[26, 4], [6, 24]]).pvalue
    pvalues = [hdxr.stats.max_t(data[:30], data[30:], seed=seed, resamples=99).pvalue for seed in range(8)]
    assert min(pvalues) > exact / 4


@pytest.mark.parametrize("n_features", [20, 150])
def test_a_sum_of_squared_t_that_one_feature_rules_is_reached(n_features):
    rng = np.random.default_rng(0)
    x, y = (rng.normal(size=(40, n_features)) + rng.normal(size=(40, 1)) for _ in range(2))
    x[:, 0] += np.sqrt(n_features)
    assert hdxr.stats.gct(x, y, resamples=99).pvalue_source == "importance sampling"


@pytest.mark.parametrize("method", ["chen_qin", "max_t", "gct"])
def test_tails_with_a_numeric_covariate_agree_with_more_draws(method):
    rng, group = np.random.default_rng(0), np.repeat([0, 1], [15, 25])
    x = rng.normal(size=(40, 6)) + rng.normal(size=(40, 1))
    x[:15] += x[15:].mean(axis=0) - x[:15].mean(axis=0) + 1.5
    ds = hdxr.from_arrays(x, group=group).assign_coords(age=("sample", rng.normal(size=40)))
    run = partial(hdxr.test_sets, ds, method, covariates="age")
    counted = run(resamples=299_999, refine=False).pvalue.item()
    assert 5e-5 < counted < 1e-2
    assert 0.5 < np.median([run(resamples=99, seed=seed).pvalue.item() for seed in range(9)]) / counted < 2


def test_the_reported_error_is_about_the_spread_over_seeds():
    x, y = (1.0 * (np.arange(30) < count)[:, None] for count in (26, 6))
    results = [hdxr.stats.chen_qin(x, y, seed=seed, resamples=99) for seed in range(40)]
    reported = np.mean([result.pvalue_error for result in results])
    assert 0.5 < reported / np.std([result.pvalue for result in results]) < 2


@pytest.mark.parametrize("method", ["chen_qin", "max_diff"])
def test_sign_flip_tails_agree_with_the_binomial(method):
    x = np.where(np.arange(40) < 35, 1.0, -1.0)[:, None]
    pvalues = [hdxr.stats.run(method, x, seed=seed, resamples=999).pvalue for seed in range(12)]
    assert 0.5 < np.mean(pvalues) / stats.binomtest(35, 40).pvalue < 2


@pytest.mark.parametrize("method", ["chen_qin", "max_t", "gct", "omnibus"])
def test_tails_of_correlated_features_agree_with_more_draws(method):
    rng = np.random.default_rng(0)
    x, y = (rng.normal(size=(n, 12)) + rng.normal(size=(n, 1)) for n in (20, 30))
    x += y.mean(axis=0) - x.mean(axis=0) + 1.25
    counted = hdxr.stats.run(method, x, y, resamples=299_999, refine=False).pvalue
    assert 5e-5 < counted < 5e-3
    refined = [hdxr.stats.run(method, x, y, resamples=99, seed=seed).pvalue for seed in range(9)]
    assert 0.5 < np.median(refined) / counted < 2


def test_a_pvalue_beyond_reach_is_marked_and_refine_can_be_turned_off():
    x, y = np.random.default_rng(0).normal(size=(2, 60, 10))
    result = hdxr.stats.chen_qin(x + 5, y)
    assert result.pvalue_source == "upper bound"
    assert 0 < result.pvalue < 1e-14
    assert hdxr.stats.chen_qin(x + 5, y, refine=False).pvalue == 1e-4


def test_the_summary_marks_a_bound():
    x = np.random.default_rng(0).normal(size=(120, 10)) + np.repeat([5, 0], 60)[:, None]
    result = hdxr.test_sets(hdxr.from_arrays(x, group=np.repeat(["a", "b"], 60)), ["chen_qin", "guo_cov"], resamples=99)
    assert hdxr.summary(result).table["pvalue_is"].tolist() == ["upper bound", ""]


def test_no_pvalue_is_below_one_arrangement_in_all():
    x, y = np.random.default_rng(0).normal(size=(2, 9, 10))
    assert 1 / 48620 <= hdxr.stats.chen_qin(x + 5, y).pvalue <= 6 / 48620


def test_other_tests_get_more_draws():
    x, y = np.random.default_rng(0).normal(size=(2, 30, 10))
    result = hdxr.stats.guo_cov(4 * x, y, resamples=99)
    assert (result.pvalue, result.pvalue_source) == (0.001, "resampling")
