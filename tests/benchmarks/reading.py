"""Time `hdxr.read` against `pandas.read_csv`, and measure the memory that streaming into Zarr takes.

Run with `python -m tests.benchmarks.reading`. It needs free disk space of about four times `--gigabytes`.
"""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

from hdxr.io.read import read, read_lazily
from hdxr.io.store.datasets import save

N_SAMPLES = 1000
SPELLINGS = {"4 decimals": "{:.4f}".format, "17 digits": repr, "counts": lambda value: str(int(20 * value**2))}


def write_table(path, n_rows, n_columns, spell):
    """Write rows cut from one long run of normal values, which is much quicker than spelling each anew."""
    rng = np.random.default_rng(0)
    cells = [spell(value) for value in rng.normal(size=n_columns + 100_000).tolist()]
    with path.open("w") as file:
        file.write("\t".join(["id", *(f"c{i}" for i in range(n_columns))]) + "\n")
        for row, start in enumerate(rng.integers(100_000, size=n_rows)):
            file.write(f"r{row}\t" + "\t".join(cells[start : start + n_columns]) + "\n")


def seconds(function, *args, **options):
    start = time.perf_counter()
    function(*args, **options)
    return time.perf_counter() - start


def compare_with_pandas(path, repeats):
    for name, spell in SPELLINGS.items():
        write_table(path, 20_000, N_SAMPLES, spell)
        pairs = [
            (seconds(read, path, orientation="features-in-rows"), seconds(pd.read_csv, path, sep="\t", index_col=0))
            for _ in range(repeats)
        ]
        ours, theirs = np.min(pairs, axis=0)
        print(f"20,000 x 1,000, {name}: hdxr {ours:.2f} s, pandas {theirs:.2f} s, ratio {ours / theirs:.2f}")


def convert(path, orientation):
    """Stream a table into Zarr, and return this process's peak memory in bytes."""
    with tempfile.TemporaryDirectory(dir=path.parent) as folder:
        save(read_lazily(path, Path(folder), orientation=orientation), Path(folder) / "study.zarr")
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def measure_streaming(path, gigabytes):
    n_features = int(gigabytes * 1e9 / 8 / N_SAMPLES)
    shapes = {"features-in-rows": (n_features, N_SAMPLES), "samples-in-rows": (N_SAMPLES, n_features)}
    for orientation, shape in shapes.items():
        write_table(path, *shape, SPELLINGS["4 decimals"])
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh_process:
            start = time.perf_counter()
            peak = fresh_process.submit(convert, path, orientation).result()
        print(
            f"streaming {gigabytes:g} GB of values, {orientation}: {time.perf_counter() - start:.0f} s, "
            f"peak memory {peak / 1e6:.0f} MB"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--gigabytes", type=float, default=2, help="size of the streamed matrix as float64")
    parser.add_argument("--repeats", type=int, default=3, help="timings of each reader; the best counts")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        # Streaming goes first, since a child process starts with its parent's peak memory on Linux.
        measure_streaming(Path(folder) / "table.tsv", arguments.gigabytes)
        compare_with_pandas(Path(folder) / "table.tsv", arguments.repeats)


if __name__ == "__main__":
    main()
