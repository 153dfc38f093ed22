"""A result keeps the model that was fitted, and names it."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from typer.testing import CliRunner

import hdxr
from hdxr.cli import app
from hdxr.results.info import ResultInfo
from tests.recorded import study

pytestmark = pytest.mark.filterwarnings("ignore::hdxr.HdxrWarning")

QUICK = {"resamples": 99, "refine": False}


def test_crossed_and_added_covariates_are_named_as_different_models(tmp_path):
    ds = study(12).assign_coords(batch=("sample", np.array(list("xyz"))[np.arange(24) // 8]))
    crossed = hdxr.test_sets(ds, covariates=["batch", "sex"], **QUICK)
    added = hdxr.test_features(ds, formula="~ batch + sex + group", term="group")
    # 24 samples, less the 3 x 2 combinations and the group; or less an intercept, 2 + 1 columns and the group.
    assert (crossed.model, crossed.residual_df) == ("~ batch:sex + group", 17)
    assert (added.model, added.residual_df) == ("~ batch + sex + group", 19)
    hdxr.write_report(crossed, tmp_path / "report.html")
    assert "linear model ~ batch:sex + group, which leaves 17" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("design", [{"covariates": ["batch", "age"]}, {"pairs": "patient"}, {"formula": "~ age"}])
def test_a_stored_result_has_its_model_without_the_annotations(design, tmp_path):
    ds = study(16)
    hdxr.write_results(result := hdxr.test_features(ds, **design), tmp_path / "result.zarr")
    bare = hdxr.from_arrays(ds.X.values[::-1], samples=ds.sample.values[::-1])
    model = ResultInfo.of(hdxr.read_results(tmp_path / "result.zarr")).model_in(bare)
    assert (bare.sample.values[model.samples] == model.ids).all()
    assert model.design.model.residual_df == result.residual_df


def test_a_plot_shows_the_tested_groups_and_warns_if_the_labels_have_changed():
    ds = study(16)
    result = hdxr.test_sets(ds, **QUICK)
    with pytest.warns(hdxr.HdxrWarning, match="32 samples have another group than in the test"):
        hdxr.plot.set_features(ds.assign_coords(group=("sample", ds.group.values[::-1])), "set0", result)


@pytest.mark.parametrize("word", ["unknown", ">89", "54y", "n.d."])
@pytest.mark.parametrize(
    "design", [{"covariates": "age"}, {"formula": "~ age + group", "term": "group"}, {"formula": "~ age"}]
)
def test_a_stray_word_among_numbers_is_named(word, design):
    ds = study(16)
    ages = np.array([word, *map(str, ds.purity.values[1:])], dtype=object)
    with pytest.raises(hdxr.InputError, match=rf"'age' holds numbers, but also '{word}' \(in 's0'\)"):
        hdxr.test_sets(ds.assign_coords(age=("sample", ages)), **design)


@pytest.fixture
def partly_paired():
    """Four patients in both groups, and seven in each alone."""
    ds = study(18)
    return ds.isel(sample=np.r_[0:8, 8:22:2, 23:36:2])


def test_subjects_in_one_group_or_in_both_are_all_used(partly_paired):
    ds = partly_paired
    genes = hdxr.test_features(ds, subject="patient")
    assert (genes.group_sizes, genes.n_subjects) == ([11, 11], 18)
    blocks = np.r_[np.arange(8) // 2, np.full(14, 4)]
    columns = np.c_[ds.group == "control", np.eye(5)[blocks]]
    np.testing.assert_allclose(genes.difference, np.linalg.lstsq(columns, ds.X.values)[0][0], atol=1e-9)
    with pytest.raises(hdxr.InputError, match="keep the complete pairs with pairs='patient'"):
        hdxr.test_sets(ds, "guo_cov", subject="patient")


def test_partly_paired_subjects_of_unlike_means_give_uniform_pvalues(partly_paired):
    rng, patients = np.random.default_rng(0), pd.factorize(partly_paired.patient.values)[0]
    x = rng.normal(size=(22, 2000)) + 3 * rng.normal(size=(18, 2000))[patients]
    annotations = {"patient": partly_paired.patient.values}
    sets = {f"set{j}": [f"g{j}" for j in range(5 * j, 5 * j + 5)] for j in range(400)}
    features = [f"g{j}" for j in range(2000)]
    ds = hdxr.from_arrays(
        x, group=partly_paired.group.values, features=features, annotations=annotations, gene_sets=sets
    )
    pvalues = hdxr.test_sets(ds, subject="patient", resamples=999, refine=False).pvalue.values.ravel()
    assert stats.kstest(pvalues, "uniform").pvalue > 0.001


def test_without_subject_a_patient_in_both_groups_gets_a_warning(partly_paired):
    patients = pd.factorize(partly_paired.patient.values)[0]
    ds = partly_paired.assign(X=partly_paired.X + np.random.default_rng(0).normal(size=(18, 120))[patients])
    with pytest.warns(hdxr.HdxrWarning, match="for 4 values of patient they are in several groups"):
        hdxr.test_features(ds)


def test_the_command_lines_preparation_of_counts_can_be_repeated_in_python(tmp_path):
    hdxr.save(ds := study(16, True), tmp_path / "counts.zarr")
    words = ["test", str(tmp_path / "counts.zarr"), "--out", str(tmp_path / "out.zarr"), "--resamples", "99"]
    flags = ["--counts", "--filter", "--filter-iqr", "0.9", "--sva", "1", "--min-size", "2"]
    assert CliRunner().invoke(app, words + flags).exit_code == 0
    ds = hdxr.preprocess.filter_features(ds, iqr=0.9, counts=True)
    ds = hdxr.preprocess.surrogate_variables(ds, n=1, counts=True)
    result = hdxr.test_sets(ds, counts=True, covariates=ds.surrogate_variables, resamples=99, min_size=2)
    assert result.n_features < 120
    np.testing.assert_allclose(hdxr.read_results(tmp_path / "out.zarr").statistic, result.statistic)


@pytest.mark.parametrize(
    "name", ["few pairs and a number", "adjusted survival", "subjects' changes", "a control and counts"]
)
def test_a_result_of_version_0_4_opens_and_has_its_report(name, tmp_path):
    """Each was made of the design of that name in `tests.recorded`."""
    shutil.unpack_archive(Path(__file__).parents[1] / "releases" / "0.4.0.tar.xz", tmp_path, filter="data")
    result, data = hdxr.read_results(tmp_path / name / "result.zarr"), hdxr.open_dataset(tmp_path / name / "data.zarr")
    assert result.hdxr_version == "0.4.0"
    hdxr.write_report(result, tmp_path / "report.html", data=data)
    assert "Each feature&#39;s moderated test" in (tmp_path / "report.html").read_text(encoding="utf-8")
