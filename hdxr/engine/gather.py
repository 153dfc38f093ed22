"""Sample the far tail of scattered sets, which needs a set's features together.

Each task reads the chunks again, and keeps as much of them as fits.
"""

from collections.abc import Iterator

import numpy as np
from dask.task_spec import TaskRef

from hdxr.engine import plan
from hdxr.engine.blockwise import batch_limits, gather_width, placed
from hdxr.engine.builder import Builder
from hdxr.engine.guard import release_freed_memory
from hdxr.engine.packing import Packed, PlacedSets
from hdxr.engine.plan import Tests
from hdxr.engine.readers import BatchLoader, Reader
from hdxr.engine.resources import feature_bytes
from hdxr.inference.batches.set_batch import SetBatch
from hdxr.inference.batches.sets import Sets
from hdxr.inference.calibrations import Resampling
from hdxr.inference.method import Test
from hdxr.inference.steps import procedure
from hdxr.inference.steps.tables import Table
from hdxr.inference.steps.tally import Schedule
from hdxr.kernels.arrays import Ints


def add_tails(builder: Builder, sets: Sets, rows: Ints, tests: Tests, concluded: list[TaskRef]) -> Iterator[TaskRef]:
    """Add tasks enough for every set to be refined. They are filled once the draws are known, and the rest are idle."""
    possible = np.flatnonzero(
        np.any([Schedule.of(t, builder.design).refinable(sets.sizes) for t in tests.values()], axis=0)
    )
    if not len(possible):
        return
    taken, width = sets.take(possible), _tail_width(builder, sets.sizes[possible])
    columns = taken.columns()
    # Each task reads the chunks again, so it gets tails that take as long as that, and a second at least.
    seconds = max(1.0, plan.READ_SECONDS * builder.source.bytes_of(builder.source.touched(columns)))
    limits = width, len(sets), int(seconds / plan.TAIL_SECONDS / builder.design.n_samples)
    builder.start_group()
    planned = builder.add("plan-tails", _plan_tails, PlacedSets.of(sets, rows), limits, *concluded)
    most_features, most_sets = batch_limits(builder)
    for number, _ in enumerate(plan.pack(taken, *limits)):
        wanted = builder.add("tail-columns", planned_columns, planned, number)
        arguments = columns, planned, number, tests, (most_features // 2, most_sets)  # the sampler copies its batch
        yield builder.add_gather((rows, list(tests), limits, number), "refine", _refine, *arguments, wanted=wanted)


def _tail_width(builder: Builder, sizes: Ints) -> int:
    """Sampling a large set's tail takes more than a batch's usual share, so less is gathered."""
    sampling = 3 * int(sizes.max()) * feature_bytes(builder.design.n_samples)
    left = (builder.resources.task_bytes - sampling) // builder.source.column_bytes
    return int(np.clip(left, gather_width(builder) // 2, gather_width(builder)))


#: The sets of one task, and for each test, which of them need refinement.
Tails = tuple[PlacedSets, dict[int, Ints]]


def _plan_tails(layout: PlacedSets, limits: tuple[int, int, int], *concluded: list[Table]) -> list[Tails]:
    needed = {
        int(tables[0]["test"]): np.concatenate([table["needs_refinement"] for table in tables])
        for tables in zip(*concluded, strict=True)
        if "needs_refinement" in tables[0]
    }
    wanted = np.flatnonzero(np.any(list(needed.values()), axis=0))
    sets, rows = layout.sets().take(wanted), layout.rows.unpack()[wanted]
    return [
        (
            PlacedSets.of(sets.take(batch), rows[batch]).shrunk(),
            {number: needs[wanted[batch]] for number, needs in needed.items()},
        )
        for batch in plan.pack(sets, *limits)
    ]


def planned_columns(planned: list[tuple[PlacedSets, object]], number: int) -> Packed:
    """The columns that one task needs, of those that were planned once the draws were known."""
    return Packed(planned[number][0].sets().columns() if number < len(planned) else np.zeros(0, dtype=np.int64))


def _refine(
    loader: BatchLoader, reader: Reader, planned: list[Tails], number: int, tests: Tests, limits: tuple[int, int]
) -> list[Table]:
    if number >= len(planned):
        return []
    layout, needed = planned[number]
    sets, rows = layout.sets(), layout.rows.unpack()
    tables: list[Table] = []
    held = reader.holding(sets.columns())
    for batch in plan.pack(sets, *limits):
        set_batch = loader.set_batch(held, *sets.take(batch).compact())
        tables += _tails(set_batch, {test: needs[batch] for test, needs in needed.items()}, tests, rows[batch])
        del set_batch  # before the next is loaded
        release_freed_memory()
    return tables


def _tails(set_batch: SetBatch, needed: dict[int, Ints], tests: Tests, rows: Ints) -> Iterator[Table]:
    """Tests with one null, as `chen_qin` and `guo_mean` have, share its estimates."""
    sampled: dict[object, Table] = {}
    for number, wanted in needed.items():
        if len(places := np.flatnonzero(wanted)):
            test = tests[number]
            assert isinstance(test.procedure, Resampling)
            if (key := (test.procedure.null, test.design(set_batch.design), places.tobytes())) not in sampled:
                sampled[key] = _sampled(set_batch.take(places), test)
            yield placed(sampled[key], number, rows[places[sampled[key]["place"]]])


def _sampled(set_batch: SetBatch, test: Test) -> Table:
    null = procedure.prepare(set_batch, test).null
    assert null is not None
    return procedure.tails(null, np.arange(len(set_batch.sets)), Schedule.of(test, set_batch.design))
