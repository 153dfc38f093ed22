"""The papers' methods on all 12,625 probes, each against its floor: python -m tests.benchmarks.all_methods"""

import warnings

import numpy as np
from dask.system import CPU_COUNT

import hdxr
from hdxr.kernels.runtime.threads import single_threaded_blas
from tests.benchmarks.leukemia import product_floor
from tests.benchmarks.measure import best_time, show, whole_leukemia

DRAWS = 9_999


def on_all_cores(function):
    """What a perfectly parallel job would take."""
    with single_threaded_blas():
        return best_time(function, 3) / CPU_COUNT


def main():
    warnings.simplefilter("ignore", hdxr.HdxrWarning)
    ds = whole_leukemia()
    members, rows_first = hdxr.membership(ds).astype(np.float32), np.ascontiguousarray(ds.X.values.T)
    block, both = np.ones((100, 2048), np.float32), np.ones((2 * 79, 79), np.float32)
    labels = np.ones((79, DRAWS), np.float32)

    def grams():
        for own in np.split(members.indices, members.indptr[1:-1]):
            data = rows_first[own]
            data.T @ data

    product, gram = product_floor(ds.X.values, DRAWS), on_all_cores(grams)
    # Adding one row of draws for each membership, if every row were in the second-level cache.
    sums = on_all_cores(lambda: [block.sum(axis=0) for _ in range(200)]) / (200 * block.size) * members.nnz * DRAWS
    floors = {
        "max_diff": ("product", product),
        "max_diff_screened": ("product", product),
        "max_t_screened": ("product", product),
        "max_t": ("2 products", 2 * product),
        "gct": ("2 products, sums", 2 * product + sums),
        "chen_qin": ("product, sums, Grams", product + sums + gram),
        "guo_mean": ("product, sums, Grams", product + sums + gram),
        "omnibus": ("3 products, 2 sums", 3 * product + 2 * sums),
        "guo_cov": ("Grams, Gram products", gram + members.shape[0] * on_all_cores(lambda: both @ labels)),
    }

    def rows():
        for method, (parts, floor) in floors.items():
            hdxr.test_sets(ds.isel(set=slice(20)), method, group="subtype", refine=False)
            seconds = best_time(lambda method=method: hdxr.test_sets(ds, method, group="subtype", refine=False), 2)
            yield f"`{method}`", seconds, floor, parts, f"{seconds / floor:.1f}"

    print(f"{members.shape[0]:,} sets, {members.nnz:,} memberships, {DRAWS:,} draws")
    show(["Method", "Seconds", "Floor", "The floor is", "Ratio"], rows())


if __name__ == "__main__":
    main()
