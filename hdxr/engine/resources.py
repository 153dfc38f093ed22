"""How much one task may hold, given the workers that will run it."""

import sys
from dataclasses import dataclass
from typing import Any

import dask
import psutil
from dask.system import CPU_COUNT
from dask.utils import format_bytes, parse_bytes

from hdxr.errors import InputError
from hdxr.kernels.scores.resamples import BLOCK
from hdxr.system.memory import job_limit

#: The share of a thread's memory that one task may fill. Dask spills at 60% to 70%, and Python needs its own.
_TASK_SHARE = 0.4

#: Larger tasks are little faster, so more memory than this goes unused unless a single set needs it.
_PLENTY = 2 * 2**30

#: What Python, Dask and the compiled kernels take in a worker, and the share of its limit at which it nearly pauses.
_WORKER_OVERHEAD, _WORKER_SHARE = 300_000_000, 0.75

#: Where the job's limit leaves less than this to each thread, fewer threads work at once.
_LEAST_FOR_A_THREAD = 2**29

_MOST_SETS = 8192


def active_client() -> Any:
    """The `distributed.Client` in use, if there is one."""
    if "distributed" not in sys.modules:  # nobody made one, and the import is slow
        return None
    try:
        return sys.modules["distributed"].default_client()
    except ValueError:
        return None


def as_bytes(limit: str | int) -> int:
    """Parse a memory limit such as "2GB"."""
    try:
        size = parse_bytes(limit)
    except (ValueError, TypeError, AttributeError):
        size = 0
    if size <= 0:
        raise InputError(f"The memory limit cannot be {limit!r}. Give a size such as '2GB'.")
    return size


def stall(workers: list[dict[str, Any]]) -> str | None:
    """Say so if every one of these entries of `Client.scheduler_info` is paused, with no task that could free it."""
    if not workers or any(w["status"] != "paused" or w["metrics"]["task_counts"].get("executing") for w in workers):
        return None
    return memory_shortage(max(w["metrics"]["memory"] for w in workers), min(w["memory_limit"] for w in workers))


def memory_shortage(held: int, limit: int) -> str:
    """Explain why a worker that holds this much between tasks cannot go on."""
    return (
        f"A worker holds {format_bytes(held)} of its {format_bytes(limit)} between tasks, so Dask pauses it and the "
        f"run cannot go on. Give each worker at least {format_bytes(2 * held)} (--memory-limit), or release what else "
        "it holds. With --checkpoint, finished work is kept."
    )


@dataclass(frozen=True)
class Resources:
    """The threads that run tasks, and the memory of each."""

    threads: int
    memory: int
    remote: bool = False  #: the threads are a cluster's, so that what a task needs is copied to it
    most_planned: int = _PLENTY  #: tasks are cut for no more memory than this
    one_machine: bool = True  #: so that no more workers will come

    @classmethod
    def detect(cls, memory_limit: str | int | None = None) -> "Resources":
        """Ask the active client, or else this job. `memory_limit` is for each thread, and overrides either."""
        given = None if memory_limit is None else as_bytes(memory_limit)
        if (client := active_client()) is None:
            threads = dask.config.get("num_workers", None) or CPU_COUNT
            # In coarse steps, so that a second start finds the plan of its checkpoint.
            free = max(2**26, (job_limit() - psutil.Process().memory_info().rss) >> 27 << 27)
            threads = max(1, min(threads, free // min(given or _LEAST_FOR_A_THREAD, _PLENTY)))
            return cls(threads, given or free // threads)
        workers = list(client.scheduler_info(n_workers=-1)["workers"].values())
        if problem := stall(workers):
            raise InputError(problem)
        limits = [_usable(worker["memory_limit"]) // worker["nthreads"] for worker in workers if worker["memory_limit"]]
        # A cluster whose jobs are still queued has no workers to ask.
        threads = sum(worker["nthreads"] for worker in workers) or CPU_COUNT
        one_machine = isinstance(client.cluster, sys.modules["distributed"].LocalCluster)
        return cls(threads, given or min(limits, default=_PLENTY), remote=True, one_machine=one_machine)

    @property
    def planned(self) -> int:
        """The memory of a thread that tasks are cut for."""
        return min(self.memory, self.most_planned)

    @property
    def task_bytes(self) -> int:
        """What a task is planned to hold."""
        return int(_TASK_SHARE * self.planned)

    def most_features(self, n_samples: int) -> int:
        """How many features fit in one batch."""
        return self.task_bytes // feature_bytes(n_samples)

    def most_sets(self, n_samples: int) -> int:
        """How many sets' scores, for one block of draws, fit beside the features."""
        return max(1, min(_MOST_SETS, self.task_bytes // 4 // (8 * n_samples + 32 * BLOCK)))

    def fits(self, task_bytes: float) -> bool:
        return task_bytes <= _TASK_SHARE * self.memory

    def require(self, task_bytes: float, what: str, remedy: str = "") -> None:
        """Refuse, before anything runs, a task that cannot fit."""
        if not self.fits(task_bytes):
            raise InputError(
                f"{what} needs {format_bytes(int(task_bytes / _TASK_SHARE) + 2**20)} of memory for each thread, and "
                f"there is {format_bytes(self.memory)}. Raise the limit (--memory-limit), use fewer threads for each "
                f"worker{remedy}."
            )


def _usable(worker_limit: int) -> int:
    """In a small worker, Python's own memory leaves a task less than its usual share."""
    return max(2**24, min(worker_limit, int((_WORKER_SHARE * worker_limit - _WORKER_OVERHEAD) / _TASK_SHARE)))


def feature_bytes(n_samples: int) -> int:
    """The most that one feature takes: four double-precision copies, and a few arrays of one block's scores."""
    return 32 * n_samples + 16 * BLOCK
