"""Around every task: one BLAS thread, an end when its run is interrupted, and a clear word when memory runs out."""

import ctypes
import gc
import sys
import threading
from collections.abc import Callable
from contextlib import nullcontext, suppress
from functools import cache, partial
from typing import Any

import psutil
from dask.callbacks import Callback
from dask.utils import format_bytes

from hdxr.engine.preflight import other_version
from hdxr.engine.resources import Resources, memory_shortage
from hdxr.errors import InputError
from hdxr.kernels.runtime.interruption import Abandoned, interruptible
from hdxr.kernels.runtime.threads import single_threaded_blas
from hdxr.version import __version__

#: For each task that runs in this process: the event that ends it, and the token in the keys of its run.
_running: dict[threading.Event, str] = {}


def _end_abandoned(graph: Any, state: Any, failed: bool) -> None:
    """A scheduler that leaves with an error or Ctrl-C does not stop its threads."""
    for abandoned, token in list(_running.items()) if failed else ():
        if any(token in str(key) for key in graph):  # fusing tasks changes their keys, but leaves some
            abandoned.set()


_WATCH = Callback(finish=_end_abandoned)


def watch_for_interruptions() -> None:
    """Have Dask's local schedulers say when they leave. A lazy result is computed out of hdxr's sight."""
    _WATCH.register()


def guarded(token: str, version: str, resources: Resources, function: Callable[..., Any], *args: Any) -> Any:
    """Run one task of a run that was planned by this version."""
    worker = current_worker()
    if version != __version__:
        raise InputError(other_version(getattr(worker, "address", "process"), __version__, version))
    turn = nullcontext() if resources.remote or worker is not None else _turns(resources.threads)
    _running[abandoned := threading.Event()] = token
    try:
        with (
            turn,
            interruptible(partial(_is_cancelled, worker) if worker is not None else abandoned.is_set),
            single_threaded_blas(),
        ):
            result = function(*args)
    except Abandoned:
        if worker is None:
            raise
        raise sys.modules["distributed"].Reschedule from None  # harmless if it is wanted again by now
    except MemoryError as error:
        raise InputError(
            f"Memory ran out in a task that was planned for {format_bytes(resources.memory)} ({error}). Give the job "
            f"at least {format_bytes(2 * resources.memory)} for each thread, or plan for less with memory_limit= "
            "(--memory-limit). With --checkpoint, finished work is kept."
        ) from None
    finally:
        del _running[abandoned]
    if worker is not None:
        with suppress(AttributeError):  # Dask's internals; the command line also watches from outside
            _refuse_to_stall(worker)
    return result


def _is_cancelled(worker: Any) -> bool:
    """Dask has no public way to ask. If this one stops working, tasks merely run to their end."""
    with suppress(AttributeError, KeyError):
        return bool(worker.state.tasks[worker.get_current_task()].state == "cancelled")
    return False


def current_worker() -> Any:
    """The Dask worker that runs this task, if one does."""
    with suppress(KeyError, ValueError):
        return sys.modules["distributed"].get_worker()
    return None


def release_freed_memory() -> None:
    """Dask counts against a worker what the C library has freed but kept."""
    with suppress(OSError, AttributeError):  # glibc alone does that, and has this function
        ctypes.CDLL("libc.so.6").malloc_trim(0)


@cache
def _turns(threads: int) -> threading.Semaphore:
    """Dask starts a thread for each core, and the job's memory may do for fewer."""
    return threading.Semaphore(threads)


def _refuse_to_stall(worker: Any) -> None:
    """A worker that cannot get under Dask's threshold by spilling stays paused for ever, without a word."""
    limit, share = worker.memory_manager.memory_limit, worker.memory_manager.memory_pause_fraction
    if not (limit and share) or worker.state.executing_count > 1 or psutil.Process().memory_info().rss < limit / 3:
        return
    release_freed_memory()
    if psutil.Process().memory_info().rss > share * limit:
        gc.collect()
        spillable = getattr(getattr(worker.data, "fast", None), "total_weight", 0)
        if (held := psutil.Process().memory_info().rss - spillable) > share * limit:
            raise InputError(memory_shortage(int(held), limit))
