import errno
import json
import shutil

import numpy as np
import pytest
import xarray as xr
import zarr

import hdxr
from tests.studies import small_study

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::FutureWarning")


@pytest.fixture
def store(tmp_path, monkeypatch):
    monkeypatch.setattr("hdxr.io.store.datasets.CHUNK_BYTES", 31 * 8 * 20)
    hdxr.save(small_study(), tmp_path / "study.zarr")
    return tmp_path / "study.zarr"


def test_a_dataset_comes_back_whole_and_lazy(tmp_path):
    ds = small_study().assign_coords(
        {"BCR/ABL 100%": ("sample", ["", "é"] * 15 + ["x"]), "age": ("sample", [np.nan] * 31)}
    )
    hdxr.save(ds.assign_attrs(notes=["a note"]), tmp_path / "a.zarr")
    opened = hdxr.open_dataset(tmp_path / "a.zarr")
    assert opened.X.chunks is not None
    xr.testing.assert_identical(opened.compute(), ds.assign_attrs(notes=["a note"]))


def test_a_result_comes_back_whole(store, tmp_path):
    result = hdxr.test_sets(hdxr.open_dataset(store), ["gct", "max_t"], resamples=99, min_size=15)
    hdxr.save(result, tmp_path / "result.zarr")
    xr.testing.assert_identical(hdxr.open_dataset(tmp_path / "result.zarr"), result.compute())


@pytest.mark.parametrize(
    "selection", [{"feature": [50, 3, 27], "sample": slice(1, None, 2)}, {"set": []}, {"feature": slice(7, 55)}]
)
def test_a_subset_saves_even_over_its_source(store, selection):
    hdxr.save(hdxr.open_dataset(store).isel(selection), store, overwrite=True)
    xr.testing.assert_identical(hdxr.open_dataset(store).compute(), small_study().isel(selection))
    assert [path.name for path in store.parent.iterdir()] == ["study.zarr"]


def test_only_a_store_is_overwritten_and_only_when_asked(store, tmp_path):
    with pytest.raises(hdxr.InputError, match="overwrite=True"):
        hdxr.save(small_study(), store)
    with pytest.raises(hdxr.InputError, match="not a Zarr store"):
        hdxr.save(small_study(), tmp_path, overwrite=True)


@pytest.mark.parametrize("name", ["study.zarr", "new.zarr"])
def test_a_full_disk_leaves_what_was_there(store, name):
    def fill_disk(block, block_id=None):
        if block_id == (0, 2):
            raise OSError(errno.ENOSPC, "No space left on device")
        return block + 1

    ds = hdxr.open_dataset(store)
    ds["X"] = (ds.X.dims, ds.X.data.map_blocks(fill_disk, dtype=float))
    with pytest.raises(hdxr.InputError, match="No space left"):
        hdxr.save(ds, store.with_name(name), overwrite=True)
    assert [path.name for path in store.parent.iterdir() if path.name[0] != "."] == ["study.zarr"]
    xr.testing.assert_identical(hdxr.open_dataset(store).compute(), small_study())


@pytest.mark.parametrize("chunk", ["X/c/0/1", "member_feature/c/0", "group/c/0"])
@pytest.mark.parametrize("kept", [None, 0, 0.5], ids=["missing", "emptied", "truncated"])
def test_a_damaged_chunk_is_an_error_that_names_it(store, chunk, kept):
    content = (store / chunk).read_bytes()
    (store / chunk).unlink()
    if kept is not None:
        (store / chunk).write_bytes(content[: int(kept * len(content))])
    with pytest.raises(hdxr.InputError, match=f"{chunk} of .*study.zarr is (missing|truncated)"):
        hdxr.test_sets(hdxr.open_dataset(store)).compute()


def test_a_lost_variable_a_later_format_and_no_store(store, tmp_path):
    shutil.rmtree(store / "set")
    with pytest.raises(hdxr.InputError, match="has lost set"):
        hdxr.open_dataset(store)
    metadata = json.loads((store / "zarr.json").read_text())
    metadata["attributes"]["hdxr_format"] = 99
    (store / "zarr.json").write_text(json.dumps(metadata))
    with pytest.raises(hdxr.InputError, match="Upgrade hdxr"):
        hdxr.open_dataset(store)
    with pytest.raises(hdxr.InputError, match="Cannot open"):
        hdxr.open_dataset(tmp_path / "nothing.zarr")


@pytest.mark.parametrize("zarr_format", [2, 3])
@pytest.mark.parametrize("dtype", ["float32", "int16", "uint8"])
@pytest.mark.parametrize("place", ["{}/other.zarr", "file://{}/other.zarr", "memory://{}/other.zarr"])
def test_stores_of_other_tools(tmp_path, zarr_format, dtype, place):
    """Transposed, chunked by sample, and with chunks of zeros, which Zarr does not write."""
    ds = small_study()
    ds["X"] = (ds.X * 3 + 9).round().clip(0).astype(dtype)
    ds.X[:4] = 0
    path = place.format(tmp_path)
    other = ds.assign(X=ds.X.variable.T.chunk({"sample": 4}))
    other.to_zarr(path.removeprefix("file://"), zarr_format=zarr_format, consolidated=False)
    found = hdxr.test_sets(hdxr.open_dataset(path), ["chen_qin", "max_t"], resamples=99).compute()
    xr.testing.assert_allclose(found, hdxr.test_sets(ds.astype(float), ["chen_qin", "max_t"], resamples=99))


def test_an_array_that_is_no_dataset_is_refused(tmp_path):
    zarr.create_array(tmp_path / "bare.zarr", shape=(3, 3), dtype="f4")
    with pytest.raises(hdxr.InputError, match="Cannot open"):
        hdxr.open_dataset(tmp_path / "bare.zarr")


def test_a_large_store_names_its_leading_features_lazily(tmp_path, monkeypatch):
    monkeypatch.setattr("hdxr.io.store.datasets._LABELS_PER_CHUNK", 16)
    hdxr.save(small_study(), tmp_path / "a.zarr")
    opened, features = hdxr.open_dataset(tmp_path / "a.zarr"), slice(None, 2, -1)
    assert opened.stored_id.chunks is not None
    found = hdxr.test_sets(opened.isel(feature=features), resamples=99).leading_features
    xr.testing.assert_equal(
        found.compute(), hdxr.test_sets(small_study().isel(feature=features), resamples=99).leading_features
    )


def test_no_codec_pipeline_goes_round_the_guard(store):
    """Zarr 3.4 has a second pipeline, which reads by other methods where a store has them."""
    import zarr.core.codec_pipeline as pipelines

    (store / "X/c/0/0").unlink()
    for name in [name for name in vars(pipelines) if name.endswith("CodecPipeline") and name != "CodecPipeline"]:
        chosen = zarr.config.set({"codec_pipeline.path": f"{pipelines.__name__}.{name}"})
        with chosen, pytest.raises(hdxr.InputError, match="is missing"):
            hdxr.open_dataset(store).compute()
