"""A warning that an analysis issues also stands in the notes of what it returns."""

import numpy as np
import pytest

import hdxr
from hdxr.labelled.variables import with_note


def noted(analysis, *args, **options):
    with pytest.warns(hdxr.HdxrWarning) as issued:
        result = analysis(*args, **options)
    assert {f"Warning: {one.message}" for one in issued} <= set(result.notes)
    return result


@pytest.fixture
def stages():
    stage = np.repeat([1, 2, 3], 10)
    x = np.random.default_rng(0).normal(size=(30, 20)) + 2 * (stage > 2)[:, None]
    return hdxr.from_arrays(x, group=stage, chromosome=[1] * 20, position=np.arange(1, 21))


@pytest.mark.parametrize("kind", ["regions", "cytobands"])
def test_a_bed_files_warning_reaches_the_result_and_its_summary(stages, tmp_path, kind):
    (tmp_path / "r.bed").write_text("chr1\t0\t20\tp11\nchr1\t30\t30\tq11\n")
    result = noted(hdxr.segments, stages, "chen_qin", levels=[1, 3], resamples=99, **{kind: tmp_path / "r.bed"})
    assert "ends where it starts" in repr(hdxr.summary(result))


def test_the_warnings_of_inner_runs_are_kept(stages, monkeypatch):
    def doubting(*args, levels, **options):
        return with_note(hdxr.test_sets(*args, levels=levels, **options), f"Doubt {levels}.", warning=True)

    for module in ("change_points", "backtest"):
        monkeypatch.setattr(f"hdxr.analyses.{module}.test_sets", doubting)
    assert "Warning: Doubt ('2', '3')." in noted(hdxr.change_points, stages, "guo_mean", resamples=99).notes
    assert len(noted(hdxr.backtest, stages, splits=2, calibrations="published").notes) == 1
