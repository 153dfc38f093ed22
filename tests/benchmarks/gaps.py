"""Level, power and fold changes on real protein tables that are censored by intensity, beside R's limma.

    python -m tests.benchmarks.gaps TABLE.csv ... [--sizes 3 10] [--splits 48] [--designs]

A table has proteins in rows, samples of one population in columns, and log2 intensities. Each split draws two groups
and up to 1,500 proteins, and the splits take the kinds of censoring in turn. A quarter of the splits are then repeated
with changes planted before the censoring.
"""

import argparse
import subprocess
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import false_discovery_control

import hdxr

METHODS = ["chen_qin", "enrichment"]

#: The noise of detection, and the spread of the proteins' own limits, in log2 units.
CENSORING = {"sharp": (0, 0), "gradual": (1, 0), "by protein": (0.3, 1.2)}

#: How much higher the limit of a shallow group lies.
SHALLOW = 1.5

N_PROTEINS, N_SETS, SET_SIZE, N_PLANTED_SETS = 1500, 100, 20, 10

LIMMA = """
for (path in Sys.glob(file.path(commandArgs(TRUE), "*.csv"))) {
  y <- as.matrix(read.csv(path)); first <- rep(1:0, each = ncol(y) / 2)
  fit <- suppressWarnings(limma::eBayes(limma::lmFit(y, cbind(1, first)), trend = TRUE))
  found <- data.frame(difference = fit$coefficients[, 2], t = fit$t[, 2], pvalue = fit$p.value[, 2])
  write.csv(found, sub("csv$", "out", path), row.names = FALSE)
  sets <- read.table(sub("csv$", "sets", path)) + 1
  known <- which(!is.na(found$t))
  index <- lapply(seq_len(nrow(sets)), function(s) which(known %in% sets[s, ]))
  pvalues <- rep(1, length(index)); some <- lengths(index) > 1
  pvalues[some] <- limma::cameraPR(found$t[known], index[some], sort = FALSE)$PValue
  writeLines(format(pvalues), sub("csv$", "camera", path))
}
"""


def draw(table, n, kind, shallow, planted, rng):
    """Samples x proteins values before and after censoring, the sets, and which proteins are changed or off.

    The kind "as measured" keeps the table's own gaps, and censors a shallow group further. The others start from the
    complete proteins, and lose about a quarter of the values. Half of the sets hold proteins of like abundance.
    """
    y = table[rng.permutation(len(table))[: 2 * n]]
    y = y[:, np.isfinite(y).any(axis=0) if kind == "as measured" else np.isfinite(y).all(axis=0)]
    y = y[:, rng.permutation(y.shape[1])[:N_PROTEINS]]
    whole = y[:, complete := np.isfinite(y).all(axis=0)]
    y = y - np.median(whole - whole.mean(axis=0), axis=1, keepdims=True)
    levels, p = np.nanmean(y, axis=0), y.shape[1]
    bands = [band for band in np.array_split(np.argsort(levels), 5) for _ in range(N_SETS // 10)]
    sets = np.array([rng.choice(pool, SET_SIZE, replace=False) for pool in [np.arange(p)] * (N_SETS // 2) + bands])
    effects, off = np.zeros(p), np.zeros(p, dtype=bool)
    if planted == "proteins":
        effects = (rng.random(p) < 0.1) * rng.choice([-1, 1], p) * rng.uniform(0.5, 2.5, p)
        off = (rng.random(p) < 0.04) & (levels > np.median(levels)) & (effects == 0) & complete
    elif planted == "sets":
        shift = np.median(whole.std(axis=0)) * 1.2 / np.sqrt(n)
        for members in sets[:N_PLANTED_SETS]:
            effects[members] = rng.choice([-1, 1]) * shift
    y = y + np.outer(np.repeat([0.5, -0.5], n), effects)
    limits = np.quantile(levels, 0.25) + rng.normal(0, 0.15, 2 * n) + np.repeat([0, SHALLOW * shallow], n)
    noise, spread = CENSORING.get(kind, (0.7, 0))
    gaps = y + noise * rng.normal(size=y.shape) + spread * rng.normal(size=p) < limits[:, None]
    if kind == "as measured":
        gaps &= np.repeat([False, shallow], n)[:, None]
    gaps[n:, off] = True
    return y, np.where(gaps, np.nan, y), sets, effects != 0, off


def dataset(values, sets):
    names = [f"p{j}" for j in range(values.shape[1])]
    named = {f"set{s}": [names[j] for j in members] for s, members in enumerate(sets)}
    return hdxr.from_arrays(values, group=np.repeat(["a", "b"], len(values) // 2), features=names, gene_sets=named)


def rejected(pvalues, alpha=0.05):
    pvalues = np.asarray(pvalues)
    return 100 * np.mean(pvalues[np.isfinite(pvalues)] <= alpha)


def discovered(pvalues):
    found, known = np.zeros(len(pvalues), dtype=bool), np.isfinite(pvalues)
    found[known] = false_discovery_control(pvalues[known]) <= 0.05
    return found


def slope(estimates, truth, where):
    where = where & np.isfinite(estimates) & np.isfinite(truth)
    return estimates[where] @ truth[where] / (truth[where] @ truth[where])


def of_null(study, limma, camera):
    _, values, sets, _, _ = study
    ds = dataset(values, sets)
    pvalues = hdxr.test_sets(ds, METHODS, resamples=499, refine=False).pvalue.to_numpy()
    genes, gappy = hdxr.test_features(ds).pvalue.to_numpy(), np.isnan(values).any(axis=0)
    row = {f"null {method}": rejected(p) for method, p in zip(METHODS, pvalues, strict=True)}
    row |= {f"scarce {method}": rejected(p[N_SETS // 2 :][:20]) for method, p in zip(METHODS, pvalues, strict=True)}
    row |= {"null cameraPR": rejected(camera), "null proteins with gaps": rejected(genes[gappy])}
    return row | {"the same at 0.1%": rejected(genes[gappy], 0.001), "null limma": rejected(limma.pvalue[gappy])}


def of_proteins(study, limma, camera):
    uncensored, values, sets, changed, off = study
    genes, n = hdxr.test_features(dataset(values, sets)), len(values) // 2
    truth = np.nanmean(uncensored[:n], axis=0) - np.nanmean(uncensored[n:], axis=0)
    pvalues, differences, row = genes.pvalue.to_numpy(), genes.difference.to_numpy(), {}
    for name, found in (("hdxr", discovered(pvalues)), ("limma", discovered(limma.pvalue.to_numpy()))):
        row[f"found by {name}"] = 100 * found[changed].mean()
        row[f"false of {name}"] = 100 * (found & ~changed & ~off).sum() / max(found.sum(), 1)
    best = np.argsort(np.where(changed, np.nan, pvalues))[: off.sum()]
    row |= {"on/off found": 100 * discovered(pvalues)[off].mean(), "on/off leading": 100 * off[best].mean()}
    in_both = changed & np.isfinite(limma.difference.to_numpy())
    row |= {"slope": slope(differences, truth, changed), "slope, seen in both": slope(differences, truth, in_both)}
    return row | {"slope of limma": slope(limma.difference.to_numpy(), truth, changed)}


def of_sets(study, limma, camera):
    whole, ds = (dataset(values, study[2]) for values in study[:2])
    row = {"sets by cameraPR": rejected(camera[:N_PLANTED_SETS])}
    for name, data, missing in (("", ds, "auto"), (", mean", ds, "mean"), (", uncensored", whole, "mean")):
        result = hdxr.test_sets(data, "enrichment", missing=missing)
        row[f"sets by enrichment{name}"] = rejected(result.pvalue[0, :N_PLANTED_SETS])
    return row


def measure(table, n, shallow, n_splits):
    """A row for each study."""
    rng, kinds = np.random.default_rng([n, shallow]), [*CENSORING, "as measured"]
    plan = [(of_null, None, kinds[split % 4]) for split in range(n_splits)]
    for look, planted in ((of_proteins, "proteins"), (of_sets, "sets")):
        plan += [(look, planted, kinds[split % 3]) for split in range(n_splits // 4)]
    studies = [draw(table, n, kind, shallow, planted, rng) for _, planted, kind in plan]
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, str(number)) for number in range(len(plan))]
        for path, study in zip(paths, studies, strict=True):
            seen = np.isfinite(study[1]).any(axis=0)
            pd.DataFrame(study[1].T[seen]).to_csv(path.with_suffix(".csv"), index=False)
            np.savetxt(path.with_suffix(".sets"), np.where(seen, seen.cumsum() - 1, -1)[study[2]], "%d")
        (script := Path(folder, "limma.R")).write_text(LIMMA)
        subprocess.run(["Rscript", script, folder], check=True)
        rows = []
        for path, study, (look, _, kind) in zip(paths, studies, plan, strict=True):
            seen = np.isfinite(study[1]).any(axis=0)
            limma = pd.read_csv(path.with_suffix(".out")).set_axis(np.flatnonzero(seen)).reindex(range(len(seen)))
            rows.append({"kind": kind, **look(study, limma, np.loadtxt(path.with_suffix(".camera")))})
    return pd.DataFrame(rows)


def in_other_designs(table, n_splits):
    """The level with a shallow second group. Each design takes some of 10 v 10 samples."""
    rng, rows, few = np.random.default_rng(0), [], np.r_[0:4, 10:14]
    annotations = {"pair": np.arange(20) % 10, "age": rng.normal(size=20), "dose": np.arange(20.0)}
    annotations["third"] = np.repeat(list("abc"), [5, 5, 10])
    designs = {
        "10 v 3": (np.r_[0:13], {}),
        "3 v 10": (np.r_[7:20], {}),
        "4 pairs": (few, {"pairs": "pair"}),
        "10 v 10 and a covariate": (np.r_[0:20], {"covariates": "age"}),
        "a slope": (few, {"formula": "~ dose"}),
        "three groups of 5": (np.r_[0:15], {"group": "third"}),
    }
    for split in range(n_splits):
        _, values, sets, _, _ = draw(table, 10, [*CENSORING, "as measured"][split % 4], True, None, rng)
        ds = dataset(values, sets).assign_coords({name: ("sample", column) for name, column in annotations.items()})
        for name, (samples, design) in designs.items():
            some = ds.isel(sample=samples)
            methods = ["guo_mean", "enrichment_mixed"] if "group" in design else [*METHODS, "max_t", "enrichment_mixed"]
            pvalues = hdxr.test_sets(some, methods, resamples=255, refine=False, **design).pvalue.to_numpy()
            row = {"design": name, "proteins": rejected(hdxr.test_features(some, **design).pvalue)}
            rows.append(row | dict(zip(methods, map(rejected, pvalues), strict=True)))
    return pd.DataFrame(rows).groupby("design", sort=False).agg(["mean", "sem"])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="+", type=Path)
    parser.add_argument("--sizes", nargs="+", type=int, default=[3, 10])
    parser.add_argument("--splits", type=int, default=48)
    parser.add_argument("--designs", action="store_true", help="measure the level in other designs instead")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    for path in arguments.tables:
        table = pd.read_csv(path, index_col=0).to_numpy().T
        if arguments.designs:
            print(f"\n{path.stem}\n{in_other_designs(table, arguments.splits).round(1).to_string()}")
            continue
        for n in (n for n in arguments.sizes if 2 * n <= len(table)):
            for shallow in (False, True):
                rows = measure(table, n, shallow, arguments.splits)
                shown = rows.groupby("kind").mean().T.assign(all=rows.mean(numeric_only=True))
                shown["error"] = rows.sem(numeric_only=True)
                print(
                    f"\n{path.stem}, {n} v {n}{', one group shallow' * shallow}\n{shown.round(2).to_string()}",
                    flush=True,
                )


if __name__ == "__main__":
    main()
