"""Real worker processes, on loopback, some of which get killed."""

import json
import logging
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import dask
import numpy as np
import psutil
import pytest
import xarray as xr
from distributed import Client, LocalCluster

import hdxr
from hdxr.cli import running
from hdxr.engine.resources import stall
from hdxr.inference.steps import procedure
from hdxr.kernels.runtime.interruption import Abandoned
from tests.studies import PAPER_METHODS, scattered_study, small_study


@pytest.fixture
def client():
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def long_run(tmp_path_factory):
    """A store that takes several seconds to test, and its uninterrupted result."""
    path = tmp_path_factory.mktemp("long") / "study.zarr"
    hdxr.save(small_study(sizes=(60, 70), n_features=3000, n_sets=40), path)
    return path, hdxr.test_sets(hdxr.open_dataset(path), "gct", resamples=99_999, refine=False).compute(
        scheduler="threads"
    )


def wait_for(condition):
    deadline = time.monotonic() + 240
    while not condition():
        assert time.monotonic() < deadline, "the run never got that far"
        time.sleep(0.01)


def test_a_cluster_gives_what_threads_give(client, tmp_path, capsys):
    ds = small_study() * 0  # chunks of the fill value must be written, and read back, by the workers too
    hdxr.save(ds, tmp_path / "zeros.zarr")
    xr.testing.assert_identical(hdxr.open_dataset(tmp_path / "zeros.zarr").compute(), ds)

    lazy, again = (hdxr.test_sets(small_study().chunk(feature=25), PAPER_METHODS, resamples=999) for _ in range(2))
    with hdxr.progress():
        on_workers = lazy.compute()
    assert "(100%)" in capsys.readouterr().err
    xr.testing.assert_allclose(on_workers, again.compute(scheduler="threads"), rtol=1e-12)
    xr.testing.assert_allclose(hdxr.test_sets(small_study(), PAPER_METHODS, resamples=999), on_workers, rtol=1e-12)


def test_a_sweep_on_a_cluster_of_a_store_and_of_persisted_chunks(client, tmp_path):
    ds, run = scattered_study(), {"methods": ["chen_qin", "max_t", "guo_cov"], "resamples": 1100}
    hdxr.save(ds, tmp_path / "study.zarr")
    expected = hdxr.test_sets(ds.chunk(), **run).compute(scheduler="threads")
    for lazy in (hdxr.open_dataset(tmp_path / "study.zarr"), ds.chunk(feature=100).persist()):
        xr.testing.assert_allclose(hdxr.test_sets(lazy, memory_limit="2MB", **run).compute(), expected, rtol=1e-9)


def test_a_killed_worker_changes_nothing(client, long_run):
    path, expected = long_run
    pids = client.run(os.getpid)
    future = client.compute(hdxr.test_sets(hdxr.open_dataset(path), "gct", resamples=99_999, refine=False))

    def with_finished_draws():
        return [worker for worker, keys in client.has_what().items() if any("resample-gct" in str(key) for key in keys)]

    wait_for(with_finished_draws)
    os.kill(pids[with_finished_draws()[0]], signal.SIGKILL)
    assert not future.done()
    xr.testing.assert_allclose(future.result(), expected, rtol=1e-12)


def test_a_killed_command_resumes(long_run, tmp_path):
    (path, expected), folder = long_run, tmp_path / "checkpoint"
    command = [sys.executable, "-m", "hdxr", "test", path, "--method", "gct", "--resamples", "99999", "--no-refine"]
    command += ["--checkpoint", folder, "--out", tmp_path / "results.csv"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as first:
        wait_for(lambda: len(list(folder.glob("resample-*"))) >= 3)
        first.kill()
    finished = {file: file.stat().st_mtime_ns for file in folder.glob("resample-*")}
    assert not (tmp_path / "results.csv").exists()

    second = subprocess.run(
        [*command, "--workers", "2", "--memory-limit", "1GB"], capture_output=True, text=True, check=True
    )
    assert f"{len(finished)} finished tasks were not run again" in second.stderr
    assert {file: file.stat().st_mtime_ns for file in finished} == finished
    assert len(list(folder.glob("resample-*"))) > len(finished)
    found = hdxr.read_results(tmp_path / "results.csv").sel(set=expected.set)
    np.testing.assert_allclose(found.pvalue, expected.pvalue, rtol=1e-12)


def test_the_command_joins_a_cluster(client, tmp_path):
    hdxr.save(small_study(), tmp_path / "study.zarr")
    # As `write_scheduler_file`, which in older versions of Dask fails on some of the workers' metrics.
    (tmp_path / "scheduler.json").write_text(json.dumps({**client.scheduler_info(), "workers": {}}))
    command = [
        sys.executable,
        "-m",
        "hdxr",
        "test",
        "study.zarr",
        "--scheduler-file",
        "scheduler.json",
        "--out",
        "r.zarr",
    ]
    subprocess.run(command, cwd=tmp_path, capture_output=True, check=True)
    assert any(
        "assemble" in name or "label-results" in name
        for name in client.run_on_scheduler(lambda dask_scheduler: list(dask_scheduler.task_prefixes))
    )
    xr.testing.assert_allclose(hdxr.open_dataset(tmp_path / "r.zarr"), hdxr.test_sets(small_study()))


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM], ids=["Ctrl-C", "SIGTERM"])
def test_a_signal_ends_the_command_in_the_middle_of_a_task(number, long_run, tmp_path):
    """The tasks would take hours."""
    command = [sys.executable, "-m", "hdxr", "test", long_run[0], "--method", "guo_cov", "--no-refine"]
    command += ["--resamples", "100000000", "--checkpoint", tmp_path / "kept", "--out", tmp_path / "results.csv"]
    with subprocess.Popen(command, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)) as process:
        try:
            wait_for((tmp_path / "kept" / "checkpoint.json").exists)
            time.sleep(1)
            process.send_signal(number)
            assert process.wait(120) == 128 + number
        finally:
            process.kill()


def test_a_task_ends_when_its_run_has_failed(monkeypatch):
    """As Ctrl-C in a notebook, which leaves the threads running."""
    started, ended, run = threading.Event(), [], procedure.run

    def watched(*args):
        started.set()
        try:
            return run(*args)
        except Exception as error:
            ended.append(error)
            raise

    monkeypatch.setattr(procedure, "run", watched)
    endless = hdxr.test_sets(small_study(n_sets=1).chunk(), "guo_cov", resamples=10**8, refine=False).pvalue.data
    with ThreadPoolExecutor(3) as pool, pytest.raises(ZeroDivisionError):
        dask.compute(endless, dask.delayed(lambda: started.wait(240) / 0)(), pool=pool)
    assert [type(error) for error in ended] == [Abandoned]


def hoard(dask_worker):
    dask_worker.hoard = np.ones(
        int(0.85 * dask_worker.memory_manager.memory_limit - psutil.Process().memory_info().rss) // 8
    )


def test_a_worker_that_is_out_of_memory_ends_the_run_with_what_it_needs():
    options = {"n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with Client(memory_limit="1GB", silence_logs=logging.CRITICAL, **options) as client:
        client.run(hoard)
        wait_for(lambda: stall(list(client.scheduler_info()["workers"].values())))
        with pytest.raises(hdxr.InputError, match=r"Give each worker at least 1\.\d+ GiB"):
            hdxr.test_sets(small_study())
        with pytest.MonkeyPatch.context() as patch, pytest.raises(hdxr.InputError, match="Dask pauses it"):
            patch.setattr("hdxr.cli.running._SECONDS_STALLED", 2)
            with running._ending_a_stall(client):
                client.submit(abs, 1).result()
