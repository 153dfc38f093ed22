"""Streaming gives the dataset that reading into memory does, and holds little of it at a time."""

import tracemalloc

import anndata
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import sparse

from hdxr.io.formats import h5ad, seg
from hdxr.io.matrix import collector, values
from hdxr.io.read import read, read_lazily
from hdxr.io.store.datasets import open_dataset, save

FRAME = pd.DataFrame(
    np.random.default_rng(0).integers(-80, 80, (7, 40)) / 8,
    index=[f"s{i}" for i in range(7)],
    columns=[f"g{i}" for i in range(40)],
)


def write_seg(path):
    rows = [
        (sample, 1, 10 * i + 1, 10 * i + 10, FRAME.iloc[j, i])
        for i in range(40)
        for j, sample in enumerate(FRAME.index)
    ]
    pd.DataFrame(rows, columns=["ID", "chrom", "start", "end", "seg.mean"]).to_csv(path, index=False)


def write_h5ad(path, kind):
    anndata.AnnData(kind(FRAME.to_numpy()), obs=FRAME[[]], var=FRAME.T[[]]).write_h5ad(path)


WRITERS = {
    "features in rows": FRAME.T.to_csv,
    "samples in rows": FRAME.to_csv,
    "SEG": write_seg,
    "dense": lambda path: write_h5ad(path, np.array),
    "CSR": lambda path: write_h5ad(path, sparse.csr_matrix),
    "CSC": lambda path: write_h5ad(path, sparse.csc_matrix),
}


@pytest.mark.parametrize("writer", WRITERS.values(), ids=WRITERS)
def test_many_small_blocks_give_the_same_dataset(tmp_path, monkeypatch, writer):
    writer(tmp_path / "data")
    options = {"samples": dict(zip(FRAME.index, "aabbabb", strict=True)), "bin_size": 10}
    eager = read(tmp_path / "data", **options)
    monkeypatch.setattr(values, "_BLOCK_CHARACTERS", 40)
    monkeypatch.setattr(seg, "_BLOCK_ROWS", 30)
    monkeypatch.setattr(h5ad, "BLOCK_VALUES", 50)
    monkeypatch.setattr(collector, "_TILE_BYTES", 700)
    monkeypatch.setattr(collector, "CHUNK_BYTES", 7 * 8 * 11)
    lazy = read_lazily(tmp_path / "data", tmp_path / "scratch", **options)
    assert lazy.X.chunks == ((7,), (11, 11, 11, 7))
    xr.testing.assert_identical(lazy.compute(), eager)
    save(lazy, tmp_path / "study.zarr")
    np.testing.assert_array_equal(open_dataset(tmp_path / "study.zarr").X, FRAME)


@pytest.mark.parametrize("cell", ["NA", "2"])
def test_gaps_are_noted_while_reading(tmp_path, write, cell):
    ds = read_lazily(write(f"gene\ta\tb\nx\t1\t{cell}\ny\t3\t4\n"), tmp_path)
    assert ds.X.chunks is not None and ds.attrs.get("has_gaps", False) == (cell == "NA")


def test_memory_stays_far_below_the_matrix(tmp_path, monkeypatch, write):
    n_rows, width = 8000, 500
    row = "\t1.5" * width + "\n"
    path = write(
        "gene" + "".join(f"\ts{i}" for i in range(width)) + "\n" + "".join(f"g{i}{row}" for i in range(n_rows))
    )
    monkeypatch.setattr(values, "_BLOCK_CHARACTERS", 2**16)
    monkeypatch.setattr(collector, "_TILE_BYTES", 2**18)
    read_lazily(write("gene\ta\nx\t1\n", "imports.tsv"), tmp_path)
    tracemalloc.start()
    try:
        ds = read_lazily(path, tmp_path)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 8 * n_rows * width / 4
    assert ds.X.sum() == 1.5 * n_rows * width
