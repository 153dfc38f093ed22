"""Contrasts in a whole experiment: python -m tests.benchmarks.contrasts [borrowing] [noisier] [command]

Real samples of one population are dealt into four groups of three, and two of them are compared. `command` times the
interferon study. All need HDXR_REFERENCE_DATA, and `borrowing` needs R for camera.
"""

import subprocess
import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np

import hdxr
from tests.benchmarks.levels import repeat
from tests.benchmarks.measure import rate_and_error, reference_data, show
from tests.benchmarks.peers import in_r
from tests.benchmarks.real_designs import ARRAYS, COUNTS, METHODS, source

GROUPS, RUNS = np.repeat(list("abcd"), 3), 200

_FOUR_GROUPS = "design <- model.matrix(~ factor(rep(c(2, 1, 3, 4), each = 3)))"
_CAMERA = "local({{ {}; camera(x, sets, design, contrast = 2, sort = FALSE, {})$PValue }})"


def both_ways(ds, counts):
    """(With the other groups, without them) x methods x sets."""
    run = {"methods": METHODS, "counts": counts, "resamples": 999, "refine": False, "min_size": 10}
    together = hdxr.test_sets(ds, contrasts=["a - b"], **run).pvalue.values[0]
    return np.array([together, hdxr.test_sets(ds, levels=["a", "b"], **run).pvalue.values])


def rejected(pvalues):
    return np.sum(pvalues <= 0.05, axis=-1) / np.isfinite(pvalues).sum(axis=-1)


def one_split(name, rng):
    """A study without a signal and with one, and the three sets that have it in 30% of their genes."""
    data = source(name)
    null = data.x[rng.permutation(len(data.x))[:12]]
    chosen, signal = rng.choice(data.members.shape[0], 3, replace=False), null.copy()
    genes = np.concatenate([rng.permutation(own := data.members[[s]].indices)[: round(0.3 * len(own))] for s in chosen])
    shifts = 2 * data.noise[:, genes].std(axis=0)
    if data.counts:  # reads can only be taken away
        signal[:3, genes] = rng.binomial(null[:3, genes], 2.0**-shifts)
    else:
        signal[:3, genes] -= shifts
    studies = [data.study(x, group=GROUPS) for x in (null, signal)]
    return studies, chosen


def with_camera(ds, counts):
    """On the linear model of all four groups, by default and with the correlation estimated."""
    ds = ds.isel(feature=np.flatnonzero(ds.X.values.mean(axis=0) >= 10)) if counts else ds
    start = f"{_FOUR_GROUPS}; x <- voom(edgeR::calcNormFactors(edgeR::DGEList(x)), design)" if counts else _FOUR_GROUPS
    trend = f"trend.var = {'FALSE' if counts else 'TRUE'}"
    large = hdxr.membership(ds).sum(axis=1) >= 10
    found = np.full((2, len(large)), np.nan)
    calls = [_CAMERA.format(start, options) for options in (trend, f"{trend}, inter.gene.cor = NA")]
    found[:, large] = [pvalues for pvalues, _ in in_r(ds.isel(set=large), calls)]
    return found


def one_comparison(name, camera, rng):
    """Tests x (level, power)."""
    studies, chosen = one_split(name, rng)
    counts = source(name).counts
    null, signal = (with_camera(ds, counts) if camera else both_ways(ds, counts).reshape(6, -1) for ds in studies)
    return np.c_[rejected(null), np.mean(signal[:, chosen] <= 0.05, axis=1)]


def borrowing():
    def rows():
        for name in (*COUNTS, ARRAYS):
            found = repeat(partial(one_comparison, name, False), RUNS).reshape(RUNS, 2, 3, 2)
            for m, method in enumerate(METHODS):
                yield name, f"`{method}`", *map(rate_and_error, found[:, :, m].reshape(RUNS, 4).T)
            found = repeat(partial(one_comparison, name, True), RUNS // 4)
            for c, camera in enumerate(["camera", "camera, estimated correlation"]):
                yield name, camera, *map(rate_and_error, found[:, c].T), "", ""

    show(["Study", "Test", "Four groups: null", "Power", "Two groups alone: null", "Power"], rows())


def one_noisy_study(name, spreads, rng):
    data = source(name)
    noise = data.noise[rng.permutation(len(data.x))[:12]] * np.repeat(spreads, 3)[:, None]
    return rejected(both_ways(data.study(data.measured(rng, noise), group=GROUPS), data.counts))


def noisier():
    cases = {"Another group": (1, 1, 2, 1), "A compared group": (2, 1, 1, 1), "Both compared groups": (2, 2, 1, 1)}

    def rows():
        for name in (COUNTS[0], ARRAYS):
            for case, spreads in cases.items():
                found = repeat(partial(one_noisy_study, name, spreads), RUNS // 2)
                yield (
                    name,
                    case,
                    *(f"{rate_and_error(own[:, 0])} ({100 * own[:, 1].mean():.1f})" for own in found.T.swapaxes(1, 2)),
                )

    show(["Study", "Twice as spread", *(f"`{method}` (alone)" for method in METHODS)], rows())


def command():
    folder = reference_data() / "interferon"
    study = [sys.executable, "-m", "hdxr", "test", folder / "counts.csv.gz", "--samples", folder / "samples.tsv.gz"]
    study += ["--gene-sets", reference_data() / "formats" / "h.all.v7.0.symbols.gmt", "--group", "treatment"]
    designs = ["--select", "time=24h", "--levels", "IFNL,Mock"], ["--control", "Mock", "--by", "time"]

    def seconds(*options):
        start = time.perf_counter()
        subprocess.run([*study, "--counts", "--quiet", *options], check=True, capture_output=True)
        return time.perf_counter() - start

    def rows(scratch):
        for method in ("chen_qin", "enrichment"):
            outputs = ["--method", method, "--out", Path(scratch, "r.csv"), "--report", Path(scratch, "r.html")]
            one, all_ = np.median([[seconds(*outputs, *design) for design in designs] for _ in range(3)], axis=0)
            yield f"`{method}`", one, all_, all_ / one

    with tempfile.TemporaryDirectory() as scratch:
        show(["Method", "One contrast (s)", "Twelve (s)", "Ratio"], rows(scratch))


if __name__ == "__main__":
    warnings.simplefilter("ignore", hdxr.HdxrWarning)
    for part in sys.argv[1:] or ["borrowing", "noisier", "command"]:
        {"borrowing": borrowing, "noisier": noisier, "command": command}[part]()
