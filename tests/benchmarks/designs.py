"""Formulas, survival and cells: python -m tests.benchmarks.designs [levels reconstructions cells]"""

import sys
import tempfile
import warnings
from pathlib import Path

import anndata
import h5py
import numpy as np
import pandas as pd
from scipy import sparse

import hdxr
from tests.benchmarks.measure import best_time, leukemia, peak_memory, rate_and_error, show
from tests.benchmarks.scattered import apart

METHODS = ["chen_qin", "max_diff", "max_t", "gct", "omnibus", "enrichment", "enrichment_mixed"]


def patients(n_sets):
    """All 128 leukemia patients, whose B and T lineages differ widely, with sets of every size."""
    ds = leukemia(all_patients=True)
    return ds.isel(set=np.argsort(hdxr.membership(ds).sum(axis=1))[np.linspace(0, 2300, n_sets).astype(int)])


def null_study(ds, kind, n, rng):
    """Real patients, and a term that has no effect on them."""
    own = ds.isel(sample=rng.permutation(ds.sizes["sample"])[:n])
    if kind == "Slope":  # skewed, as a dose or a tumour's size is
        return own.assign_coords(dose=("sample", rng.lognormal(0, 0.6, n))), {"formula": "~ dose"}
    if kind == "Interaction":  # unequal cells, and main effects of 2 standard deviations in each gene
        cells = np.repeat(
            np.arange(4), np.array([2, 3, 3, 4]) * n // 12 + [0, 0, 0, n - (np.array([2, 3, 3, 4]) * n // 12).sum()]
        )
        mains = np.c_[cells // 2, cells % 2]
        own = own.assign(
            X=own.X + 2 * (mains @ rng.standard_normal((2, ds.sizes["feature"]))) * own.X.std("sample").values
        )
        factors = {name: ("sample", np.array(["no", "yes"])[mains[:, i]]) for i, name in enumerate("ab")}
        return own.assign_coords(factors), {"formula": "~ a * b", "term": "a:b"}
    times = rng.exponential(np.exp(-1.0 * (own.lineage.values == "T")))  # the lineage acts on the genes and the hazard
    ends = rng.exponential(np.exp(-0.25), n)
    outcome = {"days": ("sample", np.minimum(times, ends)), "died": ("sample", (times <= ends).astype(int))}
    return own.assign_coords(outcome), {"survival": ("days", "died"), "covariates": "lineage"}


def levels(runs=200):
    ds = patients(100)

    def row(kind, n):
        pvalues = []
        for run in range(runs):
            own, model = null_study(ds, kind, n, np.random.default_rng([n, run]))
            pvalues.append(hdxr.test_sets(own, METHODS, resamples=999, seed=run, refine=False, **model).pvalue.values)
        at_5, at_01 = ((np.array(pvalues) <= alpha).mean(axis=2).T for alpha in (0.05, 0.001))
        return kind, n, *(f"{rate_and_error(a)} / {100 * b.mean():.2f}" for a, b in zip(at_5, at_01, strict=True))

    cases = [("Slope", 12), ("Slope", 80), ("Interaction", 12), ("Interaction", 80), ("Survival", 40), ("Survival", 80)]
    show(["Term", "Samples", *(f"`{name}`" for name in METHODS)], (row(*case) for case in cases))


def reconstructions(runs=200):
    ds = hdxr.preprocess.select_samples(leukemia(), subtype="NEG")
    ds = ds.isel(set=np.flatnonzero(hdxr.membership(ds).sum(axis=1) <= 26)[::50])

    def row(method, sizes):
        shares = []
        for run in range(runs):
            labels = np.random.default_rng(run).permutation(np.repeat(np.arange(len(sizes)), sizes))
            found = hdxr.test_sets(
                ds.assign_coords(group=("sample", labels)), method, resamples=199, seed=run, refine=False
            )
            shares.append((found.pvalue <= 0.05).mean())
        return f"`{method}`", " / ".join(map(str, sizes)), rate_and_error(shares)

    cases = [
        ("zhong_chen_xu", (12, 30)),
        *((name, own) for name in ("zhang_bai", "zheng_lin") for own in ((14, 14, 14), (8, 14, 20))),
    ]
    show(["Method", "Groups", f"Rejected of {ds.sizes['set']} sets (%)"], (row(*case) for case in cases))


def write_cells(path, n_cells=1_000_000, n_genes=20_000, step=20_000):
    """Some 500 genes in each cell, from 40 donors in two conditions."""
    rng = np.random.default_rng(0)
    cells = pd.DataFrame({"donor": rng.integers(40, size=n_cells), "condition": rng.integers(2, size=n_cells)})
    cells = cells.astype(str).astype("category").set_axis([f"cell{i}" for i in range(n_cells)])
    anndata.AnnData(obs=cells, var=pd.DataFrame(index=[f"gene{i}" for i in range(n_genes)])).write_h5ad(path)
    block = sparse.random(step, n_genes, 0.025, "csr", np.float32, rng, lambda count: 1 + rng.poisson(1, count))
    with h5py.File(path, "a") as file:
        anndata.io.write_elem(file, "X", block, dataset_kwargs={"chunks": (2**18,)})
        for _ in range(n_cells // step - 1):
            anndata.io.sparse_dataset(file["X"]).append(block)
    return n_cells // step * block.sum(dtype=float)


def _summed(path):
    found = []

    def run():
        found.append(hdxr.preprocess.pseudobulk(hdxr.read(path), ["donor", "condition"]).X.sum().item())

    return best_time(run, 2), peak_memory(), found[0]


def _loaded(path):
    return best_time(lambda: anndata.read_h5ad(path), 2), peak_memory()


def cells():
    with tempfile.TemporaryDirectory() as folder:
        total = apart(write_cells, path := Path(folder) / "cells.h5ad")
        (theirs, their_peak), (ours, peak, found) = apart(_loaded, path), apart(_summed, path)
        assert found == total
        row = path.stat().st_size / 1e9, ours, theirs, ours / theirs, round(peak / 1e6), round(their_peak / 1e6)
    show(["File (GB)", "Read and summed (s)", "`read_h5ad` (s)", "Ratio", "Peak (MB)", "Its peak (MB)"], [row])


if __name__ == "__main__":
    warnings.simplefilter("ignore", hdxr.HdxrWarning)
    for part in (levels, reconstructions, cells):
        if part.__name__ in (sys.argv[1:] or [part.__name__]):
            part()
