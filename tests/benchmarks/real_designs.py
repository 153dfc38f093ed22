"""Subjects, counts and warnings on real samples: python -m tests.benchmarks.real_designs [PART...] [--runs N]

The parts are subjects, counts, failures, clean, power and fold_changes. But for the last two, every null hypothesis is
true. A subject's samples are mixed from the noise of several real ones, so that they are correlated as stated. Rates
are percentages of the sets at 0.05, with their standard errors over the studies.
"""

import argparse
import subprocess
import tempfile
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from pathlib import Path

import dask
import numpy as np
import pandas as pd
from scipy import sparse

import hdxr
from hdxr.labelled.membership import with_sets
from tests.benchmarks import count_studies
from tests.benchmarks.measure import leukemia, rate_and_error, reference_data, show

METHODS = ["chen_qin", "max_t", "enrichment"]
COUNTS, ARRAYS = ["lymphoblasts", "yeast"], "leukemia"
N_LOW = 20


class Source:
    """One real group. Of counts, each study gets `N_LOW` more sets, from its genes with 10 to 30 reads."""

    def __init__(self, name):
        self.counts = name != ARRAYS
        if self.counts:
            ds = count_studies.lymphoblasts() if name == "lymphoblasts" else count_studies.yeast_wild_types()
        else:
            ds = hdxr.preprocess.select_samples(leukemia(), subtype="NEG")
        self.x, self.members = ds.X.values.astype(float), hdxr.membership(ds)
        self.members = self.members[:: max(1, self.members.shape[0] // 50)]
        logs = self.x
        if self.counts:
            means = self.x.mean(axis=0)
            kept = (means >= 1) & ((self.members.sum(axis=0) > 0) | (np.arange(len(means)) % 4 == 0))
            self.x, self.members = self.x[:, kept].astype(np.int64), self.members[:, kept]
            logs = np.log2(self.x / (self.x.sum(axis=1) / self.x.sum(axis=1).mean())[:, None] + 1)
        self.mean, self.noise = logs.mean(axis=0), logs - logs.mean(axis=0)

    def study(self, x, **annotations):
        members = self.members
        if self.counts:
            totals, low = np.nansum(x, axis=1), np.zeros((N_LOW, x.shape[1]), dtype=bool)
            means = np.nansum(x, axis=0) / totals.sum() * np.exp(np.log(totals).mean())
            for number, row in enumerate(low):
                row[np.random.default_rng(number).permutation(np.flatnonzero((means >= 10) & (means <= 30)))[:50]] = 1
            members = sparse.vstack([members, sparse.csr_array(low)], format="csr")
        ds = hdxr.from_arrays(x, annotations=annotations)
        return with_sets(ds, np.arange(members.shape[0]).astype(str), members)

    def measured(self, rng, noise, depths=1):
        """Log values with this noise; or counts, at these depths."""
        logs = self.mean + noise
        return rng.poisson(np.reshape(depths, (-1, 1)) * np.maximum(2**logs - 1, 0.05)) if self.counts else logs

    def effect(self, rng):
        """A real effect of something else: a third of the features move, by a factor of about 2."""
        return rng.normal(size=len(self.mean)) * (rng.random(len(self.mean)) < 1 / 3)


source = cache(Source)


def arms(sizes):
    return np.repeat(["a", "b"], sizes)


def lanes(sizes, data, rng):
    """Two or three lanes of each library; of arrays, repeats with a fifth of the noise."""
    rows, subject = rng.permutation(len(data.x)), np.repeat(np.arange(sum(sizes)), rng.integers(2, 4, sum(sizes)))
    arm = arms(sizes)[subject]
    if data.counts:
        x = np.vstack([rng.multinomial(data.x[rows[s]], [1 / n] * n).T for s, n in enumerate(np.bincount(subject))])
        x = rng.binomial(x, np.where(arm == "a", 1, 0.1)[:, None])
    else:
        x = data.x[rows[subject]] + 0.2 * rng.permuted(data.noise[rng.integers(len(rows), size=len(subject))], axis=0)
    return data.study(x, patient=subject, arm=arm), {"group": "arm", "subject": "patient"}


def biopsies(sizes, data, rng, most=4, least=1, depth=10):
    """One to four samples of each subject, correlated 0.5."""
    n, noise = sum(sizes), rng.permutation(data.noise)
    subject = np.repeat(np.arange(n), rng.integers(least, 1 + min(most, len(noise) // n - 1), n))
    arm = arms(sizes)[subject]
    x = data.measured(rng, (noise[subject] + noise[n:][: len(subject)]) / 2**0.5, np.where(arm == "a", 1, 1 / depth))
    return data.study(x, patient=subject, arm=arm), {"group": "arm", "subject": "patient"}


def visits(sizes, term, data, rng, n_visits=3, dropout=0.25, correlation=0.6, slopes=0.0, depth=10):
    """Neighbouring visits are correlated, some are missed, and whatever is not tested has an effect."""
    n, noise = sum(sizes), rng.permutation(data.noise)
    own = noise[n:][: n * n_visits].reshape(n, n_visits, -1).copy()
    for t in range(1, n_visits):
        own[:, t] = correlation * own[:, t - 1] + np.sqrt(1 - correlation**2) * own[:, t]
    subject, time = np.repeat(np.arange(n), n_visits), np.tile(np.arange(n_visits), n)
    arm, centred = arms(sizes)[subject], (time / time.max() - 0.5)[:, None]
    logs = 0.7 * own.reshape(len(time), -1) + 0.7 * noise[subject] * (not slopes) + slopes * noise[subject] * centred
    logs += (term != "time") * centred * data.effect(rng) + (term != "arm") * (arm == "a")[:, None] * data.effect(rng)
    shallow = {"arm": arm == "b", "time": time == time.max(), "arm:time": (arm == "b") & (time == time.max())}[term]
    misses = (rng.random(n) < dropout) & ~np.isin(np.arange(n), [0, n - 1])  # each arm has a complete subject
    missed = np.where(misses, rng.integers(1, n_visits, n), -1)[subject] == time
    x = data.measured(rng, logs, np.where(shallow, 1 / depth, 1))
    ds = data.study(x, patient=subject, arm=arm, time=time * 1.0).isel(sample=~missed)
    return ds, {"formula": "~ arm * time" if ":" in term else "~ arm + time", "term": term, "subject": "patient"}


def change(n, data, rng):
    """Each subject before and after, with a response of its own, and one or two samples of each."""
    noise, cells = rng.permutation(data.noise), np.repeat(np.arange(2 * n), rng.integers(1, 3, 2 * n))
    logs = (noise[cells // 2] + noise[n + cells] + noise[3 * n :][: len(cells)]) / 3**0.5
    x = data.measured(rng, logs, np.where(cells % 2, 0.1, 1))
    return data.study(x, patient=cells // 2, visit=cells % 2), {"group": "visit", "subject": "patient"}


SUBJECTS = {
    "Lanes, 3 v 3": partial(lanes, (3, 3)),
    "Lanes, 10 v 10": partial(lanes, (10, 10)),
    "Biopsies, 3 v 3": partial(biopsies, (3, 3)),
    "Biopsies, 4 v 9": partial(biopsies, (4, 9)),
    "Arms over visits, 3 v 3": partial(visits, (3, 3), "arm"),
    "Before and after, 6 subjects": partial(change, 6),
    "Slope, 3 v 3": partial(visits, (3, 3), "time", n_visits=5),
    "Arm x slope, 3 v 3": partial(visits, (3, 3), "arm:time", n_visits=5),
    "Arm x slope, 3 v 7": partial(visits, (3, 7), "arm:time", slopes=1.0),
}


def thinned(data, rng, rates, **annotations):
    """Real counts of random samples, of which each read is kept with its rate."""
    rows = rng.permutation(len(data.x))[: len(rates)]
    return data.study(rng.binomial(data.x[rows], np.reshape(rates, (len(rates), -1))), **annotations)


def groups(sizes, depth, data, rng):
    if not data.counts:
        return data.study(rng.permutation(data.x)[: sum(sizes)], arm=arms(sizes)), {"group": "arm"}
    return thinned(data, rng, np.repeat([1, 1 / depth], sizes), arm=arms(sizes)), {"group": "arm"}


def moved(data, rng):
    """The genes of a tenth of the sets."""
    return data.members[rng.random(data.members.shape[0]) < 0.1].sum(axis=0) > 0


def interaction(n, depth, data, rng):
    """Each of two factors moves the same sets fourfold, and one cell is shallow."""
    a, b, genes = np.repeat([0, 1], 2 * n), np.tile(np.repeat([0, 1], n), 2), moved(data, rng)
    rates = 0.25 ** np.outer(a + b, genes) / np.where((a == 0) & (b == 1), depth, 1)[:, None]
    return thinned(data, rng, rates, a=a, b=b), {"formula": "~ a * b", "term": "a:b"}


def batches(data, rng):
    """A batch that moves some sets fourfold holds four of one group of six, and two of the other."""
    batch, depths = np.array([0, 0, 0, 0, 1, 1, 0, 0, 1, 1, 1, 1]), np.repeat([1, 0.1], 6)[:, None]
    ds = thinned(data, rng, 0.25 ** np.outer(batch, moved(data, rng)) * depths, arm=arms((6, 6)), batch=batch)
    return ds, {"group": "arm", "covariates": "batch"}


def paired(n, data, rng):
    rates = np.tile(2.0 ** -np.abs(rng.normal(size=(n, data.x.shape[1]))), (2, 1)) * np.repeat([1, 0.1], n)[:, None]
    return thinned(data, rng, rates, arm=arms((n, n)), pair=np.tile(np.arange(n), 2)), {"group": "arm", "pairs": "pair"}


def slope(n, data, rng):
    age = rng.uniform(0, 1, n)
    return thinned(data, rng, 0.1**age, age=age), {"formula": "~ age"}


def survival(n, data, rng):
    days, died = rng.exponential(size=n), (rng.random(n) < 0.7) * 1
    return thinned(data, rng, 0.1 ** (days.argsort().argsort() / n), days=days, died=died), {
        "survival": ("days", "died")
    }


COUNT_DESIGNS = {
    "3 v 3": partial(groups, (3, 3), 1),
    "3 v 3, depth 10 to 1": partial(groups, (3, 3), 10),
    "4 v 10, depth 1 to 10": partial(groups, (10, 4), 10),
    "20 v 20, depth 10 to 1": partial(groups, (20, 20), 10),
    "Interaction, 3 in a cell": partial(interaction, 3, 1),
    "Interaction, 8 in a cell, depth 10 to 1": partial(interaction, 8, 10),
    "Uneven batches, depth 10 to 1": batches,
    "4 pairs, depth 10 to 1": partial(paired, 4),
    "Slope in 16, depth 10 to 1": partial(slope, 16),
    "Survival in 40, depth 10 to 1": partial(survival, 40),
}


def undeclared(make, data, rng, **instead):
    """The same study, tested without naming its subjects."""
    ds, design = make(data, rng)
    return ds, {**design, "subject": None, **instead}


def cells(data, rng):
    noise, donor = rng.permutation(data.noise), np.repeat([0, 1], 45)
    logs = 0.3 * noise[donor] + rng.normal(size=(90, len(noise) - 2)) @ noise[2:] / np.sqrt(len(noise))
    return data.study(data.measured(rng, logs), arm=arms((45, 45)), donor=donor), {"group": "arm"}


def doses(n, data, rng):
    return data.study(rng.permutation(data.x)[:n], dose=np.r_[0, 10.0 ** np.arange(n - 1)]), {"formula": "~ dose"}


def gaps(n, fill, data, rng, step=0.6, **options):
    """One group's limit of detection is higher. The user may fill the gaps with low values."""
    x = (data.mean + rng.permutation(data.noise))[: 2 * n]
    limit = np.quantile(x, 0.3) + rng.normal(0, 0.15, 2 * n) + np.repeat([step, -step], n)
    x[absent := rng.random(x.shape) < 1 / (1 + np.exp(np.minimum((x - limit[:, None]) / 0.3, 50)))] = np.nan
    centres, spreads = np.nanmean(x, axis=1, keepdims=True), np.nanstd(x, axis=1, keepdims=True)
    fills = {
        None: np.nan,
        "normal": centres + spreads * rng.normal(-1.8, 0.3, x.shape),
        "least": np.nanmin(x),
        "half": np.where(absent, np.inf, x).min(axis=0).clip(max=np.nanmax(x)) - 1,
    }
    return data.study(np.where(absent, fills[fill], x), arm=arms((n, n))), {"group": "arm", "counts": False, **options}


FIXED = {"formula": "~ patient + time + arm:time"}
COURSE = partial(visits, (4, 4), "arm:time", n_visits=4, dropout=0, depth=1)
FAILURES = {
    "4 v 4 people, three samples each": partial(undeclared, partial(biopsies, (4, 4), least=3, most=3, depth=1)),
    "Lanes as columns": partial(undeclared, partial(lanes, (3, 3))),
    "Time x treatment, visits correlated": partial(undeclared, COURSE, **FIXED),
    "The same with random slopes": partial(undeclared, partial(COURSE, correlation=0, slopes=1.0), **FIXED),
    "The same with weaker ones": partial(undeclared, partial(COURSE, correlation=0, slopes=0.7), **FIXED),
    "Four visits as categories": partial(
        undeclared,
        partial(visits, (4, 4), "time", n_visits=4, dropout=0, depth=1),
        formula=None,
        term=None,
        group="time",
        pairs="patient",
    ),
    "45 v 45 cells of two donors": cells,
    "Eight tenfold doses": partial(doses, 8),
    "Six tenfold doses": partial(doses, 6),
    "20 v 20, uneven gaps, missing='mean'": partial(gaps, 20, None, missing="mean"),
    "The same, with missing='drop'": partial(gaps, 20, None, missing="drop"),
    "4 v 4, filled from a low normal": partial(gaps, 4, "normal"),
    "4 v 4, filled with the least value": partial(gaps, 4, "least"),
    "4 v 4, filled with half each feature's least": partial(gaps, 4, "half"),
}


def with_sheet(make, data, rng):
    """Add the columns of a usual sample table, none of which matters but a batch that is crossed with the groups."""
    ds, design = make(data, rng)
    n = ds.sizes["sample"]
    batch, effect = np.arange(n) % 3, data.effect(rng) / 2 * (np.arange(n) % 3 == 0)[:, None]
    x = rng.binomial(ds.X.values, 2.0 ** -np.abs(effect)) if data.counts else ds.X.values + effect
    sheet = {"batch": batch, "sex": rng.integers(2, size=n), "age": rng.integers(30, 60, n)}
    sheet |= {"cage": rng.permutation(n) // 2} | ({} if "patient" in ds.coords else {"patient": rng.permutation(n)})
    return ds.assign(X=(ds.X.dims, x)).assign_coords({name: ("sample", own) for name, own in sheet.items()}), design


def unrelated(data, rng):
    """A patient column with repeats inside the groups, on samples that are in truth independent."""
    ds, design = groups((9, 9), 1, data, rng)
    return ds.assign_coords(patient=("sample", np.arange(18) // 3)), design


CLEAN = {
    "3 v 3": partial(with_sheet, partial(groups, (3, 3), 1)),
    "6 v 6": partial(with_sheet, partial(groups, (6, 6), 1)),
    "15 v 15": partial(with_sheet, partial(groups, (15, 15), 1)),
    "9 v 9, repeats that are not alike": unrelated,
    "Time course with `subject`": COURSE,
    "10 v 10, even gaps": partial(gaps, 10, None, step=0),
}


def one_study(make, name, seed):
    """Methods x sets p-values, and whether there was a warning."""
    data = source(name)
    ds, design = make(data, np.random.default_rng([[*COUNTS, ARRAYS].index(name), seed]))
    methods = ["guo_mean"] if design.get("group") == "time" else METHODS
    with warnings.catch_warnings(), dask.config.set(scheduler="synchronous"):
        warnings.simplefilter("ignore", hdxr.HdxrWarning)
        result = hdxr.test_sets(
            ds, methods, resamples=255, refine=False, seed=seed, **{"counts": data.counts, **design}
        )
    return result.pvalue.values, any(note.startswith("Warning") for note in result.notes)


def studies(make, name, runs):
    with ProcessPoolExecutor() as pool:
        pvalues, warned = zip(*pool.map(partial(one_study, make, name), range(runs), chunksize=10), strict=True)
    return np.array(pvalues), np.array(warned)


def rates(pvalues):
    shares = (pvalues <= 0.05).sum(axis=2) / np.maximum(np.isfinite(pvalues).sum(axis=2), 1)
    return " / ".join(map(rate_and_error, shares.T))


def levels(designs, names, runs):
    def row(label):
        found = {name: studies(designs[label], name, runs)[0] for name in names}
        usual = [rates(own[..., :-N_LOW] if name in COUNTS else own) for name, own in found.items()]
        return label, *usual, rates(np.concatenate([found[name][..., -N_LOW:] for name in COUNTS]))

    show([" / ".join(f"`{name}`" for name in METHODS), *names, "low counts"], map(row, designs))


def subjects(runs):
    levels(SUBJECTS, [*COUNTS, ARRAYS], runs)


def counts(runs):
    levels(COUNT_DESIGNS, COUNTS, runs)


def _warned(designs, runs, with_rates):
    def cell(make, name):
        pvalues, warned = studies(make, name, runs)
        rejected = " / ".join(rate.split()[0] for rate in rates(pvalues).split(" / "))
        return f"{rejected} ({100 * warned.mean():.0f})" if with_rates else rate_and_error(warned)

    names = [*COUNTS, ARRAYS]
    show(["Study", *names], ([label, *(cell(make, name) for name in names)] for label, make in designs.items()))


def failures(runs):
    _warned(FAILURES, runs // 3, True)


def clean(runs):
    _warned(CLEAN, runs // 2, False)


def one_planted(name, n, depth, seed):
    """Half the genes of four sets fall in one group. Give the shares of those found, with and without thinning."""
    data, rng = source(name), np.random.default_rng([n, depth, seed])
    chosen = rng.choice(data.members.shape[0], 4, replace=False)
    genes = (data.members[chosen].sum(axis=0) > 0) & (rng.random(data.x.shape[1]) < 0.5)
    fall = {"lymphoblasts": 0.6, "yeast": 0.88}[name] ** np.sqrt(3 / n)
    kept = np.vstack([np.tile(np.where(genes, fall, 1), (n, 1)), np.full((n, len(genes)), 1 / depth)])
    ds, options = thinned(data, rng, kept, group=arms((n, n))), {"resamples": 255, "refine": False, "seed": seed}
    with warnings.catch_warnings(), dask.config.set(scheduler="synchronous"):
        warnings.simplefilter("ignore", hdxr.HdxrWarning)
        both = [
            hdxr.test_sets(ds, METHODS, counts=True, **options),
            hdxr.test_sets(hdxr.preprocess.normalize_counts(ds, group="group"), METHODS, **options),
        ]
    return [(result.pvalue.values[:, chosen] <= 0.05).mean(axis=1) for result in both]


def power(runs):
    def row(name, n, depth):
        with ProcessPoolExecutor() as pool:
            new, old = np.array(list(pool.map(partial(one_planted, name, n, depth), range(runs // 2)))).transpose(
                1, 2, 0
            )
        cells = (f"{100 * own.mean():.0f} ({rate_and_error(own - other)})" for own, other in zip(new, old, strict=True))
        return name, f"{n} v {n}", f"{depth} to 1", *cells

    cases = [(name, n, depth) for name in COUNTS for n, depth in ((3, 1), (3, 10), (10, 1), (10, 10))]
    show(["Found (gain over `normalize_counts`)", "Design", "Depth", *METHODS], (row(*case) for case in cases))


_PEERS = """
suppressMessages(library(edgeR))
y <- calcNormFactors(DGEList(as.matrix(read.csv("counts.csv", header = FALSE))))
design <- model.matrix({formula}, read.csv("samples.csv"))
write.csv(data.frame(
    edgeR = glmLRT(glmFit(estimateDisp(y, design), design))$table$logFC,
    voom = lmFit(voom(y, design), design)$coefficients[, ncol(design)]), "found.csv")
"""


def fold_changes(runs):
    """Against the last coefficient of the same model in R, on the genes that change at least twofold there."""
    folder, select = reference_data() / "irradiation", hdxr.preprocess.select_samples
    irradiation = hdxr.read(folder / "counts.csv.gz", samples=folder / "samples.csv")
    interferon = select(count_studies.interferon(), time="24h", treatment=["IFNL", "Mock"])
    cases = {
        "airway, paired": (count_studies.airway(), "~ celltype + dex", "dex", ["treated", "control"]),
        "interferon": (interferon, "~ treatment", "treatment", ["Mock", "IFNL"]),
        "yeast, 3 v 3": (
            count_studies.yeast().isel(sample=[0, 1, 2, 48, 49, 50]),
            "~ strain",
            "strain",
            ["WT", "Snf2"],
        ),
        "irradiation, interaction": (irradiation, "~ p53 * Treatment", "p53:Treatment", None),
    }

    def row(label):
        ds, formula, term, levels = cases[label]
        ours = hdxr.test_features(ds, formula=formula, term=term, levels=levels, counts=True).difference
        with tempfile.TemporaryDirectory() as scratch:
            np.savetxt(Path(scratch, "counts.csv"), ds.X.sel(feature=ours.feature).values.T, "%d", ",")
            ds.sample.to_dataframe().to_csv(Path(scratch, "samples.csv"), index=False)
            subprocess.run(["Rscript", "-e", _PEERS.format(formula=formula)], cwd=scratch, check=True)
            theirs = pd.read_csv(Path(scratch, "found.csv"))
        ratios = [(ours.values / theirs[peer])[theirs[peer].abs() >= 1] for peer in ("edgeR", "voom")]
        return label, *(f"{own.median():.2f} ({(abs(own - 1) <= 0.1).mean():.0%} of {len(own):,})" for own in ratios)

    show(["Median ratio (share within a tenth)", "edgeR", "voom"], map(row, cases))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (subjects, counts, failures, clean, power, fold_changes)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--runs", type=int, default=400)
    options = parser.parse_args()
    for name in (*COUNTS, ARRAYS):
        source(name)  # once, for the processes to inherit
    for part in options.parts:
        parts[part](options.runs)
