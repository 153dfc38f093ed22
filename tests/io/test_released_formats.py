"""What format 1 stored must open in every later version. Never write format_1.zip again: add an archive beside it."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import hdxr


@pytest.fixture
def stored(tmp_path):
    shutil.unpack_archive(Path(__file__).with_name("format_1.zip"), tmp_path)
    return tmp_path


def test_the_dataset_opens_whole(stored):
    ds = hdxr.open_dataset(stored / "dataset.zarr")
    np.testing.assert_array_equal(ds.X, (np.arange(24 * 12).reshape(24, 12) ** 2 % 37) / 4)
    assert (ds.group.values.tolist(), ds["BCR/ABL %"].values.tolist()) == (["a", "b"] * 12, list(range(24)))
    assert ["".join(ds.feature.values[row]) for row in hdxr.membership(ds).toarray()] == ["abcdef", "fghijkl"]


def test_the_result_opens_and_the_checkpoint_leads_to_it_again(stored):
    result, ds = hdxr.read_results(stored / "result.zarr"), hdxr.open_dataset(stored / "dataset.zarr")
    kept = {file: file.read_bytes() for file in (stored / "checkpoint").iterdir()}
    resumed = hdxr.test_sets(ds, ["chen_qin", "max_t"], resamples=99, checkpoint=stored / "checkpoint").compute()
    assert any("from version 0.1.0 of hdxr" in note and "computed again" in note for note in resumed.notes)
    assert result.attrs["group_sizes"] == [12, 12]
    exact = [name for name in result.data_vars if name not in ("pvalue", "qvalue", "pvalue_error")]
    xr.testing.assert_allclose(resumed[exact], result[exact], rtol=1e-12)
    # The far tail's chains part at a rounding error, so that its estimates differ from one processor to another.
    allowed = result.pvalue_error.where(result.pvalue_source == "importance sampling", 0)
    assert (abs(resumed.pvalue - result.pvalue) <= 3 * allowed).all()
    assert {file: file.read_bytes() for file in kept} == kept
