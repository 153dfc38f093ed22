"""Test sets that draw on more features than a task can hold, by bringing the draws to the chunks.

    (sweep x runs --> merge tree --> settle, for each stage of a round --> tally) x rounds --+
    traces ------------------------------------------------------------------------------+--> conclude --> refine

A sweep multiplies one run of chunks with the draws of one stage. A stage is as many blocks of draws as a partial can
hold if every set is open, and the stages of a round run side by side. When few sets are open, neighbouring stages
divide the chunks among them instead of the blocks, so that a chunk is read once for all their draws.

On one machine, the first round waits for the traces, so that no partials pile up behind those long tasks.
"""

import sys
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial, reduce

import numpy as np
from dask.sizeof import sizeof
from dask.task_spec import TaskRef

from hdxr.engine import plan
from hdxr.engine.blockwise import placed
from hdxr.engine.builder import Builder
from hdxr.engine.gather import add_tails, add_traces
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

#: What one task sweeps, and concludes: about a second's work.
_SWEEP_BYTES, _CONCLUDED_MEMBERSHIPS = 2**27, 2**19

#: So many stages may share a pass over the chunks. The checkpoint keeps them as one.
_JOINT_STAGES = 4

#: For each test that has any, its schedule and the sets that need more draws.
Open = dict[int, tuple[Schedule, Ints]]


@dataclass(frozen=True)
class Stage:
    """One pass over the chunks."""

    views: list[Tests]  #: the tests, grouped by how they see the design
    neighbours: list[range]  #: the blocks of the stages that may share the pass
    place: int  #: among those
    room: int  #: how many sets' parts a partial holds, over all tests and blocks
    sizes: Ints  #: of the whole sets
    width: int
    gram: bool

    @property
    def first(self) -> bool:
        return self.neighbours[self.place].start == 0

    def is_joint(self, still_open: Open) -> bool:
        """Whether the stage takes its neighbours' blocks too, and only its share of the chunks."""
        blocks = self.neighbours[-1].stop - self.neighbours[0].start
        return self.neighbours[0].start > 0 and blocks * sum(len(rows) for _, rows in still_open.values()) <= self.room

    def blocks(self, still_open: Open) -> range:
        joint = range(self.neighbours[0].start, self.neighbours[-1].stop)
        return joint if self.is_joint(still_open) else self.neighbours[self.place]


@dataclass(frozen=True)
class Partial:
    """What a stage has found in some chunks."""

    parts: dict[int, PartialScores]  #: by test
    summaries: list[SufficientStatistics]  #: by view, in the first stage

    def merged(self, later: "Partial") -> "Partial":
        parts = {number: part.merged(self.parts[number]) for number, part in later.parts.items()}
        return Partial(parts, list(map(SufficientStatistics.merged, self.summaries, later.summaries)))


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
    schedules = {number: Schedule.of(test, design) for number, test in tests.items() if test.shares_draws}
    rounds = plan.stages(list(schedules.values()), 1, sys.maxsize) or [range(0)]
    most_blocks = max(1, plan.most_blocks(len(sets), tests, resources))
    if (passes := max(1, rounds[-1].stop // most_blocks)) > _MOST_TASKS:
        raise InputError(f"These draws would take {passes:,} passes over the data. Ask for fewer resamples.")
    run_columns = builder.runs(sets.columns(), _SWEEP_BYTES, most=max(1, _MOST_TASKS // (2 * passes)))
    runs = [(builder.reader(run), _piece(sets, run), builder.source.edges(run)) for run in run_columns]
    tallies = builder.constant("tally", {number: schedule.start(sets.sizes) for number, schedule in schedules.items()})
    traces = [] if summed else [share for view in views for share in add_traces(builder, sets, rows, view)]
    settled: list[TaskRef] = []
    width, room = plan.batch_width(design, resources), most_blocks * len(sets) * len(schedules)
    for blocks in rounds:
        still_open = builder.add(
            "start-round", _open, tallies, *([] if settled or not resources.one_machine else traces)
        )
        stages = plan.evenly(blocks, -(-len(blocks) // most_blocks)) or [blocks]
        before = len(settled)
        for neighbours in (stages[first : first + _JOINT_STAGES] for first in range(0, len(stages), _JOINT_STAGES)):
            kept, ends = ((identity, neighbours[0].start, neighbours[-1].stop), "settle"), []
            for place in range(len(neighbours)):
                stage = Stage(views, neighbours, place, room, sets.sizes, width, summed)
                inputs = ((builder.loader, *run, stage, still_open) for run in runs)
                level = [builder.add_before(kept, "sweep", _sweep, *entry) for entry in inputs]
                whole = builder.add_tree(level, partial(builder.add_before, kept, "merge", _merge))
                ends.append(builder.add_before(kept, "end-stage", _end_stage, whole, stage, still_open))
            settled.append(builder.add_kept(*kept, _settle, *ends))
        builder.start_group()
        tallies = builder.add("tally", _tally, tallies, blocks.stop, *settled[before:])
    concluded, compact, found = [], sets.compact()[1], (views, settled[0], tallies, *traces)
    for places in plan.pack(compact, sys.maxsize, len(sets), _CONCLUDED_MEMBERSHIPS):
        arguments = builder.loader, PlacedSets.of(compact.take(places), rows[places]), places, *found
        concluded.append(builder.add_kept((rows[places], identity), "conclude-sweep", _conclude, *arguments))
    yield from concluded
    yield from add_tails(builder, sets, rows, {number: tests[number] for number in schedules}, concluded)


def _piece(sets: Sets, run: Ints) -> PlacedSets:
    rows, inside = sets.within(run[0], run[-1] + 1).nonempty()
    return PlacedSets.of(inside.moved(run[0]), rows)


def _open(tallies: dict[int, Tally], *awaited: object) -> Open:
    return {number: (tally.schedule, tally.open) for number, tally in tallies.items() if len(tally.open)}


def _start(stage: Stage, still_open: Open) -> Partial:
    """The partial of no features."""
    blocks = stage.blocks(still_open)
    parts = {
        number: PartialScores(schedule, rows, range(blocks.start, min(blocks.stop, len(schedule.draws.blocks))))
        for number, (schedule, rows) in still_open.items()
        if blocks.start in schedule.draws.blocks
    }
    summaries = [
        SufficientStatistics(view, stage.gram and any(t.reads != "features" for t in view.values()))
        for view in stage.views
    ]
    return Partial(parts, summaries if stage.first else [])


def _sweep(
    loader: BatchLoader, reader: Reader, piece: PlacedSets, edges: Ints, stage: Stage, still_open: Open
) -> Partial:
    """`edges` are the columns at which the run's chunks start, and where the last one ends."""
    rows, found = piece.rows.unpack(), _start(stage, still_open)
    needed = np.concatenate([rows if stage.first else rows[:0], *(parts.rows for parts in found.parts.values())])
    if not len(wanted := np.flatnonzero(np.isin(rows, needed))):
        return found
    sets = piece.sets().take(wanted)
    if stage.is_joint(still_open):
        start, stop = edges[(len(edges) - 1) * np.array([stage.place, stage.place + 1]) // len(stage.neighbours)]
        sets = sets.within(start, stop).moved(start)
    for tile, tile_sets in loader.tiles(reader, sets, stage.width):
        touched = rows[wanted[tile_sets]]
        for place, view in enumerate(stage.views):
            seen = next(iter(view.values())).view(replace(tile, whole_sizes=stage.sizes[touched]))
            if stage.first:
                found.summaries[place].add(seen)
            add_piece([found.parts[number] for number in view if number in found.parts], seen, touched)
    return found


def _merge(*partials: Partial) -> Partial:
    return reduce(Partial.merged, partials)


def _end_stage(found: Partial, stage: Stage, still_open: Open) -> Partial | list[Table]:
    """A stage that has seen every chunk gives up its partial at once."""
    return found if stage.is_joint(still_open) else _outcomes(found)


def _settle(*ends: Partial | list[Table]) -> list[Table]:
    if partials := [end for end in ends if isinstance(end, Partial)]:
        return _outcomes(_merge(*partials))
    return [table for end in ends if isinstance(end, list) for table in end]


def _outcomes(whole: Partial) -> list[Table]:
    """The views' summaries, and then the tests' outcomes."""
    outcomes = [{"test": np.array(number), "outcome": parts.outcome()} for number, parts in whole.parts.items()]
    return [*(summary.table() for summary in whole.summaries), *outcomes]


def _tally(tallies: dict[int, Tally], done: int, *stages: list[Table]) -> dict[int, Tally]:
    """Take in the stages of one round."""
    outcomes: dict[int, list[Outcome]] = {}
    for table in (table for settled in stages for table in settled if "outcome" in table):
        outcomes.setdefault(int(table["test"]), []).append(table["outcome"])
    return {**tallies, **{number: tallies[number].after_all(outcome, done) for number, outcome in outcomes.items()}}


def _conclude(
    loader: BatchLoader,
    layout: PlacedSets,
    places: Ints,
    views: list[Tests],
    summaries: list[Table],
    tallies: dict[int, Tally],
    *shares: list[Table],
) -> list[Table]:
    """Conclude the sets at these consecutive places of the sweep. Their layout counts along the summaries' features."""
    sets, tables = layout.sets(), []
    for view, summary in zip(views, summaries, strict=False):
        for number, test in view.items():
            design, background = test.design(loader.design), loader.background
            background = background.of_differences if background and design is not loader.design else background
            set_batch = replace(summarized(summary, design, sets, number), background=background)
            if matching := [share for (share,) in shares if int(share["test"]) in view and test.reads == "traces"]:
                traces = trace_sums.traces(matching, set_batch, int(places[0]))
                set_batch = replace(set_batch, summaries={"traces": traces, **(set_batch.summaries or {})})
            if number in tallies:
                table = procedure.conclude(Job(set_batch, test, None), tallies[number].take(places))
            else:
                job = procedure.prepare(set_batch, test)
                table = procedure.conclude(job, procedure.draw(job) if job.null else None)
            tables.append(placed(table, number, layout.rows.unpack()))
    return tables
