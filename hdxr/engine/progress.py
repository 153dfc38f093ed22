"""Show how far Dask has got: a bar in terminals and notebooks, plain lines in logs."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from dask.callbacks import Callback
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

from hdxr.engine.resources import active_client

Report = Callable[[int, int], None]

_SECONDS_BETWEEN_LINES, _SECONDS_BETWEEN_LOOKS = 30.0, 0.25


@contextmanager
def progress(label: str = "Testing") -> Iterator[None]:
    """Show the progress of whatever Dask computes inside the block, on local threads or on the active client.

    Returns:
        A context manager.

    Examples:
        >>> import hdxr
        >>> with hdxr.progress():
        ...     result = hdxr.test_sets(hdxr.datasets.leukemia(), group="subtype", resamples=99, refine=False)
    """
    console, client = Console(stderr=True), active_client()
    display = _bar(console, label) if console.is_terminal or console.is_jupyter else _lines(label)
    with display as report, _cluster_watch(client, report) if client else _LocalWatch(report):
        yield


@contextmanager
def _bar(console: Console, label: str) -> Iterator[Report]:
    columns = TextColumn(label), BarColumn(), MofNCompleteColumn(), TextColumn("tasks"), TimeElapsedColumn()
    with Progress(*columns, console=console, transient=True) as bar:
        task = bar.add_task(label, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


@contextmanager
def _lines(label: str) -> Iterator[Report]:
    started = printed = time.monotonic()
    tenths = 0
    latest = (0, 0)

    def write() -> None:
        done, total = latest
        print(
            f"{label}: {done} of {total} tasks ({done / total:.0%}), {time.monotonic() - started:.0f} s",
            file=sys.stderr,
            flush=True,
        )

    def report(done: int, total: int) -> None:
        nonlocal printed, tenths, latest
        latest, now = (done, max(total, 1)), time.monotonic()
        new_tenth = 10 * done // latest[1] != tenths and now - printed > 1
        if done < total and (new_tenth or now - printed > _SECONDS_BETWEEN_LINES):
            printed, tenths = now, 10 * done // total
            write()

    yield report
    if latest[0]:
        write()


class _LocalWatch(Callback):
    def __init__(self, report: Report) -> None:
        super().__init__()
        self.report = report

    def _posttask(self, key: Any, result: Any, graph: Any, state: dict[str, Any], worker: Any) -> None:
        done = len(state["finished"])
        self.report(done, done + sum(len(state[stage]) for stage in ("ready", "waiting", "running")))


@contextmanager
def _cluster_watch(client: Any, report: Report) -> Iterator[None]:
    """Ask the scheduler from a thread. Standing in for the client would turn `persist` into `compute`."""
    leave = threading.Event()

    def watch() -> None:
        total, pause, last = 0, 0.02, False
        while not last:
            last = leave.wait(pause)
            with suppress(Exception):  # a lost scheduler is the run's error to raise, and not the bar's
                started = time.monotonic()
                left = client.run_on_scheduler(_unfinished, client.id)
                if total := max(total, left):
                    report(total - left, total)
                total = total if left else 0
                pause = min(2.0, max(_SECONDS_BETWEEN_LOOKS if left else 0.05, 20 * (time.monotonic() - started)))

    thread = threading.Thread(target=watch, name="hdxr-progress", daemon=True)
    thread.start()
    try:
        yield
    finally:
        leave.set()
        thread.join(timeout=2)


def _unfinished(client_id: str, dask_scheduler: Any) -> int:
    """On the scheduler: count the tasks that a client still waits for."""
    found, waiting = set(), list(dask_scheduler.clients[client_id].wants_what)
    while waiting:
        task = waiting.pop()
        if task not in found and task.state not in ("memory", "erred", "released"):
            found.add(task)
            waiting += task.dependencies
    return len(found)
