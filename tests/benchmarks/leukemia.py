"""The main job against its floor, a per-set loop and limma: python -m tests.benchmarks.leukemia"""

import shutil
import subprocess
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from dask.system import CPU_COUNT

import hdxr
from hdxr.kernels.runtime.threads import single_threaded_blas
from tests.benchmarks.measure import best_time, leukemia, peak_memory, show

DRAWS, PERMUTATIONS, SAMPLED_SETS = 50_000, 9_999, 40

MROAST = """
suppressMessages(library(limma))
x <- as.matrix(read.table("x.txt")); design <- model.matrix(~ scan("group.txt", quiet = TRUE))
sets <- lapply(strsplit(readLines("sets.txt"), " "), as.integer)
cat(system.time(mroast(x, sets, design, nrot = 9999))[["elapsed"]])
"""


def product_floor(x, draws):
    """Seconds to draw float32 normals and multiply the data with them, on all cores, at the best block size."""
    data = np.ascontiguousarray(x.T, dtype=np.float32)

    def share(thread, block):
        rng, out = np.random.default_rng(thread), np.empty((len(data), block), dtype=np.float32)
        for _ in range(thread, -(-draws // block), CPU_COUNT):
            np.matmul(data, rng.standard_normal((len(x), block), dtype=np.float32), out=out)

    with single_threaded_blas(), ThreadPoolExecutor(CPU_COUNT) as pool:
        return min(
            best_time(lambda block=block: list(pool.map(share, range(CPU_COUNT), [block] * CPU_COUNT)))
            for block in (64, 256, 1024)
        )


def per_set_loop(x, first, sets):
    """Chang et al.'s test as one would write it for one set in NumPy."""
    rng, n, m = np.random.default_rng(0), first.sum(), (~first).sum()
    for members in sets:
        a, b = x[first][:, members], x[~first][:, members]
        loadings = np.r_[(a - a.mean(axis=0)) / n, (b - b.mean(axis=0)) / m]
        observed = np.abs(a.mean(axis=0) - b.mean(axis=0)).max()
        sum(
            (np.abs(rng.standard_normal((5000, n + m)) @ loadings).max(axis=1) >= observed).sum()
            for _ in range(DRAWS // 5000)
        )


def mroast(x, first, sets):
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(Path(folder, "x.txt"), x.T)
        np.savetxt(Path(folder, "group.txt"), first)
        Path(folder, "sets.txt").write_text("".join(" ".join(map(str, members + 1)) + "\n" for members in sets))
        return float(subprocess.check_output(["Rscript", "-e", MROAST], cwd=folder))


def main():
    ds = leukemia()
    x, first, members = ds.X.values, ds.group.values == "BCR/ABL", hdxr.membership(ds)
    by_size = np.argsort(members.sum(axis=1))
    sample = [
        members[[s]].indices
        for s in by_size[((np.arange(SAMPLED_SETS) + 0.5) / SAMPLED_SETS * len(by_size)).astype(int)]
    ]
    scale = len(by_size) / SAMPLED_SETS

    max_diff = best_time(lambda: hdxr.test_sets(ds, "max_diff", resamples=DRAWS, refine=False), 7)
    chen_qin = best_time(lambda: hdxr.test_sets(ds, "chen_qin", resamples=PERMUTATIONS, refine=False), 7)
    peak = peak_memory()
    floor, loop = product_floor(x, DRAWS), scale * best_time(lambda: per_set_loop(x, first, sample), 1)
    rows = [
        ("max_diff, 50,000 draws", max_diff, ""),
        ("its floor", floor, f"{max_diff / floor:.1f} times the floor"),
        ("per-set NumPy loop", loop, f"{loop / max_diff:.0f} times slower"),
        ("chen_qin, 9,999 permutations", chen_qin, ""),
    ]
    if shutil.which("Rscript"):
        limma = scale * mroast(x, first, sample)
        rows.append(("limma's mroast, 9,999 rotations", limma, f"{limma / chen_qin:.0f} times slower"))
    show(["Run", "Seconds", "Ratio"], rows)
    print(f"\nPeak memory of hdxr's runs: {peak / 1e6:.0f} MB")


if __name__ == "__main__":
    main()
