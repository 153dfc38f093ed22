"""Decide how each set is tested: in a batch that holds it whole, or by sweeping the chunks."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Literal

import numpy as np

from hdxr.engine.resources import Resources, feature_bytes
from hdxr.inference.batches.sets import Sets
from hdxr.inference.designs.design import Design
from hdxr.inference.method import Test
from hdxr.inference.steps.tally import Schedule
from hdxr.kernels.arrays import Ints
from hdxr.kernels.scores.resamples import BLOCK

#: A batch of this many values stays in the processor's cache while it is prepared.
_BATCH_VALUES = 2**21

#: Every batch deals the draws out again, which costs as much as their product with some dozens of features.
_LEAST_BATCH_FEATURES = 512

#: The share for a sweep's partial of the memory that its batch leaves, and that of a task's for what it gathers.
_PARTIAL_SHARE, GATHER_SHARE = 0.29, 0.6

#: Each round of a sweep ends after so many times the draws of the one before.
_ROUND_GROWTH = 4

#: What concluding a sweep takes for each membership.
_MEMBERSHIP_BYTES = 32

#: To occupy idle threads, work is cut into tasks of between these many seconds.
_SHORTEST_SECONDS, _LONGEST_SECONDS = 0.01, 0.5

#: Where the threads are not known, work is cut into at least so many tasks, unless they would be shorter than this.
SOME_TASKS, _SHORTEST_SECONDS_ANYWHERE = 32, 0.1

#: Roughly what it takes to sample a set's tail, for each of its values, and to read a byte of a store.
TAIL_SECONDS, READ_SECONDS = 1.3e-7, 2e-9

#: With batches enough for every thread, sharing one out only multiplies the batches in memory.
_LONGEST_UNSHARED_SECONDS = 60.0

_LEAVE_OUT = ", or leave it out with max_size= (--max-size)"

#: The tests that some sets get, by their number in the run.
Tests = dict[int, Test]


@dataclass(frozen=True)
class Group:
    """Some sets that go the same way."""

    rows: Ints
    tests: Tests
    #: "blockwise": each set lies within a few chunks, and a batch of neighbours is loaded at once. "gather": the tests
    #: need whole sets, which are scattered. "map-reduce": partials are added up over the chunks. "map-reduce-gram": the
    #: same for one set too large for a batch, with its Gram matrix among the partials.
    route: Literal["blockwise", "gather", "map-reduce", "map-reduce-gram"]


def plan(sets: Sets, tests: Tests, design: Design, n_features: int, resources: Resources) -> list[Group]:
    """Group non-empty sets, or refuse a job that cannot fit."""
    n_samples, rows = design.n_samples, np.arange(len(sets))
    resources.require(8 * feature_bytes(n_samples), f"Testing {n_samples:,} samples")
    for test in tests.values():
        if test.has_null and Schedule.of(test, design).keeps_scores:
            resources.require(32 * test.resamples, f"Keeping {test.resamples:,} draws", ", or ask for fewer")
    most = resources.most_features(n_samples)
    if n_features <= most:
        return [Group(rows, tests, "blockwise")]
    spans = np.maximum.reduceat(sets.indices, sets.indptr[:-1]) - np.minimum.reduceat(sets.indices, sets.indptr[:-1])
    summed = (sets.sizes > max(most, n_samples)) & resources.fits(_gram_bytes(n_samples))
    groups, scattered = [Group(rows[spans < most], tests, "blockwise")], rows[(spans >= most) & ~summed]
    for s in rows[summed]:
        groups += _by_need(
            sets, rows[s : s + 1], tests, {"features", "traces", "gram"}, "map-reduce-gram", design, resources
        )
    if len(scattered) and len(sets.take(scattered).columns()) <= most:
        groups.append(Group(scattered, tests, "blockwise"))
    elif len(scattered):
        groups += _by_need(sets, scattered, tests, {"features", "traces"}, "map-reduce", design, resources)
    return [group for group in groups if len(group.rows) and group.tests]


def _by_need(
    sets: Sets, rows: Ints, tests: Tests, additive: set[str], route: Any, design: Design, resources: Resources
) -> list[Group]:
    """Sweep with the tests that can, and give the others whole sets."""
    swept = {number: test for number, test in tests.items() if test.reads in additive}
    whole = {number: test for number, test in tests.items() if number not in swept}
    sizes, n_samples = sets.sizes[rows], design.n_samples
    tails = [
        sizes[Schedule.of(test, design).refinable(sizes)].max(initial=0) for test in swept.values() if test.shares_draws
    ]
    largest = int(sizes.max() if whole else max(tails, default=0))
    resources.require(
        largest * feature_bytes(n_samples), f"A set of {largest:,} features and {n_samples:,} samples", _LEAVE_OUT
    )
    if not swept:
        return [Group(rows, whole, "gather")]
    n_features = min(int(sizes.sum()), int(np.ptp(sets.take(rows).indices)) + 1)
    resources.require(n_features * (48 * design.n_groups + 64), f"Describing {n_features:,} features", _LEAVE_OUT)
    limits = [Schedule.of(test, design).most_sets for test in swept.values() if test.shares_draws]
    most_sets = min(filter(None, [*limits, max(1, most_blocks(1, swept, design, resources))]))
    count = max(len(rows) / most_sets, _MEMBERSHIP_BYTES * sizes.sum() / resources.task_bytes)
    sweeps = [Group(part, swept, route) for part in np.array_split(rows, min(len(rows), math.ceil(count)))]
    return [*sweeps, Group(rows, whole, "gather")]


def _gram_bytes(n_samples: int) -> int:
    return 64 * n_samples**2


def drawn_by(tests: Tests, design: Design) -> dict[int, int]:
    """For each test that shares draws, the first with the same null: `guo_mean` counts what `chen_qin` does."""
    firsts: dict[object, int] = {}
    return {
        number: firsts.setdefault(
            (test.procedure, test.design(design), test.resamples, test.seed, test.adapts) if test.permutes else number,
            number,
        )
        for number, test in tests.items()
        if test.shares_draws
    }


def partial_room(design: Design, resources: Resources) -> int:
    """How many parts of a set's scores, each for one block of draws, a sweep can carry."""
    left = resources.task_bytes - batch_width(design, resources) * feature_bytes(design.n_samples)
    return int(_PARTIAL_SHARE * left) // (8 * BLOCK)


def most_blocks(n_sets: int, tests: Tests, design: Design, resources: Resources) -> int:
    """How many blocks of draws one sweep can carry if every set is open."""
    schedules = [Schedule.of(tests[number], design) for number in set(drawn_by(tests, design).values())]
    return partial_room(design, resources) // (
        n_sets * max(1, sum(schedule.procedure.n_parts for schedule in schedules))
    )


def sweep_rounds(schedules: Sequence[Schedule]) -> list[range]:
    """Join the tests' rounds into fewer, since each costs a sweep a pass over the data."""
    every, ends = sorted({blocks.stop for schedule in schedules for blocks in schedule.rounds}), [0]
    for end in every:
        if end >= _ROUND_GROWTH * max(ends[-1], 1) or end == every[-1] or any(end == s.far_after for s in schedules):
            ends.append(end)
    return [range(*pair) for pair in pairwise(ends)] or [range(0)]


def batch_width(design: Design, resources: Resources, *, draws: bool = True) -> int:
    """How many features to take at a time where there is a choice."""
    usual = max(_BATCH_VALUES // design.n_samples, _LEAST_BATCH_FEATURES * draws)
    return max(1, min(resources.most_features(design.n_samples) // 2, usual))


def pack(sets: Sets, most_features: int, most_sets: int, most_memberships: float = math.inf) -> Iterator[Ints]:
    """Walk the sets in order, and close a batch when the next would overfill it. A larger set goes alone.

    Leaving some sets out never gives more batches.
    """
    if not len(sets):
        return
    first, n_features = int(sets.indices.min()), int(np.ptp(sets.indices)) + 1
    if n_features <= most_features and len(sets) <= most_sets and len(sets.indices) <= most_memberships:
        yield np.arange(len(sets))
        return
    batch_of, start, held = np.full(n_features, -1, dtype=np.int32), 0, 0  # the latest batch that holds each feature
    for s in range(len(sets)):
        members = sets[s] - first
        held += int(np.count_nonzero(batch_of[members] != start))
        memberships = sets.indptr[s + 1] - sets.indptr[start]
        if s > start and (held > most_features or s - start == most_sets or memberships > most_memberships):
            yield np.arange(start, s)
            start, held = s, len(members)
        batch_of[members] = start
    yield np.arange(start, len(sets))


def seconds(sizes: Ints, n_features: int, design: Design, test: Test) -> float:
    """Roughly what one test of one batch costs, if no set stops early."""
    n_samples, sizes = design.n_samples, sizes.astype(float)
    cost = 0.0
    if test.reads != "features":
        cost += 5e-5 * len(sizes) + 3e-11 * n_samples * float(sizes @ np.minimum(sizes, n_samples))
    if test.shares_draws:
        cost += test.resamples * (3e-11 * n_samples * n_features + 1e-10 * sizes.sum())
    elif test.has_null:
        pairs = float(sizes @ sizes) if test.reads == "samples" else 0.0
        cost += test.resamples * (1e-10 * n_samples**2 * len(sizes) + 1e-11 * n_samples * pairs)
    return cost


def count_shares(cost: float, n_batches: int, threads: int | None) -> int:
    """Decide how many tasks share one of so many batches, whose work takes so many seconds."""
    shortest = _SHORTEST_SECONDS if threads else _SHORTEST_SECONDS_ANYWHERE
    idle_threads = 1 if threads == 1 else (2 * threads if threads else SOME_TASKS) / n_batches
    longest = _LONGEST_SECONDS if idle_threads > 1 else _LONGEST_UNSHARED_SECONDS
    return min(max(1, math.ceil(max(cost / longest, min(idle_threads, cost / shortest)))), 512)


def stages(schedules: Sequence[Schedule], least: int, most: int) -> list[range]:
    """Cut the blocks into stretches that are drawn at once. They end where rounds do, unless too short or long."""
    ends = sorted({blocks.stop for schedule in schedules for blocks in schedule.rounds})
    cut, start = [], 0
    for end in ends:
        if end - start >= least or end == ends[-1]:
            cut += evenly(range(start, end), -(-(end - start) // most))
            start = end
    return cut


def evenly(blocks: range, count: int) -> list[range]:
    """Cut into so many stretches, or as many as there can be."""
    count = min(count, len(blocks))
    return [blocks[len(blocks) * part // count : len(blocks) * (part + 1) // count] for part in range(count)]
