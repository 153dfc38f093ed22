"""How a run would scale: python -m tests.benchmarks.scaling FOLDER [PART...]

The parts wide, tall, loci, wide-noise and tall-noise are real runs on two workers of 1.5 GB. The stores are those of
`scattered` and `loci`. Two cores cannot show more workers, so wide-replay, tall-replay and loci-replay record the tasks
of a cluster that may grow, which are the same for any number of workers, and replay them on more. Recordings are left
in FOLDER, and `again` replays those that are there. The other parts are check and moved.
"""

import heapq
import pickle
import sys
import time
import warnings
from collections import Counter, defaultdict
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
import psutil
from dask.utils import key_split
from distributed import SchedulerPlugin, WorkerPlugin, get_worker

import hdxr
from hdxr.engine.resources import Resources
from hdxr.io.store.arrays import StoredArray
from tests.benchmarks import loci, scattered
from tests.benchmarks.measure import cluster, forget_peak, peak_memory, show, worker_state

#: Each worker's link to the store and to the others in bytes a second, and the scheduler's seconds for a task.
BANDWIDTH, LATENCY = 10e9 / 8, 0.002

#: What the store gives to all workers together, in bytes a second.
STORE_BANDWIDTH = 10e9

#: When the late workers join.
LATE_SECONDS = 10

#: The tasks that are replayed are planned for this.
LARGE_CLUSTER = {"threads": 256, "one_machine": False}


class Done(NamedTuple):
    needs: list
    priority: tuple
    seconds: float
    result_bytes: int
    read_bytes: int = 0
    peak_bytes: int = 0


class Recorder(SchedulerPlugin):
    name = "recorder"

    def start(self, scheduler):
        self.scheduler, self.tasks = scheduler, {}

    def transition(self, key, start, finish, *args, startstops=(), nbytes=0, **more):
        if (start, finish) == ("processing", "memory"):
            task = self.scheduler.tasks[key]
            seconds = sum(span["stop"] - span["start"] for span in startstops if span["action"] == "compute")
            self.tasks[key] = [need.key for need in task.dependencies], task.priority, seconds, nbytes or 0


class Memory(WorkerPlugin):
    """Notes a worker's peak during each task, and what it holds after each sweep besides Dask's own data."""

    name = "memory"

    def setup(self, worker):
        self.worker, self.peaks, self.unmanaged = worker, {}, []
        forget_peak()

    def transition(self, key, start, finish, **more):
        if (start, finish) == ("executing", "memory"):
            self.peaks[key] = peak_memory()
            forget_peak()
            if key_split(key) == "sweep":
                self.unmanaged.append(psutil.Process().memory_info().rss - self.worker.data.fast.total_weight)


def count_reads(dask_worker):
    """Note what each task reads from the store."""
    dask_worker.reads, read = Counter(), StoredArray.__getitem__

    def counted(self, region):
        worker = get_worker()
        worker.reads[worker.get_current_task()] += (values := read(self, region)).nbytes
        return values

    StoredArray.__getitem__ = counted


def record(run, warm_up, workers=2, **planned):
    """Give the tasks, and the real run's seconds of planning and of computing, and its workers' states."""

    def detected(limit=None, detect=Resources.detect):
        return replace(detect(limit), **planned)

    with cluster(workers, "1.5GB") as client, patch.object(Resources, "detect", detected):
        warm_up()
        client.run(count_reads)
        client.register_plugin(Recorder())
        client.register_plugin(Memory())
        before, times = client.run(worker_state), [time.perf_counter()]
        result = run()
        times.append(time.perf_counter())
        result.compute()
        times.append(time.perf_counter())
        tasks = client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.plugins["recorder"].tasks)
        reads = sum(client.run(lambda dask_worker: dask_worker.reads).values(), Counter())
        seen = client.run(lambda dask_worker: ((own := dask_worker.plugins["memory"]).peaks, own.unmanaged)).values()
        after = client.run(worker_state).values()
    peaks, sweeps = {key: peak for own, _ in seen for key, peak in own.items()}, [own for _, own in seen]
    state = {
        "Peak (MB)": round(max(peaks.values()) / 1e6),
        "Spilled (MB)": round(sum(own.spilled for own in after) / 1e6),
        "Restarts": len({own.pid for own in after} - {own.pid for own in before.values()}),
        "Moved (MB)": round((sum(own.moved for own in after) - sum(own.moved for own in before.values())) / 1e6),
        "Unmanaged after a sweep, by quarter of the run (MB)": " / ".join(
            f"{np.median(part) / 1e6:.0f}" for part in np.array_split(max(sweeps, key=len), 4) if len(part)
        ),
    }
    return {key: Done(*task, reads[key], peaks.get(key, 0)) for key, task in tasks.items()}, *np.diff(times), state


def replay(tasks, workers, bandwidth=BANDWIDTH, late=0.0):
    """The seconds that the tasks take. A ready task goes to the idle worker that has most of its inputs.

    A worker fetches inputs and reads the store before it computes, and the scheduler hands out one task at a time.
    The store serves the tasks in turn. All workers but one join at `late`.
    """
    users, waiting = defaultdict(list), {}
    for key, task in tasks.items():
        waiting[key] = len(needs := [need for need in task.needs if need in tasks])
        for need in needs:
            users[need].append(key)
    numbered = list(tasks)
    place = {key: (tasks[key].priority, number) for number, key in enumerate(numbered)}
    ready, idle, held, scheduler = sorted(place[key] for key in tasks if not waiting[key]), set(), defaultdict(set), 0.0
    events, end, store = [(late * bool(worker), worker, -1) for worker in range(workers)], 0.0, 0.0

    def to_fetch(key, worker):
        return sum(tasks[need].result_bytes for need in tasks[key].needs if need in tasks and worker not in held[need])

    while events:
        now, worker, number = heapq.heappop(events)
        idle.add(worker)
        if number >= 0:
            end = now
            for user in users[numbered[number]]:
                waiting[user] -= 1
                if not waiting[user]:
                    heapq.heappush(ready, place[user])
        while ready and idle:
            task = tasks[key := numbered[number := heapq.heappop(ready)[1]]]
            idle.remove(worker := min(idle, key=lambda worker: to_fetch(key, worker)))
            scheduler = max(scheduler, now) + LATENCY
            fetched = scheduler + (to_fetch(key, worker) + task.read_bytes) / bandwidth
            if task.read_bytes and bandwidth < np.inf:
                store = max(store, scheduler) + task.read_bytes / STORE_BANDWIDTH
                fetched = max(fetched, store)
            done = fetched + task.seconds
            for own in (key, *task.needs):
                held[own].add(worker)
            heapq.heappush(events, (done, worker, number))
    return end


def of_sets(name, group="shifted"):
    return (
        lambda: hdxr.test_sets(scattered.opened(name), scattered.METHODS, group=group),
        lambda: scattered.warm_up(scattered.opened(name), scattered.METHODS),
    )


def of_loci():
    ds = loci.large_study(Path(sys.argv[1]))
    return lambda: hdxr.loci(ds), lambda: hdxr.loci(ds.isel(feature=slice(3000)), resamples=999).compute()


STUDIES = {
    "wide": lambda: of_sets("wide"),
    "tall": lambda: of_sets("tall"),
    "loci": of_loci,
    "wide-noise": lambda: of_sets("wide", "noise"),
    "tall-noise": lambda: of_sets("tall", "noise"),
}


def report(name, tasks, planning, computing, state):
    read = sum(task.read_bytes for task in tasks.values()) / 1e9
    size = (
        loci.large_study(Path(sys.argv[1])) if name == "loci" else scattered.opened(name.removesuffix("-noise"))
    ).X.nbytes / 1e9
    show(
        ["Study", "Planning (s)", "Computing (s)", "Tasks", "Read (GB)", "Over its size", *state],
        [(name, planning, computing, len(tasks), read, read / size, *state.values())],
    )
    steps = defaultdict(list)
    for key, task in tasks.items():
        steps[key_split(key)].append((task.seconds, task.peak_bytes / 1e6, task.read_bytes / 1e9))
    rows = [(step, len(own), *np.sum(own, axis=0)[::2], *np.max(own, axis=0)[:2]) for step, own in steps.items()]
    show(["Step", "Tasks", "Seconds", "Read (GB)", "Longest", "Peak (MB)"], sorted(rows, key=lambda row: -row[2])[:10])


def report_replays(tasks):
    alone = replay(tasks, 1)

    def row(workers):
        together, late = replay(tasks, workers), replay(tasks, workers, late=LATE_SECONDS)
        offered = late + (workers - 1) * max(0, late - LATE_SECONDS)
        return (
            workers,
            together,
            f"{alone / together:.1f}",
            f"{alone / together / workers:.0%}",
            f"{alone / offered:.0%}",
        )

    show(["Workers", "Seconds", "Speed-up", "Efficiency", "With late workers"], map(row, (2, 8, 16, 64, 256)))


def check():
    """Real runs on one worker and on two, beside replays of the second. On one machine, the store needs no link."""
    ds = scattered.opened("wide").isel(feature=slice(170_000), set=slice(300))
    run = partial(hdxr.test_sets, ds, ["chen_qin", "max_t"], group="shifted", resamples=1024, memory_limit="500MB")
    warm_up = partial(scattered.warm_up, ds, ["chen_qin", "max_t"])
    runs = {workers: record(run, warm_up, workers, **LARGE_CLUSTER) for workers in (2, 1)}
    rows = ((workers, run[2], replay(runs[2][0], workers, np.inf), len(run[0])) for workers, run in runs.items())
    show(["Workers", "Real (s)", "Replay (s)", "Tasks"], rows)


def moved():
    """A study of 40 MB in memory, on four workers."""
    rng = np.random.default_rng(0)
    sets = {f"set{s}": rng.choice(25_000, 100, replace=False) for s in range(3000)}
    x = rng.normal(size=(200, 25_000)) + np.outer(np.arange(200) % 2, rng.random(25_000) < 0.02) / 2
    ds = hdxr.from_arrays(x, group=np.arange(200) % 2, gene_sets=sets)
    rows = []
    for methods in (["chen_qin"], scattered.METHODS):
        *_, state = record(lambda: hdxr.test_sets(ds, methods), lambda: None, 4)  # noqa: B023
        rows.append((len(methods), state["Moved (MB)"], state["Moved (MB)"] * 1e6 / x.nbytes))
    show(["Methods", "Moved (MB)", "Over its size"], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", hdxr.HdxrWarning)
    for part in sys.argv[2:] or ["check", "moved", "wide", "tall", "wide-replay", "tall-replay", "loci-replay"]:
        if part in STUDIES:
            report(part, *record(*STUDIES[part]()))
        elif (name := part.removesuffix("-replay")) in STUDIES:
            recording = record(*STUDIES[name](), **LARGE_CLUSTER)
            Path(sys.argv[1], f"{name}.pickle").write_bytes(pickle.dumps(recording))
            report(name, *recording)
            report_replays(recording[0])
        elif part == "again":
            for path in Path(sys.argv[1]).glob("*.pickle"):
                report(path.stem, *(recording := pickle.loads(path.read_bytes())))
                report_replays(recording[0])
        else:
            {"check": check, "moved": moved}[part]()
