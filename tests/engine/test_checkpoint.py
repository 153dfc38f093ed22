import numpy as np
import pytest
import xarray as xr

import hdxr
from hdxr.engine import checkpoint
from hdxr.inference.steps import procedure
from tests.studies import scattered_study, small_study

METHODS = ["chen_qin", "max_t"]


@pytest.mark.parametrize("shares", [1, 3])
def test_a_resumed_run_does_only_what_is_left(tmp_path, monkeypatch, shares):
    monkeypatch.setattr("hdxr.engine.resources._MOST_SETS", 4)
    monkeypatch.setattr("hdxr.engine.plan.count_shares", lambda *_: shares)
    ds = small_study()
    expected = hdxr.test_sets(ds, METHODS)
    xr.testing.assert_identical(hdxr.test_sets(ds, METHODS, checkpoint=tmp_path), expected)
    lost, damaged = sorted(tmp_path.glob("test-sets-*" if shares == 1 else "conclude-*"))[:2]
    lost.unlink()
    damaged.write_bytes(damaged.read_bytes()[:-30])

    concluded, conclude = [], procedure.conclude
    monkeypatch.setattr(procedure, "conclude", lambda *args: concluded.append(1) or conclude(*args))
    resumed = hdxr.test_sets(ds.chunk(sample=9), METHODS, checkpoint=tmp_path).compute()
    xr.testing.assert_equal(resumed, expected)
    assert len(concluded) == (4 if shares == 1 else 2)
    assert "Resumed from a checkpoint" in resumed.notes[-1]


def one_value_changed(ds):
    x = ds.X.copy()
    x[5, 7] += 1e-9
    return ds.assign(X=x)


@pytest.mark.parametrize(
    ("change", "options", "named"),
    [
        (one_value_changed, {}, "measurements"),
        (lambda ds: ds.isel(set=slice(5)), {}, "sets"),
        (lambda ds: ds.assign_coords(group=("sample", ds.group.values[::-1])), {}, "samples"),
        (lambda ds: ds, {"seed": 1}, "seed"),
        (lambda ds: ds, {"variance": "leave_out"}, "methods"),
    ],
)
def test_another_run_is_refused(tmp_path, change, options, named):
    hdxr.test_sets(small_study(), resamples=99, checkpoint=tmp_path)
    with pytest.raises(hdxr.InputError, match=f"differs in: {named}\\."):
        hdxr.test_sets(change(small_study()), resamples=99, checkpoint=tmp_path, **options)


def test_a_folder_of_other_files_is_left_alone(tmp_path):
    (tmp_path / "thesis.tex").write_text("mine")
    with pytest.raises(hdxr.InputError, match="no hdxr checkpoint"):
        hdxr.test_sets(small_study(), checkpoint=tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["thesis.tex"]


def test_tasks_of_another_version_are_computed_again_and_kept(tmp_path, monkeypatch):
    first = hdxr.test_sets(small_study(), resamples=99, checkpoint=tmp_path)
    files = set(tmp_path.iterdir())
    monkeypatch.setattr("hdxr.engine.checkpoint.__version__", "99.0")
    second = hdxr.test_sets(small_study(), resamples=99, checkpoint=tmp_path)
    assert f"from version {first.hdxr_version} of hdxr" in second.notes[-1]
    assert files < set(tmp_path.iterdir())


def test_of_two_runs_that_start_together_the_slower_is_refused(tmp_path, monkeypatch):
    checksum = checkpoint._measurements_checksum

    def overtaken(source):
        monkeypatch.undo()
        hdxr.test_sets(small_study() + 1, resamples=99, checkpoint=tmp_path)
        return checksum(source)

    monkeypatch.setattr(checkpoint, "_measurements_checksum", overtaken)
    with pytest.raises(hdxr.InputError, match="differs in: measurements"):
        hdxr.test_sets(small_study(), resamples=99, checkpoint=tmp_path)


def test_other_genes_are_another_run_for_a_competitive_test(tmp_path):
    first, second = (small_study().assign_coords(symbol=("feature", (np.arange(60) // n).astype(str))) for n in (1, 2))
    hdxr.test_sets(first, "enrichment", checkpoint=tmp_path)
    with pytest.raises(hdxr.InputError, match="differs in: genes"):
        hdxr.test_sets(second, "enrichment", checkpoint=tmp_path)


def test_more_memory_keeps_every_finished_task_and_less_says_what_is_lost(tmp_path):
    def run(limit):
        return hdxr.test_sets(scattered_study(), METHODS, resamples=1100, checkpoint=tmp_path, memory_limit=limit)

    first, files = run("3MB"), set(tmp_path.glob("*.npz"))
    for limit in ("4MB", "4GB"):
        xr.testing.assert_equal(resumed := run(limit), first)
        assert f"{len(files)} finished tasks were not run again" in resumed.notes[-1]
        assert set(tmp_path.glob("*.npz")) == files
    xr.testing.assert_allclose(smaller := run("2MB"), first, rtol=1e-9)
    assert any("cut for more memory" in note for note in smaller.notes)
