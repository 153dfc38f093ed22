"""A whole experiment in one run."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import hdxr
from hdxr.design.contrasts import weights_of

pytestmark = pytest.mark.filterwarnings("ignore::hdxr.HdxrWarning")

LEVELS = ["A", "AB", "B", "mock"]


def experiment(n=3, times=("early", "late"), seed=0, spreads=(1, 1, 1, 1), n_features=600, counts=False):
    """A raises the first set when it is late. Each donor gives a sample of every kind."""
    rng = np.random.default_rng(seed)
    table = pd.MultiIndex.from_product([times, LEVELS, range(n)], names=["time", "group", "donor"]).to_frame(
        index=False
    )
    x = rng.normal(size=(len(table), n_features)) * rng.uniform(0.5, 2, n_features)
    x *= table["group"].map(dict(zip(LEVELS, spreads, strict=True))).to_numpy()[:, None]
    x[table["group"].isin(["A", "AB"]) & (table["time"] == "late"), :20] += 3
    if counts:
        depths = rng.uniform(0.5, 2, (len(table), 1))
        x = rng.poisson(depths * np.geomspace(2000, 1, n_features) * 2 ** (x / 4))
    sets = {f"set{s}": range(20 * s, 20 * s + 20) for s in range(n_features // 20)}
    annotations = table.assign(donor="d" + table["donor"].astype(str), age=rng.normal(size=len(table)))
    return hdxr.from_arrays(x, features=range(n_features), annotations=annotations.to_dict("list"), gene_sets=sets)


def late(ds):
    return hdxr.preprocess.select_samples(ds, time="late")


@pytest.mark.parametrize(
    ("text", "levels", "expected"),
    [
        ("(AB - A) - (B - mock)", LEVELS, {"AB": 1, "mock": 1, "A": -1, "B": -1}),
        ("(A+B)/2-mock", LEVELS, {"A": 0.5, "B": 0.5, "mock": -1}),
        ("-2*A + 2 * B", LEVELS, {"B": 2, "A": -2}),
        ("BCR/ABL - `a - b`", ["BCR/ABL", "a - b"], {"BCR/ABL": 1, "a - b": -1}),
        ("(2 + 10)/2 - 0", ["0", "2", "10"], {"2": 0.5, "10": 0.5, "0": -1}),
        ("24h - 2", ["2", "24h"], {"24h": 1, "2": -1}),
    ],
)
def test_a_contrast_is_read_as_weights(text, levels, expected):
    assert weights_of(text, levels) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("A - C", "names 'C', which is no level. Choose from: 'A'"),
        ("A + B - mock", "add up to 1"),
        ("A - A", "for every level"),
        ("A * B", "Cannot read"),
        ("A - 1", "Cannot read"),
        ("(A - B) / 0", "Cannot read"),
        ("(A - B", "Cannot read"),
        ("__import__('os')", "no level"),
    ],
)
def test_a_bad_contrast_is_refused(text, message):
    with pytest.raises(hdxr.InputError, match=message):
        hdxr.test_sets(experiment(), contrasts=[text])


def test_labels_and_shapes():
    ds = experiment()
    result = hdxr.test_sets(ds, "enrichment", control="mock", by="time")
    assert result.contrast.values.tolist() == [f"time={t}: {g} - mock" for t in ("early", "late") for g in LEVELS[:3]]
    assert result.pvalue.dims == ("contrast", "method", "set")
    found = result.qvalue.sel(set="set0", method="enrichment") < 0.01
    assert found.values.tolist() == [False, False, False, True, True, False]
    pairwise = hdxr.test_features(ds, contrasts="pairwise", levels=["mock", "A", "B"], control="mock")
    assert pairwise.contrast.values.tolist() == ["A - mock", "B - mock", "A - B"]
    assert hdxr.test_sets(ds, "guo_mean", by="time").contrast.values.tolist() == ["time=early", "time=late"]
    assert "contrast" not in hdxr.test_sets(ds, formula="~ time + age", term="time", control="late").dims


def test_q_values_are_within_a_contrast_and_over_all():
    result = hdxr.test_sets(experiment(), ["chen_qin", "max_t"], control="mock", by="time").sel(method="max_t")
    np.testing.assert_allclose(result.qvalue, stats.false_discovery_control(result.pvalue, axis=1))
    np.testing.assert_allclose(
        result.qvalue_overall.values.ravel(), stats.false_discovery_control(result.pvalue, axis=None)
    )


@pytest.mark.parametrize(
    "design",
    [{}, {"pairs": "donor"}, {"subject": "donor"}, {"covariates": "age"}, {"counts": True}],
    ids=str,
)
def test_large_groups_and_strata_give_what_single_runs_give(design):
    ds = experiment(n=14, n_features=200, counts="counts" in design)
    run = {"methods": ["chen_qin", "enrichment"], "resamples": 255, **design}
    together = hdxr.test_sets(ds, control="mock", by="time", **run).sel(contrast="time=late: A - mock")
    alone = hdxr.test_sets(late(ds), levels=["A", "mock"], **run)
    for name in alone.data_vars:
        np.testing.assert_array_equal(together[name], alone[name])


def test_by_serves_a_formula():
    ds, run = experiment(n=5), {"formula": "~ group + age", "term": "age", "resamples": 255}
    together = hdxr.test_sets(ds, by="time", **run)
    np.testing.assert_array_equal(together.pvalue.sel(contrast="time=late"), hdxr.test_sets(late(ds), **run).pvalue)


@pytest.mark.parametrize("design", [{}, {"pairs": "donor"}, {"formula": "~ donor + group", "term": "group"}], ids=str)
@pytest.mark.parametrize(
    ("text", "weights"), [("(AB - A) - (B - mock)", [-1, 1, -1, 1]), ("(A + AB) / 2 - mock", [0.5, 0.5, 0, -1])]
)
def test_a_contrast_estimates_its_weighted_means(text, weights, design):
    ds = late(experiment())
    expected = np.array(weights) @ ds.X.values.reshape(4, 3, -1).mean(axis=1)
    np.testing.assert_allclose(hdxr.test_features(ds, contrasts=[text], **design).difference[0], expected)
    means = hdxr.test_sets(ds, contrasts=[text], **design).mean_difference[0]
    np.testing.assert_allclose(means, expected.reshape(-1, 20).mean(axis=1))


def test_a_contrast_between_and_within_subjects():
    ds = late(experiment(n=6))
    ds = ds.assign_coords(mouse=ds.donor + np.where(ds.group.isin(["A", "AB"]), "x", "y"))
    found = hdxr.test_features(ds, contrasts=["(AB - A) - (B - mock)"], subject="mouse", trend=False)
    a, ab, b, mock = ds.X.values.reshape(4, 6, -1)
    np.testing.assert_allclose(found.difference[0], (ab - a - b + mock).mean(axis=0))
    assert np.corrcoef(found.statistic[0], stats.ttest_ind(ab - a, b - mock).statistic)[0, 1] > 0.98


def test_borrowing_gives_the_variance_of_the_whole_linear_model():
    """With noise a little larger elsewhere, nothing is scaled. Variances this far apart are hardly moderated."""
    ds = late(experiment(spreads=(1, 1.1, 1.1, 1), n_features=4000))
    ds["X"] = ds.X * np.exp(np.random.default_rng(1).normal(0, 30, 4000).clip(-30, 30) / 2)
    groups = ds.X.values.reshape(4, 3, -1)
    t = (groups[0] - groups[3]).mean(axis=0) / np.sqrt(groups.var(axis=1, ddof=1).mean(axis=0) * 2 / 3)
    found = hdxr.test_features(ds, contrasts=["A - mock"], trend=False)
    assert found.attrs["borrowed_df"] == 4
    assert np.median(found.statistic[0] / t) == pytest.approx(1, abs=0.02)
    assert np.std((found.statistic[0] / t)[groups.std(axis=(0, 1)) > 1]) < 1e-3


@pytest.mark.parametrize("spreads", [(1, 1, 1, 1), (1, 3, 3, 1), (3, 1, 1, 3), (3, 1, 1, 1)], ids=str)
@pytest.mark.parametrize("counts", [False, True])
def test_borrowing_keeps_the_level_whichever_group_is_noisier(spreads, counts):
    ds = experiment(times=["early"], spreads=spreads, n_features=8000, counts=counts)
    pvalues = hdxr.test_features(ds, contrasts=["A - mock"], counts=counts).pvalue.dropna("feature")
    assert (pvalues <= 0.05).mean() <= 0.07


def test_a_feature_that_is_off_or_missing_elsewhere_keeps_its_variance():
    ds = late(experiment(n_features=4000))
    ds.X[3:9, 100:300], ds.X[3:9, 300:500] = 0, np.nan
    found = hdxr.test_features(ds, contrasts=["A - mock"]).statistic[0]
    alone = hdxr.test_features(ds, levels=["A", "mock"]).statistic
    assert np.median((found / alone)[100:500]) == pytest.approx(1, abs=0.05)


def test_borrowing_changes_no_estimate_and_is_said():
    ds = late(experiment(counts=True))
    together = hdxr.test_sets(ds, ["chen_qin", "max_t"], contrasts=["A - mock"], counts=True).isel(contrast=0)
    alone = hdxr.test_sets(ds, ["chen_qin", "max_t"], levels=["A", "mock"], counts=True)
    np.testing.assert_allclose(together.mean_difference, alone.mean_difference)
    np.testing.assert_allclose(together.effect.sel(set="set0"), alone.effect.sel(set="set0"), rtol=0.25)
    assert "The variances also use the residuals of AB, B (4 more degrees of freedom)." in together.notes
    assert "borrowed_from" not in hdxr.test_sets(ds, contrasts=["A - mock"], calibration="permutation").attrs


def test_a_stratum_that_is_too_small_keeps_its_rows():
    ds = experiment()
    ds = ds.isel(sample=~((ds.time == "early") & (ds.group == "B")))
    with pytest.warns(hdxr.HdxrWarning, match="time=early: B - mock was not tested"):
        result = hdxr.test_sets(ds, control="mock", by="time")
    rows = hdxr.to_dataframe(result).query("contrast == 'time=early: B - mock'")
    assert len(rows) == 30 and rows.pvalue.isna().all() and rows.status.str.startswith("No sample has group 'B'").all()
    assert result.pvalue.count() == 5 * 30
    with pytest.raises(hdxr.InputError, match="no annotation 'dose'"):
        hdxr.test_sets(ds, control="mock", by="time", covariates="dose")


def test_a_lazy_store_with_one_checkpoint(tmp_path):
    ds, run = experiment(counts=True), {"control": "mock", "by": "time", "counts": True}
    expected = hdxr.test_sets(ds, **run)
    lazy = hdxr.test_sets(ds.chunk(feature=250), checkpoint=tmp_path, **run)
    assert lazy.pvalue.chunks and lazy.qvalue_overall.chunks
    np.testing.assert_allclose(lazy.compute().qvalue_overall, expected.qvalue_overall, rtol=1e-6)
    again = hdxr.test_sets(ds.chunk(feature=250), checkpoint=tmp_path, **run)
    assert "Resumed from a checkpoint: 6 finished tasks were not run again." in again.notes
    xr.testing.assert_equal(again.compute(), lazy.compute())
    for other in (run | {"control": "A"}, {"levels": ["A", "mock"], "counts": True}):
        with pytest.raises(hdxr.InputError, match="belongs to a run that differs"):
            hdxr.test_sets(ds, checkpoint=tmp_path, **other)


def test_what_every_contrast_warns_of_is_said_once():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        hdxr.test_sets(experiment(), control="mock", by="time", calibration="permutation")
    assert sum("only 20 ways" in str(warning.message) for warning in caught) == 1


@pytest.mark.parametrize("suffix", ["zarr", "csv"])
def test_results_come_back_and_serve_summaries_and_reports(tmp_path, suffix):
    ds = experiment(counts=True)
    run = {"contrasts": ["A - mock", "(A + AB) / 2 - mock"], "by": "time", "counts": True, "pairs": "donor"}
    result = hdxr.test_sets(ds, ["enrichment", "chen_qin"], **run)
    hdxr.write_results(result, tmp_path / f"r.{suffix}")
    back = hdxr.read_results(tmp_path / f"r.{suffix}")
    pd.testing.assert_frame_equal(
        *(hdxr.to_dataframe(own).dropna(subset="pvalue") for own in (back, result)), check_like=True, check_dtype=False
    )
    assert (
        hdxr.summary(back, top=1).table.set_index("contrast").loc["time=late: A - mock", "set"].tolist() == ["set0"] * 2
    )
    if suffix == "zarr":
        groups = hdxr.group_sets(ds, back)
        assert groups.loc["set0", "contrast"].tolist() == [c for c in result.contrast.values if "late" in c]
    hdxr.write_report(back, tmp_path / "r.html", data=ds if suffix == "zarr" else None)
    assert "time=late: (A + AB) / 2 - mock" in (tmp_path / "r.html").read_text()


def test_plots_take_one_contrast():
    ds = experiment()
    result = hdxr.test_sets(ds, "enrichment", control="mock", by="time")
    with pytest.raises(hdxr.InputError, match=r"result.sel\(contrast='time=early: A - mock'\)"):
        hdxr.plot.dots(result)
    ax = hdxr.plot.heatmap(ds, "set0", result.sel(contrast="time=late: A - mock"))
    assert [tick.get_text() for tick in ax.get_xticklabels()] == ["21", "22", "23", "12", "13", "14"]  # the mock first
    assert hdxr.plot.contrasts(result).get_yticklabels()[0].get_text() == "set0"
