"""Sets that stand out: python -m tests.benchmarks.competitive [PART ...]

`peers` needs the further cohorts of cohorts.py, R with limma and edgeR, and GSEApy. `features` and `speed` need limma.
"""

import sys
import warnings
from collections import defaultdict
from functools import partial

import numpy as np
import pandas as pd
from scipy import sparse

import hdxr
from hdxr.analyses.selection import gene_numbers
from hdxr.labelled.membership import with_sets
from tests.analyses.test_scores import signed_study
from tests.benchmarks import count_studies
from tests.benchmarks.cohorts import COUNTS, cohort
from tests.benchmarks.levels import repeat
from tests.benchmarks.measure import best_time, rate_and_error, reference_data, show, whole_leukemia
from tests.benchmarks.null_splits import STUDIES, both_levels, planted, pvalues, shares_below, shifted, split
from tests.benchmarks.peers import GENES, LIMMA, each_in_r, in_r, limma, members_of, prerank

BOTH = ["enrichment", "enrichment_mixed"]
OURS = ["enrichment", "chen_qin"]
PEERS = ["camera", "camera, estimated", "fry", "cameraPR"]


def with_random_shifts(ds, rng):
    """Move a fifth of the genes, each with all its probes, by a normal number of standard deviations."""
    genes = gene_numbers(ds) if "symbol" in ds.coords else np.arange(ds.sizes["feature"])
    shifts = (2 * rng.normal(size=genes.max() + 1) * (rng.random(genes.max() + 1) < 0.2))[genes]
    return shifted(ds, np.flatnonzero(shifts), shifts[shifts != 0])


#: The size of each group, the options, and the number of splits.
DESIGNS = {
    "2 pairs": (2, {"pairs": "subject"}, 200),
    "3 pairs": (3, {"pairs": "subject"}, 200),
    "2 v 2": (2, {}, 200),
    "3 v 3": (3, {}, 200),
    "20 v 20": (20, {}, 100),
}


def any_discovery(found):
    return [np.nanmin(hdxr.adjust_pvalues(row)) <= 0.05 for row in found]


def one_null(name, n, options, rng):
    """Without and with shifts x methods x (the shares at both levels, any discovery)."""
    ds = split(name, (n, n), rng)
    found = (pvalues(own, BOTH[1:], rng, **options) for own in (ds, with_random_shifts(ds, rng)))
    return [np.c_[shares_below(own), any_discovery(own)] for own in found]


def levels():
    """Of `enrichment_mixed`. correlation.py has those of `enrichment`."""

    def rows():
        for name in STUDIES:
            for design, (n, options, times) in DESIGNS.items():
                shares = repeat(partial(one_null, name, n, options), times).reshape(times, 2, 3).swapaxes(0, 1)
                yield name, design, *(f"{both_levels(own)} / {100 * own[:, 2].mean():.1f}" for own in shares)

    columns = ["`enrichment_mixed`", "With a fifth shifted"]
    show(["At 5% / 0.1% / any discovery", "Split", *columns], rows())


def all_correlated(n_studies=200):
    """4 v 4, with every gene in one of 30 sets of 40, whose genes have a correlation of 0.33."""
    found = np.array([hdxr.test_sets(signed_study(seed, 0, 0.7), "enrichment").pvalue[0] for seed in range(n_studies)])
    show(["At 5%", "At 1%"], [[rate_and_error((found <= level).mean(axis=1)) for level in (0.05, 0.01)]])


def random_sets(n_sets=4000):
    """Sets of 15 to 200 random genes, each with all its probes, under the real labels."""
    ds, rng = whole_leukemia(), np.random.default_rng(0)
    genes = gene_numbers(ds)  # with the probes that have no symbol, which are in the background too
    sizes = np.rint(np.geomspace(15, 200, n_sets)).astype(int)
    members = sparse.csr_array([np.isin(genes, rng.choice(genes.max() + 1, size, replace=False)) for size in sizes])
    methods = [*BOTH, "chen_qin"]
    found = shares_below(pvalues(with_sets(ds, list(map(str, range(n_sets))), members), methods, rng, resamples=999))
    show(["Random sets", "At 5%", "At 0.1%"], [(f"`{m}`", *(100 * own)) for m, own in zip(methods, found, strict=True)])


def as_read(name, rng):
    """A 3 v 3 null split with about 50 sets, and the same with changes: their datasets, and the planted sets.

    Counts stay counts. A gene of one group rises because the other group's reads of it are thinned.
    """
    ds, counts = cohort(name), name in COUNTS
    hallmark = np.flatnonzero(ds.set.str.startswith("HALLMARK"))
    sets = hallmark if len(hallmark) else slice(None, None, ds.sizes["set"] // 50)
    ds = ds.isel(sample=rng.permutation(ds.sizes["sample"])[:6], set=sets)
    ds = logged = ds.assign_coords(group=("sample", np.repeat([0, 1], 3)))
    if counts:
        logged = hdxr.preprocess.normalize_counts(ds, group="group", equalize_depth=False)
        ds = ds.sel(feature=logged.feature.values)
    sets = np.flatnonzero(hdxr.membership(ds).sum(axis=1) >= 10)
    ds, logged = ds.isel(set=sets), logged.isel(set=sets)
    changed, chosen = planted(with_random_shifts(logged, rng), rng, 2, either_way=False)
    if counts:
        shifts = (changed.X.values - logged.X.values)[0]
        kept = 2.0 ** np.minimum(0, np.outer(1 - 2 * ds.group.values, shifts))
        changed = ds.assign(X=(ds.X.dims, rng.binomial(ds.X.values.astype(int), kept).astype(float)))
    return ds, changed, chosen


def everyone(studies, counts, n_preranked, rng):
    """Each test's p-values, by study. The tests of a table all get limma's, and GSEApy only the first few."""
    found, theirs = defaultdict(list), each_in_r(studies, [*GENES, *(LIMMA[name] for name in PEERS)], counts=counts)
    for number, (ds, ((t, _), (p, _), *of_limma)) in enumerate(zip(studies, theirs, strict=True)):
        table = pd.DataFrame({"t": t, "P.Value": p}).add_prefix("G", axis=0)
        sets = {f"S{s}": list(table.index[own]) for s, own in enumerate(members_of(ds))}
        rows = [*pvalues(ds, OURS, rng, counts=counts), hdxr.test_ranked(table, sets).pvalue.values[0]]
        rows += [own for own, _ in of_limma] + ([prerank(table["t"], sets)] if number < n_preranked else [])
        for test, row in zip([*OURS, "ranked", *PEERS, "prerank"], rows, strict=False):
            found[test].append(row)
    return found


def peers(n_splits=20, n_preranked=8):
    def rows():
        for name in ("montgomery", "yeast", "bladder"):
            rng = np.random.default_rng(0)
            nulls, changed, chosen = zip(*(as_read(name, rng) for _ in range(n_splits)), strict=True)
            found = everyone(
                [ds for both in zip(nulls, changed, strict=True) for ds in both], name in COUNTS, 2 * n_preranked, rng
            )
            for test, own in found.items():
                called = [(row <= 0.05, sets) for row, sets in zip(own[1::2], chosen, strict=False)]
                shares = [[np.mean(row <= 0.05) for row in own[::2]], any_discovery(own[::2])]
                shares += [[row[sets].mean() for row, sets in called], [np.delete(*one).mean() for one in called]]
                yield name, f"`{test}`", *map(rate_and_error, shares)

    show(["3 v 3", "Test", "Null sets", "Any discovery", "Planted sets", "The other sets"], rows())


def studies():
    folder, normalized = reference_data() / "formats", hdxr.preprocess.normalize_counts
    interferon = hdxr.preprocess.select_samples(count_studies.interferon(), time="24h")
    p53 = hdxr.read(folder / "P53.txt", samples=folder / "P53.cls", gene_sets=folder / "h.all.v7.0.symbols.gmt")
    treated = {"group": "treatment", "levels": ["IFNL", "Mock"]}
    cases = [
        ("INTERFERON_ALPHA_RESPONSE", "enrichment", normalized(interferon, **treated), treated),
        (
            "ADIPOGENESIS",
            "enrichment",
            normalized(count_studies.airway(), group="dex"),
            {"group": "dex", "pairs": "celltype"},
        ),
        ("P53_PATHWAY", "enrichment_mixed", hdxr.preprocess.log2(p53, floor=1), {}),
    ]

    def rows():
        for name, method, ds, options in cases:
            table = hdxr.to_dataframe(hdxr.test_sets(ds, method, **options))
            (place,) = np.flatnonzero(table["set"] == f"HALLMARK_{name}")
            yield name, f"`{method}`", place + 1, table["qvalue"][place], (table["qvalue"] <= 0.05).sum()

    show(["Set", "Method", "Place of 50", "q", "Sets with q <= 0.05"], rows())


def discoveries():
    """Real studies with the Hallmark and Reactome sets."""
    folder, select, sets = reference_data(), hdxr.preprocess.select_samples, ["hallmark", "reactome"]
    airway = hdxr.read(
        folder / "airway/airway_rawcounts.csv.gz", samples=folder / "airway/airway_metadata.csv.gz", gene_sets=sets
    )
    interferon = hdxr.read(
        folder / "interferon/counts.csv.gz", samples=folder / "interferon/samples.tsv.gz", gene_sets=sets
    )
    irradiated = hdxr.read(
        folder / "irradiation/counts.csv.gz", samples=folder / "irradiation/samples.csv", gene_sets=sets
    )
    paired = {"group": "dex", "pairs": "celltype"}
    cases = {
        "airway, in pairs": (airway, paired),
        "airway, without the pairs": (airway, {"group": "dex"}),
        "interferon": (select(interferon, time="24h"), {"group": "treatment", "levels": ["IFNL", "Mock"]}),
        "irradiation": (select(irradiated, p53="wt"), {"group": "Treatment"}),
        "airway, with a reference": (airway, {**paired, "reference": folder / "lymphoblasts/counts.tsv.gz"}),
    }
    found = ((name, hdxr.test_sets(ds, "enrichment", counts=True, **options)) for name, (ds, options) in cases.items())
    show(["Study", "Sets with q <= 0.05"], ((name, int((result.qvalue <= 0.05).sum())) for name, result in found))


def features():
    rng = np.random.default_rng(0)
    cases = {"leukemia, 37 v 42": whole_leukemia(), "lymphoblasts, 3 v 3": split("lymphoblasts", (3, 3), rng)}
    models = {"": ("design", {}), ", paired": ("cbind(design, diag(3)[c(1:3, 1:3), -1])", {"pairs": "subject"})}

    def rows():
        for name, ds in cases.items():
            for label, (design, options) in list(models.items())[: 1 + ("3 v 3" in name)]:
                for trend in (True, False):
                    fit = f"eBayes(lmFit(x, {design}), trend = {str(trend).upper()})"
                    (t, _), (p, _) = in_r(ds.isel(set=[0]), [f"{fit}$t[, 2]", f"{fit}$p.value[, 2]"])
                    ours = hdxr.test_features(ds, trend=trend, **options)
                    yield (
                        name + label,
                        trend,
                        float(abs(ours.statistic - t).max()),
                        float(abs(ours.pvalue / p - 1).max()),
                    )

    show(["Against limma", "Trend", "Largest difference in t", "Largest relative difference in p"], rows())


def speed():
    ds = whole_leukemia()
    ours = {f"`{method}`": best_time(partial(hdxr.test_sets, ds, method), 5) for method in BOTH}
    runs = [limma(ds, PEERS[:2]) for _ in range(3)]
    times = {**ours, **{name: min(run[name][1] for run in runs) for name in PEERS[:2]}}
    show(["6,198 sets", "Seconds", "Ratio"], [(name, own, own / ours["`enrichment`"]) for name, own in times.items()])


if __name__ == "__main__":
    warnings.simplefilter("ignore", hdxr.HdxrWarning)
    parts = {
        part.__name__: part
        for part in (levels, all_correlated, random_sets, peers, studies, discoveries, features, speed)
    }
    for name in sys.argv[1:] or parts:
        parts[name]()
