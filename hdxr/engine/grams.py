"""What follows from the Gram matrices of scattered sets: the traces, and the formulas for the far tail.

Each task reads the chunks again, and adds up as many Gram matrices as fit.
"""

import math
import sys
from collections.abc import Iterator
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from dask.task_spec import TaskRef

from hdxr.engine import plan
from hdxr.engine.blockwise import gather_width, placed
from hdxr.engine.builder import Builder
from hdxr.engine.gather import planned_columns
from hdxr.engine.guard import release_freed_memory
from hdxr.engine.packing import PlacedSets
from hdxr.engine.plan import Tests
from hdxr.engine.readers import BatchLoader, Reader
from hdxr.inference.batches import trace_sums
from hdxr.inference.batches.feature_set import trace_type
from hdxr.inference.batches.sets import Sets
from hdxr.inference.designs.design import Design
from hdxr.inference.method import Test
from hdxr.inference.nulls.gram_tail import GramTail
from hdxr.inference.steps import procedure
from hdxr.inference.steps.tables import Table
from hdxr.inference.steps.tally import Schedule, Tally
from hdxr.kernels.arrays import Floats, Ints
from hdxr.kernels.runtime.interruption import stop_if_abandoned
from hdxr.kernels.tail.spectrum import MOST_EXACT
from hdxr.kernels.traces.feature_pairs import FeatureBlock

#: Reading and preparing one value costs about as much as this many multiplications in a matrix product.
_PRODUCTS_PER_READ = 600

#: How much slower than BLAS the products of scattered features are.
_SCATTERED = 2.5

#: Only memory cuts the traces into more tasks than this.
_ENOUGH_TASKS = 256

#: The share of a task's memory for Gram matrices or blocks of features, and what is staged for them as a share of that.
#: With more, a worker of 1.5 GB spills the first round's summary.
_HELD_SHARE, _STAGED_SHARE = 0.73, 0.08


class FarSets(NamedTuple):
    """The sets for which a test may need its formula of the far tail, as the first round of draws shows."""

    number: int  #: of the test
    formula: GramTail
    places: Ints
    digests: Floats


def add_traces(builder: Builder, sets: Sets, rows: Ints, view: Tests, far: TaskRef) -> Iterator[TaskRef]:
    """Add up the traces of some tests that see the design alike, by samples or by features: whichever costs less.

    The Gram matrices of the first way also give the far tail of the `far` sets.
    """
    number = next((number for number, test in view.items() if test.reads == "traces"), None)
    if number is None:
        return
    test, columns = view[number], sets.columns()
    design = test.design(builder.design)
    n, (dtype, room, most_grams) = design.n_samples, _room(builder, design)
    n_tasks = math.ceil(len(sets) / most_grams) if most_grams else math.inf
    n_blocks, sizes = math.ceil(2 * len(columns) * n / room), sets.sizes.astype(float)
    products, one_read = (n * sizes.sum(), _SCATTERED * sizes @ sizes), _PRODUCTS_PER_READ * len(columns)
    if builder.threads is None:  # more tasks mean more reads, which may cost half as much as the products, or a fourth
        n_tasks = max(n_tasks, min(products[0] / 2 // one_read, _ENOUGH_TASKS))
        n_blocks = max(n_blocks, min(int(products[1] / 4 / one_read), math.isqrt(2 * _ENOUGH_TASKS), len(columns)))
    by_samples, by_features = products[0] + one_read * n_tasks, products[1] + one_read * n_blocks
    shared = number, test, dtype, plan.batch_width(builder.design, builder.resources, draws=False)
    if by_samples < by_features:
        threads = builder.threads or min(2, n_tasks)  # an odd task would leave a worker idle
        most_features = gather_width(builder) // 2 if builder.moves_chunks else len(columns)
        for batch in plan.pack(sets, most_features, math.ceil(len(sets) / threads / math.ceil(n_tasks / threads))):
            taken, identity = sets.take(batch), (rows[batch], int(batch[0]), list(view))
            arguments = PlacedSets.of(taken, batch), far, _staged(room, n), *shared
            yield builder.add_gather(identity, "traces", _by_samples, taken.columns(), *arguments)
        return
    blocks = [
        (run, PlacedSets.of(sets.within(run[0], run[-1] + 1), run[:1])) for run in np.array_split(columns, n_blocks)
    ]
    pairs = list(combinations_with_replacement(blocks, 2))
    awaited = [far] if builder.resources.threads < len(pairs) else []  # no partial should lie beside the blocks
    for (left, ours), (right, theirs) in pairs:
        pair, layouts = (rows, number, left[[0, -1]], right[[0, -1]]), [ours] if ours is theirs else [ours, theirs]
        yield builder.add_gather(pair, "traces", _by_features, np.union1d(left, right), layouts, *shared, *awaited)


def _room(builder: Builder, design: Design) -> tuple[type[np.floating], int, int]:
    """The precision of the products, and how many such values and how many Gram matrices a task can hold."""
    dtype, n = trace_type(design, builder.source.dtype == np.float32), design.n_samples
    share = plan.GATHER_SHARE / 2 if builder.moves_chunks else _HELD_SHARE  # beside the chunks that were moved to it
    room = int(share * builder.resources.task_bytes) // np.dtype(dtype).itemsize
    return dtype, room, room // ((n + 1) * (n + 2) // 2)


def _staged(room: int, n_samples: int) -> int:
    return int(room * _STAGED_SHARE) // n_samples


def far_sets(tallies: dict[int, Tally], sizes: Ints) -> list[FarSets]:
    """With few samples a Gram matrix is cheap to make again, and the tasks of the far tail do so."""
    found = []
    for number, tally in tallies.items():
        if (formula := tally.schedule.gram_tail) and formula.design.n_samples > MOST_EXACT:
            places = np.flatnonzero(procedure.may_need_tail(tally) & formula.takes(sizes))
            found.append(FarSets(number, formula, places, tally.tail_digest[places]))
    return found


def _triangles(
    loader: BatchLoader,
    reader: Reader,
    sets: Sets,
    test: Test,
    formula: GramTail | None,
    dtype: type[np.floating],
    staged: int,
    width: int,
) -> tuple[Iterator[Floats], float]:
    used, compact = sets.compact()
    release_freed_memory()
    tiles = (test.view(tile) for tile, _ in loader.tiles(reader, Sets.one(used), width))
    pieces = (
        (tile.values, tile.differences, formula.feature_scales(tile) if formula else 1.0 * tile.features.usable)
        for tile in tiles
    )
    return trace_sums.gram_triangles(
        pieces, compact, test.design(loader.design).n_samples, dtype, min(max(staged, width), len(used))
    )


def _by_samples(
    loader: BatchLoader,
    reader: Reader,
    layout: PlacedSets,
    far: list[FarSets],
    staged: int,
    number: int,
    test: Test,
    dtype: type[np.floating],
    width: int,
) -> list[Table]:
    sets, places, design = layout.sets(), layout.rows.unpack(), test.design(loader.design)
    far, sums = [own for own in far if not own.formula.standardized], []
    pvalues = np.full((len(far), len(sets)), np.nan)
    triangles, unit = _triangles(loader, reader, sets, test, None, dtype, staged, width)
    for s, triangle in enumerate(triangles):
        stop_if_abandoned()
        sums.append(trace_sums.by_samples(triangle, unit, design))
        for own, found in zip(far, pvalues, strict=True):
            if places[s] in own.places:
                found[s] = own.formula.of_triangle(triangle, len(sets[s]))
    inner, fourths = map(np.array, zip(*sums, strict=True))
    tails = [placed({"gram_tail": found}, own.number, places) for own, found in zip(far, pvalues, strict=True)]
    return [placed({"inner": inner, "fourths": fourths}, number, places), *tails]


def add_standardized_tails(
    builder: Builder, sets: Sets, rows: Ints, schedules: dict[int, Schedule], far: TaskRef
) -> Iterator[TaskRef]:
    """Add tasks enough for the Gram matrix of every set's standardized features. The `far` sets fill some of them."""
    for number, schedule in schedules.items():
        if (formula := schedule.gram_tail) and formula.standardized:
            possible = np.flatnonzero(schedule.refinable(sets.sizes) & formula.takes(sets.sizes))
            dtype, room, most_grams = _room(builder, schedule.design)
            most_features = gather_width(builder) // 2 if builder.moves_chunks else sys.maxsize
            limits, taken = (most_features, max(1, most_grams)), sets.take(possible)
            layout = PlacedSets.of(taken, possible)
            planned = builder.add("plan-grams", _plan_grams, layout, far, number, limits)
            shared = (
                schedule.test,
                dtype,
                _staged(room, schedule.design.n_samples),
                plan.batch_width(builder.design, builder.resources, draws=False),
            )
            for task, _ in enumerate(plan.pack(taken, *limits)):
                wanted = builder.add("gram-columns", planned_columns, planned, task)
                arguments = taken.columns(), planned, task, *shared
                yield builder.add_gather(
                    (rows, number, limits, task), "gram-tails", _standardized_tails, *arguments, wanted=wanted
                )


def _plan_grams(
    layout: PlacedSets, far: list[FarSets], number: int, limits: tuple[int, int]
) -> list[tuple[PlacedSets, FarSets]]:
    (own,) = (own for own in far if own.number == number)
    sets = layout.sets().take(np.searchsorted(layout.rows.unpack(), own.places))
    return [
        (PlacedSets.of(sets.take(batch), own.places[batch]).shrunk(), own._replace(digests=own.digests[batch]))
        for batch in plan.pack(sets, *limits)
    ]


def _standardized_tails(
    loader: BatchLoader,
    reader: Reader,
    planned: list[tuple[PlacedSets, FarSets]],
    task: int,
    test: Test,
    dtype: type[np.floating],
    staged: int,
    width: int,
) -> list[Table]:
    if task >= len(planned):
        return []
    layout, own = planned[task]
    triangles, _ = _triangles(loader, reader, sets := layout.sets(), test, own.formula, dtype, staged, width)
    pvalues = np.array(list(map(own.formula.of_triangle, triangles, sets.sizes, own.digests)))
    return [placed({"gram_tail": pvalues}, own.number, layout.rows.unpack())]


def _by_features(
    loader: BatchLoader,
    reader: Reader,
    layouts: list[PlacedSets],
    number: int,
    test: Test,
    dtype: type,
    width: int,
    *awaited: object,
) -> list[Table]:
    """Each layout's one row is the column from which its sets count."""
    design = test.design(loader.design)

    def block(layout: PlacedSets) -> FeatureBlock:
        used, sets = layout.sets().compact()
        tiles = loader.tiles(reader, Sets.one(used + layout.rows.unpack()), width)
        return trace_sums.feature_block((test.view(tile) for tile, _ in tiles), sets, len(used), design, dtype)

    release_freed_memory()
    blocks = list(map(block, layouts))
    sums = trace_sums.by_features(blocks[0], blocks[-1], design)
    return [placed(sums, number, np.arange(len(sums["inner"])))]
