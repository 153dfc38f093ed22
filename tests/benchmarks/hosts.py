"""A run across several hosts: sudo python -m tests.benchmarks.hosts

The hosts are network namespaces on one bridge, with no way out. The first has the scheduler, the client, and an S3
server that fails one request in twenty. Each of the others has a worker and a scratch folder of its own. One is killed
in the middle of the run, and another joins.
"""

import os
import subprocess
import sys
import tempfile
import time
import warnings
from contextlib import ExitStack

import numpy as np
from distributed import Client, LocalCluster

import hdxr
from hdxr.system.urls import located
from tests import servers

N_HOSTS = 5
OPTIONS = {"methods": ["chen_qin", "max_t"]}


def ip(arguments):
    subprocess.run(["ip", *arguments.split()], check=True)


def address(host):
    return f"10.77.0.{host + 1}"


def make_hosts():
    names = [f"hdxr-{os.getpid()}-{host}" for host in range(N_HOSTS)]
    with ExitStack() as stack:
        for host, name in enumerate(names):
            ip(f"netns add {name}")
            stack.callback(ip, f"netns delete {name}")
            ip(f"-n {name} link set lo up")
            if host:
                ip(f"-n {names[0]} link add port{host} type veth peer name eth0 netns {name}")
                ip(f"-n {names[0]} link set port{host} master eth0 up")
            else:
                ip(f"-n {name} link add eth0 type bridge")
            ip(f"-n {name} address add {address(host)}/24 dev eth0")
            ip(f"-n {name} link set eth0 up")
        ip(f"netns exec {names[0]} {sys.executable} -m tests.benchmarks.hosts {' '.join(names)}")


def start_worker(stack, name, host, scheduler, scratch):
    """`ip netns exec` also gives it mounts of its own, so the scratch folder is private."""
    worker = f"{sys.executable} -m distributed.cli.dask_worker {scheduler} --host {address(host)} --nthreads 1"
    script = f"mount -t tmpfs none {scratch} && exec {worker} --no-nanny --no-dashboard --local-directory {scratch}"
    process = subprocess.Popen(["ip", "netns", "exec", name, "sh", "-c", script], stderr=subprocess.DEVNULL)
    stack.callback(process.wait)
    stack.callback(process.kill)
    return process


def study():
    rng, group = np.random.default_rng(0), np.arange(200) % 5 < 2
    x = rng.standard_normal((200, 100_000), dtype="f4") + np.outer(group, rng.random(100_000) < 0.005).astype("f4") / 2
    sets = {f"set{s}": rng.choice(100_000, 150, replace=False) for s in range(400)}
    return hdxr.from_arrays(x, group=group.astype(int), gene_sets=sets)


def run(names):
    ds = study()
    expected = hdxr.test_sets(ds, **OPTIONS)
    with ExitStack() as stack:
        scratch = stack.enter_context(tempfile.TemporaryDirectory())
        endpoint, server = stack.enter_context(servers.s3_server(address(0)))
        at = {"storage_options": servers.options(endpoint)}
        hdxr.save(ds, "s3://study/s.zarr", **at)
        cluster = stack.enter_context(LocalCluster(n_workers=0, host=address(0), dashboard_address=None))
        client = stack.enter_context(Client(cluster))
        workers = [start_worker(stack, names[host], host, cluster.scheduler_address, scratch) for host in (1, 2, 3)]
        client.wait_for_workers(3, timeout=120)
        stored = hdxr.open_dataset("s3://study/s.zarr", **at)
        try:
            hdxr.test_sets(stored, checkpoint=f"{scratch}/kept", **OPTIONS)
            sys.exit("A checkpoint in a scratch folder was not refused.")
        except hdxr.InputError as error:
            print("Refused:", error)
        lazy = hdxr.test_sets(stored, checkpoint="s3://study/kept", memory_limit="200MB", **OPTIONS, **at)
        future = client.compute(lazy)
        while len(located("s3://study/kept", at["storage_options"]).files()) < 3 and not future.done():
            time.sleep(0.5)
        assert not future.done(), future.exception() or "The run ended before a host could be killed."
        workers[0].kill()
        start_worker(stack, names[4], 4, cluster.scheduler_address, scratch)
        hdxr.write_results(future.result(timeout=600), "s3://study/r.zarr", **at)
        found = hdxr.read_results("s3://study/r.zarr", **at)
        print("Tasks by worker:", done := client.run(lambda dask_worker: dask_worker.state.executed_count))
        assert any(count for worker, count in done.items() if address(4) in worker), "The new host did no work."
        print("Answers of the server:", dict(server.answers))
    sources = dict(zip(*map(np.ndarray.tolist, np.unique(found.pvalue_source, return_counts=True)), strict=True))
    print(
        "Largest relative difference from a local run:", float(abs(found.pvalue / expected.pvalue - 1).max()), sources
    )
    np.testing.assert_allclose(found.pvalue, expected.pvalue, rtol=1e-9)


if __name__ == "__main__":
    warnings.simplefilter("ignore", hdxr.HdxrWarning)
    run(sys.argv[1:]) if sys.argv[1:] else make_hosts()
