"""Test a store on workers that Slurm starts. Run it on a login node or inside a small job.

python slurm.py study.zarr results.zarr --interface ib0 --queue short --jobs 20
"""

import argparse

from dask_jobqueue import SLURMCluster
from distributed import Client

import hdxr

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("store")
parser.add_argument("out")
parser.add_argument("--interface", required=True, help="the cluster's internal network; Dask has no passwords")
parser.add_argument("--queue")
parser.add_argument("--jobs", type=int, default=2)
parser.add_argument("--minutes", type=int, default=60, help="each job's walltime")
arguments = parser.parse_args()
# In seconds, with time to start and to hand over. Workers that left together would have nobody to hand over to.
lifetime, stagger = 48 * arguments.minutes - 10, 9 * arguments.minutes

cluster = SLURMCluster(
    cores=1,
    memory="2GB",
    walltime=f"00:{arguments.minutes:02}:00",
    queue=arguments.queue,
    interface=arguments.interface,
    scheduler_options={"dashboard_address": "127.0.0.1:0"},
    job_script_prologue=["export MALLOC_MMAP_THRESHOLD_=33554432 MALLOC_TRIM_THRESHOLD_=67108864"],
    # Workers hand over their results and leave before the walltime, and adapt() replaces them.
    worker_extra_args=[
        "--lifetime",
        f"{lifetime}s",
        "--lifetime-stagger",
        f"{stagger}s",
        "--dashboard-address",
        "127.0.0.1:0",
    ],
)
cluster.adapt(minimum_jobs=arguments.jobs, maximum_jobs=arguments.jobs)

with cluster, Client(cluster) as client, hdxr.progress():
    client.wait_for_workers(1)  # so that tasks are sized for the workers' memory
    ds = hdxr.open_dataset(arguments.store)
    result = hdxr.test_sets(ds, ["chen_qin", "max_t"], checkpoint=f"{arguments.out}.checkpoint").compute()
    hdxr.write_results(result, arguments.out)
print(*hdxr.summary(result).sentences, sep="\n")
