"""Datasets for scanpy, and leading edges as lists."""

import anndata
import numpy as np
import pytest

import hdxr
from hdxr.io.export import write_h5ad

VALUES = np.random.default_rng(0).normal(size=(4, 3))
ANNOTATIONS = {
    "time": ["Day10", "Day2", "", "Day2"],
    "age": [1.5, np.nan, 3, 4],
    "lane": list("wxyz"),
    "none": [""] * 4,
}


@pytest.mark.parametrize("lazy", [False, True])
def test_an_h5ad_has_the_values_annotations_and_sets(tmp_path, lazy):
    sets = {"up/down": ["a", "c"], "other": ["b"]}
    ds = hdxr.from_arrays(VALUES, samples=[3, 1, 2, 7], features=list("abc"), annotations=ANNOTATIONS, gene_sets=sets)
    ds = ds.assign_coords({"mg/kg": ("sample", np.arange(4))}).assign(raw=2 * ds.X.T).isel(feature=[2, 1])
    write_h5ad(ds.chunk(feature=1) if lazy else ds, tmp_path / "s.h5ad")
    adata = anndata.read_h5ad(tmp_path / "s.h5ad")
    np.testing.assert_array_equal(adata.X, VALUES[:, [2, 1]])
    np.testing.assert_array_equal(adata.layers["raw"], 2 * adata.X)
    assert (list(adata.obs_names), list(adata.var_names), list(adata.var)) == (list("3127"), ["c", "b"], [])
    assert list(adata.obs["time"].cat.categories) == ["Day2", "Day10"]
    assert adata.obs.isna().sum().to_dict() == {"time": 1, "age": 1, "lane": 0, "none": 4, "mg_kg": 0}
    assert list(adata.uns["hdxr"]["sets"]) == list(sets) and adata.varm["sets"].toarray().tolist() == [[1, 0], [0, 1]]
    assert hdxr.read(tmp_path / "s.h5ad").time.values.tolist() == ANNOTATIONS["time"]


def test_the_anndata_is_a_copy():
    ds = hdxr.from_arrays(VALUES.copy())
    ds.hdxr.to_anndata().X[:] = 0
    np.testing.assert_array_equal(ds.X, VALUES)


def test_leading_edges_come_as_lists(tmp_path):
    x = np.random.default_rng(0).normal(size=(20, 7))
    x[:10, :2] += [8, 9]
    ds = hdxr.from_arrays(
        x, features=list("abcdefg"), group=[0] * 10 + [1] * 10, gene_sets={"s": [*"abcdef"], "t": ["g"]}
    )
    hdxr.write_results(result := hdxr.test_sets(ds, calibration="published"), tmp_path / "r.csv")
    for source in (result, hdxr.read_results(tmp_path / "r.csv")):
        assert hdxr.to_dataframe(source, lists=True)["leading_edge"].tolist() == [["b", "a"], []]
    assert hdxr.to_dataframe(hdxr.to_dataframe(result, lists=True))["leading_edge"].tolist() == ["b; a", ""]
