"""Start or join a cluster, and show progress."""

import json
import logging
import os
import signal
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

import hdxr
from hdxr.checks import check_whole_number
from hdxr.cli.options import Running
from hdxr.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

#: Python, NumPy, Numba and Dask take half of this before any data.
_LEAST_WORKER_BYTES = 500_000_000

#: Dask has its workers return every freed array to the system, and mapping them again can double a run. This
#: lets glibc keep 64 MB. The same variables in the user's environment win.
WORKER_MALLOC = {
    "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": 2**25,
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 2**26,
}

#: Measurements larger than this go to local workers through a temporary store, and not inside the graph.
_MOST_SHIPPED_BYTES = 5_000_000

#: How long cleaning up may take after a signal, and how long all workers may stay paused.
_SECONDS_TO_LEAVE, _SECONDS_STALLED = 6.0, 10


@dataclass
class Session:
    """What a command needs of the place where it runs."""

    stack: ExitStack
    local_cluster: bool

    def scratch(self, beside: Path | None = None) -> Path:
        """A folder that lasts until the command ends."""
        return Path(self.stack.enter_context(tempfile.TemporaryDirectory(prefix=".hdxr-", dir=beside)))

    def staged(self, ds: "xr.Dataset") -> "xr.Dataset":
        """Put measurements that are in memory where the workers can read them."""
        if not self.local_cluster or ds["X"].chunks is not None or ds["X"].nbytes <= _MOST_SHIPPED_BYTES:
            return ds
        import dask

        path = self.scratch() / "data.zarr"
        with dask.config.set(scheduler="threads"):
            hdxr.save(ds, path)
        return hdxr.open_dataset(path)


@contextmanager
def session(running: Running) -> Iterator[Session]:
    """Run the block on threads, on a new local cluster or on an existing one."""
    starts = running.workers is not None or running.memory_limit is not None
    joins = [way for way in (running.scheduler, running.scheduler_file) if way is not None]
    if starts + len(joins) > 1:
        raise InputError("Give one of --scheduler, --scheduler-file, or --workers with --memory-limit.")
    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():  # at a walltime, end the workers and drafts too
            for number in (signal.SIGTERM, signal.SIGINT):
                if signal.getsignal(number) not in (signal.SIG_IGN, None):
                    stack.callback(signal.signal, number, signal.signal(number, _leave))
        if starts or joins:
            client = stack.enter_context(_start(running) if starts else _join(running))
            stack.enter_context(_explaining_losses(client))
            stack.enter_context(_ending_a_stall(client))
        elif "distributed" not in sys.modules:
            _stay_on_threads(stack)
        yield Session(stack, starts)


def _stay_on_threads(stack: ExitStack) -> None:
    """Unless it is handed a scheduler, Dask imports all of `distributed` to ask for a client."""
    import dask.threaded

    if not dask.config.get("scheduler", None):
        stack.enter_context(dask.config.set(scheduler=dask.threaded.get))


def _leave(number: int, frame: Any) -> None:
    """Clean up and exit. Tasks end by themselves, but a thread that is compiling or reading could hold the process."""
    deadline = threading.Timer(_SECONDS_TO_LEAVE, os._exit, [128 + number])
    deadline.daemon = True
    deadline.start()
    sys.exit(128 + number)


@contextmanager
def shown(running: Running, label: str) -> Iterator[None]:
    """Show Dask's progress unless asked to be quiet."""
    with ExitStack() as stack:
        if not running.quiet:
            stack.enter_context(hdxr.progress(label))
        yield


@contextmanager
def _start(running: Running) -> Iterator[Any]:
    import dask
    from dask.system import CPU_COUNT
    from distributed import Client, LocalCluster

    from hdxr.engine.resources import as_bytes

    workers = CPU_COUNT if running.workers is None else running.workers
    check_whole_number("--workers", workers, least=1)
    limit = None if running.memory_limit is None else as_bytes(running.memory_limit)
    if limit is not None and limit < _LEAST_WORKER_BYTES:
        raise InputError(
            f"A worker needs at least 500MB of memory, and has {running.memory_limit}. Raise --memory-limit."
        )
    with dask.config.set(WORKER_MALLOC):
        cluster = LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            memory_limit=limit or 1 / workers,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            silence_logs=logging.ERROR,
        )
    with cluster, Client(cluster) as client:
        if find_spec("bokeh") and not running.quiet:
            print(f"Dashboard: {client.dashboard_link}", file=sys.stderr)
        yield client


def _join(running: Running) -> Any:
    from distributed import Client

    address = running.scheduler
    try:
        if running.scheduler_file is not None:  # Client would wait for a missing file for ever
            address = json.loads(running.scheduler_file.read_text())["address"]
        return Client(address)
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"Cannot join the Dask scheduler at {address or running.scheduler_file}: {error}. Start it first, "
            "or use --workers."
        ) from error


@contextmanager
def _explaining_losses(client: Any) -> Iterator[None]:
    from asyncio import CancelledError

    from distributed import KilledWorker

    address, log = client.scheduler.address, logging.getLogger("distributed.client")

    def while_connected(record: logging.LogRecord) -> bool:
        return bool(client.status == "running")  # later, Dask only logs its attempts to come back

    log.addFilter(while_connected)
    try:
        yield
    except KilledWorker as error:
        raise InputError(
            f"Every worker that took the task {error.task} died, most likely for lack of memory. Raise the workers' "
            "memory limit. With --checkpoint, finished work is kept."
        ) from error
    except (Exception, CancelledError) as error:
        if client.status == "running" and "scheduler-" not in str(getattr(error, "reason", "")):
            raise
        raise InputError(
            f"Lost the Dask scheduler at {address}. Start it again, and repeat this command. With --checkpoint, it "
            "resumes from the work that was finished."
        ) from None


@contextmanager
def _ending_a_stall(client: Any) -> Iterator[None]:
    """Dask waits for ever, and says nothing, when every worker is paused for lack of memory."""
    from distributed import Future

    from hdxr.engine.resources import stall

    leave = threading.Event()
    seen: list[str] = []

    def watch() -> None:
        while len(seen) < _SECONDS_STALLED and not leave.wait(1):
            with suppress(Exception):  # a lost scheduler is the run's error to raise
                problem = stall(list(client.scheduler_info(n_workers=-1)["workers"].values()))
                seen[:] = [*seen, problem] if problem else []
        if len(seen) >= _SECONDS_STALLED:
            client.cancel([Future(key, client) for key in list(client.futures)])

    threading.Thread(target=watch, name="hdxr-stall", daemon=True).start()
    try:
        yield
    except Exception as error:
        if len(seen) >= _SECONDS_STALLED:
            raise InputError(seen[-1]) from error
        raise
    finally:
        leave.set()
