"""What a sweep cannot add up, because it needs a set's features together: the traces, and the far tail.

Each task reads the chunks again, and keeps as much of them as fits.
"""

import math
from collections.abc import Iterator
from itertools import combinations_with_replacement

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
from hdxr.inference.batches import trace_sums
from hdxr.inference.batches.feature_set import trace_type
from hdxr.inference.batches.set_batch import SetBatch
from hdxr.inference.batches.sets import Sets
from hdxr.inference.calibrations import Resampling
from hdxr.inference.method import Test
from hdxr.inference.steps import procedure
from hdxr.inference.steps.tables import Table
from hdxr.inference.steps.tally import Schedule
from hdxr.kernels.arrays import Ints
from hdxr.kernels.traces.feature_pairs import FeatureBlock

#: BatchLoader and preparing one value costs about as much as this many multiplications in a matrix product.
_PRODUCTS_PER_READ = 600

#: How much slower than BLAS the products of scattered features are.
_SCATTERED = 2.5

#: Only memory cuts the traces into more tasks than this.
_ENOUGH_TASKS = 256


def add_traces(builder: Builder, sets: Sets, rows: Ints, view: Tests) -> Iterator[TaskRef]:
    """Add up the traces of some tests that see the design alike, by samples or by features: whichever costs less."""
    number = next((number for number, test in view.items() if test.reads == "traces"), None)
    if number is None:
        return
    test, resources, columns = view[number], builder.resources, sets.columns()
    design = test.design(builder.design)
    n, dtype = design.n_samples, trace_type(design, builder.source.dtype == np.float32)
    # A worker holds the sweeps' partials beside a task of the traces, or else the chunks that were moved to it.
    room = plan.GATHER_SHARE * resources.task_bytes / np.dtype(dtype).itemsize / (1 if builder.threads else 2)
    n_tasks = math.ceil(len(sets) / most_grams) if (most_grams := int(room) // (n * (n + 1) // 2)) else math.inf
    n_blocks, sizes = math.ceil(2 * len(columns) * n / room), sets.sizes.astype(float)
    products, one_read = (n * sizes.sum(), _SCATTERED * sizes @ sizes), _PRODUCTS_PER_READ * len(columns)
    if builder.threads is None:  # more tasks mean more reads, which may cost as much as the products, or a fourth
        n_tasks = max(n_tasks, min(products[0] // one_read, _ENOUGH_TASKS))
        n_blocks = max(n_blocks, min(int(products[1] / 4 / one_read), math.isqrt(2 * _ENOUGH_TASKS), len(columns)))
    by_samples, by_features = products[0] + one_read * n_tasks, products[1] + one_read * n_blocks
    shared = number, test, dtype, plan.batch_width(builder.design, resources)
    if by_samples < by_features:
        threads = builder.threads or 1
        most_features = gather_width(builder) // 2 if builder.moves_chunks else len(columns)
        for batch in plan.pack(sets, most_features, math.ceil(len(sets) / threads / math.ceil(n_tasks / threads))):
            taken, identity = sets.take(batch), (rows[batch], int(batch[0]), number)
            yield builder.add_gather(
                identity, "traces", _by_samples, taken.columns(), PlacedSets.of(taken, batch), *shared
            )
        return
    blocks = [
        (run, PlacedSets.of(sets.within(run[0], run[-1] + 1), run[:1])) for run in np.array_split(columns, n_blocks)
    ]
    for (left, ours), (right, theirs) in combinations_with_replacement(blocks, 2):
        pair, layouts = (rows, number, left[[0, -1]], right[[0, -1]]), [ours] if ours is theirs else [ours, theirs]
        yield builder.add_gather(pair, "traces", _by_features, np.union1d(left, right), layouts, *shared)


def _by_samples(
    loader: BatchLoader,
    reader: Reader,
    layout: PlacedSets,
    number: int,
    test: Test,
    dtype: type[np.floating],
    width: int,
) -> list[Table]:
    sets = layout.sets()
    pieces = ((test.view(tile), rows) for tile, rows in loader.tiles(reader, sets, width))
    sums = trace_sums.by_samples(pieces, len(sets), test.design(loader.design), dtype)
    return [placed(sums, number, layout.rows.unpack())]


def _by_features(
    loader: BatchLoader, reader: Reader, layouts: list[PlacedSets], number: int, test: Test, dtype: type, width: int
) -> list[Table]:
    """Each layout's one row is the column from which its sets count."""
    design = test.design(loader.design)

    def block(layout: PlacedSets) -> FeatureBlock:
        used, sets = layout.sets().compact()
        tiles = loader.tiles(reader, Sets.one(used + layout.rows.unpack()), width)
        return trace_sums.feature_block((test.view(tile) for tile, _ in tiles), sets, len(used), design, dtype)

    blocks = list(map(block, layouts))
    sums = trace_sums.by_features(blocks[0], blocks[-1], design)
    return [placed(sums, number, np.arange(len(sums["inner"])))]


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
        wanted = builder.add("tail-columns", _columns, planned, number)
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


def _columns(planned: list[Tails], number: int) -> Packed:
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
