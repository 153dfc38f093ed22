"""Several samples from each subject."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import hdxr
from hdxr import HdxrWarning, InputError

pytestmark = pytest.mark.filterwarnings("error::hdxr.HdxrWarning")

METHODS = ["chen_qin", "max_t", "enrichment"]
SETS = {"slope": range(20), "both": range(20, 40), "arm": range(40, 60), "none": range(60, 200, 7)}
QUICK = {"resamples": 255, "refine": False}


def course(n=8, visits=4, missed=(), slopes=1.0, levels=1.0):
    """Set "slope" rises with time, "both" only when treated, and "arm" is higher there throughout."""
    rng = np.random.default_rng(0)
    patient, time = np.repeat(np.arange(n), visits), np.tile(np.arange(visits) * 2.0, n)
    treated, centred = patient % 2, (time - time.mean())[:, None]
    x = rng.normal(size=(len(time), 200)) + levels * rng.normal(size=(n, 200))[patient]
    x += slopes * rng.normal(size=(n, 200))[patient] * centred / 2
    x[:, :20] += centred
    x[:, 20:40] += 2 * centred * (treated - 0.5)[:, None]
    x[:, 40:60] += 3 * treated[:, None]
    annotations = {"patient": patient + 1, "time": time, "arm": np.array(["placebo", "treated"])[treated]}
    places = {"chromosome": np.repeat([1, 2], 100), "position": 1 + np.arange(200)}
    return hdxr.from_arrays(x, annotations=annotations, gene_sets=SETS, **places).drop_isel(
        sample=np.array(missed, dtype=int)
    )


def by_patient(ds, summary):
    """The naive way: a dataset with one row for each patient."""
    patients = [own for _, own in ds.groupby("patient")]
    x = np.array([summary(own.time.values, own.X.values) for own in patients])
    return hdxr.from_arrays(x, group=[own.arm.values[0] for own in patients], gene_sets=SETS)


def mean(time, x):
    return x.mean(axis=0)


def slope(time, x):
    return np.polyfit(time, x, 1)[0]


@pytest.mark.parametrize("missed", [(), (1, 2, 7, 12)])
@pytest.mark.parametrize(
    ("design", "summary", "naive"),
    [
        ({"group": "arm", "subject": "patient"}, mean, {}),
        ({"formula": "~ arm + (1 | patient)"}, mean, {}),
        ({"formula": "~ time", "subject": "patient"}, slope, {"group": None}),
        ({"formula": "~ arm * time + (time|patient)", "term": "arm:time"}, slope, {"levels": ["treated", "placebo"]}),
        (
            {"formula": "~ patient + time + arm:time", "term": "arm:time", "subject": "patient"},
            slope,
            {"levels": ["treated", "placebo"]},
        ),
    ],
)
def test_sets_get_the_test_of_each_subjects_summary(design, summary, naive, missed):
    ds = course(missed=missed)
    found, expected = hdxr.test_sets(ds, **design), hdxr.test_sets(by_patient(ds, summary), **naive)
    xr.testing.assert_allclose(
        found[["pvalue", "mean_difference"]].reset_coords(drop=True),
        expected[["pvalue", "mean_difference"]].reset_coords(drop=True),
    )
    assert (found.attrs["subject"], found.attrs["n_subjects"]) == ("patient", 8)


def test_two_levels_within_subjects_are_pairs_of_means():
    ds = course().assign_coords(late=("sample", np.tile(list("abbb"), 8)))
    x = ds.X.values.reshape(8, 4, -1)[..., 3]
    found = hdxr.test_features(ds.isel(feature=[3]), group="late", subject="patient")
    assert found.pvalue.item() == pytest.approx(stats.ttest_rel(x[:, 0], x[:, 1:].mean(axis=1)).pvalue)
    assert found.difference.item() == pytest.approx((x[:, 0] - x[:, 1:].mean(axis=1)).mean())


@pytest.mark.parametrize("visits", [2, 3])
def test_one_sample_in_each_group_is_what_pairs_gives(visits):
    # In the set "both", each arm has a slope of its own, which would rightly get the warning of unlike visits.
    ds = course(visits=visits, slopes=0).drop_sel(set="both").drop_isel(feature=np.arange(20, 40))
    found, expected = (
        hdxr.test_sets(ds, "guo_mean", group="time", **{own: "patient"}, **QUICK) for own in ("subject", "pairs")
    )
    xr.testing.assert_allclose(found, expected)


def test_missed_visits_are_adjusted_for_between_subjects():
    ds = course(missed=(3, 10, 11, 19)).isel(feature=[3])
    means = (
        pd.DataFrame({"y": ds.X.values[:, 0], "time": ds.time, "arm": ds.arm == "placebo"})
        .groupby(ds.patient.values)
        .mean()
    )
    design = np.c_[means.arm, means.time, np.ones(8)]
    coefficients, squares = np.linalg.lstsq(design, means.y)[:2]
    t = coefficients[0] / np.sqrt(squares[0] / 5 * np.linalg.inv(design.T @ design)[0, 0])
    found = hdxr.test_features(ds, formula="~ time + arm", term="arm", subject="patient")
    assert (found.difference.item(), found.statistic.item()) == pytest.approx((coefficients[0], t))


def test_two_factors_within_subjects_give_each_ones_difference_of_differences():
    ds = course().assign_coords(a=("sample", np.tile(list("xxyy"), 8)), b=("sample", np.tile(list("uvuv"), 8)))
    own = ds.X.values[:, 3].reshape(8, 4) @ [1, -1, -1, 1]
    found = hdxr.test_features(ds.isel(feature=[3]), formula="~ a * b", term="a:b", subject="patient")
    assert (found.difference.item(), found.pvalue.item()) == pytest.approx(
        (own.mean(), stats.ttest_1samp(own, 0).pvalue)
    )


def test_a_slope_skips_missing_values():
    ds = course().isel(feature=[3])
    gappy = ds.assign(X=ds.X.where(~ds.sample.isin([1, 7])))
    found, expected = (
        hdxr.test_features(own, formula="~ time", subject="patient") for own in (gappy, ds.drop_isel(sample=[1, 7]))
    )
    assert found.pvalue.item() == pytest.approx(expected.pvalue.item())
    assert hdxr.test_features(gappy, formula="~ time", subject="patient", missing="drop").pvalue.isnull()


def test_survival_counts_each_subject_once():
    ds, days = course(n=24, visits=2).isel(feature=[3]), np.random.default_rng(1).exponential(size=24)
    outcome = {"days": ("sample", days), "died": ("sample", np.arange(24) % 4 > 0)}
    repeated = ds.assign_coords({name: (dim, np.repeat(own, 2)) for name, (dim, own) in outcome.items()})
    means = hdxr.from_arrays(ds.X.values.reshape(24, 2).mean(axis=1, keepdims=True)).assign_coords(outcome)
    found = hdxr.test_features(repeated, survival=("days", "died"), subject="patient")
    assert found.statistic.item() == pytest.approx(
        hdxr.test_features(means, survival=("days", "died")).statistic.item()
    )


@pytest.mark.parametrize(("term", "moved"), [("time", "slope"), ("arm:time", "both"), ("arm", "arm")])
def test_out_of_core_with_loci_and_a_report_from_the_store(term, moved, tmp_path):
    ds, design = course(n=20, missed=(1, 6)), {"formula": "~ arm * time", "term": term, "subject": "patient"}
    eager = hdxr.test_sets(ds, METHODS, **design, **QUICK)
    assert (eager.pvalue.idxmin("set") == moved).all()
    lazy = hdxr.test_sets(
        ds.chunk(feature=30), METHODS, memory_limit="1MB", checkpoint=tmp_path / "kept", **design, **QUICK
    )
    xr.testing.assert_allclose(lazy.compute(), eager)
    found = hdxr.loci(ds, resamples=199, gain=1, loss=-1, **design)
    assert found.start[0] <= SETS[moved][10] <= found.end[0] <= SETS[moved][-1] + 5
    assert np.sign(found.difference[0]) == np.sign(eager.mean_difference.sel(set=moved))
    regions = hdxr.segments(ds, by="chromosome", gain=1, loss=-1, **design, **QUICK)
    for name, result in (("sets", eager.sel(method=["chen_qin"])), ("loci", found), ("regions", regions)):
        hdxr.write_results(result, tmp_path / f"{name}.zarr")
        hdxr.write_report(hdxr.read_results(tmp_path / f"{name}.zarr"), tmp_path / "r.html", data=ds)
        assert "20, by patient" in (tmp_path / "r.html").read_text()


def test_a_checkpoint_knows_its_subjects(tmp_path):
    ds = course(levels=0, slopes=0)
    hdxr.test_sets(ds, group="arm", subject="patient", checkpoint=tmp_path)
    with pytest.raises(InputError, match="differs in: subjects"):
        hdxr.test_sets(ds, group="arm", checkpoint=tmp_path)


def test_subjects_that_cannot_take_part_are_named():
    with pytest.warns(HdxrWarning, match="1 sample whose patient has too few values of time"):
        assert hdxr.test_sets(course(missed=(1, 2, 3)), formula="~ time", subject="patient").attrs["n_subjects"] == 7
    switched = course().assign_coords(arm=lambda ds: ds.arm.where(ds.sample != 0, "treated"))
    with pytest.warns(HdxrWarning, match="4 samples whose patient is in several groups"):
        assert hdxr.test_sets(switched, formula="~ arm * time", term="arm:time", subject="patient").n_subjects == 7
    assert hdxr.test_sets(switched, group="arm", subject="patient").attrs["group_sizes"] == [15, 17]


@pytest.mark.parametrize(
    ("design", "message"),
    [
        ({"group": "arm", "covariates": "patient"}, "subject='patient'"),
        ({"formula": "~ patient + arm", "term": "arm"}, "subject='patient'"),
        ({"group": "arm", "pairs": "patient"}, "subject='patient'"),
        ({"formula": "~ time", "pairs": "patient"}, "subject="),
        ({"formula": "~ time + (1|patient) + (1|arm)"}, "one random effect"),
        ({"formula": "~ time + (1|patient)", "subject": "arm"}, "Give one of them"),
        ({"group": "arm", "subject": "arm"}, "More subjects are needed"),
        ({"formula": "~ time", "subject": "patient", "methods": "guo_cov"}, "only compares groups"),
    ],
)
def test_refusals_point_to_a_valid_test(design, message):
    with pytest.raises(InputError, match=message):
        hdxr.test_sets(course(), **design)


@pytest.mark.parametrize(
    ("design", "message"),
    [
        ({"group": "arm"}, "same patient are alike.*subject='patient'"),
        (
            {"formula": "~ patient + time + arm:time", "term": "arm:time"},
            "change of its own with time.*subject='patient'",
        ),
        ({"group": "time", "pairs": "patient", "methods": "guo_mean"}, "some values of time are more alike"),
        ({"group": "time", "subject": "patient", "methods": "guo_mean"}, "some values of time are more alike"),
    ],
)
def test_dependent_samples_are_noticed_and_independent_ones_are_not(design, message):
    with pytest.warns(HdxrWarning, match=message):
        hdxr.test_sets(course(), **design, **QUICK)
    hdxr.test_sets(course(levels=0, slopes=0).isel(feature=slice(60, None)), **design, **QUICK)


def test_a_column_of_any_name_is_noticed_unless_it_is_crossed_with_the_groups():
    ds = course(slopes=0).rename(patient="line").isel(feature=slice(60, None))
    with pytest.warns(HdxrWarning, match="subject='line'"):
        hdxr.test_features(ds.chunk(feature=50), group="arm").compute()
    hdxr.test_features(ds, group="time", levels=[0, 2])


@pytest.mark.parametrize(("n", "message"), [(4, "same donor"), (45, "look like single cells")])
def test_one_donor_to_a_group(n, message):
    labels = np.repeat(["a", "b"], n)
    ds = hdxr.from_arrays(
        np.random.default_rng(0).normal(size=(2 * n, 20)), group=labels, annotations={"donor": labels}
    )
    with pytest.warns(HdxrWarning, match=message):
        hdxr.test_features(ds)
