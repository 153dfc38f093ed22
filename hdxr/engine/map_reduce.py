"""Test sets that draw on more features than a task can hold, by bringing the draws to the chunks.

    traces --> (sweep --> ... in each lane --> merge --> settle --> tally) x stages --> conclude --> refine x waves

A lane hands one partial down a chain of tasks, so memory holds one for each thread however large the study is. The
first stage waits for the traces, whose waves leave no room for partials.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
from dask.sizeof import sizeof
from dask.task_spec import TaskRef

from hdxr.engine import plan
from hdxr.engine.batches import placed
from hdxr.engine.builder import Builder
from hdxr.engine.packing import Layout
from hdxr.engine.plan import Tests
from hdxr.engine.readers import Reader, Reading
from hdxr.engine.waves import add_tails, add_traces
from hdxr.errors import InputError
from hdxr.inference import procedure, trace_sums
from hdxr.inference.partials import Parts, Summary, add_piece, summarized
from hdxr.inference.procedure import Job
from hdxr.inference.sets import Sets
from hdxr.inference.tables import Table
from hdxr.inference.tally import Schedule, Tally
from hdxr.kernels.arrays import Ints

#: A Dask scheduler takes minutes over this many tasks.
_MOST_TASKS = 200_000


@dataclass(frozen=True)
class Stage:
    """One pass over the chunks."""

    views: list[Tests]  #: the tests, grouped by how they see the design
    blocks: range
    sizes: Ints  #: of the whole sets
    width: int
    gram: bool

    @property
    def first(self) -> bool:
        return self.blocks.start == 0


@dataclass(frozen=True)
class Partial:
    """What a stage has found in some chunks."""

    parts: dict[int, Parts]  #: by test
    summaries: list[Summary]  #: by view, in the first stage

    def merged(self, later: "Partial", *, reuse: bool = False) -> "Partial":
        """With `reuse`, the arrays of `later` are overwritten."""
        parts = {number: own.merged(self.parts[number], reuse=reuse) for number, own in later.parts.items()}
        return Partial(parts, list(map(Summary.merged, self.summaries, later.summaries)))


@sizeof.register(Partial)
def _partial_bytes(partial: Partial) -> int:
    return sum(own.nbytes for own in partial.parts.values()) + sum(own.nbytes for own in partial.summaries)


def add_sweep(builder: Builder, sets: Sets, rows: Ints, tests: Tests, *, summed: bool) -> Iterator[TaskRef]:
    """Add the tasks of some sets. With `summed` there is one, whose Gram matrix is a partial."""
    design, resources = builder.design, builder.resources
    by_view: dict[int, Tests] = {}
    for number, test in tests.items():
        by_view.setdefault(test.design(design).n_groups, {})[number] = test
    views, identity = list(by_view.values()), (rows, list(tests))
    schedules = {number: Schedule.of(test, design) for number, test in tests.items() if test.shares_draws}
    stretches = plan.stages(list(schedules.values()), 1, max(1, plan.most_blocks(len(sets), tests, resources)))
    runs = builder.runs(sets.columns(), resources.threads)
    if len(stretches) * len(runs) > _MOST_TASKS:
        raise InputError(f"These draws would take {len(stretches):,} passes over the data. Ask for fewer resamples.")
    lanes = [
        [(builder.reader(runs[r]), _piece(sets, runs[r])) for r in lane]
        for lane in plan.evenly(range(len(runs)), resources.threads)
    ]
    tallies = builder.constant("tally", {number: own.start(sets.sizes) for number, own in schedules.items()})
    traces = [] if summed else [share for view in views for share in add_traces(builder, sets, rows, view)]
    settled: list[TaskRef] = []
    for blocks in stretches or [range(0)]:
        stage = Stage(views, blocks, sets.sizes, plan.panel_width(design, resources), summed)
        kept = (identity, blocks.start, blocks.stop), "settle"
        level, start = [], builder.add("start-stage", _start, stage, tallies, *([] if settled else traces))
        for lane in lanes:
            partial = start
            for reader, piece in lane:
                partial = builder.add_before(kept, "sweep", _sweep, builder.reading, reader, piece, stage, partial)
            level.append(partial)
        while len(level) > 1:
            level = [builder.add_before(kept, "merge", _merge, *level[i : i + 2]) for i in range(0, len(level), 2)]
        settled.append(builder.add_kept(*kept, _settle, level[0]))
        tallies = builder.add("tally", _tally, tallies, settled[-1], blocks.stop)
    layout = Layout.of(sets, rows)
    inputs = builder.reading, layout, views, settled[0], tallies, *traces
    yield (concluded := builder.add_kept(identity, "conclude-sweep", _conclude, *inputs))
    yield from add_tails(builder, sets, layout, {number: tests[number] for number in schedules}, concluded)


def _piece(sets: Sets, run: Ints) -> Layout:
    own = sets.within(run[0], run[-1] + 1)
    rows = np.flatnonzero(own.sizes)
    return Layout.of(Sets.of_sizes(own.sizes[rows], own.indices + run[0]), rows)


def _start(stage: Stage, tallies: dict[int, Tally], *awaited: object) -> Partial:
    """The partial of no features, which says what is still open."""
    parts = {
        number: Parts(tally.schedule, rows, range(stage.blocks.start, min(stage.blocks.stop, len(blocks))))
        for number, tally in tallies.items()
        if len(rows := tally.open) and stage.blocks.start in (blocks := tally.schedule.draws.blocks)
    }
    summaries = [
        Summary(view, stage.gram and any(t.reads != "features" for t in view.values())) for view in stage.views
    ]
    return Partial(parts, summaries if stage.first else [])


def _sweep(reading: Reading, reader: Reader, piece: Layout, stage: Stage, earlier: Partial) -> Partial:
    rows = piece.rows.unpack()
    needed = np.concatenate([rows if stage.first else rows[:0], *(parts.rows for parts in earlier.parts.values())])
    if not len(wanted := np.flatnonzero(np.isin(rows, needed))):
        return earlier
    # A task may run twice, so what it was given stays as it is.
    found = Partial(
        {number: Parts(own.schedule, own.rows, own.blocks) for number, own in earlier.parts.items()},
        [Summary(own.tests, own.gram) for own in earlier.summaries],
    )
    for tile, own in reading.tiles(reader, piece.sets().take(wanted), stage.width):
        touched = rows[wanted[own]]
        for place, view in enumerate(stage.views):
            seen = next(iter(view.values())).view(replace(tile, whole_sizes=stage.sizes[touched]))
            if stage.first:
                found.summaries[place].add(seen)
            add_piece([found.parts[number] for number in view if number in found.parts], seen, touched)
    return earlier.merged(found, reuse=True)


def _merge(*partials: Partial) -> Partial:
    return reduce(Partial.merged, partials)


def _settle(whole: Partial) -> list[Table]:
    """The views' summaries, and then the tests' outcomes."""
    outcomes = [{"test": np.array(number), "outcome": parts.outcome()} for number, parts in whole.parts.items()]
    return [*(summary.table() for summary in whole.summaries), *outcomes]


def _tally(tallies: dict[int, Tally], settled: list[Table], done: int) -> dict[int, Tally]:
    outcomes = {int(table["test"]): table["outcome"] for table in settled if "outcome" in table}
    return {**tallies, **{number: tallies[number].after(outcome, done) for number, outcome in outcomes.items()}}


def _conclude(
    reading: Reading,
    layout: Layout,
    views: list[Tests],
    summaries: list[Table],
    tallies: dict[int, Tally],
    *shares: list[Table],
) -> list[Table]:
    sets, tables = layout.sets().compact()[1], []
    for view, summary in zip(views, summaries, strict=False):
        for number, test in view.items():
            design, background = test.design(reading.design), reading.background
            background = background.of_differences if background and design is not reading.design else background
            panel = replace(summarized(summary, design, sets, number), background=background)
            if own := [share for (share,) in shares if int(share["test"]) in view and test.reads == "traces"]:
                panel = replace(panel, summaries={"traces": trace_sums.traces(own, panel), **(panel.summaries or {})})
            if number in tallies:
                table = procedure.conclude(Job(panel, test, None), tallies[number])
            else:
                job = procedure.prepare(panel, test)
                table = procedure.conclude(job, procedure.draw(job) if job.null else None)
            tables.append(placed(table, number, layout.rows.unpack()))
    return tables
