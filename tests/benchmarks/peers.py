"""Run limma in R, and GSEApy, on the same two-group studies as hdxr."""

import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import hdxr

_MROAST = 'mroast(x, sets, design, trend = TRUE, set.statistic = "{}", nrot = 999, sort = "none")$PValue.Mixed'

#: Each gives the sets' p-values in their order. The variance trend is on, as in hdxr.
LIMMA = {
    "camera": "camera(x, sets, design, trend.var = TRUE, sort = FALSE)$PValue",
    "camera, estimated": "camera(x, sets, design, trend.var = TRUE, inter.gene.cor = NA, sort = FALSE)$PValue",
    "fry": 'fry(x, sets, design, trend = TRUE, sort = "none")$PValue',
    "fry, mixed": 'fry(x, sets, design, trend = TRUE, sort = "none")$PValue.Mixed',
    "mroast, mixed": _MROAST.format("mean"),
    "mroast, mixed msq": _MROAST.format("msq"),
}

_SCRIPT = """
suppressMessages(library(limma)); set.seed(1)
first <- scan("first.txt", quiet = TRUE); design <- model.matrix(~ first)
x <- matrix(readBin("x.bin", "double", file.size("x.bin") / 8), ncol = length(first))
sets <- lapply(strsplit(readLines("sets.txt"), " "), as.integer)
"""


def in_r(ds, expressions):
    """Evaluate each on a dataset whose annotation `group` is 0 or 1. Give its values, and the seconds that it took."""
    members = hdxr.membership(ds)
    lines = [f'cat(sprintf("%.17g", c(system.time(v <- {text})[["elapsed"]], v)), "\\n")' for text in expressions]
    with tempfile.TemporaryDirectory() as folder:
        np.ascontiguousarray(ds.X.values, dtype=float).tofile(Path(folder, "x.bin"))
        np.savetxt(Path(folder, "first.txt"), ds.group.values == 0)
        listed = (" ".join(map(str, own + 1)) for own in np.split(members.indices, members.indptr[1:-1]))
        Path(folder, "sets.txt").write_text("\n".join(listed) + "\n")
        Path(folder, "run.R").write_text(_SCRIPT + "\n".join(lines))
        printed = subprocess.check_output(["Rscript", "run.R"], cwd=folder, text=True)
    rows = [np.array(line.replace("NA", "nan").split(), dtype=float) for line in printed.splitlines()]
    return [(row[1:], row[0]) for row in rows]


def limma(ds, names):
    return dict(zip(names, in_r(ds, [LIMMA[name] for name in names]), strict=True))


def prerank(ds):
    """GSEApy's preranked test of the moderated t, with its default 1,000 permutations of the genes."""
    import gseapy

    ranks, members = hdxr.test_features(ds).statistic.fillna(0).values, hdxr.membership(ds)
    sets = {f"S{s}": [f"G{j}" for j in own] for s, own in enumerate(np.split(members.indices, members.indptr[1:-1]))}
    start = time.perf_counter()
    found = gseapy.prerank(
        pd.Series(ranks, [f"G{j}" for j in range(len(ranks))]), sets, min_size=1, max_size=10**5, threads=1
    )
    pvalues = found.res2d.set_index("Term")["NOM p-val"].reindex(list(sets)).to_numpy(float)
    return pvalues, time.perf_counter() - start
