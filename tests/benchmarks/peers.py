"""Run limma in R, and GSEApy, on the same two-group studies as hdxr."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np

import hdxr

_MROAST = 'mroast(x, sets, design, trend = trend, set.statistic = "{}", nrot = 999, sort = "none")$PValue.Mixed'

#: Each gives the sets' p-values in their order. The variance trend is on, as in hdxr, unless voom has fitted it.
LIMMA = {
    "camera": "camera(x, sets, design, trend.var = trend, sort = FALSE)$PValue",
    "camera, estimated": "camera(x, sets, design, trend.var = trend, inter.gene.cor = NA, sort = FALSE)$PValue",
    "cameraPR": "cameraPR(fit$t[, 2], sets, sort = FALSE)$PValue",
    "fry": 'fry(x, sets, design, trend = trend, sort = "none")$PValue',
    "fry, mixed": 'fry(x, sets, design, trend = trend, sort = "none")$PValue.Mixed',
    "mroast, mixed": _MROAST.format("mean"),
    "mroast, mixed msq": _MROAST.format("msq"),
}

#: Each feature's moderated t, and its p-value.
GENES = ["fit$t[, 2]", "fit$p.value[, 2]"]

_STUDY = """
first <- scan("first.txt", quiet = TRUE); design <- model.matrix(~ first); trend <- TRUE
x <- matrix(readBin("x.bin", "double", file.size("x.bin") / 8), ncol = length(first))
sets <- lapply(strsplit(readLines("sets.txt"), " "), as.integer)
delayedAssign("fit", eBayes(lmFit(x, design), trend = trend))
"""
_VOOM = "x <- voom(edgeR::calcNormFactors(edgeR::DGEList(x)), design); trend <- FALSE"


def in_r(ds, expressions):
    """Evaluate each on a dataset whose annotation `group` is 0 or 1. Give its values, and the seconds that it took."""
    return each_in_r([ds], expressions)[0]


def each_in_r(studies, expressions, *, counts=False):
    """The same for several datasets, in one run of R. Counts go through TMM and voom."""
    lines = [f'cat(sprintf("%.17g", c(system.time(v <- {text}, FALSE)[[3]], v)), "\\n")' for text in expressions]
    script = ["suppressMessages(library(limma)); set.seed(1)"]
    with tempfile.TemporaryDirectory() as root:
        for number, ds in enumerate(studies):
            (folder := Path(root, str(number))).mkdir()
            np.ascontiguousarray(ds.X.values, dtype=float).tofile(folder / "x.bin")
            np.savetxt(folder / "first.txt", ds.group.values == 0)
            (folder / "sets.txt").write_text("".join(" ".join(map(str, own + 1)) + "\n" for own in members_of(ds)))
            script += [f'setwd("{folder.as_posix()}")', _STUDY, _VOOM if counts else "", *lines]
        Path(root, "run.R").write_text("\n".join(script))
        printed = subprocess.check_output(["Rscript", "run.R"], cwd=root, text=True)
    rows = [np.array(line.replace("NA", "nan").split(), dtype=float) for line in printed.splitlines()]
    found = [(row[1:], row[0]) for row in rows]
    return [found[first : first + len(expressions)] for first in range(0, len(found), len(expressions))]


def members_of(ds):
    members = hdxr.membership(ds)
    return np.split(members.indices, members.indptr[1:-1])


def limma(ds, names):
    return dict(zip(names, in_r(ds, [LIMMA[name] for name in names]), strict=True))


def prerank(scores, sets):
    """GSEApy's preranked test of a Series and a dict of sets, with its default 1,000 permutations of the genes."""
    import gseapy

    found = gseapy.prerank(scores, sets, min_size=1, max_size=10**5, threads=1)
    return found.res2d.set_index("Term")["NOM p-val"].reindex(list(sets)).to_numpy(float)
