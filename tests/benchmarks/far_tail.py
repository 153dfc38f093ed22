"""Refined p-values against brute force: python -m tests.benchmarks.far_tail [PART...]

The parts are time, accuracy, formulas, large, nulls and adjusted_nulls.
"""

import sys
import warnings
from functools import partial
from unittest.mock import patch

import numpy as np
from scipy import sparse

import hdxr
from hdxr.labelled.membership import with_sets
from tests.benchmarks import count_studies
from tests.benchmarks.measure import best_time, leukemia, reference_data, show

METHODS = ["max_diff", "chen_qin", "max_t", "gct"]
BRUTE_FORCE, CANDIDATES = 10_000_000, 200


def time():
    ds = leukemia()

    def rows():
        for method in METHODS:
            for resamples in (9_999, 50_000):
                run = partial(hdxr.test_sets, ds, method, resamples=resamples)
                refined = int((run().pvalue_source != "resampling").sum())
                plain, both = best_time(partial(run, refine=False), 3), best_time(run, 3)
                yield f"`{method}`", f"{resamples:,}", refined, plain, both, f"{both / plain:.1f}"

    show(["Method", "Draws", "Sets refined", "Without (s)", "With (s)", "Ratio"], rows())


def accuracy():
    """Candidates come from a plain run with another seed, so that the refined values play no part in choosing them."""
    ds = leukemia()

    def rows():
        for method in METHODS:
            screen = hdxr.test_sets(ds, method, resamples=199_999, seed=1, refine=False).pvalue.values[0]
            candidates = np.flatnonzero(screen < 2e-4)
            chosen = ds.isel(set=np.random.default_rng(0).permutation(candidates)[:CANDIDATES])
            exact = hdxr.test_sets(chosen, method, resamples=BRUTE_FORCE, seed=2, refine=False).pvalue.values[0]
            within = (exact >= 1e-6) & (exact <= 1e-4)
            with sampler_only():
                results = [hdxr.test_sets(chosen, method, seed=seed).isel(method=0, set=within) for seed in range(5)]
            errors = np.log([result.pvalue.values / exact[within] for result in results])
            reported = np.median([result.pvalue_error / result.pvalue for result in results])
            close = f"{np.mean(np.abs(errors) <= np.log(2)):.1%}"
            yield (
                f"`{method}`",
                within.sum(),
                close,
                f"{np.exp(np.median(errors)):.2f}",
                f"{errors.std():.2f}",
                f"{reported:.2f}",
            )

    show(
        ["Method", "Sets", "Within a factor of 2", "Median ratio", "SD of log ratio", "Reported relative error"], rows()
    )


def sampler_only():
    return patch("hdxr.inference.nulls.gram_tail._LARGE_GROUP", np.inf)


def planted(ds, sizes, spread, shifts, rng):
    """Random samples, the first group so many times as spread, and shifted by about so many standard errors."""
    x = ds.X.values[rng.permutation(ds.sizes["sample"])[: sum(sizes)]].astype(float)
    first, second = np.split(x, sizes[:1])
    first[:], second[:] = spread * (first - first.mean(axis=0)), second - second.mean(axis=0)
    first += shifts * np.sqrt(first.var(axis=0) / sizes[0] + second.var(axis=0) / sizes[1])
    own = ds.isel(sample=slice(len(x))).assign(X=(("sample", "feature"), x))
    return own.assign_coords(group=("sample", np.repeat([0, 1], sizes)))


def random_sets(ds, n_features, size, rng):
    """The highest features, in 300 sets."""
    ds = ds.isel(feature=np.argsort(-ds.X.values.mean(axis=0))[:n_features])
    members = rng.random((300, n_features)) < size / n_features
    return with_sets(ds, np.arange(300).astype(str), sparse.csr_array(members))


def formula_studies():
    rng = np.random.default_rng(1)
    people = random_sets(hdxr.preprocess.normalize_counts(count_studies.lymphoblasts()), 600, 25, rng)
    cells = random_sets(blood_cells(150), 150, 6, rng)
    yield "Leukemia, 37 v 42", leukemia().isel(set=slice(0, None, 4)), ["chen_qin"]
    for spread in (1, 1.5, 0.67):
        own = planted(people, (26, 43), spread, 1.9 * rng.normal(size=600), rng)
        yield f"Lymphoblasts, 26 v 43, spread {spread}", own, ["chen_qin"]
    for spread in (1, 1.5):
        own = planted(cells, (200, 320), spread, rng.uniform(4, 5.5, 150) * (rng.random(150) < 0.3), rng)
        yield f"Blood cells, 200 v 320, spread {spread}", own, ["max_t", "max_diff"]


def formulas():
    """The sets that a formula served, and whose p-value by brute force is between 1e-6 and 1e-4."""

    def row(label, ds, method):
        found = hdxr.test_sets(ds, method).isel(method=0)
        near = (found.pvalue_source != "resampling") & (found.pvalue > 2e-8)
        served = np.flatnonzero(near & (found.pvalue_source == "formula"))[:CANDIDATES]
        exact = hdxr.test_sets(ds.isel(set=served), method, resamples=BRUTE_FORCE, seed=2, refine=False).pvalue.values[
            0
        ]
        ratios = (found.pvalue.values[served] / exact)[(exact >= 1e-6) & (exact <= 1e-4)]
        share = f"{(near & (found.pvalue_source == 'formula')).sum() / near.sum():.0%}"
        if not len(ratios):
            return label, f"`{method}`", share, 0, "", ""
        return (
            label,
            f"`{method}`",
            share,
            len(ratios),
            f"{np.mean(abs(np.log(ratios)) <= np.log(3)):.0%}",
            np.median(ratios),
        )

    header = ["Study", "Method", "Served by the formula", "Sets compared", "Within a factor of 3", "Median ratio"]
    show(header, (row(label, ds, method) for label, ds, methods in formula_studies() for method in methods))


def blood_cells(n_features):
    folder = reference_data() / "single_cell"
    cells = hdxr.read(folder / "counts.tsv.gz", samples=folder / "cells.tsv.gz")
    cells = cells.assign(X=np.log1p(2000 * cells.X / cells.X.sum("feature")))
    return cells.isel(feature=np.argsort(-cells.X.values.mean(axis=0))[:n_features])


def with_covariates(ds, rng):
    """A number and a category that both go with the group."""
    first = ds.group.values == 0
    site = np.where(rng.random(len(first)) < 0.4 + 0.2 * first, "a", "b")
    return ds.assign_coords(age=("sample", rng.normal(size=len(first)) + 0.7 * first), site=("sample", site))


def just_significant(ds, sizes, spread, method, rng):
    """Plant ever larger shifts, until half of the first sets have no exceedance in 2,047 plain draws."""
    shifts, seed = rng.normal(size=ds.sizes["feature"]), rng.integers(2**32)
    while True:
        own = planted(ds, sizes, spread, shifts := 1.06 * shifts, np.random.default_rng(seed))
        if hdxr.test_sets(own.isel(set=slice(8)), method, resamples=2047, refine=False).pvalue.median() < 5e-4:
            return own


def large_studies():
    """Each with its method and its design's arguments."""
    rng, patients, cells = np.random.default_rng(2), leukemia(all_patients=True), blood_cells(1000)
    for spread, covariates in ((1.5, ["age", "site"]), (0.67, ["site"])):
        own = random_sets(patients.isel(feature=rng.permutation(patients.sizes["feature"])[:200]), 200, 25, rng)
        own = with_covariates(planted(own, (45, 83), spread, 1.9 * rng.normal(size=200), rng), rng)
        yield f"Leukemia, 45 v 83, spread {spread}", own, "chen_qin", {"covariates": covariates}
    for spread, covariates in ((1.5, None), (0.67, ["age"])):
        own = random_sets(cells.isel(feature=slice(100, 350)), 250, 140, rng)
        own = with_covariates(just_significant(own, (80, 140), spread, "chen_qin", rng), rng)
        yield (
            f"Blood cells, 80 v 140, spread {spread}",
            own,
            "chen_qin",
            {"covariates": covariates} if covariates else {},
        )
    for spread in (1, 1.5):
        own = just_significant(random_sets(cells, 500, 280, rng), (220, 300), spread, "gct", rng)
        yield f"Blood cells, 220 v 300, spread {spread}", own, "gct", {}
    own = random_sets(patients.isel(feature=slice(200)), 200, 25, rng)
    dose = np.exp(0.2 * rng.normal(size=own.sizes["sample"]))
    slopes = 1.75 * rng.normal(size=200) * own.X.values.std(axis=0) / dose.std() / np.sqrt(len(dose))
    own = own.assign(X=own.X + np.outer(dose, slopes)).assign_coords(dose=("sample", dose))
    yield "Leukemia, a skewed slope", own, "chen_qin", {"formula": "~ dose"}


def large(draws=1_000_000, most_sets=40):
    """The formulas with covariates, with estimated eigenvalues and for `gct`, where brute force has 10 exceedances."""

    def row(label, ds, method, design):
        run = partial(hdxr.test_sets, methods=method, **design)
        found = run(ds.isel(set=slice(3 * most_sets)), resamples=1280).isel(method=0)
        far, formula = found.pvalue_source.values != "resampling", found.pvalue_source.values == "formula"
        served = np.flatnonzero(formula & (found.pvalue.values > 1 / draws))[:most_sets]
        head = label, f"`{method}`", ", ".join(np.ravel(list(design.values()))), f"{formula.sum()} of {far.sum()}"
        if not len(served):
            return *head, 0, "", ""
        exact = run(ds.isel(set=served), resamples=draws, seed=2, refine=False).pvalue.values[0]
        ratios = (found.pvalue.values[served] / exact)[exact >= 10 / draws]
        return *head, len(ratios), int(np.sum(abs(np.log(ratios)) <= np.log(3))), np.median(ratios)

    header = ["Study", "Method", "Design", "Served", "Sets compared", "Within a factor of 3", "Median ratio"]
    show(header, (row(*study) for study in large_studies()))


def adjusted_nulls(splits=200):
    """Random splits of the leukemia patients into 45 and 83, with covariates and with unequal spreads."""
    rng, both = np.random.default_rng(3), []
    ds = random_sets(leukemia(all_patients=True), 1000, 15, rng).isel(set=slice(200))
    x = (ds.X - ds.X.mean("sample")).values
    for split in range(splits):
        labels = rng.permutation(np.repeat([0, 1], [45, 83]))
        own = ds.assign(X=(ds.X.dims, x * np.where(labels, 1, (1.5, 0.67)[split % 2])[:, None]))
        own = with_covariates(own.assign_coords(group=("sample", labels)), rng)
        run = partial(hdxr.test_sets, covariates=["age", "site"], seed=split, resamples=255)
        found = run(own).isel(method=0)
        if len(served := np.flatnonzero(found.pvalue_source == "formula")):
            with sampler_only():
                both.append([found.pvalue.values[served], run(own.isel(set=served)).pvalue.values[0]])
    levels = (1e-2, 1e-3, 1e-4)
    rows = [
        (name, *(int((own <= p).sum()) for p in levels))
        for name, own in zip(["Formula", "Sampler"], np.hstack(both), strict=True)
    ]
    show(["Sets below", *map(str, levels)], [*rows, ("Nominal", *(splits * 200 * p for p in levels))])


def nulls(splits=400):
    """Random splits of all leukemia patients into 25 and 60, with the formula and with the sampler alone."""
    ds, both = leukemia(all_patients=True), []
    for split in range(splits):
        labels = np.random.default_rng(split).permutation(np.repeat([0, 1, 2], [25, 60, 43]))
        run = partial(
            hdxr.test_sets, ds.assign_coords(group=("sample", labels)), levels=[0, 1], seed=split, resamples=2048
        )
        usual = sampled = run()
        if (usual.pvalue_source == "formula").any():
            with sampler_only():
                sampled = run()
        both.append([usual.pvalue.values, sampled.pvalue.values])
    levels = (1e-3, 1e-4, 1e-5)
    rows = [
        (name, *(np.mean(np.array(both)[:, i] <= p) / p for p in levels))
        for i, name in enumerate(["Formula", "Sampler"])
    ]
    show(["Rejected, over the level", *map(str, levels)], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", hdxr.HdxrWarning)
    parts = {part.__name__: part for part in (time, accuracy, formulas, large, nulls, adjusted_nulls)}
    for name in sys.argv[1:] or parts:
        parts[name]()
