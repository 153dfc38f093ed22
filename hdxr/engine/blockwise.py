"""Test sets that a batch holds whole.

test-sets                                                          many batches, or gathered sets
load-batch --> prepare --> (resample x n --> tally) x stages --> conclude x n      a batch shared out by draws
           +-> test-sets x n                                                       or by sets
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from dask.task_spec import TaskRef

from hdxr.engine import plan
from hdxr.engine.builder import RUN_BYTES, Builder
from hdxr.engine.packing import PlacedSets
from hdxr.engine.plan import Tests
from hdxr.engine.readers import BatchLoader, Reader
from hdxr.inference.batches.set_batch import SetBatch
from hdxr.inference.batches.sets import Sets
from hdxr.inference.method import Test
from hdxr.inference.steps import procedure
from hdxr.inference.steps.procedure import Job, Resampler
from hdxr.inference.steps.tables import Table, empty_table, fill
from hdxr.inference.steps.tally import Schedule, Tally
from hdxr.kernels.arrays import Ints

#: Batches in a row share a task up to about this cost.
_TASK_SECONDS = 20.0


def add_blockwise(builder: Builder, sets: Sets, rows: Ints, tests: Tests) -> Iterator[TaskRef]:
    """Batch neighbours. Sets that overlap or lie all over X stay together, since they share their features' work."""
    design, resources, threads = builder.design, builder.resources, builder.threads
    width, most = plan.batch_width(design, resources), resources.most_features(design.n_samples)
    n_used, spread = len(sets.columns()), np.ptp(sets.indices) >= most
    if len(sets.indices) > 1.5 * n_used or (spread and n_used <= most):
        width = most
    if n_used > width:
        order = np.argsort(np.minimum.reduceat(sets.indices, sets.indptr[:-1]), kind="stable")
        sets, rows = sets.take(order), rows[order]
    limits = width, resources.most_sets(design.n_samples)
    batches = list(plan.pack(sets, *limits))
    together = min(
        len(batches) // (4 * threads if threads else 2 * plan.SOME_TASKS),
        RUN_BYTES // 2 // (width * builder.source.column_bytes),
    )
    waiting, cost = [], 0.0
    for number, batch in enumerate(batches, 1):
        sizes = sets.sizes[batch]
        costs = {i: plan.seconds(sizes, min(sizes.sum(), width, n_used), design, test) for i, test in tests.items()}
        shares = {i: plan.count_shares(seconds, len(batches), threads) for i, seconds in costs.items()}
        if max(shares.values()) > 1:
            yield from _share_out(builder, sets.take(batch), rows[batch], tests, shares)
        else:
            waiting.append(batch)
            cost += sum(costs.values())
        if waiting and (len(waiting) >= together or cost > _TASK_SECONDS or number == len(batches)):
            chosen, waiting, cost = np.concatenate(waiting), [], 0.0
            taken = sets.take(chosen)
            arguments = (
                builder.loader,
                _reader(builder, taken),
                PlacedSets.of(taken, rows[chosen]),
                tests,
                limits,
                False,
            )
            yield builder.add_kept((rows[chosen], list(tests)), "test-sets", _test_batches, *arguments)


def add_gathered(builder: Builder, sets: Sets, rows: Ints, tests: Tests) -> Iterator[TaskRef]:
    """Each task reads the chunks again, keeps the raw values of as many sets as fit, and tests them in batches."""
    for batch in plan.pack(sets, gather_width(builder), len(sets)):
        taken, identity = sets.take(batch), (rows[batch], list(tests))
        arguments = PlacedSets.of(taken, rows[batch]), tests, batch_limits(builder), True
        yield builder.add_gather(identity, "test-sets", _test_batches, taken.columns(), *arguments)


def gather_width(builder: Builder) -> int:
    """How many raw features a task can gather."""
    return int(plan.GATHER_SHARE * builder.resources.task_bytes) // builder.source.column_bytes


def batch_limits(builder: Builder) -> tuple[int, int]:
    """The features and sets of a batch that is made beside what a task has gathered."""
    n_samples, resources = builder.design.n_samples, builder.resources
    return int((1 - plan.GATHER_SHARE) * resources.most_features(n_samples)), resources.most_sets(n_samples)


def set_batches(
    loader: BatchLoader, reader: Reader, sets: Sets, limits: tuple[int, int]
) -> Iterator[tuple[SetBatch, Ints]]:
    """Load the sets batch by batch."""
    for batch in plan.pack(sets, *limits):
        yield loader.set_batch(reader, *sets.take(batch).compact()), batch


def placed(table: Table, number: int, rows: Ints) -> Table:
    """Say where in the run's result a table belongs."""
    return {**table, "test": np.array(number), "row": rows}


def _reader(builder: Builder, sets: Sets) -> Any:
    """One batch from all over a large X is read by many tasks."""
    columns = sets.columns()
    far = builder.source.bytes_of(builder.source.touched(columns)) > 2 * min(RUN_BYTES, builder.resources.task_bytes)
    return builder.gathering(columns) if far else builder.reader(columns)


def _test_batches(
    loader: BatchLoader, reader: Reader, layout: PlacedSets, tests: Tests, limits: tuple[int, int], scattered: bool
) -> list[Table]:
    sets = layout.sets()
    reader, tables = reader.holding(sets.columns()) if scattered else reader, [empty_table(len(sets)) for _ in tests]
    for set_batch, rows in set_batches(loader, reader, sets, limits):
        for table, part in zip(tables, procedure.run_all(set_batch, list(tests.values())), strict=True):
            fill(table, rows, part)
    return [placed(table, number, layout.rows.unpack()) for table, number in zip(tables, tests, strict=True)]


def _share_out(builder: Builder, sets: Sets, rows: Ints, tests: Tests, shares: dict[int, int]) -> Iterator[TaskRef]:
    set_batch = builder.add("load-batch", _load, builder.loader, _reader(builder, sets), PlacedSets.of(sets, rows))
    for number, test in tests.items():
        name, schedule = test.method.name, Schedule.of(test, builder.design) if test.shares_draws else None
        n_shares, threads = shares[number], builder.threads or plan.SOME_TASKS // 2
        if schedule and not schedule.keeps_scores:
            # On a cluster each task prepares for itself, so that only the batch travels, once for all tests.
            job = (
                None if builder.resources.remote else builder.add(f"prepare-{name}", procedure.prepare, set_batch, test)
            )
            tally = _add_rounds(builder, set_batch, job, schedule.start(sets.sizes), n_shares, (rows, number))
            function, inputs = _conclude, (set_batch, job, tally)
        else:
            function, inputs = _run, (set_batch, test)  # type: ignore[assignment]
            if schedule:  # every share repeats the products, so there are as few as will do
                n_shares = min(n_shares, threads * math.ceil(len(rows) / (schedule.most_sets or 1) / threads))
        for first in range(min(n_shares, len(rows))):
            share = slice(first, None, n_shares)  # dealt like cards, which balances sets that are sorted by size
            identity = rows[share], number
            yield builder.add_kept(identity, f"conclude-{name}", function, number, rows[share], share, *inputs)


def _add_rounds(
    builder: Builder, set_batch: TaskRef, job: TaskRef | None, start: Tally, shares: int, identity: Any
) -> TaskRef:
    schedule, tally = start.schedule, builder.constant("tally", start)
    step, n_blocks = f"resample-{schedule.test.method.name}", len(schedule.draws.blocks)
    at_once = min(shares, builder.threads or 1)
    for stage in plan.stages([schedule], at_once if builder.threads else n_blocks // shares, n_blocks):
        count = at_once * math.ceil(shares * len(stage) / n_blocks / at_once)
        outcomes = [
            builder.add_kept(
                (identity, stage.start, blocks.start, blocks.stop), step, _resample, set_batch, job, tally, blocks
            )
            for blocks in plan.evenly(stage, count)
        ]
        tally = builder.add("tally", _tally, tally, stage.stop, *outcomes)
    return tally


def _load(loader: BatchLoader, reader: Reader, layout: PlacedSets) -> SetBatch:
    return loader.set_batch(reader, *layout.sets().compact())


def _resample(set_batch: SetBatch, job: Job | None, tally: Tally, blocks: range) -> list[Table]:
    return [{"outcome": Resampler.resume(set_batch, tally, job).outcome(blocks) if len(tally.open) else np.zeros(0)}]


def _tally(tally: Tally, done: int, *outcomes: list[Table]) -> Tally:
    return tally.after_all([tables[0]["outcome"] for tables in outcomes], done) if len(tally.open) else tally


def _conclude(number: int, rows: Ints, share: slice, set_batch: SetBatch, job: Job | None, tally: Tally) -> list[Table]:
    job = job or procedure.prepare(set_batch, tally.schedule.test)
    return [placed(procedure.conclude(job, tally, share), number, rows)]


def _run(number: int, rows: Ints, share: slice, set_batch: SetBatch, test: Test) -> list[Table]:
    return [placed(procedure.run(set_batch.take(np.arange(len(set_batch.sets))[share]), test), number, rows)]
