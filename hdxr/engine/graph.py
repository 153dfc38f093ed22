"""The Dask graph of a run: plan how each set goes, add its tasks, and put their tables together."""

from collections.abc import Iterator, Sequence

import numpy as np
from dask.task_spec import TaskRef

from hdxr.engine import blockwise, map_reduce
from hdxr.engine.builder import Builder
from hdxr.engine.plan import Group, plan
from hdxr.inference.batches.sets import Sets
from hdxr.inference.method import Test
from hdxr.inference.nulls.inflation import Reference
from hdxr.inference.steps.procedure import pool
from hdxr.inference.steps.tables import Table, empty_table, fill
from hdxr.kernels.arrays import Ints, Mask


def add_tests(
    builder: Builder, sets: Sets, tests: Sequence[Test], wanted: Mask, reference: Reference | None = None
) -> TaskRef:
    """Add the tasks that give one table for each test. `wanted` (tests x sets) says which rows to fill."""
    results: list[TaskRef] = []
    # Sets differ in their tests only when a method has a size limit.
    _, pattern = np.unique(wanted.T @ (2.0 ** np.arange(len(tests))), return_inverse=True)
    for rows in (np.flatnonzero(pattern == kind) for kind in range(pattern.max(initial=-1) + 1)):
        if chosen := {i: test for i, test in enumerate(tests) if wanted[i, rows[0]]}:
            taken = sets.take(rows)
            for group in plan(taken, chosen, builder.design, int(builder.source.starts[-1]), builder.resources):
                results += _add_group(builder, taken.take(group.rows), rows[group.rows], group)
    return builder.add("assemble", _assemble, len(sets), builder.constant("tests", (tests, reference)), *results)


def _add_group(builder: Builder, sets: Sets, rows: Ints, group: Group) -> Iterator[TaskRef]:
    if group.route == "blockwise":
        return blockwise.add_blockwise(builder, sets, rows, group.tests)
    builder.source.require_rereading(builder.resources)
    if group.route == "gather":
        return blockwise.add_gathered(builder, sets, rows, group.tests)
    return map_reduce.add_map_reduce(builder, sets, rows, group.tests, summed=group.route == "map-reduce-gram")


def _assemble(n_sets: int, pooling: tuple[Sequence[Test], Reference | None], *results: list[Table]) -> list[Table]:
    """Later tables overwrite earlier ones, as a refined p-value does the counted one."""
    tests, reference = pooling
    tables = [empty_table(n_sets) for _ in tests]
    for table in (table for result in results for table in result):
        fill(tables[int(table["test"])], table["row"], table)
    return [pool(table, test, reference) for table, test in zip(tables, tests, strict=True)]
