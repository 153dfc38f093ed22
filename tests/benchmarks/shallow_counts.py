"""False rejections with a low `min_count`: python -m tests.benchmarks.shallow_counts [SPLITS]

The lymphoblasts are thinned to 100,000 reads, as deep as the sums of some fifty cells, and split at random. The sets
are Hallmark's, and 50 of random genes that typically have 2 to 10 reads, which only the low filter keeps.
"""

import sys
import warnings
from itertools import product

import numpy as np
from scipy import sparse

import hdxr
from hdxr.labelled.membership import with_sets
from tests.benchmarks import count_studies
from tests.benchmarks.measure import rate_and_error, show

METHODS, READS = ["chen_qin", "max_t", "enrichment"], 100_000


def one_split(counts, members, size, depth, seed):
    """The genes tested, and for each method the share rejected of the Hallmark sets and of the low ones."""
    rng = np.random.default_rng([size, depth, seed])
    chosen = counts[rng.permutation(len(counts))[: 2 * size]]
    rates = READS / np.median(counts.sum(axis=1)) * np.repeat([depth, 1], size)
    ds = hdxr.from_arrays(rng.binomial(chosen, rates[:, None]), group=np.repeat(["a", "b"], size))
    ds = with_sets(ds, np.arange(members.shape[0]).astype(str), members)
    result = hdxr.test_sets(ds, METHODS, counts=True, min_count=2, resamples=199, refine=False, seed=seed)
    rejected = (result.pvalue <= 0.05).where(result.pvalue.notnull())
    return [result.n_features, *(rejected[m, part].mean() for m in range(3) for part in (slice(-50), slice(-50, None)))]


def main():
    warnings.simplefilter("ignore", hdxr.HdxrWarning)
    ds, rng, splits = count_studies.lymphoblasts(), np.random.default_rng(0), int((sys.argv[1:] or [100])[0])
    counts = ds.X.values.astype(np.int64)
    means = counts.mean(axis=0) * READS / np.median(counts.sum(axis=1))
    low = np.zeros((50, counts.shape[1]), dtype=bool)
    for row in low:
        row[rng.choice(np.flatnonzero((means >= 2) & (means < 10)), 50, replace=False)] = True
    seen = means > 0.05
    counts, members = counts[:, seen], sparse.vstack([hdxr.membership(ds), sparse.csr_array(low)]).tocsr()[:, seen]

    def rows():
        for size, depth in product((3, 10), (1, 5)):
            found = np.array([one_split(counts, members, size, depth, seed) for seed in range(splits)])
            yield f"{size} v {size}", f"{depth} to 1", int(found[:, 0].mean()), *map(rate_and_error, found[:, 1:].T)

    show(["Samples", "Depth", "Genes", *(f"{m}, {sets}" for m in METHODS for sets in ("Hallmark", "low"))], rows())


if __name__ == "__main__":
    main()
