"""False rejections on read counts: python -m tests.benchmarks.counts [simulated lymphoblasts yeast]

Each study splits replicates of one condition at random, so every set is null. Then a tenth of the genes, which are
taken out of the sets, rise fourfold in the second group, or that group is sequenced less deeply. Both are done by
dropping reads, which keeps the noise real. Each rate at 0.05 comes with its standard error over the studies.

Real sets are so correlated that one split in twenty rejects most of them, which makes their rates imprecise. So every
situation uses the same splits, and "Added" is the far more precise difference from the rate with no change.
"""

import argparse
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial

import dask
import numpy as np
from scipy import sparse

import hdxr
from hdxr.labelled.membership import with_sets
from hdxr.preprocess import log_cpm, normalize_counts
from tests.benchmarks import count_studies
from tests.benchmarks.measure import show

#: The rise of a tenth of the genes, and how many times deeper the first group is.
SITUATIONS = {"no change": (1, 1), "a tenth up fourfold": (4, 1), "depth 3 to 1": (1, 3), "depth 10 to 1": (1, 10)}
#: The number of studies at each group size. There are only 42 good wild types.
GROUP_SIZES = {
    "simulated": {3: 20, 10: 20, 30: 20},
    "lymphoblasts": {3: 60, 10: 60, 30: 40},
    "yeast": {3: 60, 10: 60, 21: 40},
}
TARGET = 0.075


def simulated(rng, n_samples, n_genes=4000, variation=0.1):
    """Negative binomial counts, and 100 sets of 80 genes: half at random, half of genes with a similar mean."""
    means = np.sort(rng.lognormal(4.5, 2, n_genes))
    expected = np.outer(rng.lognormal(0, 0.2, n_samples), means)
    counts = rng.poisson(expected * rng.gamma(variation**-2, variation**2, expected.shape))
    members = np.zeros((100, n_genes), dtype=bool)
    for row, width in zip(members, [n_genes, n_genes // 5] * 50, strict=True):
        row[rng.integers(n_genes - width + 1) + rng.choice(width, 80, replace=False)] = True
    return counts, sparse.csr_array(members)


@cache
def real(source):
    ds = count_studies.lymphoblasts() if source == "lymphoblasts" else count_studies.yeast_wild_types()
    return ds.X.values.astype(np.int64), hdxr.membership(ds)[:: 1 if source == "lymphoblasts" else 8]


def null_study(rng, source, sizes, rise=1, depth=1, share=0.1):
    """Raw counts of two groups, with sets in which nothing differs."""
    if source == "simulated":
        counts, members = simulated(rng, sum(sizes))
    else:
        counts, members = real(source)
        counts = counts[rng.permutation(len(counts))[: sum(sizes)]]
    risen = (rng.random(counts.shape[1]) < share) & (rise != 1)
    first, second = np.split(counts, [sizes[0]])
    rates = np.where(risen, 1 / rise, 1)
    # The second group loses as many reads, from all genes alike, so that the totals stay alike.
    even = np.average(rates, weights=counts.sum(axis=0))
    counts = np.vstack([rng.binomial(first, rates), rng.binomial(second, even / depth)])
    ds = hdxr.from_arrays(counts, group=np.repeat(["a", "b"], sizes))
    return with_sets(ds, np.arange(members.shape[0]).astype(str), members.multiply(~risen))


def rejected(ds, seed):
    pvalues = hdxr.test_sets(ds, "chen_qin", resamples=199, refine=False, seed=seed).pvalue.values
    return np.mean(pvalues[~np.isnan(pvalues)] <= 0.05)


def one_study(source, size, seed):
    """Situations x (normalize_counts, log_cpm) shares of the sets, all on one split."""
    warnings.simplefilter("ignore", hdxr.HdxrWarning)
    shares = []
    for rise, depth in SITUATIONS.values():
        rng = np.random.default_rng([list(GROUP_SIZES).index(source), size, seed])
        ds = null_study(rng, source, (size, size), rise, depth)
        with dask.config.set(scheduler="synchronous"):
            shares.append([rejected(normalize_counts(ds, group="group", seed=seed), seed), rejected(log_cpm(ds), seed)])
    return shares


def rows(source, effort, run):
    for size, studies in GROUP_SIZES[source].items():
        shares = np.array(list(run(partial(one_study, source, size), range(max(2, round(effort * studies))))))
        for situation, both, added in zip(
            SITUATIONS, shares.swapaxes(0, 1), (shares - shares[:, :1]).swapaxes(0, 1), strict=True
        ):
            verdict = "yes" if both[:, 0].mean() <= TARGET else "NO"
            yield (
                f"{size} v {size}",
                situation,
                rate(both[:, 0]),
                verdict,
                rate(added[:, 0]),
                rate(both[:, 1]),
                rate(added[:, 1]),
            )


def rate(shares):
    return f"{shares.mean():.3f} ± {shares.std(ddof=1) / np.sqrt(len(shares)):.3f}" if shares.any() else "0"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sources", nargs="*", default=list(GROUP_SIZES), help=", ".join(GROUP_SIZES))
    parser.add_argument("--effort", type=float, default=1, help="multiplies the number of studies")
    parser.add_argument("--processes", type=int, help="default: one for each core")
    options = parser.parse_args()
    header = ["Situation", "`normalize_counts`", f"At most {TARGET}", "Added", "`log_cpm`", "Added"]
    with ProcessPoolExecutor(options.processes) as pool:
        for source in options.sources:
            show(
                [source.capitalize(), *header],
                rows(source, options.effort, map if options.processes == 1 else pool.map),
            )


if __name__ == "__main__":
    main()
