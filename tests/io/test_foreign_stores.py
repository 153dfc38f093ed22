"""AnnData's stores, xarray's with other names, and shards: read as they are needed."""

import anndata
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr
from scipy import sparse

import hdxr

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning:zarr", "ignore::UserWarning:anndata")

X = np.random.default_rng(0).poisson(1.0, size=(12, 30)).astype("f4")


def annotated(x):
    obs = pd.DataFrame({"group": pd.Categorical(list("ab") * 6)}, [f"s{i}" for i in range(12)])
    return anndata.AnnData(x, obs, pd.DataFrame(index=[f"g{j}" for j in range(30)]), layers={"twice": 2 * x})


def write(data, path, zarr_format):
    """Later versions of anndata have no setting for the format."""
    if hasattr(anndata.settings, "zarr_write_format"):
        with anndata.settings.override(zarr_write_format=zarr_format):
            data.write_zarr(path)
    else:
        anndata.io.write_elem(zarr.open_group(path, mode="w", zarr_format=zarr_format), "/", data)


@pytest.mark.parametrize("kind", [np.array, sparse.csr_matrix, sparse.csc_matrix])
@pytest.mark.parametrize("zarr_format", [2, 3])
def test_anndatas_store(tmp_path, kind, zarr_format):
    write(annotated(kind(X)), tmp_path / "a.zarr", zarr_format)
    ds, expected = hdxr.read(tmp_path / "a.zarr"), hdxr.read(annotated(X))
    assert ds.X.chunks
    xr.testing.assert_equal(ds.compute(), expected)
    xr.testing.assert_allclose(hdxr.test_sets(ds, resamples=99).compute(), hdxr.test_sets(expected, resamples=99))
    np.testing.assert_array_equal(hdxr.read(tmp_path / "a.zarr", layer="twice").X, 2 * X)
    with pytest.raises(hdxr.InputError, match=r"no layer 'thrice'.*twice"):
        hdxr.read(tmp_path / "a.zarr", layer="thrice")
    with pytest.raises(hdxr.InputError, match=r"AnnData store.*hdxr\.read"):
        hdxr.open_dataset(tmp_path / "a.zarr")


@pytest.mark.parametrize("damage", ["lost", "cut"])
def test_a_damaged_sparse_store_is_an_error(tmp_path, damage):
    write(annotated(sparse.csr_matrix(X)), tmp_path / "a.zarr", 2)
    chunk = tmp_path / "a.zarr/X/indices/0"
    chunk.unlink() if damage == "lost" else chunk.write_bytes(chunk.read_bytes()[:40])
    with pytest.raises(hdxr.InputError, match=r"damaged|truncated"):
        hdxr.read(tmp_path / "a.zarr").compute()


@pytest.mark.parametrize("kind", [np.array, sparse.csr_matrix])
def test_an_anndata_with_a_dask_matrix_stays_lazy(kind):
    reads = []
    x = da.from_array(X, (5, -1)).map_blocks(lambda block: reads.append(1) or kind(block), meta=kind(X[:0]))
    ds = hdxr.read(annotated(x))
    assert not reads
    np.testing.assert_array_equal(ds.X, X)


def test_a_matrix_of_another_name(tmp_path, monkeypatch):
    variables = {"call_dosage": (("variants", "samples"), X.T), "sample_id": ("samples", list("abcdefghijkl"))}
    xr.Dataset({**variables, "cohort": ("samples", np.arange(12) % 2)}).to_zarr(tmp_path / "s.zarr")
    ds = hdxr.read(tmp_path / "s.zarr", layer="call_dosage")
    assert ds.X.chunks and (ds.sample.values[1], ds.cohort.values[1]) == ("b", 1)
    np.testing.assert_array_equal(ds.X, X)
    assert hdxr.open_dataset(tmp_path / "s.zarr").call_dosage.chunks
    monkeypatch.setattr("hdxr.io.store.arrays.StoredArray.__getitem__", lambda *_: pytest.fail("it was read"))
    with pytest.raises(hdxr.InputError, match=r"--layer\) to one of 'call_dosage'"):
        hdxr.read(tmp_path / "s.zarr")


def test_unnamed_dimensions_need_an_orientation(tmp_path):
    xr.Dataset({"X": (("rows", "columns"), X.T)}).to_zarr(tmp_path / "s.zarr")
    with pytest.raises(hdxr.InputError, match="--orientation"):
        hdxr.read(tmp_path / "s.zarr")
    np.testing.assert_array_equal(hdxr.read(tmp_path / "s.zarr", orientation="features-in-rows").X, X)


def test_a_second_matrix_beside_x(tmp_path):
    ds = hdxr.from_arrays(X, gene_sets={"s": ["1", "2"]})
    hdxr.save(ds.assign(twice=2 * ds.X), tmp_path / "s.zarr")
    xr.testing.assert_equal(hdxr.read(tmp_path / "s.zarr", layer="twice").compute(), ds.assign(X=2 * ds.X))
    with pytest.warns(hdxr.HdxrWarning, match="there is no 'thrice'"):
        hdxr.read(tmp_path / "s.zarr", layer="thrice")


@pytest.mark.parametrize(("limit", "widths"), [(2**20, (20, 10)), (12 * 10 * 4, (10, 10, 10))])
def test_a_sharded_store_is_read_by_shards(tmp_path, monkeypatch, limit, widths):
    monkeypatch.setattr("hdxr.io.store.arrays._MOST_SHARD_BYTES", limit)
    encoding = {"X": {"chunks": (4, 2), "shards": (12, 20)}}
    xr.Dataset({"X": (("sample", "feature"), X)}).to_zarr(tmp_path / "s.zarr", encoding=encoding)
    x = hdxr.open_dataset(tmp_path / "s.zarr").X
    assert x.chunks == ((12,), widths)
    np.testing.assert_array_equal(x, X)
