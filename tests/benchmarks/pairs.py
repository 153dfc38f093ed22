"""Many pairs, and partly paired studies: python -m tests.benchmarks.pairs [memory] [level] [power] [--runs N]

memory  Peak memory of 5,000 pairs x 100 genes against the same samples unpaired, each in a fresh process.
level   Percentages of null sets and genes at 0.05 and at 0.001, when only some patients are in both groups.
power   Percentages found at 0.05 with all samples, and with the complete pairs alone.

A patient's effect makes the stated share of a gene's variance; "mixed" draws that share for each gene from 0 to 0.95.
The real cohort is the NEG leukemias: one array serves as each patient's effect, and another as each sample's noise.
"""

import argparse
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from itertools import product
from multiprocessing import get_context

import numpy as np

import hdxr
from tests.benchmarks.measure import leukemia, peak_memory, rate_and_error, show

METHODS = ["chen_qin", "max_t", "enrichment"]
N_GENES, SET_SIZE = 2000, 20

#: Patients in both groups, in the first alone, and in the second alone.
LAYOUTS = [(4, 7, 7), (10, 1, 1), (2, 10, 10), (6, 12, 2)]

PAIRED = {
    "pairs": {"pairs": "patient"},
    "pairs and a covariate": {"pairs": "patient", "covariates": "purity"},
    "pairs of counts": {"pairs": "patient", "counts": True},
    "subject": {"subject": "patient"},
    "subject and a covariate": {"subject": "patient", "covariates": "purity"},
    "subject of counts": {"subject": "patient", "counts": True},
}


def study(x, patients, groups, **annotations):
    genes = [f"g{j}" for j in range(x.shape[1])]
    sets = {f"set{j}": genes[j : j + SET_SIZE] for j in range(0, len(genes), SET_SIZE)}
    annotations["patient"] = [f"p{patient}" for patient in patients]
    return hdxr.from_arrays(x, group=groups, features=genes, gene_sets=sets, annotations=annotations)


def megabytes(analysis, design, n_pairs=5000):
    warnings.simplefilter("ignore", hdxr.HdxrWarning)
    rng, patients = np.random.default_rng(0), np.arange(2 * n_pairs) // 2
    x = rng.normal(8, 0.5, (2 * n_pairs, 100)) + rng.normal(0, 0.5, (n_pairs, 100))[patients]
    x = rng.poisson(2**x) if design.get("counts") else x
    ds = study(x, patients, ["a", "b"] * n_pairs, purity=rng.random(2 * n_pairs))
    if analysis == "test_sets":
        hdxr.test_sets(ds, METHODS, **design)
    else:
        hdxr.test_features(ds, **design)
    return peak_memory() // 10**6


def memory(_):
    @cache
    def fresh(analysis, *design):
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            return pool.submit(megabytes, analysis, dict(design)).result()

    def row(analysis, name):
        paired = fresh(analysis, *PAIRED[name].items())
        unpaired = fresh(analysis, *(item for item in PAIRED[name].items() if item[1] != "patient"))
        return analysis, name, paired, unpaired, paired / unpaired

    cases = product(["test_sets", "test_features"], PAIRED)
    show(["Analysis", "Design", "MB", "MB unpaired", "Ratio"], (row(*case) for case in cases))


@cache
def cohort():
    x = hdxr.preprocess.select_samples(leukemia(), subtype="NEG").X.values.astype(float)[:, :N_GENES]
    return x - x.mean(axis=0), x.mean(axis=0)


def partly_paired(seed, layout, kind, correlation, shift=0.0):
    """With a shift, in standard deviations, half the genes of every tenth set move up in the first group."""
    rng, (both, first, second) = np.random.default_rng([seed, *layout]), layout
    patients = np.r_[np.arange(both + first), np.arange(both), both + first + np.arange(second)]
    in_first, n_rows = np.arange(len(patients)) < both + first, sum(layout) + len(patients)
    if kind == "real":
        noise, levels = cohort()
        noise = rng.permutation(noise)[:n_rows]
    else:  # the genes of a set have a correlation of 0.1
        shared = np.repeat(rng.normal(size=(n_rows, N_GENES // SET_SIZE)), SET_SIZE, axis=1)
        noise = 0.1**0.5 * shared + 0.9**0.5 * rng.normal(size=shared.shape)
        noise, levels = noise * 0.4 * np.sqrt(8 / rng.chisquare(8, N_GENES)), rng.uniform(4, 11, N_GENES)
    share = rng.uniform(0, 0.95, len(levels)) if correlation == "mixed" else correlation
    x = levels + share**0.5 * noise[patients] + (1 - share) ** 0.5 * noise[-len(patients) :]
    x += np.outer(in_first, shift * 0.4 * moved(len(levels)))
    x = rng.poisson(2**x * rng.uniform(0.5, 2, (len(x), 1))) if kind == "counts" else x
    return study(x, patients, np.where(in_first, "a", "b")), patients < both


def moved(n_genes):
    return np.arange(n_genes) % (10 * SET_SIZE) < SET_SIZE / 2


def pvalues(ds, kind, seed):
    """Those of each method's sets, and those of the genes."""
    design = {"subject": "patient", "counts": kind == "counts"}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hdxr.HdxrWarning)
        sets = hdxr.test_sets(ds, METHODS, resamples=1999, refine=False, seed=seed, **design)
        genes = hdxr.test_features(ds, **design).pvalue.reindex(feature=ds.feature)
    return [*(sets.pvalue.sel(method=method).values for method in METHODS), genes.values]


def level(runs):
    def row(kind, correlation, layout):
        found = [pvalues(partly_paired(seed, layout, kind, correlation)[0], kind, seed) for seed in range(runs)]
        cells = [
            f"{rate_and_error((p <= 0.05).mean(axis=1))}; {100 * (p <= 0.001).mean():.2f}"
            for p in map(np.array, zip(*found, strict=True))
        ]
        return kind, correlation, layout, *cells

    settings = [*product(["values", "counts"], [0, 0.5, 0.9, "mixed"]), ("real", "mixed")]
    rows = (row(*setting, layout) for setting in settings for layout in LAYOUTS)
    show(["Data", "Correlation", "Patients", *METHODS, "Genes"], rows)


def power(runs):
    def found(ds, seed):
        *of_sets, of_genes = pvalues(ds, "values", seed)
        return [*((p[::10] <= 0.05).mean() for p in of_sets), (of_genes[moved(N_GENES)] <= 0.05).mean()]

    def row(correlation, layout):
        shares = []
        for seed in range(runs):
            # The shift is one standard deviation within patients, so that the pairs alone have about equal power.
            ds, complete = partly_paired(seed, layout, "values", correlation, (1 - correlation) ** 0.5)
            shares.append([found(ds, seed), found(ds.isel(sample=complete), seed)])
        return correlation, layout, *(f"{used:.0f} / {alone:.0f}" for used, alone in 100 * np.mean(shares, axis=0).T)

    show(["Correlation", "Patients", *METHODS, "Genes"], (row(*case) for case in product([0, 0.5, 0.9], LAYOUTS)))


if __name__ == "__main__":
    parts, parser = {"memory": memory, "level": level, "power": power}, argparse.ArgumentParser()
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--runs", type=int, default=20)
    arguments = parser.parse_args()
    for part in arguments.parts:
        parts[part](arguments.runs)
