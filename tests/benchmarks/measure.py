"""What the benchmarks share: timing, peak memory, clusters and the real studies."""

import logging
import os
import resource
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path
from types import SimpleNamespace

import dask
import numpy as np
from distributed import Client, LocalCluster

import hdxr
from hdxr.cli.running import WORKER_MALLOC


def best_time(function, repeats=5):
    """The shortest of several runs, in seconds."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return min(times)


def peak_memory():
    """This process's highest resident memory so far, in bytes."""
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, ru_maxrss starts from the parent's
        return 1024 * int(status.read_text().split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def forget_peak():
    """Start `peak_memory` afresh, where Linux allows that."""
    with suppress(OSError):
        Path("/proc/self/clear_refs").write_text("5")


def worker_state(dask_worker):
    """For `Client.run`: the process, and the bytes of its peak memory, of what it spilled and of what it was sent."""
    spilled = dask_worker.data.cumulative_metrics.get(("disk-write", "bytes"), 0)
    moved = sum(entry["total"] for entry in dask_worker.transfer_incoming_log)
    return SimpleNamespace(pid=os.getpid(), peak=peak_memory(), spilled=int(spilled), moved=moved)


@contextmanager
def cluster(workers, memory_limit):
    """Single-threaded worker processes on loopback, as `--workers` starts them."""
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.ERROR}
    with (
        dask.config.set(WORKER_MALLOC),
        LocalCluster(n_workers=workers, threads_per_worker=1, memory_limit=memory_limit, **options) as local,
        Client(local) as client,
    ):
        yield client


def show(header, rows):
    """Print a Markdown table, a row as soon as it is known."""
    print("\n| " + " | ".join(header) + " |\n" + "|---" * len(header) + "|")
    for row in rows:
        print(
            "| " + " | ".join(f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row) + " |",
            flush=True,
        )


def reference_data():
    return Path(os.environ.get("HDXR_REFERENCE_DATA") or sys.exit("Set HDXR_REFERENCE_DATA to the reference studies."))


def large_sets(ds):
    """Keep the sets of 20 or more probes, as the papers do."""
    return ds.isel(set=np.flatnonzero(hdxr.membership(ds).sum(axis=1) >= 20))


def leukemia(all_patients=False):
    return large_sets(hdxr.datasets.leukemia(all_patients=all_patients))


def breast():
    folder = reference_data() / "breast"
    return hdxr.read(folder / "horlings_data_full.txt", samples=folder / "horlings_phen.txt")


def whole_leukemia():
    """BCR/ABL against NEG on all 12,625 probes, with the 6,198 sets of 20 or more."""
    folder = reference_data() / "leukemia"
    sets = [folder / f"go_{ontology}.gmt.gz" for ontology in ("bp", "cc", "mf")]
    files = {"samples": folder / "samples.tsv", "gene_sets": sets, "feature_map": folder / "probe_genes.tsv"}
    ds = hdxr.read(folder / "expression.tsv.gz", **files)
    ds = large_sets(hdxr.preprocess.select_samples(ds, lineage="B", subtype=["BCR/ABL", "NEG"]))
    return ds.assign_coords(group=("sample", (ds.subtype.values == "NEG").astype(int)))


def rate_and_error(shares):
    """A percentage with its standard error over independent studies."""
    return f"{100 * np.mean(shares):.1f} ± {100 * np.std(shares) / np.sqrt(len(shares)):.1f}"
