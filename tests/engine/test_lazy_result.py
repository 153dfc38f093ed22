"""A lazy result is computed once, and its warnings reach the caller wherever it runs."""

import warnings
from contextlib import nullcontext

import dask.array as da
import numpy as np
import pytest
import xarray as xr
from distributed import Client, futures_of

import hdxr
from tests.studies import small_study


@pytest.fixture(scope="module")
def cluster():
    options = {"n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with Client(set_as_default=False, **options) as client:
        yield client.scheduler.address


@pytest.fixture(params=["threads", "cluster"])
def anywhere(request):
    with Client(request.getfixturevalue("cluster")) if request.param == "cluster" else nullcontext():
        yield


def logging_reads(ds, log):
    def read(block):
        with log.open("a") as file:
            file.write("read\n")
        return block

    return ds.assign(X=(ds.X.dims, da.from_array(ds.X.values).map_blocks(read, meta=ds.X.values[:0, :0])))


def test_every_look_after_the_first_is_free(anywhere, tmp_path):
    ds, log = small_study(), tmp_path / "log"
    result = hdxr.test_sets(logging_reads(ds, log), ["chen_qin", "max_t"], resamples=99)
    assert not log.exists()
    first = result.pvalue.sel(method="max_t")[:3].values
    table = result.to_dataframe()
    hdxr.write_results(result, tmp_path / "results.csv")
    assert log.read_text() == "read\n"
    expected = hdxr.test_sets(ds, ["chen_qin", "max_t"], resamples=99)
    xr.testing.assert_identical(result.compute(), expected)
    assert (first.tolist(), len(table)) == (expected.pvalue.values[1, :3].tolist(), 24)


def test_a_warning_about_the_values_is_raised_here_and_noted(anywhere):
    ds = small_study()
    result = hdxr.test_sets((2 ** (8 + 2 * ds)).chunk(feature=20), calibration="published")
    with pytest.warns(hdxr.HdxrWarning, match="unlogged"):
        computed = result.compute()
    assert [note[:27] for note in computed.notes[1:]] == ["Warning: The data look like"]


def test_a_warning_about_the_design_is_noted():
    with pytest.warns(hdxr.HdxrWarning) as seen:
        result = hdxr.test_sets(small_study(), "max_t_screened")
    assert [f"Warning: {warning.message}" for warning in seen] == result.notes[1:]


def test_persist_under_progress_leaves_the_data_on_the_cluster(cluster):
    with Client(cluster), hdxr.progress():
        assert futures_of(da.ones((10, 10), chunks=5).persist())


@pytest.mark.parametrize("rename", [False, True])
def test_a_large_store_keeps_its_symbols_and_new_ids(rename, tmp_path, monkeypatch):
    monkeypatch.setattr("hdxr.io.store.datasets._LABELS_PER_CHUNK", 16)
    ds = small_study().assign_coords(symbol=("feature", np.array([f"GENE{j}" for j in range(60)], dtype=object)))
    hdxr.save(ds, tmp_path / "study.zarr")
    both = [ds, hdxr.open_dataset(tmp_path / "study.zarr")]
    assert "stored_id" in both[1].coords
    if rename:
        both = [own.assign_coords(feature=np.where(np.arange(60) == 3, "new", ds.feature.values)) for own in both]
    with warnings.catch_warnings(action="error", category=hdxr.HdxrWarning):
        expected, found = (hdxr.test_sets(own, resamples=99).leading_features.values.tolist() for own in both)
    assert found == expected
    assert ("GENE3 [new]" in str(found)) == rename


def test_a_client_that_is_started_later_computes_once_and_notes_the_warnings(cluster, tmp_path):
    result = hdxr.test_sets(logging_reads(2 ** (8 + 2 * small_study()), tmp_path / "log"), calibration="published")
    with Client(cluster), pytest.warns(hdxr.HdxrWarning, match="unlogged"):
        assert result.pvalue.values.shape == result.statistic.values.shape
    assert (tmp_path / "log").read_text() == "read\n"
    assert "The data look like" in result.notes[-1]
