"""Designs that strain a permutation test: python -m tests.benchmarks.hard_designs [designs switches eight alarms lists]

Every null hypothesis here is true. Rates are percentages, with their standard errors over the studies or splits.
"""

import sys
from dataclasses import replace
from functools import cache, partial

import numpy as np
import pandas as pd
from scipy import stats

import hdxr
from hdxr.inference.assumptions.checks import violations
from hdxr.inference.batches.set_batch import Piece, SetBatch
from hdxr.inference.batches.sets import Sets
from hdxr.inference.designs.design import Design
from hdxr.inference.features.background import Background
from hdxr.inference.steps import procedure
from hdxr.methods.configure import configure
from hdxr.methods.small_studies import for_design
from tests.benchmarks.levels import MEANS, neg, repeat
from tests.benchmarks.measure import breast, rate_and_error, reference_data, show

MAIN = [*MEANS, "guo_cov"]
ONE_GROUP = ["chen_qin", "max_diff", "max_t", "gct", "omnibus"]
SEVERAL = ["guo_mean", "omnibus"]


def configured(methods, design, seed=0):
    settings = {"resamples": 199, "seed": seed, "refine": False, "alpha": 0.05, "critical_values": False}
    return [for_design(test, design) for test in configure(methods, {}, calibration="auto", **settings)]


def warned(x, design, tests):
    """Whether samples x features data get a warning, from at most 2,000 evenly spaced features."""
    return bool(violations(np.ascontiguousarray(x[:, :: -(-x.shape[1] // 2000)].T, dtype=float), design, tests))


@cache
def population():
    """Loadings with the covariance of the NEG patients, and every 60th of the 2,458 sets."""
    x, members = neg(60).X.values.astype(float), hdxr.membership(neg(60))
    return (x - x.mean(axis=0)) / np.sqrt(len(x) - 1), Sets.of_sizes(np.diff(members.indptr), members.indices)


@cache
def quantiles(family, shape):
    """Normal deviates, and the matching quantiles of a distribution with mean 0 and variance 1."""
    z, law = np.linspace(-7, 7, 1401), stats.gamma(4 / shape**2) if family == "skewness" else stats.t(shape)
    return z, (law.ppf(stats.norm.cdf(z)) - law.mean()) / law.std()


def draw(rng, n, *marginal):
    """Gaussian samples; or with each feature's marginal distribution replaced, its mean and variance kept."""
    loadings = population()[0]
    x, spreads = rng.standard_normal((n, len(loadings))) @ loadings, np.linalg.norm(loadings, axis=0)
    return np.interp(x / spreads, *quantiles(*marginal)) * spreads if marginal else x


def tamed(rng, n, *marginal):
    """Samples with exactly the covariance of `draw`'s, but symmetric and with lighter tails."""
    return sum(sign * draw(rng, n, *marginal) for sign in (1, -1) * 4) / np.sqrt(8)


@cache
def matching_root(*marginal):
    """A root of the covariance of `draw`'s samples, from the Hermite series of the change of marginals (Mehler)."""
    (z, changed), loadings = quantiles(*marginal), population()[0]
    weights, spreads = stats.norm.pdf(z) * (z[1] - z[0]), np.linalg.norm(loadings, axis=0)
    series, lower, hermite = [0.0], np.ones_like(z), z
    for k in range(1, 60):
        series.append((weights @ (changed * hermite)) ** 2)
        lower, hermite = hermite, (z * hermite - np.sqrt(k) * lower) / np.sqrt(k + 1)
    correlation = np.polynomial.polynomial.polyval((loadings / spreads).T @ (loadings / spreads), series)
    np.fill_diagonal(correlation, 1)
    return np.linalg.cholesky(correlation).T * spreads


def noisy(sizes, factor, rng, samples=None, features=1.0):
    """The first group, or its first samples, more spread; in all the features, or a random share of them."""
    x = draw(rng, sum(sizes))
    x[: samples or sizes[0], rng.random(x.shape[1]) < features] *= factor
    return x, Design(sizes)


def one_group(n, marginal, rng):
    return draw(rng, n, *marginal), Design((n,))


def skewed_arm(n, skewness, rng):
    arms = draw(rng, n, "skewness", skewness), tamed(rng, n, "skewness", skewness)
    return np.vstack(arms) + np.tile(draw(rng, n), (2, 1)), Design((n, n), paired=True)


def gaps(sizes, group, share, rng):
    x, design = draw(rng, sum(sizes)), Design(sizes)
    x[(rng.random(x.shape) < share) & (design.labels == group)[:, None]] = np.nan
    return x, design


def heavy_values(sizes, df, rng):
    root = matching_root("t", df)
    return np.vstack([draw(rng, sizes[0], "t", df), rng.standard_normal((sizes[1], len(root))) @ root]), Design(sizes)


def heavier_values(sizes, df, rng):
    return np.vstack([draw(rng, sizes[0], "t", df), tamed(rng, sizes[1], "t", df)]), Design(sizes)


def heavy_samples(sizes, df, rng):
    x = draw(rng, sum(sizes))
    x[: sizes[0]] *= np.sqrt((df - 2) / rng.chisquare(df, (sizes[0], 1)))
    return x, Design(sizes)


#: `guo_cov` applies only where the covariances are equal.
DESIGNS = {
    "9 / 30, the 9 twice as spread": (partial(noisy, (9, 30), 2), MEANS),
    "10 / 30, the 10 twice as spread": (partial(noisy, (10, 30), 2), MEANS),
    "3 / 10, the 3 twice as spread": (partial(noisy, (3, 10), 2), MEANS),
    "5 / 15 / 15, the 5 twice as spread": (partial(noisy, (5, 15, 15), 2), SEVERAL),
    "5 / 30, one of the 5 three times as spread": (partial(noisy, (5, 30), 3, samples=1), MEANS),
    "One group of 20, skewness 1": (partial(one_group, 20, ("skewness", 1)), ONE_GROUP),
    "One group of 20, skewness 2": (partial(one_group, 20, ("skewness", 2)), ONE_GROUP),
    "20 pairs, one arm of skewness 2": (partial(skewed_arm, 20, 2), MAIN),
    "8 / 30, a quarter missing in the 30": (partial(gaps, (8, 30), 1, 0.25), MAIN),
    "10 / 30, the values of the 10 t with 3 df": (partial(heavy_values, (10, 30), 3), [*MAIN, "li_chen"]),
    "The same, the 30 means of eight such": (partial(heavier_values, (10, 30), 3), [*MAIN, "li_chen"]),
    "10 / 30, the 10 multivariate t with 5 df": (partial(heavy_samples, (10, 30), 5), [*MAIN, "li_chen"]),
}

_SOME = ["chen_qin", "max_diff", "max_t"]

#: Near the places where a rule of `hdxr.inference.assumptions.diagnostics` starts or stops warning.
SWITCHES = {
    "3 / 10, the 3 spread 1.25 times": (partial(noisy, (3, 10), 1.25), _SOME),
    "8 / 30, the 8 spread 1.25 times": (partial(noisy, (8, 30), 1.25), _SOME),
    "8 / 30, the 8 spread 1.6 times": (partial(noisy, (8, 30), 1.6), _SOME),
    "8 / 30, the 8 spread 2.5 times in 30% of features": (partial(noisy, (8, 30), 2.5, features=0.3), _SOME),
    "14 / 45, the 14 twice as spread": (partial(noisy, (14, 45), 2), _SOME),
    "18 / 45, the 18 twice as spread": (partial(noisy, (18, 45), 2), _SOME),
    "8 / 6, the 8 twice as spread": (partial(noisy, (8, 6), 2), _SOME),
    "9 / 6, the 9 twice as spread": (partial(noisy, (9, 6), 2), _SOME),
    "30 / 60 / 60, the 30 twice as spread": (partial(noisy, (30, 60, 60), 2), SEVERAL),
    "45 / 90 / 90, the 45 twice as spread": (partial(noisy, (45, 90, 90), 2), SEVERAL),
    "3 / 10, one of the 3 four times as spread": (partial(noisy, (3, 10), 4, samples=1), _SOME),
    "7 / 30, one of the 7 four times as spread": (partial(noisy, (7, 30), 4, samples=1), _SOME),
    "8 / 30, one of the 8 four times as spread": (partial(noisy, (8, 30), 4, samples=1), _SOME),
    "One group of 20, symmetric t with 3 df": (partial(one_group, 20, ("t", 3)), _SOME),
    "One group of 20, skewness 0.5": (partial(one_group, 20, ("skewness", 0.5)), _SOME),
    "One group of 60, skewness 0.5": (partial(one_group, 60, ("skewness", 0.5)), _SOME),
    "One group of 150, skewness 0.5": (partial(one_group, 150, ("skewness", 0.5)), _SOME),
    "8 / 30, 4% missing in the 8": (partial(gaps, (8, 30), 0, 0.04), ["max_t", "guo_cov"]),
    "8 / 30, 8% missing in the 8": (partial(gaps, (8, 30), 0, 0.08), ["max_t", "guo_cov"]),
    "8 / 30, 4% missing in the 30": (partial(gaps, (8, 30), 1, 0.04), ["max_t", "guo_cov"]),
    "10 / 30, the values of the 10 t with 8 df": (partial(heavy_values, (10, 30), 8), ["guo_cov"]),
    "14 / 15, one multivariate t with 5 df": (partial(heavy_samples, (14, 15), 5), ["guo_cov"]),
    "15 / 15, one multivariate t with 5 df": (partial(heavy_samples, (15, 15), 5), ["guo_cov"]),
}


def one_study(generate, methods, rng):
    """For each method, the share of the sets rejected at 0.05, and whether it alone would get a warning."""
    (x, design), (columns, sets) = generate(rng), population()[1].compact()
    set_batch = SetBatch.load([Piece(x, columns)], np.arange(len(x)), sets, design, "mean", columns)
    everything = SetBatch.load([Piece.whole(x)], np.arange(len(x)), sets, design, "mean", np.arange(x.shape[1]))
    set_batch = replace(set_batch, background=Background.fit(everything.moments(), design))
    return [
        (np.mean(procedure.run(set_batch, test)["pvalue"] <= 0.05), warned(x, design, [test]))
        for test in configured(methods, design, int(rng.integers(2**31)))
    ]


def table(cases, columns, times):
    """Each cell is the false rejections, and in brackets the studies warned. Bold is over 7.5 with under 90 warned."""

    def cell(rejections, warnings):
        text = rate_and_error(rejections) + (f" ({100 * warnings.mean():.0f})" if warnings.any() else "")
        return f"**{text}**" if rejections.mean() > 0.075 and warnings.mean() < 0.9 else text

    def rows():
        for name, (generate, methods) in cases.items():
            studies = repeat(partial(one_study, generate, methods), times)
            yield name, *(cell(*studies[:, methods.index(m)].T) if m in methods else "" for m in columns)

    show(["Design", *(f"`{method}`" for method in columns)], rows())


def designs():
    table(DESIGNS, [*MAIN, "li_chen"], 400)


def switches():
    table(SWITCHES, [*_SOME, *SEVERAL, "guo_cov"], 150)


def eight():
    """The two methods that are never warned of, more precisely, at the smallest size where they should hold."""
    sturdy = ["chen_qin", "max_diff"]
    table({name: (case, sturdy) for name, (case, _) in SWITCHES.items() if "the 8 spread" in name}, sturdy, 1500)


@cache
def adenocarcinomas():
    folder = reference_data() / "oesophagus"
    ds = hdxr.read(folder / "data_cna_hg19.seg", samples=folder / "data_clinical_sample.txt")
    return hdxr.preprocess.select_samples(ds, ONCOTREE_CODE="ESCA")


def expressed(path):
    counts = pd.read_csv(reference_data() / path, sep="\t", index_col=0)
    return hdxr.preprocess.log_cpm(hdxr.from_arrays(counts[counts.mean(axis=1) >= 20].to_numpy().T))


@cache
def real_studies():
    studies = {
        "NEG leukemia": (neg(), (10, 32)),
        "Oesophagus adenocarcinomas": (adenocarcinomas(), (12, 60)),
        "Breast": (breast(), (14, 52)),
        "Glioblastoma": (hdxr.read(reference_data() / "glioblastoma" / "chr1q.tsv"), (92, 138)),
        "Lymphoblasts": (expressed("lymphoblasts/counts.tsv.gz"), (10, 32)),
        "Yeast wild type": (expressed("yeast/WT_counts.tsv.gz"), (10, 32)),
    }
    return {name: (ds.X.values[:, :: -(-ds.sizes["feature"] // 2000)], sizes) for name, (ds, sizes) in studies.items()}


def one_alarm(name, design, rng):
    x, methods = real_studies()[name][0], MAIN if design.n_groups == 2 else [*SEVERAL, "guo_cov"]
    return warned(x[rng.permutation(len(x))[: design.n_samples]], design, configured(methods, design))


def alarms():
    """Random splits of real samples that get any warning, when every main method that applies is asked for."""
    small = [Design((3, 3)), Design((4, 10)), Design((5, 15, 15)), Design((15, 15), paired=True)]

    def rows():
        for name, (_, sizes) in real_studies().items():
            rates = [
                rate_and_error(repeat(partial(one_alarm, name, design), 500)) for design in (Design(sizes), *small)
            ]
            yield name, f"{sizes[0]} / {sizes[1]}", *rates

    show(["Splits warned", "Sizes", "At those", "3 / 3", "4 / 10", "5 / 15 / 15", "15 pairs"], rows())


def discoveries(ds, method, sizes, rng):
    """Whether a random split has any discovery at FDR 0.05."""
    labelled = ds.assign_coords(group=("sample", rng.permutation(np.repeat([0, 1], sizes))))
    result = hdxr.test_sets(labelled, method, resamples=999, min_size=2, seed=int(rng.integers(2**31)))
    return bool((result.qvalue <= 0.05).any())


def neg_list(method, rng):
    return discoveries(neg(1), method, (10, 32), rng)


@cache
def regions(cohort):
    """The first half of `hdxr.segments`, for 72 of the 88 tumours. Its cuts ignore the labels, so splits share them."""
    chosen = np.random.default_rng([1, cohort]).permutation(adenocarcinomas().sizes["sample"])[:72]
    return hdxr.add_regions(adenocarcinomas().isel(sample=chosen).assign_coords(group=("sample", np.arange(72) >= 12)))


def oesophagus_list(method, rng):
    return discoveries(regions(int(rng.integers(10))), method, (12, 60), rng)


#: With two groups, `guo_mean` has the p-values of `chen_qin`.
SPLITS = {
    "max_diff": (1000, 600),
    "max_t": (400, 200),
    "chen_qin": (400, 200),
    "gct": (400, 200),
    "omnibus": (400, 200),
    "guo_cov": (100, 50),
}


def lists(methods=SPLITS):
    def rows():
        for method in methods:
            times = zip((neg_list, oesophagus_list), SPLITS[method], strict=True)
            found = [repeat(partial(one, method), n) for one, n in times]
            yield f"`{method}`", *(f"{rate_and_error(own)} of {len(own):,}" for own in found)

    show(["Splits with any discovery", "NEG leukemia, 10 / 32", "Oesophagus, 12 / 60"], rows())


if __name__ == "__main__":
    parts = {part.__name__: part for part in (designs, switches, eight, alarms, lists)}
    for name in sys.argv[1:] or parts:
        parts[name]()
