"""Scores of sets: python -m tests.benchmarks.scores [gsva] [signed] [tall FOLDER]

`gsva` needs HDXR_REFERENCE_DATA and R with GSVA. `tall` scores the tall study of `scattered`.
"""

import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from scipy import stats

import hdxr
from hdxr.labelled.membership import with_sets
from tests.benchmarks.levels import repeat
from tests.benchmarks.measure import best_time, cluster, reference_data, show, worker_state
from tests.benchmarks.null_splits import STUDIES, both_levels, pvalues, shares_below, split
from tests.benchmarks.peers import in_r

_GSVA = """local({rownames(x) <- seq_len(nrow(x)); colnames(x) <- seq_len(ncol(x))
    named <- setNames(lapply(sets, as.character), seq_along(sets))
    GSVA::gsva(x, named, verbose = FALSE, parallel.sz = 1)[names(named), ]})"""


def separation(scores, first, second):
    """For each set, the chance that a sample of one group scores above one of the other, whichever way is larger."""
    chance = stats.mannwhitneyu(scores[first], scores[second]).statistic / first.sum() / second.sum()
    return np.maximum(chance, 1 - chance)


def gsva():
    folder = reference_data() / "leukemia"
    files = {"samples": folder / "samples.tsv", "feature_map": folder / "probe_genes.tsv"}
    ds = hdxr.preprocess.collapse_probes(
        hdxr.read(folder / "expression.tsv.gz", gene_sets=["hallmark", "reactome"], **files)
    )
    ds = ds.isel(set=np.flatnonzero(hdxr.membership(ds).sum(axis=1) >= 10))
    ours, seconds = hdxr.score_sets(ds).X.values, best_time(lambda: hdxr.score_sets(ds), 3)
    (_, (theirs, their_seconds)) = in_r(
        ds.assign_coords(group=ds.lineage == "B"), ["{loadNamespace('GSVA'); 0}", _GSVA]
    )
    theirs = theirs.reshape(ours.shape)
    agreement = stats.pearsonr(ours, theirs).statistic
    show(
        ["Sets", "Genes", "Median correlation", "Lowest twentieth", "hdxr (s)", "GSVA (s)", "Ratio"],
        [
            (
                *ours.shape[1:],
                ds.sizes["feature"],
                *np.quantile(agreement, [0.5, 0.05]),
                seconds,
                their_seconds,
                their_seconds / seconds,
            )
        ],
    )
    is_b = ds.lineage.values == "B"
    groups = {
        "B against T lineage": (is_b, ~is_b),
        "BCR/ABL against NEG": (is_b & (ds.subtype.values == "BCR/ABL"), is_b & (ds.subtype.values == "NEG")),
        "ALL1/AF4 against NEG": (is_b & (ds.subtype.values == "ALL1/AF4"), is_b & (ds.subtype.values == "NEG")),
    }
    rows = []
    for name, pair in groups.items():
        areas = np.sort([separation(own, *pair) for own in (ours, theirs)])
        rows.append((name, *areas[:, -20:].mean(axis=1), *areas.mean(axis=1)))
    show(["Area under the ROC curve", "Best 20 sets: hdxr", "GSVA", "All sets: hdxr", "GSVA"], rows)


def one_signed_null(name, n, rng):
    """Signs at random, and signs that follow each set's main axis of noise, as a regulator's targets would."""
    ds = split(name, (n, n), rng)
    members = hdxr.membership(ds).astype(float)
    whole = STUDIES[name][0]().drop_sel(sample=ds.sample.values).sel(feature=ds.feature.values).X.values
    others = np.log2(whole / whole.sum(axis=1, keepdims=True) * 1e7 + 1) if STUDIES[name][1] else whole
    aligned, random = members.copy(), members.copy()
    random.data = rng.choice([-1.0, 1.0], members.nnz)
    axes = (
        np.linalg.svd((own := others[:, row]) - own.mean(axis=0), False)[2][0]
        for row in np.split(members.indices, members.indptr[1:-1])
    )
    aligned.data = np.where(np.concatenate(list(axes)) < 0, -1.0, 1.0)
    return [
        shares_below(pvalues(with_sets(ds, ds.set.values, own, weighted=True), "enrichment", rng))[0]
        for own in (random, aligned)
    ]


def signed():
    rows = (
        (name, f"{n} v {n}", *map(both_levels, repeat(partial(one_signed_null, name, n), 100).swapaxes(0, 1)))
        for name in STUDIES
        for n in (3, 10)
    )
    show(["At 5% / 0.1%", "Split", "Random signs", "Signs along the noise"], rows)


def tall(folder):
    ds = hdxr.open_dataset(Path(folder, "tall.zarr"))
    with cluster(2, "1.5GB") as client, tempfile.TemporaryDirectory() as scratch:
        start = time.perf_counter()
        hdxr.save(hdxr.score_sets(ds), Path(scratch, "scores.zarr"))
        seconds, states = time.perf_counter() - start, client.run(worker_state).values()
        read = best_time(lambda: ds.X.data.sum().compute(), 2)
    row = seconds, read, max(own.peak for own in states) / 1e6, sum(own.spilled for own in states) / 1e6
    show(["Seconds", "One read", "Worker peak (MB)", "Spilled (MB)"], [row])


if __name__ == "__main__":
    warnings.simplefilter("ignore", hdxr.HdxrWarning)
    parts = iter(sys.argv[1:] or ["gsva", "signed"])
    for part in parts:
        tall(next(parts)) if part == "tall" else {"gsva": gsva, "signed": signed}[part]()
