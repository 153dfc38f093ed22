"""Formulas and survival."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import hdxr
from hdxr import InputError
from hdxr.inference.designs.hazards import Hazards

MEANS = ["chen_qin", "max_diff", "max_t", "gct", "guo_mean", "omnibus", "enrichment", "enrichment_mixed"]


def study(n=40, seed=0):
    """Set "slope" rises with age, and "both" is up in treated mutants. Each of the main effects moves "mains"."""
    rng = np.random.default_rng(seed)
    age, mutant, treated = rng.uniform(20, 80, n), np.arange(n) % 2, np.arange(n) // 2 % 2
    x = rng.standard_normal((n, 200))
    x[:, :20] += 0.05 * age[:, None]
    x[:, 20:40] += 4 * (mutant * treated)[:, None]
    x[:, 40:60] += 5 * (mutant + treated)[:, None]
    annotations = {
        "age": age,
        "genotype": np.array(["control", "mutant"])[mutant],
        "treatment": np.array(["none", "treated"])[treated],
        "batch": np.array(list("xyz"))[np.arange(n) % 3],
        "days": np.rint(100 - age + rng.uniform(0, 10, n)),
        "died": (rng.random(n) < 0.7).astype(int),
    }
    sets = {"slope": range(20), "both": range(20, 40), "mains": range(40, 60), "scattered": range(60, 200, 7)}
    places = {"chromosome": np.repeat([1, 2], 100), "position": 1 + np.arange(200)}
    return hdxr.from_arrays(x, annotations=annotations, gene_sets=sets, **places)


def least_squares(y, tested, others):
    design = np.column_stack([tested, np.ones(len(y)), *others]).astype(float)
    coefficients, squares, rank, _ = np.linalg.lstsq(design, y)
    error = np.sqrt(squares[0] / (len(y) - rank) * np.linalg.inv(design.T @ design)[0, 0])
    return coefficients[0], 2 * stats.t.sf(abs(coefficients[0]) / error, len(y) - rank)


@pytest.mark.parametrize("n", [12, 41])
@pytest.mark.parametrize("term", ["age", "treatment:genotype"])
def test_one_feature_agrees_with_least_squares(n, term):
    ds = study(n).isel(feature=[3]).drop_dims(["set", "membership"])
    mutant, treated = ds.genotype.values == "mutant", ds.treatment.values == "treated"
    columns = [ds.age.values, mutant & treated][:: 1 if term == "age" else -1]
    slope, pvalue = least_squares(ds.X.values[:, 0], columns[0], [columns[1], mutant, treated])
    model = {"formula": "~ age + genotype * treatment", "term": term}
    feature, whole = hdxr.test_features(ds, **model), hdxr.test_sets(ds, calibration="rotation", **model)
    assert (feature.difference.item(), whole.mean_difference.item()) == pytest.approx([slope] * 2)
    assert (feature.pvalue.item(), whole.pvalue.item()) == pytest.approx([pvalue] * 2, rel=0.02)


def test_a_term_of_several_columns_agrees_with_the_f_test():
    ds = study().isel(feature=[25])
    batches, mutant, y = np.eye(3)[np.arange(40) % 3], (ds.genotype.values == "mutant")[:, None], ds.X.values[:, 0]
    small, large = (np.linalg.lstsq(np.c_[batches, own], y)[1][0] for own in (mutant, batches * mutant))
    found = hdxr.test_features(ds, formula="~ batch * genotype", term="batch:genotype")
    assert found.statistic.item() == pytest.approx((small - large) / 2 / (large / 34))


@pytest.mark.parametrize(("formula", "covariates"), [("~ genotype", None), ("~ batch + genotype", "batch")])
def test_a_factor_gives_what_group_gives(formula, covariates):
    ds, shared = study(), {"levels": ["mutant", "control"], "resamples": 99, "refine": False}
    expected = hdxr.test_sets(ds, MEANS, group="genotype", covariates=covariates, **shared)
    found = hdxr.test_sets(ds, MEANS, formula=formula, term="genotype", **shared)
    xr.testing.assert_allclose(found[list(expected.data_vars)], expected)


@pytest.mark.parametrize("n", [12, 40])
@pytest.mark.parametrize(("term", "moved"), [("age", "slope"), ("genotype:treatment", "both")])
def test_each_term_finds_its_own_set(n, term, moved):
    found = hdxr.test_sets(
        study(n), MEANS, formula="~ age + genotype * treatment", term=term, resamples=499, refine=False
    )
    assert (found.pvalue.idxmin("set") == moved).all() and found.direction.sel(set=moved) == "up"
    assert (found.pvalue.sel(set="mains") > 0.005).all()


@pytest.mark.parametrize("model", [{"formula": "~ batch + age", "term": "age"}, {"survival": ("days", "died")}])
def test_out_of_core_with_loci_and_a_report_from_the_store(model, tmp_path, monkeypatch):
    ds, options = study(), {"resamples": 255, "refine": False, **model}
    eager = hdxr.test_sets(ds, MEANS, **options)
    xr.testing.assert_allclose(
        hdxr.test_sets(ds.chunk(feature=30), MEANS, memory_limit="1MB", **options).compute(), eager
    )
    found = hdxr.loci(ds, resamples=199, gain=1, loss=-1, **model)
    assert found.chromosome[0] == "1" and found.start[0] <= 10 <= found.end[0] <= 40 and found.difference[0] > 0
    monkeypatch.setattr("hdxr.design.formula.FormulaColumns", None)
    for name, result in (("sets", eager.sel(method=["chen_qin"])), ("loci", found)):
        hdxr.write_results(result, tmp_path / f"{name}.zarr")
        hdxr.write_report(hdxr.read_results(tmp_path / f"{name}.zarr"), tmp_path / "r.html", data=ds)
        assert f"Association with {model.get('term', 'survival')}" in (tmp_path / "r.html").read_text()


TIMES, EVENTS = np.array([5.0, 8, 8, 8, 12, 15, 15, 20, 22, 30]), np.array([1, 1, 1, 0, 1, 1, 1, 0, 1, 0])
AGES = np.array([70.0, 52, 61, 45, 66, 40, 58, 49, 63, 35])
VALUES = np.array([2.1, 1.3, 0.2, 0.9, 1.8, -0.4, 0.6, -1.1, 0.1, -0.3])


@pytest.mark.parametrize(("covariates", "score"), [(None, 6.515095778), ("age", 2.962044521)])
def test_the_survival_score_is_that_of_r(covariates, score):
    """`coxph(Surv(days, died) ~ age + x, init = c(coef(without_x), 0))$score`, with Efron's ties."""
    ds = hdxr.from_arrays(VALUES[:, None], annotations={"days": TIMES, "died": EVENTS, "age": AGES})
    with pytest.warns(hdxr.HdxrWarning, match="only 7 events"):
        found = hdxr.test_features(ds, survival=("days", "died"), covariates=covariates)
    assert found.statistic.item() == pytest.approx(np.sqrt(score), rel=1e-6)


def test_residuals_are_events_less_the_nelson_aalen_hazard():
    fitted = Hazards.fit(np.array([1.0, 2, 3]), np.array([True, False, True]), np.empty((3, 0)))
    np.testing.assert_allclose(fitted.residuals, [1 - 1 / 3, -1 / 3, 1 - 1 / 3 - 1])


@pytest.mark.parametrize("event", ["status=2", "vital", "cbio"])
def test_event_codes(event):
    ds = study()
    codes = {"status": [1, 2], "vital": ["Alive", "Dead"], "cbio": ["0:LIVING", "1:DECEASED"]}
    ds = ds.assign_coords({name: ("sample", np.array(own)[ds.died]) for name, own in codes.items()})
    xr.testing.assert_equal(*(hdxr.test_features(ds, survival=("days", own)) for own in (event, "died")))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"formula": "~ age + batch"}, "term= .*: age, batch"),
        ({"formula": "~ age + batch", "term": "sex"}, "no term 'sex'.*age, batch"),
        ({"formula": "~ age + I(2 * age)", "term": "age"}, r"age cannot be told apart from I\(2 \* age\)"),
        ({"formula": "~ sex"}, "no annotation 'sex'"),
        ({"formula": "~ age +"}, "Cannot use the formula"),
        ({"formula": "days ~ age"}, "only a right side"),
        ({"formula": "~ age", "group": "batch"}, "one of group, formula"),
        ({"formula": "~ age", "methods": "guo_cov"}, "only compares groups"),
        ({"formula": "~ batch * genotype", "term": "batch:genotype"}, "one column, and this one has 2"),
        ({"survival": ("before", "died")}, "negative"),
        ({"survival": ("days", "status")}, "'status=2'"),
        ({"survival": ("days", "censored")}, "any could be the event"),
    ],
)
def test_refusals(options, message):
    ds = study()
    with pytest.raises(InputError, match=message):
        hdxr.test_sets(ds.assign_coords(before=ds.days - 50, status=ds.died + 1, censored=ds.died), **options)


def test_a_number_as_group_points_to_formula():
    with pytest.warns(hdxr.HdxrWarning, match="formula='~ age'"), pytest.raises(InputError, match="formula="):
        hdxr.test_sets(study(), group="age")


def test_a_continuous_cls_file(tmp_path):
    (tmp_path / "x.cls").write_text("#numeric\n#dose\n0 1.5\n3\n#time\n1 2 4\n")
    ds = hdxr.read(hdxr.from_arrays(np.eye(3)), samples=tmp_path / "x.cls")
    assert (ds.dose.values.tolist(), ds.time.values.tolist()) == ([0, 1.5, 3], [1, 2, 4])


@pytest.mark.parametrize("name", ["Treatment", "center", "RIN.value", "C", "np", "log", "a b"])
def test_a_column_of_any_name(name):
    ds, written = study(), f"`{name}`" if " " in name else name
    expected = hdxr.test_features(ds, formula="~ log(age) + treatment", term="log(age)")
    for formula, term in (
        (f"~ log({written}) + treatment", f"log({name})"),
        (f"~ np.log(Q('{name}')) + treatment", f"np.log({name})"),
    ):
        found = hdxr.test_features(ds.rename(age=name), formula=formula, term=term)
        np.testing.assert_allclose(found.statistic, expected.statistic)


@pytest.mark.parametrize(
    ("written", "same"),
    [
        ("scale(age)", "age"),
        ("center(age)", "age"),
        ("poly(age, 2)", "age + I(age**2)"),
        ("bs(age, df=3)", "age + I(age**2) + I(age**3)"),
        ("cr(age, df=3)", "age + cr(100 - age, df=3)"),
    ],
)
def test_transforms(written, same):
    found, expected = (
        hdxr.test_features(study(), formula=f"~ {own} + genotype", term="genotype") for own in (written, same)
    )
    np.testing.assert_allclose(found.statistic, expected.statistic, rtol=1e-6)


@pytest.mark.parametrize(
    "design", [{"formula": "~ patient + genotype", "term": "genotype"}, {"group": "genotype", "covariates": "patient"}]
)
def test_numbered_patients_are_categories(design):
    ds = study(12).isel(feature=[3]).assign_coords(patient=("sample", 1 + np.arange(12) // 2))
    assert hdxr.test_features(ds, **design).pvalue.item() == pytest.approx(
        stats.ttest_rel(ds.X[::2, 0], ds.X[1::2, 0]).pvalue
    )


def test_control_sets_the_sign():
    ds, model = study(), {"formula": "~ genotype * treatment", "term": "genotype:treatment"}
    means = ds.X[:, 25].to_dataframe().groupby(["genotype", "treatment"]).X.mean().to_numpy()
    usual, turned = hdxr.test_features(ds, **model), hdxr.test_features(ds, **model, control="mutant")
    assert (usual.difference[25], -turned.difference[25]) == pytest.approx([means @ [1, -1, -1, 1]] * 2)
    assert usual.up == turned.down == "rises more with treated in mutant than in control"
    assert turned.contrast == "(control treated - control none) - (mutant treated - mutant none)"
    assert hdxr.test_features(ds, formula="~ age + treatment", term="treatment", control="none").levels == [
        "treated",
        "none",
    ]


@pytest.mark.parametrize(
    "formula", ["(age + days + died + batch)**14", "*".join(f"I(age + {k})" for k in range(30)), "poly(age, 100000)"]
)
def test_a_formula_too_large_is_refused_unexpanded(formula):
    with pytest.raises(InputError, match="12 samples are too few"):
        hdxr.test_sets(study(12), formula=f"~ {formula}", term="age")


@pytest.mark.parametrize(
    ("doses", "calibration"), [(np.arange(8), "auto"), (np.arange(7), "rotation"), (np.arange(9) // 3, "rotation")]
)
def test_a_slope_is_permuted_if_it_has_arrangements_enough(doses, calibration):
    ds = study(len(doses)).assign_coords(dose=("sample", doses))
    assert hdxr.test_sets(ds, formula="~ dose", resamples=99, refine=False).calibration.item() == calibration


def test_a_rotated_slope_that_one_sample_carries():
    with pytest.warns(hdxr.HdxrWarning, match="One sample carries 83%"):
        hdxr.test_sets(study(6).assign_coords(dose=("sample", 10.0 ** np.arange(6))), formula="~ dose")


def test_the_censored_may_have_a_column_of_their_own():
    ds = study()
    ds = ds.assign_coords(days_to_death=ds.days.where(ds.died == 1), days_to_last_follow_up=ds.days.where(ds.died == 0))
    found = hdxr.test_features(ds, survival=("days_to_death", "days_to_last_follow_up", "died"))
    xr.testing.assert_equal(found, hdxr.test_features(ds, survival=("days", "died")))
    with pytest.warns(
        hdxr.HdxrWarning, match="censored samples have no time.*days_to_death,days_to_last_follow_up,died"
    ):
        hdxr.test_features(ds, survival=("days_to_death", "died"))
