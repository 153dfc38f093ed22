import tracemalloc
from types import SimpleNamespace

import anndata
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from typer.testing import CliRunner

import hdxr
from hdxr.cli import app
from hdxr.preprocess import pseudobulk, select_samples

RNG = np.random.default_rng(0)
COUNTS = RNG.poisson(RNG.gamma(1, 2, 150), (480, 150)).astype(np.float32)
CELLS = pd.DataFrame(
    {"donor": RNG.choice(list("abcd"), 480), "condition": RNG.choice(["off", "on"], 480), "kind": ["T", "B"] * 240},
    [f"cell{i}" for i in range(480)],
)


def written(folder, form):
    anndata.AnnData(form(COUNTS), CELLS.assign(sex=CELLS["donor"] < "c")).write_h5ad(folder / "cells.h5ad")
    return folder / "cells.h5ad"


@pytest.mark.parametrize("form", [sparse.csr_matrix, sparse.csc_matrix, np.array])
@pytest.mark.parametrize("lazy", [False, True])
def test_the_sums_are_those_of_pandas(tmp_path, monkeypatch, form, lazy):
    monkeypatch.setattr("hdxr.labelled.sparse_rows.BLOCK_ENTRIES", 5000)
    ds = select_samples(hdxr.read(written(tmp_path, form), lazy=lazy), kind="T").isel(feature=slice(None, None, -2))
    if lazy and form is not np.array:
        monkeypatch.setattr("scipy.sparse.csr_array.toarray", None)
    found = pseudobulk(ds, ["donor", "condition"])
    cells = pd.DataFrame(COUNTS[::2, ::-2]).groupby([CELLS[name].to_numpy()[::2] for name in ("donor", "condition")])
    np.testing.assert_equal(found.X.values, cells.sum().to_numpy())
    assert found.n_cells.values.tolist() == cells.size().tolist()
    assert (found["sample"].values[1], found.sex.values[-1], found.kind.values[0]) == ("a_on", "False", "T")


def test_values_that_were_changed_are_summed_as_they_are_now(tmp_path):
    ds = hdxr.read(written(tmp_path, sparse.csr_matrix), lazy=True)
    assert pseudobulk(ds.assign(X=2 * ds.X), "kind").X.sum() == 2 * COUNTS.sum()
    with pytest.raises(hdxr.InputError, match="negative or missing"):
        pseudobulk(ds.assign(X=ds.X - 5), "kind")


def test_cells_are_warned_of_unless_they_are_summed(tmp_path):
    command = f"test {written(tmp_path, sparse.csr_matrix)} --group condition --resamples 99 --out {tmp_path}/r.csv"
    assert "only 4 values of donor" in CliRunner().invoke(app, command.split()).output
    summed = CliRunner().invoke(app, f"{command} --pseudobulk donor,condition --counts --pairs donor".split())
    assert summed.exit_code == 0 and "into 8 samples" in summed.output and "single cells" not in summed.output


@pytest.mark.parametrize("form", [sparse.csr_matrix, sparse.csc_matrix, np.array, "chunks"])
def test_the_sums_need_little_more_memory_than_their_own(tmp_path, monkeypatch, form):
    monkeypatch.setattr("hdxr.labelled.sparse_rows.BLOCK_ENTRIES", 5000)
    monkeypatch.setattr("hdxr.preprocess.cells._VALUES_AT_ONCE", 50_000)
    monkeypatch.setattr("psutil.Process.memory_info", lambda _: SimpleNamespace(rss=0))
    rng = np.random.default_rng(1)
    counts, donors = rng.poisson(0.02, (2000, 1000)).astype(np.float32), rng.permutation(2000) % 1000
    if isinstance(form, type):
        cells = pd.DataFrame({"donor": donors}, np.arange(2000).astype(str))
        anndata.AnnData(form(counts), cells).write_h5ad(tmp_path / "cells.h5ad")
        ds = hdxr.read(tmp_path / "cells.h5ad", lazy=True)
    else:
        ds = hdxr.from_arrays(counts, annotations={"donor": donors})
        ds = ds.assign(X=ds.X.variable.chunk(sample=50)) if form == "chunks" else ds
    expected = pd.DataFrame(counts, dtype=float).groupby(donors).sum().to_numpy()

    monkeypatch.setattr("hdxr.preprocess.cells.job_limit", lambda: int(1.5 * expected.nbytes))
    pseudobulk(ds, "donor", min_cells=1)  # compiles
    tracemalloc.start()
    found = pseudobulk(ds, "donor", min_cells=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_array_equal(found.X, expected)
    assert peak < 1.5 * expected.nbytes

    monkeypatch.setattr("hdxr.preprocess.cells.job_limit", lambda: expected.nbytes - 1)
    with pytest.raises(hdxr.InputError, match=r"sums of 1,000 samples take 7\.63 MiB"):
        pseudobulk(ds, "donor", min_cells=1)


def test_a_gene_that_is_selected_twice_is_summed_twice(tmp_path):
    ds = hdxr.read(written(tmp_path, sparse.csr_matrix), lazy=True).isel(feature=[3, 1, 3])
    np.testing.assert_array_equal(pseudobulk(ds, "kind").X[1], COUNTS[::2, [3, 1, 3]].sum(axis=0))
