"""Refined p-values against brute force: python -m tests.benchmarks.far_tail [time accuracy formulas nulls]"""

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
    return patch("hdxr.inference.nulls.rearranged._LARGE_GROUP", np.inf)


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
    folder = reference_data() / "single_cell"
    cells = hdxr.read(folder / "counts.tsv.gz", samples=folder / "cells.tsv.gz")
    cells = random_sets(cells.assign(X=np.log1p(2000 * cells.X / cells.X.sum("feature"))), 150, 6, rng)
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
    parts = {part.__name__: part for part in (time, accuracy, formulas, nulls)}
    for name in sys.argv[1:] or parts:
        parts[name]()
