"""Surrogate variables against R's sva on the leukemia study (37 BCR/ABL and 42 NEG patients of B lineage).

Run `python -m tests.benchmarks.sva`. It needs Rscript with sva, and HDXR_REFERENCE_DATA.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.linalg import subspace_angles

from hdxr.labelled.build import from_arrays
from hdxr.preprocess import filter_features, select_samples, surrogate_variables

NUMBERS = (1, 2, 3, 5, 10, 15)
SCRIPT = """
suppressMessages(library(sva))
group <- factor(readLines("group"))
x <- matrix(readBin("x", "double", file.size("x") / 8), ncol = length(group))
model <- model.matrix(~group)
set.seed(1)
writeLines(format(num.sv(x, model, method = "be")), "estimate")
for (n in commandArgs(TRUE)) writeBin(c(sva(x, model, n.sv = as.integer(n))$sv), n)
"""


def leukemia(folder):
    x = pd.read_csv(folder / "expression.tsv.gz", sep="\t", index_col=0).T
    samples = pd.read_csv(folder / "samples.tsv", sep="\t", dtype=str).set_index("sample")
    ds = from_arrays(x, group=samples.subtype, annotations={"lineage": samples.lineage})
    return select_samples(ds, lineage="B", group=["BCR/ABL", "NEG"])


def r_sva(ds, numbers):
    """Return sva's own estimate of the number, and its surrogate variables for each given number."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        ds.X.values.tofile(folder / "x")
        (folder / "group").write_text("\n".join(ds.group.values) + "\n")
        (folder / "run.R").write_text(SCRIPT)
        subprocess.run(["Rscript", "run.R", *map(str, numbers)], cwd=folder, check=True, stdout=subprocess.DEVNULL)
        return int((folder / "estimate").read_text()), [np.fromfile(folder / str(n)).reshape(n, -1).T for n in numbers]


def compare(ds):
    start = time.perf_counter()
    estimate = len(surrogate_variables(ds).attrs["surrogate_variables"])
    seconds = time.perf_counter() - start
    numbers = sorted({*NUMBERS, estimate})
    their_estimate, theirs = r_sva(ds, numbers)
    print(
        f"{ds.sizes['feature']:,} probes: hdxr estimates {estimate} variables in {seconds:.2f} s, sva {their_estimate}"
    )
    for n, expected in zip(numbers, theirs, strict=True):
        found = surrogate_variables(ds, n=n)
        ours = np.column_stack([found[name] for name in found.attrs["surrogate_variables"]])
        print(f"  {n:2} variables: least canonical correlation {np.cos(subspace_angles(ours, expected)).min():.4f}")


def main():
    if not (folder := os.environ.get("HDXR_REFERENCE_DATA")):
        sys.exit("Set HDXR_REFERENCE_DATA to the folder of reference studies.")
    ds = leukemia(Path(folder) / "leukemia")
    compare(filter_features(ds))
    compare(ds)


if __name__ == "__main__":
    main()
