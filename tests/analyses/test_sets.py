import numpy as np
import pytest
import xarray as xr

import hdxr
from tests.studies import PAPER_METHODS, small_study


def run(ds, methods="chen_qin", **options):
    return hdxr.test_sets(ds, methods, **{"resamples": 199, **options})


def test_the_result_is_labelled_and_records_its_options():
    result = small_study().hdxr.test_sets(["gct", "chen_qin"], levels=["b", "a"], adjust="holm", resamples=99, lag=2)
    assert (result.pvalue.dims, result["size"].dims) == (("method", "set"), ("set",))
    expected = {"levels": ["b", "a"], "group_sizes": [17, 14], "adjust": "holm", "lag": 2, "variance": "unbiased"}
    assert expected.items() <= result.attrs.items()
    assert result.attrs["hdxr_version"] == hdxr.__version__
    np.testing.assert_array_equal(result.qvalue[1], hdxr.adjust_pvalues(result.pvalue[1], "holm"))


def test_sel_takes_a_method_name_and_keeps_its_own_meaning():
    result = run(small_study(), ["gct", "chen_qin"])
    assert result.pvalue.sel(method="chen_qin", set="set3") == result.pvalue[1, 3]
    assert np.log10(result.pvalue).sel(method="gct").dims == ("set",)
    assert result.sel(method=["gct"]).sizes["method"] == 1
    assert result.assign_coords(set=np.arange(12.0)).sel(set=2.9, method="nearest").set == 3
    with pytest.raises(KeyError):
        result.sel(method="max_t")


def test_no_set_vanishes_and_none_stops_the_run():
    x = np.random.default_rng(0).normal(size=(24, 40))
    x[:, :5], x[2, 5], x[:, 10:15] = 7.1, np.inf, np.nan
    sets = {
        "constant": range(5),
        "infinite": range(5, 10),
        "missing": range(10, 15),
        "empty": ["absent"],
        "small": [20],
    }
    sets |= {"large": range(15, 40), "good": range(20, 30), "padded": [0, 10, *range(20, 30)]}
    result = run(hdxr.from_arrays(x, group=np.arange(24) % 2, gene_sets=sets), PAPER_METHODS, max_size=20)
    for statuses in result.status.values:
        assert statuses.tolist() == [
            "every feature is constant",
            "infinite values",
            "every feature is constant or has missing values",
            "empty: no member is in the data",
            "too small: fewer than 5 features",
            "too large: more than 20 features",
            "ok",
            "ok",
        ]
    assert (result.pvalue.notnull() == (result.status == "ok")).all()
    np.testing.assert_allclose(result.statistic[:, -1], result.statistic[:, -2])
    np.testing.assert_allclose(result.qvalue[:, -1], result.pvalue[:, -2])  # two equal p-values, and no others
    assert (result["size"][-1], result.tested_size[-1], result.n_missing[-1]) == (12, 10, 24)


@pytest.mark.parametrize("mark", [9.97e36, -1e200, np.finfo(float).max])
def test_a_huge_fill_value_is_not_tested_as_data(mark):
    ds = small_study()
    ds.X[0, 0] = mark
    holds = hdxr.membership(ds).toarray()[:, 0]
    assert run(ds).status[0].values.tolist() == np.where(holds, "infinite values", "ok").tolist()


def test_a_labelled_mu_is_matched_by_feature():
    ds = small_study()
    mu = ds.X.mean("sample")
    for labelled in (mu[::-1], mu.to_series()[::-1]):
        xr.testing.assert_equal(run(ds, levels=["a"], mu=labelled), run(ds, levels=["a"], mu=mu.values))
    with pytest.raises(hdxr.InputError, match="mu lacks the features 'g0'"):
        run(ds, levels=["a"], mu=mu[1:])


def test_groups_too_small_for_one_method():
    with pytest.warns(hdxr.HdxrWarning, match="guo_cov .auto. needs 4"):
        result = run(small_study(sizes=(3, 20)), ["chen_qin", "guo_cov"])
    assert result.pvalue.notnull().all("set").values.tolist() == [True, False]
    assert result.status[1, 0].item().startswith("groups too small")


@pytest.mark.parametrize("selection", [{"set": []}, {"feature": []}])
def test_nothing_to_test(selection):
    result = run(small_study().isel(selection))
    assert result.pvalue.count() == 0
    assert "0 of 0 sets" in repr(hdxr.summary(result))


def test_one_set_by_its_bare_name_and_none_at_all():
    ds = small_study()
    assert run(ds.sel(set="set3")).pvalue.item() == run(ds).pvalue[0, 3]
    result = run(hdxr.from_arrays(ds.X.values[:, :3], group=ds.group))
    assert (result.set.item(), result.status.item()) == ("all", "ok")


@pytest.fixture
def gappy():
    ds = small_study()
    ds.X.values[np.random.default_rng(0).random(ds.X.shape) < 0.01] = np.nan
    return ds


@pytest.mark.parametrize(
    ("policy", "prepare"),
    [
        ("mean", lambda ds: ds.fillna(ds.mean("sample"))),
        ("group_mean", lambda ds: ds.assign(X=ds.X.groupby("group").map(lambda x: x.fillna(x.mean("sample"))))),
        ("drop", lambda ds: ds.dropna("feature")),
    ],
)
def test_missing_values(gappy, policy, prepare):
    result = run(gappy, missing=policy, min_size=1)
    np.testing.assert_allclose(result.statistic, run(prepare(gappy), min_size=1).statistic)
    np.testing.assert_array_equal(result.n_missing, hdxr.membership(gappy) @ gappy.X.isnull().sum("sample").values)


def test_missing_values_can_be_an_error(gappy):
    with pytest.raises(hdxr.InputError, match=r"the first being g\d+ in sample s\d+"):
        run(gappy, missing="error")


def test_a_gap_is_neutral_in_one_sample_and_in_a_pair():
    x, y = np.random.default_rng(0).normal(5, 1, size=(2, 15, 6))
    gappy, neutral = x.copy(), x.copy()
    gappy[2, 3], neutral[2, 3] = np.nan, y[2, 3]
    assert tuple(hdxr.stats.max_t(gappy, y, paired=True)) == pytest.approx(
        tuple(hdxr.stats.max_t(neutral, y, paired=True))
    )
    neutral[2, 3] = 5.2
    assert tuple(hdxr.stats.gct(gappy, mu=5.2)) == pytest.approx(tuple(hdxr.stats.gct(neutral, mu=5.2)))


def test_leading_features_and_directions():
    x, group = np.random.default_rng(0).normal(size=(60, 8)), np.arange(60) % 3
    x[group == 0, 2] += 9
    x[group == 0, 5] -= 4
    x[group == 1, 7] *= 5
    ds = hdxr.from_arrays(x, group=group, features=list("abcdefgh")).assign_coords(
        symbol=("feature", ["", "", "TP53", *[""] * 5])
    )
    result = run(ds, levels=[0, 2])
    assert result.leading_features.item().startswith("TP53 [c] (up); f (down); ")
    assert result.mean_difference.item() == pytest.approx(x[group == 0].mean() - x[group == 2].mean())
    assert (result.direction.item(), run(ds, levels=[2, 0]).direction.item()) == ("up", "down")
    means, covariances = run(ds, ["guo_mean", "guo_cov"]).leading_features.values[:, 0]
    assert means.startswith("TP53 [c] (highest in 0)")
    assert covariances.startswith("h (most variable in 1)")


def test_pairs_are_matched_by_subject_and_strays_reported():
    x, y = np.random.default_rng(0).normal(size=(2, 16, 9))
    subjects = [*range(16), *range(15, -1, -1), 99]
    ds = hdxr.from_arrays(np.r_[x, y[::-1], x[:1]], group=["a"] * 16 + ["b"] * 17, annotations={"patient": subjects})
    with pytest.warns(hdxr.HdxrWarning, match="Left out 1 sample whose patient is not in every group: '32'"):
        result = run(ds, pairs="patient")
    assert (result.statistic.item(), result.pvalue.item()) == pytest.approx(
        tuple(hdxr.stats.chen_qin(x - y, resamples=199))
    )


def test_one_level_is_a_one_sample_test():
    ds = hdxr.from_arrays(small_study().X.values, group=small_study().group)
    expected = hdxr.stats.chen_qin(ds.X.values[ds.group == "b"], mu=0.1, resamples=199)
    assert run(ds, levels=["b"], mu=0.1).pvalue.item() == expected.pvalue


def test_covariates_remove_a_confounded_batch_and_keep_a_true_effect():
    rng = np.random.default_rng(0)
    group, batch = np.repeat([0, 1], 20), np.r_[np.repeat([1, 2, 3], (12, 5, 3)), np.repeat([1, 2, 3], (3, 5, 12))]
    x = rng.normal(size=(40, 4000)) + rng.normal(size=(4, 4000))[batch]
    x[group == 0, :10] += 1.5
    sets = {f"s{s}": range(10 * s, 10 * s + 10) for s in range(400)}
    ds = hdxr.from_arrays(x, group=group, gene_sets=sets, annotations={"batch": batch, "age": rng.normal(group, 1)})
    methods = ["chen_qin", "max_diff", "max_t", "gct"]
    assert ((run(ds, methods).pvalue[:, 1:] <= 0.05).mean("set") > 0.3).all()
    for covariates in ("batch", ["batch", "age"]):
        pvalues = run(ds, methods, covariates=covariates).pvalue
        assert ((pvalues[:, 1:] <= 0.05).mean("set") <= 0.05 + 3 * np.sqrt(0.05 * 0.95 / 399)).all()
        assert (pvalues[:, 0] < 0.05).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"group": "subtype"}, "Choose from: 'group'"),
        ({"levels": ["a", "z"]}, "No sample has group 'z'. Choose from: 'a', 'b'"),
        ({"levels": ["a", "a"]}, "different values"),
        ({"group": "site"}, "nothing to compare"),
        ({"pairs": "site"}, "several samples"),
        ({"covariates": "group"}, "cannot be told apart"),
        ({"covariates": "age", "calibration": "published"}, "cannot allow for covariates"),
        ({"adjust": "fdr"}, "Choose from: bh"),
        ({"min_size": 10, "max_size": 5}, "max_size"),
    ],
)
def test_bad_options(options, message):
    ds = small_study().assign_coords(site=("sample", ["x"] * 31), age=("sample", np.arange(31.0)))
    with pytest.raises(hdxr.InputError, match=message):
        run(ds, **options)


@pytest.mark.parametrize("lazy", [False, True])
def test_unlogged_data_draw_a_warning(lazy):
    ds = 2 ** (2 * small_study() + 8)
    with pytest.warns(hdxr.HdxrWarning, match="unlogged"):
        run(ds.chunk() if lazy else ds).compute()


def test_the_input_is_not_changed(gappy):
    before = gappy.copy(deep=True)
    run(gappy, PAPER_METHODS)
    xr.testing.assert_identical(gappy, before)


def test_the_summary_shows_names_as_text():
    ds = small_study().assign_coords(set=["<b>bold</b>", *"abcdefghijk"])
    summary = hdxr.summary(run(ds), top=12)
    assert summary.sentences[0] == "Compared a (14) and b (17) by group, on 60 features."
    assert "&lt;b&gt;bold" in summary._repr_html_()
    assert summary.table.pvalue.is_monotonic_increasing
