"""An 8 GB store on two workers of 1.5 GB: python -m tests.benchmarks.large_store FOLDER [published auto]

The store is written to FOLDER if it is not there, and left for the next run. PROBES in the environment gives it
another width.
"""

import os
import pickle
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path

import cloudpickle
import dask.array as da
import numpy as np
from distributed import get_task_stream

import hdxr
from tests.benchmarks.measure import best_time, cluster, peak_memory, show, worker_state

N_SAMPLES, N_PROBES, REGION = 400, int(os.environ.get("PROBES", 5_000_000)), 1000
METHODS = ["gct", "chen_qin"]
SIZES = {"group": "200 v 200", "unequal": "240 v 160"}


def write_store(path):
    x = da.random.default_rng(0).standard_normal((N_SAMPLES, N_PROBES), chunks=(-1, 10_485), dtype=np.float32)
    probe, per_chromosome = np.arange(N_PROBES), N_PROBES // 20
    ids = np.char.add("probe", np.random.default_rng(0).permutation(N_PROBES).astype(str))
    places = {"chromosome": 1 + probe // per_chromosome, "position": 1 + probe % per_chromosome}
    hdxr.save(hdxr.from_arrays(x, group=np.arange(N_SAMPLES) % 2, features=ids, **places), path)


def main():
    warnings.filterwarnings("error", "Sending large graph")
    path = Path(sys.argv[1]) / f"large-{N_PROBES}.zarr"
    if not path.exists():
        with ProcessPoolExecutor(1) as elsewhere:  # so that this process's peak memory is that of testing
            elsewhere.submit(write_store, path).result()
    with cluster(2, "1.5GB") as client:
        before = client.run(worker_state)
        start = time.perf_counter()
        ds = hdxr.add_regions(hdxr.open_dataset(path), "window", window_size=REGION)
        ds = ds.assign_coords(unequal=("sample", np.arange(N_SAMPLES) % 5 < 2))
        print(
            f"Opened {ds.X.nbytes / 1e9:.1f} GB and made {ds.sizes['set']:,} regions in "
            f"{time.perf_counter() - start:.1f} s"
        )
        for calibration in ("auto", "published"):  # compile
            hdxr.test_sets(ds.isel(set=slice(100)), METHODS, calibration=calibration, resamples=999).compute()
        bare = best_time(lambda: ds.X.data.sum().compute(), 2)

        def rows():
            yield "Dask sum", "", "", bare, "1.0", "", ""
            for calibration, group in product(sys.argv[2:] or ("published", "auto"), ("group", "unequal")):
                start = time.perf_counter()
                result = hdxr.test_sets(ds, METHODS, calibration=calibration, group=group)
                built = time.perf_counter() - start
                megabytes = len(cloudpickle.dumps(result.__dask_graph__(), pickle.HIGHEST_PROTOCOL)) / 1e6
                with get_task_stream() as stream:
                    start = time.perf_counter()
                    rejected = float((result.compute().pvalue <= 0.05).mean())
                    seconds = built + time.perf_counter() - start
                spans = [span for task in stream.data for span in task["startstops"]]
                busy = [span["stop"] - span["start"] for span in spans if span["action"] == "compute"]
                tasks = f"{len(busy):,}, {sum(busy):.0f} s in all, longest {max(busy):.2f} s"
                yield (
                    f"{calibration}, {SIZES[group]}",
                    built,
                    megabytes,
                    seconds,
                    f"{seconds / bare:.1f}",
                    tasks,
                    rejected,
                )

        show(["Run", "Graph built (s)", "Graph (MB)", "Seconds", "Ratio", "Tasks", "p <= 0.05"], rows())
        pids, peaks, spilled, moved = zip(*(vars(s).values() for s in client.run(worker_state).values()), strict=True)
        print(
            f"\nRestarts: {len(set(pids) - {state.pid for state in before.values()})}. Spilled: "
            f"{sum(spilled):.0f} bytes."
        )
        print(f"Moved between workers in all runs: {sum(moved) / 1e6:.0f} MB.")
        print(f"Peak memory: workers {max(peaks) / 1e6:.0f} MB, client with scheduler {peak_memory() / 1e6:.0f} MB.")


if __name__ == "__main__":
    main()
