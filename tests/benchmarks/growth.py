"""Ten times the work, and twice the workers: python -m tests.benchmarks.growth [tenfold workers]

Each line runs on a new cluster of two workers, so that the peak memory is its own.
"""

import sys
import tempfile
import time
import warnings
from pathlib import Path

import dask
import dask.array as da
import numpy as np
from distributed import Client
from scipy import sparse

import hdxr
from hdxr.labelled.membership import with_sets
from tests.benchmarks.measure import best_time, cluster, peak_memory, show

METHODS, MEMORY = ["chen_qin", "max_t"], "3GB"


def study(folder, n_samples, n_features, n_sets, set_size, overlapping=False):
    """Noise in a store, with random sets or with consecutive ones."""
    path = Path(folder, f"{n_samples}x{n_features}.zarr")
    if not path.exists():
        x = da.random.default_rng(0).standard_normal(
            (n_samples, n_features), chunks=(-1, 2**22 // n_samples), dtype=np.float32
        )
        hdxr.save(hdxr.from_arrays(x, group=np.arange(n_samples) % 2), path)
    rng, indices = np.random.default_rng(0), np.arange(n_sets * set_size)
    if overlapping:
        indices = np.concatenate([rng.choice(n_features, set_size, replace=False) for _ in range(n_sets)])
    members = sparse.csr_array(
        (np.ones(len(indices), bool), indices, set_size * np.arange(n_sets + 1)), (n_sets, n_features)
    )
    return with_sets(hdxr.open_dataset(path), np.arange(n_sets).astype(str), members)


def measure(ds, resamples, workers=2, methods=METHODS):
    """Seconds to build the graph, seconds in all, and the workers' peak memory."""
    with cluster(workers, MEMORY) as client:
        client.gather([client.submit(warm_up, workers=worker, pure=False) for worker in client.nthreads()])
        built = best_time(lambda: hdxr.test_sets(ds, methods, resamples=resamples, refine=False), 1)
        start = time.perf_counter()
        result = hdxr.test_sets(ds, methods, resamples=resamples, refine=False).compute()
        assert (result.status == "ok").all()
        return built, time.perf_counter() - start, max(client.run(peak_memory).values())


def warm_up():
    """Load the kernels and the modules that a run imports late, which takes a new worker about two seconds."""
    x = np.random.default_rng(0).normal(size=(40, 50)).astype(np.float32)
    with tempfile.TemporaryDirectory() as folder, dask.config.set(scheduler="synchronous"):
        hdxr.save(hdxr.from_arrays(x, group=np.arange(40) % 2), Path(folder, "x.zarr"))
        hdxr.test_sets(hdxr.open_dataset(Path(folder, "x.zarr")), [*METHODS, "max_diff"], resamples=99).compute()


def scheduler_seconds_per_task(client: Client, n_tasks=2000):
    return best_time(lambda: client.gather(client.map(abs, range(n_tasks), pure=False)), 2) / n_tasks


CASES = [
    ("Regions of 1,000, 400 samples", "features", (400, 100_000, 100, 1000), (400, 1_000_000, 1000, 1000), 999, 999),
    (
        "One set, 400 samples, to 1,000,000",
        "features",
        (400, 100_000, 1, 100_000),
        (400, 1_000_000, 1, 1_000_000),
        999,
        999,
    ),
    (
        "Overlapping sets of 100, 20,000 genes x 1,000, to 30,000",
        "sets",
        (1000, 20_000, 3000, 100, True),
        (1000, 20_000, 30_000, 100, True),
        999,
        999,
    ),
    (
        "The same 3,000 sets, to 19,999",
        "draws",
        (1000, 20_000, 3000, 100, True),
        (1000, 20_000, 3000, 100, True),
        1999,
        19_999,
    ),
    ("Sets of 200, 20,000 samples, to 100", "sets", (20_000, 2000, 10, 200), (20_000, 20_000, 100, 200), 999, 999),
]


def tenfold(folder):
    def rows():
        for name, grown, small, large, few, many in CASES:
            before, after = measure(study(folder, *small), few), measure(study(folder, *large), many)
            times, memory = f"{before[1]:.1f} to {after[1]:.1f}", f"{before[2] / 1e6:.0f} to {after[2] / 1e6:.0f}"
            yield name, grown, times, f"{after[1] / before[1]:.1f}", memory, f"{after[0]:.2f}"

    show(["Study", "Ten times the", "Seconds", "Ratio", "Worker peak (MB)", "Graph built (s)"], rows())


def workers(folder):
    def rows():
        for method, shape, draws in (("max_diff", (1000, 5000), 199_999), ("chen_qin", (200, 5000), 99_999)):
            ds = study(folder, *shape, 3000, 100, True)
            turns = [[measure(ds, draws, count, [method])[1] for count in (1, 2)] for _ in range(3)]
            one, two = np.median(turns, axis=0)
            yield f"`{method}`, 3,000 sets, {shape[0]:,} samples, {draws:,} draws", one, two, f"{one / two:.2f}"

    show(["Job", "One worker (s)", "Two (s)", "Ratio"], rows())
    with cluster(2, MEMORY) as client:
        print(f"\nScheduler overhead: {1000 * scheduler_seconds_per_task(client):.2f} ms a task.")


if __name__ == "__main__":
    warnings.filterwarnings("error", "Sending large graph")
    with tempfile.TemporaryDirectory() as scratch:
        for part in sys.argv[1:] or ["tenfold", "workers"]:
            {"tenfold": tenfold, "workers": workers}[part](scratch)
