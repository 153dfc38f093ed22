"""What can go wrong between a client and its workers is said, and ends the work."""

import os
import subprocess
import sys
import threading

import pytest
from distributed import Client

import hdxr
from hdxr.engine import checkpoint
from tests.engine.test_processes import wait_for
from tests.studies import small_study


@pytest.fixture(scope="module")
def address():
    options = {"n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with Client(set_as_default=False, **options) as client:
        yield client.scheduler.address


@pytest.fixture
def client(address):
    with Client(address) as client:
        yield client


def test_another_version_is_refused_before_the_run_and_in_a_late_worker(client, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(hdxr.InputError, match="this run is of hdxr 99"):
        patch.setattr("hdxr.engine.preflight.__version__", "99")
        hdxr.test_sets(small_study().chunk())
    monkeypatch.setattr("hdxr.engine.builder.__version__", "99")
    with pytest.raises(hdxr.InputError, match="this run is of hdxr 99"):
        hdxr.test_sets(small_study())


@pytest.mark.skipif(sys.platform != "linux", reason="needs a path that differs between processes")
def test_a_store_or_checkpoint_that_the_workers_do_not_see_is_refused(client, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    hdxr.save(small_study(), "s.zarr")
    private = lambda path: type(tmp_path)("/proc/self/cwd", path)  # noqa: E731
    monkeypatch.setattr("hdxr.io.store.guard.local_path", private)
    with pytest.raises(hdxr.InputError, match=r"On 1 of the 1 workers.*every worker must see"):
        hdxr.test_sets(hdxr.open_dataset("s.zarr"))
    (tmp_path / "elsewhere").mkdir()
    client.run(os.chdir, tmp_path / "elsewhere")
    monkeypatch.setattr(checkpoint, "resolved", private)
    with pytest.raises(hdxr.InputError, match=r"On 1 of the 1 workers.*checkpoint .* cannot be seen"):
        hdxr.test_sets(small_study().chunk(), checkpoint="kept")
    monkeypatch.setattr(checkpoint, "check_workers", lambda checks: None)  # as for a worker that joins later
    with pytest.raises(hdxr.InputError, match="cannot be seen"):
        hdxr.test_sets(small_study(), checkpoint="kept")


def test_a_cancelled_run_frees_its_workers(client):
    """As Jupyter's stop button. This rests on Dask's internals, and the task would take hours."""
    endless = hdxr.test_sets(small_study(n_sets=1).chunk(), "guo_cov", resamples=10**8, refine=False)
    future = client.compute(endless)

    def executing():
        return str(client.run(lambda dask_worker: list(dask_worker.active_keys)))

    wait_for(lambda: "conclude" in executing() or future.done())
    assert not future.done(), future.exception()
    future.cancel()
    assert client.submit(abs, -1).result(timeout=240) == 1


def test_a_lost_scheduler_ends_the_command_with_how_to_resume(tmp_path):
    hdxr.save(small_study(), tmp_path / "s.zarr")
    loopback = ["--host", "127.0.0.1", "--port", "0", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    start = [sys.executable, "-m", "distributed.cli.dask_scheduler", *loopback, "--scheduler-file", "s.json"]
    command = [sys.executable, "-m", "hdxr", "test", "s.zarr", "--scheduler-file", "s.json", "--out", "r.csv"]

    def kill_when_it_has_tasks():
        with Client(scheduler_file=tmp_path / "s.json", set_as_default=False) as client:
            wait_for(lambda: client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)))
        scheduler.kill()

    with subprocess.Popen(start, cwd=tmp_path, stderr=subprocess.DEVNULL) as scheduler:
        try:
            wait_for(lambda: (tmp_path / "s.json").exists() and (tmp_path / "s.json").stat().st_size)
            threading.Thread(target=kill_when_it_has_tasks, daemon=True).start()
            done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=240, check=False)
        finally:
            scheduler.kill()
    assert (done.returncode, "Traceback" in done.stderr) == (2, False), done.stderr
    assert "Lost the Dask scheduler" in done.stderr and "--checkpoint" in done.stderr
