"""Small p-values without sampling: the ratio's formula, and the bounds and formulas of large studies."""

from functools import partial

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import hdxr

METHODS = ["chen_qin", "max_diff", "max_t", "gct"]


def large_study(sizes, shifts, width=20):
    """Scattered sets of independent features, the first of each shifted by exactly so many standard errors."""
    x = np.random.default_rng(0).normal(size=(sum(sizes), width * len(shifts)))
    first, second = np.split(x[:, : len(shifts)], sizes[:1])
    first += second.mean(axis=0) - first.mean(axis=0) + np.multiply(shifts, np.sqrt(1 / sizes[0] + 1 / sizes[1]))
    sets = {f"z{shift}": range(s, x.shape[1], len(shifts)) for s, shift in enumerate(shifts)}
    return hdxr.from_arrays(x, group=np.repeat([0, 1], sizes), gene_sets=sets)


def test_the_ratios_formula_agrees_with_more_draws():
    rng = np.random.default_rng(0)
    x, y = (rng.normal(size=(n, 12)) + 0.4 * rng.normal(size=(n, 1)) for n in (30, 45))
    x += y.mean(axis=0) - x.mean(axis=0) + 0.5
    found, counted = hdxr.stats.chen_qin(x, y, resamples=99), hdxr.stats.chen_qin(x, y, resamples=299_999, refine=False)
    assert found.pvalue_source == "formula" and 5e-5 < counted.pvalue < 5e-3
    assert 0.5 < found.pvalue / counted.pvalue < 2
    x[0] *= 8
    x += y.mean(axis=0) - x.mean(axis=0) + 1
    assert hdxr.stats.chen_qin(x, y, resamples=99).pvalue_source == "importance sampling"


def test_the_formula_with_covariates_agrees_with_more_draws():
    rng, group = np.random.default_rng(0), 1 * (np.arange(90) < 35)
    annotations = {"age": rng.normal(size=90) + group, "site": np.where(rng.random(90) < 0.3 + group / 4, "a", "b")}
    x = rng.normal(size=(90, 12)) + 0.4 * rng.normal(size=(90, 1)) + annotations["age"][:, None]
    model = np.c_[group, np.ones(90), annotations["age"], annotations["site"] == "a"]
    x += np.outer(group, 0.55 - np.linalg.lstsq(model, x)[0][0])
    run = partial(hdxr.test_sets, hdxr.from_arrays(x, group=group, annotations=annotations), covariates=["age", "site"])
    found, counted = run(resamples=99), run(resamples=99_999, refine=False)
    assert found.pvalue_source == "formula" and 1e-4 < counted.pvalue < 1e-2
    assert 0.5 < found.pvalue / counted.pvalue < 2


def test_a_large_sum_of_t_statistics_has_a_formula_however_it_is_chunked():
    rng, group = np.random.default_rng(0), 1 * (np.arange(520) < 200)
    x = rng.normal(size=(520, 900))
    for s, wanted in enumerate([1e-5, 1e-6, 1e-7]):
        own = x[:, s::3]
        differences = own[:200].mean(axis=0) - own[200:].mean(axis=0)
        factor = np.sqrt(stats.chi2.isf(wanted, 300) / np.square(stats.ttest_ind(own[:200], own[200:]).statistic).sum())
        own[:200] += (factor - 1) * differences
    ds = hdxr.from_arrays(
        x * np.exp(rng.normal(size=900)), group=group, gene_sets={str(s): range(s, 900, 3) for s in range(3)}
    )
    found = hdxr.test_sets(ds, "gct", resamples=2048)
    assert (found.pvalue_source == "formula").all()
    assert (np.abs(np.log(found.pvalue / [1e-5, 1e-6, 1e-7])) < np.log(5)).all()
    lazy = hdxr.test_sets(ds.chunk(feature=100), "gct", resamples=2048, memory_limit="18MB")
    assert any("gram-tails" in str(key) for key in lazy.pvalue.data.dask)
    xr.testing.assert_allclose(lazy.compute(), found, rtol=1e-4, atol=0)


@pytest.mark.parametrize("sizes", [(250, 350), (900, 1300)])
def test_a_large_study_ranks_its_sets_and_understates_none(sizes):
    ds = large_study(sizes, [5.5, 7, 12, 16, 25])
    found = hdxr.test_sets(ds, METHODS)
    assert (found.pvalue.diff("set") <= 0).all() and (found.pvalue.isel(set=slice(2, None)).diff("set") < 0).all()
    assert (found.pvalue_source.isel(set=slice(3, None)) == "upper bound").all()
    each = stats.ttest_ind(*np.split(ds.X.values, sizes[:1]), equal_var=False)
    union, summed = 20 * each.pvalue[:5], stats.chi2.sf(np.square(each.statistic).reshape(20, 5).sum(axis=0), 20)
    assert found.pvalue_source.sel(method="max_t")[0] == "formula"
    assert found.pvalue.sel(method="max_t")[0].item() == pytest.approx(union[0], rel=0.3)
    assert (found.pvalue.sel(method="max_t")[1:] >= union[1:]).all()
    assert (found.pvalue.sel(method="gct")[2:] >= summed[2:]).all()


def test_a_maximum_of_copies_is_sampled():
    ds = large_study((250, 350), [5.0])
    ds.X[:] = ds.X.values[:, :1]
    assert hdxr.test_sets(ds, "max_t").pvalue_source.item() == "importance sampling"


@pytest.mark.parametrize("options", [{}, {"critical_values": True}, {"pairs": "pair"}])
def test_chunks_change_nothing_in_a_large_study(options):
    ds = large_study((520, 520), [0, 5.5, 7, 12, 25], 60).assign_coords(pair=("sample", np.arange(1040) % 520))
    options = {"resamples": 2048, **options}
    lazy = hdxr.test_sets(ds.chunk(feature=50), METHODS, memory_limit="16MB", **options)
    assert any("sweep" in str(key) for key in lazy.pvalue.data.dask)
    xr.testing.assert_allclose(lazy.compute(), hdxr.test_sets(ds, METHODS, **options), rtol=1e-4, atol=1e-300)


def test_other_tests_change_nothing():
    ds = large_study((40, 50), [0, 1, 2, 3, 4, 6], 10)
    together = hdxr.test_sets(ds, METHODS, resamples=2048)
    for method in METHODS:
        xr.testing.assert_equal(together.pvalue.sel(method=[method]), hdxr.test_sets(ds, method, resamples=2048).pvalue)
