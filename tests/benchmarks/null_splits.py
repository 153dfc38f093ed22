"""Random splits of one real group, through the whole pipeline, and signals planted in them."""

from functools import cache

import numpy as np

import hdxr
from tests.benchmarks import count_studies
from tests.benchmarks.levels import neg
from tests.benchmarks.measure import rate_and_error


@cache
def _yeast():
    ds = count_studies.yeast_wild_types()
    return ds.isel(set=slice(None, None, 6))


#: Each study's loader, and whether it holds counts.
STUDIES = {"lymphoblasts": (count_studies.lymphoblasts, True), "yeast": (_yeast, True), "NEG": (neg, False)}


def prepared(ds, counts):
    """Normalize counts, and keep the sets that still have ten features."""
    ds = hdxr.preprocess.normalize_counts(ds, group="group") if counts else ds
    return ds.isel(set=np.flatnonzero(hdxr.membership(ds).sum(axis=1) >= 10))


def split(name, sizes, rng):
    """Some samples of a study, as groups 0 and 1, and as pairs by `subject` if there are as many of each."""
    load, counts = STUDIES[name]
    ds = load().isel(sample=rng.permutation(load().sizes["sample"])[: sum(sizes)])
    subject = np.concatenate(list(map(np.arange, sizes)))
    return prepared(ds.assign_coords(group=("sample", np.repeat([0, 1], sizes)), subject=("sample", subject)), counts)


def shifted(ds, features, shifts):
    """Move some features of group 0 by so many of their own standard deviations."""
    x = ds.X.values.astype(float)
    x[np.ix_(ds.group.values == 0, features)] += shifts * x[:, features].std(axis=0, ddof=1)
    return ds.assign(X=(ds.X.dims, x))


def planted(ds, rng, size, *, either_way, n_sets=3):
    """Move 30% of the genes of a few sets, and say which sets."""
    chosen, members = rng.choice(ds.sizes["set"], n_sets, replace=False), hdxr.membership(ds)
    picks = [rng.permutation(own := members[[s]].indices)[: round(0.3 * len(own))] for s in chosen]
    features = np.unique(np.concatenate(picks))
    return shifted(ds, features, size * (rng.choice([-1, 1], len(features)) if either_way else 1)), chosen


def pvalues(ds, methods, rng, **options):
    """Methods x sets."""
    return hdxr.test_sets(ds, methods, seed=int(rng.integers(2**31)), **options).pvalue.values


def shares_below(found, levels=(0.05, 0.001)):
    """Methods x levels."""
    return np.array([[np.mean(row[~np.isnan(row)] <= level) for level in levels] for row in found])


def both_levels(shares):
    """Format splits x (0.05, 0.001) shares."""
    return f"{rate_and_error(shares[:, 0])} / {100 * shares[:, 1].mean():.2f}"
