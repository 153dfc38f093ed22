"""Test sets that draw on more features than a task can hold, by bringing the draws to the chunks.

    first round --+--> later rounds ---+--> conclude --> refine
                  +--> Gram matrices --+

    a round:  start-round --> (sweep x runs --> merge --> settle) x passes --> tally

A pass reads the chunks once, for all tests and for as many blocks of draws as a partial can hold. A sweep is one run of
chunks in a pass. The graph has the passes that a round needs if every set is open. The start of the round deals its
blocks to as few of them as will do, and the others are idle.

The first round shows which sets need their far tail, so a Gram matrix is made once for that and the traces. Where those
long tasks occupy every thread, the later rounds wait for them, so that no partials pile up behind them.
"""

import math
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial, reduce

import numpy as np
from dask.sizeof import sizeof
from dask.task_spec import Task, TaskRef

from hdxr.engine import plan
from hdxr.engine.blockwise import placed
from hdxr.engine.builder import Builder
from hdxr.engine.gather import add_tails
from hdxr.engine.grams import add_standardized_tails, add_traces, far_sets
from hdxr.engine.packing import PlacedSets
from hdxr.engine.plan import Tests
from hdxr.engine.readers import BatchLoader, Reader
from hdxr.errors import InputError
from hdxr.inference.batches import trace_sums
from hdxr.inference.batches.sets import Sets
from hdxr.inference.nulls.base import Outcome
from hdxr.inference.steps import procedure
from hdxr.inference.steps.partials import PartialScores, SufficientStatistics, add_piece, summarized
from hdxr.inference.steps.procedure import Job
from hdxr.inference.steps.tables import Table
from hdxr.inference.steps.tally import Schedule, Tally
from hdxr.kernels.arrays import Ints

#: A Dask scheduler takes minutes over this many tasks.
_MOST_TASKS = 200_000

#: What one task sweeps, and concludes: about a second's work. A smaller study is still swept by `SOME_TASKS`.
_SWEEP_BYTES, _LEAST_SWEEP_BYTES, _CONCLUDED_MEMBERSHIPS = 2**27, 2**25, 2**19


@dataclass(frozen=True)
class Round:
    """What the tallies so far leave to be drawn in one round."""

    still_open: dict[int, tuple[Schedule, Ints]]  #: for each test that has any, the sets that need more draws
    passes: list[range]  #: the blocks of each


@dataclass(frozen=True)
class Pass:
    """One pass over the chunks."""

    views: list[Tests]  #: the tests, grouped by how they see the design
    place: int  #: among the passes of its round
    first: bool  #: of all, so that it summarizes the features
    sizes: Ints  #: of the whole sets
    width: int
    gram: bool


@dataclass(frozen=True)
class Partial:
    """What a pass has found in some chunks."""

    parts: dict[int, PartialScores]  #: by test
    summaries: list[SufficientStatistics]  #: by view, in the first pass

    def merged(self, later: "Partial") -> "Partial":
        parts = {number: part.merged(self.parts[number]) for number, part in later.parts.items()}
        return Partial(parts, list(map(SufficientStatistics.merged, self.summaries, later.summaries)))

    def copy(self) -> "Partial":
        parts = {number: part.copy() for number, part in self.parts.items()}
        return Partial(parts, [summary.copy() for summary in self.summaries])


@sizeof.register(Partial)
def _partial_bytes(found: Partial) -> int:
    return sum(part.nbytes for part in found.parts.values()) + sum(summary.nbytes for summary in found.summaries)


def add_map_reduce(builder: Builder, sets: Sets, rows: Ints, tests: Tests, *, summed: bool) -> Iterator[TaskRef]:
    """Add the tasks of some sets. With `summed` there is one, whose Gram matrix is a partial."""
    design, resources = builder.design, builder.resources
    by_view: dict[int, Tests] = {}
    for number, test in tests.items():
        by_view.setdefault(test.design(design).n_groups, {})[number] = test
    views, identity = list(by_view.values()), (rows, list(tests))
    drawn_by = plan.drawn_by(tests, design)
    schedules = {number: Schedule.of(tests[number], design) for number in dict.fromkeys(drawn_by.values())}
    tallies = builder.constant("tally", {number: schedule.start(sets.sizes) for number, schedule in schedules.items()})
    rounds, room = plan.sweep_rounds(list(schedules.values())), plan.partial_room(design, resources)
    most_blocks = max(1, plan.most_blocks(len(sets), tests, design, resources))
    if (passes := max(1, rounds[-1].stop // most_blocks)) > _MOST_TASKS:
        raise InputError(f"These draws would take {passes:,} passes over the data. Ask for fewer resamples.")
    runs, width = _runs(builder, sets, max(1, _MOST_TASKS // (2 * passes))), plan.batch_width(design, resources)
    settled: list[TaskRef] = []
    grams: list[TaskRef] = []
    for position, blocks in enumerate(rounds):
        awaited = grams if position == 1 and resources.threads < len(grams) else []
        ends = [later.stop for later in rounds[position : position + 2]]
        started = builder.add("start-round", _start_round, tallies, ends, room, sets.sizes, *awaited)
        before = len(settled)
        for place in range(max(1, -(-len(blocks) // most_blocks))):
            kept = (identity, blocks.stop, place, room), "settle"
            this = Pass(views, place, not settled, sets.sizes, width, summed)
            sweeps = _add_sweeps(builder, kept, runs, this, started)
            whole = _add_merges(sweeps, partial(builder.add_before, kept, "merge", _merge))
            settled.append(builder.add_kept(*kept, _settle, whole))
        builder.start_group()
        tallies = builder.add("tally", _tally, tallies, started, *settled[before:])
        if not position and not summed:
            far = builder.add("find-far-sets", far_sets, tallies, sets.sizes)
            grams += [share for view in views for share in add_traces(builder, sets, rows, view, far)]
            grams += add_standardized_tails(builder, sets, rows, schedules, far)
    concluded, compact, found = [], sets.compact()[1], (views, drawn_by, settled[0], tallies, *grams)
    for places in plan.pack(compact, sys.maxsize, len(sets), _CONCLUDED_MEMBERSHIPS):
        arguments = builder.loader, PlacedSets.of(compact.take(places), rows[places]), places, *found
        concluded.append(builder.add_kept((rows[places], identity), "conclude-sweep", _conclude, *arguments))
    yield from concluded
    yield from add_tails(builder, sets, rows, {number: tests[number] for number in drawn_by}, concluded)


def _runs(builder: Builder, sets: Sets, most: int) -> list[tuple[Task, PlacedSets]]:
    """The reader of each sweep, and the sets' members that it reads."""
    columns = sets.columns()
    size = builder.source.bytes_of(builder.source.touched(columns))
    run_bytes = min(max(size // plan.SOME_TASKS, _LEAST_SWEEP_BYTES), _SWEEP_BYTES)
    return [(builder.reader(run), _piece(sets, run)) for run in builder.runs(columns, run_bytes, most)]


def _add_sweeps(
    builder: Builder, kept: tuple[object, str], runs: list[tuple[Task, PlacedSets]], this: Pass, started: TaskRef
) -> list[TaskRef]:
    """Add the sweeps of one pass, and give those whose partials remain to be merged.

    On one machine each thread hands its partial from sweep to sweep, so that few are in memory.
    """
    count, lasts = builder.resources.threads if builder.resources.one_machine else len(runs), []
    for neighbours in plan.evenly(range(len(runs)), count):
        last: list[TaskRef] = []
        for run in neighbours:
            last = [builder.add_before(kept, "sweep", _sweep, builder.loader, *runs[run], this, started, *last)]
        lasts += last
    return lasts


def _add_merges(sweeps: list[TaskRef], merge: Callable[[TaskRef, TaskRef], TaskRef]) -> TaskRef:
    """Add neighbours up one by one, and then those sums. A tree of pairs would keep a partial for each level."""
    step = math.isqrt(len(sweeps))
    return reduce(merge, [reduce(merge, sweeps[first : first + step]) for first in range(0, len(sweeps), step)])


def _piece(sets: Sets, run: Ints) -> PlacedSets:
    rows, inside = sets.within(run[0], run[-1] + 1).nonempty()
    return PlacedSets.of(inside.moved(run[0]), rows)


def _start_round(tallies: dict[int, Tally], ends: list[int], room: int, sizes: Ints, *awaited: object) -> Round:
    """`ends` are those of this round and the next, which it takes over if that spares a pass and wastes little."""
    tallies = {number: tally for number, tally in tallies.items() if len(tally.open)}
    done = max((tally.done for tally in tallies.values()), default=ends[0])
    if done >= ends[0]:
        return Round({}, [])
    at_once = max(1, room // sum(len(tally.open) * tally.schedule.procedure.n_parts for tally in tallies.values()))
    own, both = (math.ceil((end - done) / at_once) for end in (ends[0], ends[-1]))
    members = sum(sizes[tally.open].sum() for tally in tallies.values())
    lasting = sum(sizes[tally.likely_open(ends[0])].sum() for tally in tallies.values())
    blocks = range(done, ends[-1] if both == own and 2 * lasting >= members else ends[0])
    return Round({number: (tally.schedule, tally.open) for number, tally in tallies.items()}, plan.evenly(blocks, own))


def _start(this: Pass, started: Round) -> Partial:
    """The partial of no features."""
    parts = {
        number: PartialScores(schedule, rows, range(blocks.start, min(blocks.stop, len(schedule.draws.blocks))))
        for blocks in started.passes[this.place : this.place + 1]
        for number, (schedule, rows) in started.still_open.items()
        if blocks.start in schedule.draws.blocks
    }
    summaries = [
        SufficientStatistics(view, this.gram and any(t.reads != "features" for t in view.values()))
        for view in this.views
    ]
    return Partial(parts, summaries if this.first else [])


def _sweep(
    loader: BatchLoader, reader: Reader, piece: PlacedSets, this: Pass, started: Round, *earlier: Partial
) -> Partial:
    """Add a run of chunks to a copy of the `earlier` partial, if there is one."""
    rows, found = piece.rows.unpack(), earlier[0].copy() if earlier else _start(this, started)
    needed = np.concatenate([rows if this.first else rows[:0], *(parts.rows for parts in found.parts.values())])
    if not len(wanted := np.flatnonzero(np.isin(rows, needed))):
        return found
    for tile, tile_sets in loader.tiles(reader, piece.sets().take(wanted), this.width):
        touched = rows[wanted[tile_sets]]
        for place, view in enumerate(this.views):
            seen = next(iter(view.values())).view(replace(tile, whole_sizes=this.sizes[touched]))
            if this.first:
                found.summaries[place].add(seen)
            add_piece([found.parts[number] for number in view if number in found.parts], seen, touched)
    return found


def _merge(earlier: Partial, later: Partial) -> Partial:
    return earlier.merged(later)


def _settle(whole: Partial) -> list[Table]:
    """The views' summaries, and then the tests' outcomes."""
    outcomes = [{"test": np.array(number), "outcome": parts.outcome()} for number, parts in whole.parts.items()]
    return [*(summary.table() for summary in whole.summaries), *outcomes]


def _tally(tallies: dict[int, Tally], started: Round, *passes: list[Table]) -> dict[int, Tally]:
    """Take in the passes of one round."""
    outcomes: dict[int, list[Outcome]] = {}
    for table in (table for settled in passes for table in settled if "outcome" in table):
        outcomes.setdefault(int(table["test"]), []).append(table["outcome"])
    return tallies | {
        number: tallies[number].after_all(own, started.passes[-1].stop) for number, own in outcomes.items()
    }


def _conclude(
    loader: BatchLoader,
    layout: PlacedSets,
    places: Ints,
    views: list[Tests],
    drawn_by: dict[int, int],
    summaries: list[Table],
    tallies: dict[int, Tally],
    *shares: list[Table],
) -> list[Table]:
    """Conclude the sets at these consecutive places of the sweep. Their layout counts along the summaries' features."""
    sets, tables, shared = layout.sets(), [], [table for share in shares for table in share]
    for view, summary in zip(views, summaries, strict=False):
        for number, test in view.items():
            design, background = test.design(loader.design), loader.background
            background = background.of_differences if background and design is not loader.design else background
            set_batch = replace(summarized(summary, design, sets, number), background=background)
            matching = [share for share in shared if "inner" in share and int(share["test"]) in view]
            if matching and test.reads == "traces":
                traces = trace_sums.traces(matching, set_batch, int(places[0]))
                set_batch = replace(set_batch, summaries={"traces": traces, **(set_batch.summaries or {})})
            if kept := [share for share in shared if "gram_tail" in share and share["test"] == drawn_by.get(number)]:
                pvalues = np.full(len(tallies[drawn_by[number]].drawn), np.nan)
                for share in kept:
                    pvalues[share["row"]] = share["gram_tail"]
                set_batch = replace(set_batch, summaries={"gram_tail": pvalues[places], **(set_batch.summaries or {})})
            if number in drawn_by:
                table = procedure.conclude(Job(set_batch, test, None), tallies[drawn_by[number]].take(places))
            else:
                job = procedure.prepare(set_batch, test)
                table = procedure.conclude(job, procedure.draw(job) if job.null else None)
            tables.append(placed(table, number, layout.rows.unpack()))
    return tables
