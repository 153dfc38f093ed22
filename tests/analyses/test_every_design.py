"""Every analysis with every design argument either works through to its table, plots and report, or says why not."""

from dataclasses import fields
from functools import partial

import numpy as np
import pytest

import hdxr
from hdxr.design.spec import DEFAULTS
from hdxr.methods.registry import METHODS
from hdxr.results.info import ResultInfo
from hdxr.results.schema import SHARES, VARIABLES
from tests.recorded import study

pytestmark = pytest.mark.filterwarnings("ignore::hdxr.HdxrWarning")

#: Each argument, with whatever it needs beside it.
ARGUMENTS = {
    "group": {"group": "sex"},
    "levels": {"levels": ["treated", "control"]},
    "pairs": {"pairs": "patient"},
    "covariates": {"covariates": ["batch", "purity"]},
    "formula": {"formula": "~ age"},
    "term": {"formula": "~ sex * group", "term": "sex:group"},
    "survival": {"survival": ["days", "died"]},
    "subject": {"subject": "patient"},
    "counts": {"counts": True},
    "min_count": {"counts": True, "min_count": 5},
    "control": {"control": "control"},
    "contrasts": {"contrasts": "treated - control"},
    "by": {"by": "sex"},
}
ALL, QUICK = set(ARGUMENTS), {"resamples": 99, "refine": False}
COUNTS = {"counts", "min_count"}
ONE_COMPARISON = ALL - COUNTS - {"control", "contrasts", "by"}

#: Each analysis, and the arguments that it takes.
ANALYSES = {
    "test_sets": (partial(hdxr.test_sets, **QUICK), ALL),
    "test_features": (hdxr.test_features, ALL),
    "change_points": (
        partial(hdxr.change_points, methods="guo_mean", **QUICK),
        {"group", "levels", "pairs", "covariates", "subject", *COUNTS},
    ),
    "loci": (partial(hdxr.loci, resamples=99), ONE_COMPARISON),
    "segments": (partial(hdxr.segments, **QUICK), ONE_COMPARISON),
    "recurrence": (partial(hdxr.recurrence, resamples=99), set()),
    "backtest": (partial(hdxr.backtest, splits=2, calibrations="auto", **QUICK), {"group", "covariates", *COUNTS}),
    "score_sets": (hdxr.score_sets, COUNTS),
    "test_ranked": (partial(hdxr.test_ranked, gene_sets="hallmark"), set()),
    "feature_statistics": (hdxr.feature_statistics, {"group", "levels", "pairs"}),
    "autocorrelation": (hdxr.autocorrelation, {"group", "levels", "pairs"}),
}
GENOMIC = ("loci", "segments", "recurrence")


def data_for(analysis, counts=False):
    ds = study(16, counts)
    if analysis not in GENOMIC:
        return ds
    places = {"chromosome": np.repeat(["1", "2"], 60), "position": 10**6 * (1 + np.arange(120) % 60)}
    ds = ds.drop_dims(["set", "membership"]).assign_coords({name: ("feature", at) for name, at in places.items()})
    return ds.assign(X=(ds.X - 8) / 4)


def assert_declared(result):
    info = ResultInfo.of(result)
    undeclared = set(result.data_vars) - set(VARIABLES[info.kind]) - {"qvalue_overall"}
    assert not {name for name in undeclared if not name.startswith(tuple(SHARES))}
    options = {option.name for method in METHODS.values() for option in fields(method.options)}
    assert not set(result.attrs) - {field.name for field in fields(info)} - options


def test_the_table_has_every_design_argument():
    assert set(DEFAULTS) == ALL


@pytest.mark.parametrize("argument", ARGUMENTS)
@pytest.mark.parametrize("name", ANALYSES)
def test_an_analysis_works_or_refuses(name, argument, tmp_path):
    (analysis, taken), ds = ANALYSES[name], data_for(name, argument in COUNTS)
    if argument not in taken:
        with pytest.raises(hdxr.InputError, match=rf"\b{argument}\b"):
            analysis(ds, **ARGUMENTS[argument])
        return
    result = analysis(ds, **ARGUMENTS[argument])
    if "pvalue" not in result:
        assert all(variable.count() for variable in result.data_vars.values())
        return
    assert_declared(result)
    assert name == "loci" or hdxr.to_dataframe(result)["pvalue"].between(0, 1).all()
    if name == "test_features":
        assert len(hdxr.plot.volcano(result.isel(contrast=0, missing_dims="ignore")).texts)
        return
    hdxr.write_report(result, tmp_path / "report.html", data=ds)
    assert "<svg" in (page := (tmp_path / "report.html").read_text(encoding="utf-8")) or "<img" in page


def test_a_result_of_recurrence_has_only_what_is_declared():
    assert_declared(hdxr.recurrence(data_for("recurrence"), resamples=99))
