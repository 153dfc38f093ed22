"""Gene sets on studies larger than memory: python -m tests.benchmarks.scattered FOLDER [PART...]

The parts are floors, growth, workers, default_method, threads and significant.
The stores are written to FOLDER if they are not there, and left for the next run. Two fifths of the samples are one
group. The annotation `shifted` has the same split, and a twentieth of the genes differ by it; `noise` is unrelated.
"""

import os
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import dask.array as da
import numpy as np
from dask.system import CPU_COUNT
from scipy import sparse

import hdxr
from hdxr.kernels.runtime.threads import single_threaded_blas
from hdxr.labelled.membership import with_sets
from tests.benchmarks.measure import best_time, cluster, forget_peak, peak_memory, show, worker_state

#: Samples, genes, probes for each gene, sets, the most genes in a set, and the shift in standard deviations.
STUDIES = {
    "wide": (1_000, 21_250, 40, 3_000, 200, 0.25),
    "tall": (20_000, 20_000, 1, 3_000, 500, 0.1),
    "wide, a tenth of the features": (1_000, 2_125, 40, 3_000, 200, 0.25),
    "wide, a tenth of the samples": (100, 21_250, 40, 3_000, 200, 0.25),
    "wide, a tenth of the sets": (1_000, 21_250, 40, 300, 200, 0.25),
    "wide, an eighth": (1_000, 2_656, 40, 375, 200, 0.25),
    "tall, an eighth": (20_000, 2_500, 1, 375, 500, 0.1),
    "middling": (400, 100_000, 1, 3_000, 1_000, 0.4),
}
METHODS = ["chen_qin", "max_diff", "max_t", "gct", "guo_mean"]
QUICK = {"group": "noise", "resamples": 255, "refine": False}


def write_store(path, n_samples, n_genes, probes, n_sets, most_genes, shift):
    rng = np.random.default_rng(0)
    noise, shifted = (rng.permutation(n_samples) < 0.4 * n_samples for _ in range(2))
    width = 2**22 // n_samples
    x = da.random.default_rng(0).standard_normal((n_samples, n_genes * probes), chunks=(-1, width), dtype=np.float32)
    moved = np.repeat(shift * (rng.random(n_genes) < 0.05), probes).astype(np.float32)
    x = x + shifted[:, None] * da.from_array(moved, width)
    sizes = np.rint(np.exp(rng.uniform(np.log(15), np.log(most_genes), n_sets))).astype(int)
    genes = np.concatenate([rng.choice(n_genes, size, replace=False) for size in sizes])
    columns = (probes * genes[:, None] + np.arange(probes)).ravel()
    members = sparse.csr_array(
        (np.ones(len(columns), bool), columns, np.r_[0, np.cumsum(sizes * probes)]), (n_sets, x.shape[1])
    )
    ids = np.char.add("probe", rng.permutation(x.shape[1]).astype(str))
    ds = hdxr.from_arrays(x, features=ids, annotations={"noise": noise.astype(int), "shifted": shifted.astype(int)})
    hdxr.save(with_sets(ds, [f"set{s}" for s in range(n_sets)], members), path)


def apart(function, *args):
    """Run in a new process, whose peak memory is that of the function."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *args).result()


def opened(name):
    path = Path(sys.argv[1]) / f"{name.replace(',', '').replace(' ', '-')}.zarr"
    if not path.exists():
        apart(write_store, path, *STUDIES[name])
    return hdxr.open_dataset(path)


def on_all_cores(function, items):
    with single_threaded_blas(), ThreadPoolExecutor(CPU_COUNT) as pool:
        return best_time(lambda: list(pool.map(function, items)), 2)


def product_seconds(ds):
    """One float32 product of all data with 256 draws, from one of a few chunks' size that is timed."""
    (n_samples, n_features), rng = ds.X.shape, np.random.default_rng(0)
    data = rng.standard_normal((max(1024, 2**22 // n_samples), n_samples), dtype=np.float32)
    draws = rng.standard_normal((n_samples, 256), dtype=np.float32)
    return on_all_cores(lambda _: data @ draws, range(8)) * n_features / (8 * len(data))


def gram_seconds(ds):
    """Each set's float32 Gram matrix from its rows in memory, on the smaller side; from 60 sets over all sizes."""
    sizes = np.sort(hdxr.membership(ds).sum(axis=1))
    sample, rng = sizes[((np.arange(60) + 0.5) / 60 * len(sizes)).astype(int)], np.random.default_rng(0)
    data = rng.standard_normal((max(sample[-1], 2**26 // ds.sizes["sample"]), ds.sizes["sample"]), dtype=np.float32)

    def gram(size):
        own = data[np.sort(np.random.default_rng(size).choice(len(data), size, replace=False))]
        return (own.T @ own if size > own.shape[1] else own @ own.T).shape

    return on_all_cores(gram, sample[::-1]) * len(sizes) / len(sample)


def timed(ds, methods, **options):
    """Seconds from the call to the result, the tasks, and the share of sets with q <= 0.05."""
    start = time.perf_counter()
    result = hdxr.test_sets(ds, methods, **options)
    tasks = len(result.pvalue.data.dask)
    found = (result.compute().qvalue <= 0.05).mean("set").values
    return time.perf_counter() - start, tasks, " / ".join(f"{share:.0%}" for share in found)


def warm_up(ds, methods):
    """Let every worker load its kernels."""
    small = ds.isel(feature=slice(2**24 // ds.sizes["sample"]))
    hdxr.test_sets(small, methods, memory_limit="100MB", **QUICK).compute()


def against_floor(name, method):
    ds = opened(name)
    with cluster(2, "1.5GB") as client:
        warm_up(ds, method)
        read = best_time(lambda: ds.X.data.sum().compute(), 2)
        products = product_seconds(ds) * (2 if method == "max_t" else 1)
        grams = gram_seconds(ds) if method == "chen_qin" else 0.0
        client.run(forget_peak)
        seconds, tasks, _ = timed(ds, method, **QUICK)
        peak = max(state.peak for state in client.run(worker_state).values())
    floor = read + products + grams
    return name, f"`{method}`", seconds, read, products, grams, f"{seconds / floor:.1f}", tasks, round(peak / 1e6)


FLOOR_HEADER = ["Study", "Method", "Seconds", "One read", "Products", "Grams", "Ratio", "Tasks", "Worker peak (MB)"]


def floors():
    show(FLOOR_HEADER, (against_floor(name, method) for name in ("wide", "tall") for method in ("max_t", "chen_qin")))


def growth():
    show(FLOOR_HEADER, (against_floor(name, "max_t") for name in STUDIES if name == "wide" or "a tenth" in name))


def on_workers(name, group, methods=METHODS):
    with cluster(2, "1.5GB") as client:
        before = {state.pid for state in client.run(worker_state).values()}
        warm_up(opened(name), methods)
        row = timed(opened(name), methods, group=group)
        states = client.run(worker_state).values()
        paused = sum("paused" in str(event) for events in client.get_events().values() for event in events)
    troubles = sum(state.spilled for state in states), paused, len({state.pid for state in states} - before)
    return *row, round(max(state.peak for state in states) / 1e6), *troubles


def on_threads(name, group):
    return *timed(opened(name), METHODS, group=group), round(peak_memory() / 1e6)


#: CASES=wide:shifted,tall:noise in the environment chooses some.
CASES = [
    case.split(":") for case in os.environ.get("CASES", "tall:noise,wide:noise,tall:shifted,wide:shifted").split(",")
]
DEFAULTS_HEADER = ["Study", "Groups", "Seconds", "Tasks", "Sets with q <= 0.05", "Peak (MB)"]


def workers():
    show([*DEFAULTS_HEADER, "Spilled", "Paused", "Restarts"], ((*case, *on_workers(*case)) for case in CASES))


def default_method():
    rows = ((*case, *on_workers(*case, ["chen_qin"])) for case in CASES)
    show([*DEFAULTS_HEADER, "Spilled", "Paused", "Restarts"], rows)


def threads():
    show(DEFAULTS_HEADER, ((*case, *apart(on_threads, *case)) for case in CASES))


def significant():
    """The default test where most sets are significant, and on the same study's noise."""
    ds = opened("middling")
    ds = ds.assign_coords(age=("sample", np.random.default_rng(1).normal(size=ds.sizes["sample"])))

    def row(**options):
        small = ds.isel(feature=slice(40_000), set=slice(100))  # so that the workers load their kernels
        timed(small, "chen_qin", group="shifted", memory_limit="100MB", resamples=1280, **options)
        (noise, *_), (shifted, _, found) = (timed(ds, "chen_qin", group=g, **options) for g in ("noise", "shifted"))
        return options.get("covariates", "None"), noise, shifted, found, f"{shifted / noise:.2f}"

    with cluster(2, "1.5GB"):
        show(["Covariates", "Noise (s)", "Shifted (s)", "Sets with q <= 0.05", "Ratio"], [row(), row(covariates="age")])


if __name__ == "__main__":
    warnings.filterwarnings("error", "Sending large graph")
    parts = {part.__name__: part for part in (floors, growth, workers, default_method, threads, significant)}
    for part in sys.argv[2:] or parts:
        parts[part]()
