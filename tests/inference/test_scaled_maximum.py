"""The null of `max_diff` against naive enumerations."""

from functools import partial
from itertools import combinations

import numpy as np
import pytest

import hdxr
from hdxr.inference.batches.set_batch import Piece, SetBatch
from hdxr.inference.batches.sets import Sets
from hdxr.inference.designs.design import Design
from hdxr.inference.method import Test
from hdxr.inference.nulls.scaled_maximum import ScaledMaximum
from hdxr.inference.nulls.shared import SharedNull
from hdxr.methods.chang import MAX_DIFF
from tests.studies import skewed_groups


def enumerated(x, y):
    """Every split's T and scale, the observed split first."""
    both, n, m = np.concatenate([x, y]), len(x), len(y)
    first = np.array(list(combinations(range(n + m), n)))
    centred = both - both.mean(axis=0)
    squares = centred**2 @ both.var(axis=0) ** 2
    sums, own = sum(centred[column] for column in first.T), squares[first].sum(axis=1)
    t = np.sqrt(n * m / (n + m)) * np.abs(sums / n + sums / m).max(axis=1)
    return t, np.sqrt(own / (n * (n - 1)) + (squares.sum() - own) / (m * (m - 1)))


def null_of(x, design, sets, resamples=700):
    samples, columns = map(np.arange, x.shape)
    set_batch = SetBatch.load([Piece.whole(x)], samples, sets, design, "mean", columns)
    return ScaledMaximum(set_batch, Test(MAX_DIFF, "auto", resamples, 0))


@pytest.mark.filterwarnings("ignore:These samples can be arranged")
@pytest.mark.parametrize("sizes", [(4, 11), (11, 4), (6, 6)])
def test_pvalue_and_critical_value_are_those_of_all_splits(sizes):
    x, y = skewed_groups(sizes, 9)
    t, scale = enumerated(2 * x, y + 3)
    result = hdxr.stats.max_diff(2 * x, y + 3, calibration="permutation")
    assert result.statistic == pytest.approx(t[0])
    assert result.pvalue == pytest.approx(np.mean(t / scale >= t[0] / scale[0] * (1 - 1e-9)))
    assert result.critical_value == pytest.approx(scale[0] * np.quantile((t / scale)[1:], 0.95, method="inverted_cdf"))


def test_the_far_tail_follows_a_scale_that_a_wild_sample_rules():
    x, y = np.split(np.random.default_rng(0).normal(size=(30, 8)), [6])
    x[:, 0] += 4
    y[0] *= 4
    t, scale = enumerated(x, y)
    exact = np.mean(t / scale >= t[0] / scale[0] * (1 - 1e-9))
    results = [hdxr.stats.max_diff(x, y, resamples=99, seed=seed) for seed in range(9)]
    assert {result.pvalue_source for result in results} == {"importance sampling"}
    assert 0.5 < np.median([result.pvalue for result in results]) / exact < 2


def test_the_far_tail_with_a_numeric_covariate_agrees_with_more_draws():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(40, 6)) + rng.normal(size=(40, 1))
    x[:15, :2] += x[15:, :2].mean(axis=0) - x[:15, :2].mean(axis=0) + 2
    ds = hdxr.from_arrays(x, group=np.arange(40) >= 15).assign_coords(age=("sample", rng.normal(size=40)))
    run = partial(hdxr.test_sets, ds, "max_diff", covariates="age")
    counted = run(resamples=299_999, refine=False).pvalue.item()
    assert 5e-5 < counted < 1e-2
    assert 0.5 < np.median([run(resamples=99, seed=seed).pvalue.item() for seed in range(9)]) / counted < 2


_AGE = np.random.default_rng(1).normal(size=(36, 1))
DESIGNS = {
    "one group": Design((36,)),
    "equal": Design((18, 18)),
    "unequal": Design((7, 29)),
    "batches": Design((12, 24), batches=np.arange(36) % 2, covariates=np.eye(2)[np.arange(36) % 2]),
    "a number": Design((12, 24), covariates=_AGE, continuous=True),
    "pairs and a number": Design((18, 18), paired=True, covariates=_AGE, continuous=True),
}


@pytest.mark.parametrize("design", DESIGNS.values(), ids=DESIGNS)
def test_fast_counts_and_merged_pieces_agree_with_the_parts(design):
    rng = np.random.default_rng(0)
    x = rng.standard_t(4, size=(36, 40)) * rng.uniform(0.3, 3, 40)
    x[:, 0] = 0
    members = [[0], *(rng.choice(40, size, replace=False) for size in range(1, 30))]
    null = null_of(x, design, Sets.of_sizes(np.array(list(map(len, members))), np.concatenate(members)))
    np.testing.assert_array_equal(null.exceedances(null.draws.blocks), SharedNull.exceedances(null, null.draws.blocks))

    whole, first, second = (null_of(own, design, Sets.whole(own.shape[1])) for own in (x, x[:, :17], x[:, 17:]))
    np.testing.assert_allclose(ScaledMaximum.merge(first.parts(0), second.parts(0)), whole.parts(0), rtol=1e-5)


def test_with_covariates_the_score_is_still_the_statistic():
    """Which is what makes its quantiles critical values."""
    x, design = np.random.default_rng(0).normal(size=(36, 5)), DESIGNS["a number"]
    slopes = np.linalg.lstsq(np.c_[design.labels, np.ones(36), _AGE], x)[0][0]
    null = null_of(x, design, Sets.whole(5))
    assert null.score(null.observed).item() == pytest.approx(np.sqrt(12 * 24 / 36) * np.abs(slopes).max())
