"""The steps from a batch to a table of results. `hdxr.stats` runs them in a row, and the engine as Dask tasks."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hdxr.inference.batches.set_batch import SetBatch
from hdxr.inference.calibrations import Competitive, ExactRotation
from hdxr.inference.designs.design import Design
from hdxr.inference.method import OK, Test
from hdxr.inference.nulls.base import Null, Outcome, Tail
from hdxr.inference.nulls.inflation import Reference
from hdxr.inference.nulls.shared import SharedNull
from hdxr.inference.nulls.tail_bound import BOUND_BELOW, feature_shapes, union_pvalues
from hdxr.inference.steps.tables import Table, add_drivers, describe, empty_table, fill
from hdxr.inference.steps.tally import Schedule, Tally
from hdxr.kernels.arrays import Floats, Ints, Mask
from hdxr.kernels.runtime.interruption import stop_if_abandoned
from hdxr.kernels.runtime.threads import single_threaded_blas

#: A p-value that rests on fewer exceedances than this is estimated again by importance sampling.
REFINE_BELOW = 4

#: Preparing the open sets anew pays once they hold no more than this share of the memberships.
_NARROW_AT = 0.5

#: The formula for maxima makes a dozen arrays of the memberships, so it takes about so many at a time.
_FORMULA_MEMBERSHIPS = 2**19


@dataclass(frozen=True)
class Job:
    """A test, ready to run on a batch."""

    set_batch: SetBatch
    test: Test
    null: Null | None

    @property
    def nbytes(self) -> int:
        return 2 * self.set_batch.nbytes


@dataclass(frozen=True)
class Resampler:
    """A tally under way, and a job that holds at least its open sets."""

    tally: Tally
    job: Job
    rows: Ints  #: the job's sets, among the tally's

    @classmethod
    def start(cls, job: Job) -> "Resampler":
        n_sets = len(job.set_batch.sets)
        return cls(
            Schedule.of(job.test, job.set_batch.design).start(job.set_batch.listed.sizes), job, np.arange(n_sets)
        )

    @classmethod
    def resume(cls, set_batch: SetBatch, tally: Tally, job: Job | None) -> "Resampler":
        """Go on from a tally of the batch's sets. `job` is that of all of them, if it is at hand."""
        if set_batch.listed.sizes[tally.open].sum() <= _NARROW_AT * len(set_batch.listed.indices):
            return cls(tally, prepare(set_batch.take(tally.open), tally.schedule.test), tally.open)
        return cls(tally, job or prepare(set_batch, tally.schedule.test), np.arange(len(set_batch.sets)))

    def outcome(self, blocks: range) -> Outcome:
        """Draw some consecutive blocks for the open sets."""
        schedule, null, wanted = self.tally.schedule, self.job.null, np.searchsorted(self.rows, self.tally.open)
        assert null is not None
        blocks = blocks if len(wanted) else range(0)
        if schedule.keeps_scores:
            outcome: Outcome = null.scores(blocks)
        elif schedule.bound:
            assert isinstance(null, SharedNull)
            scores = (null.score(null.parts(block)) for block in blocks)
            outcome = schedule.counted(null.score(null.observed), scores, blocks)
        else:
            outcome = null.counts(schedule.within(blocks))
        return outcome if len(wanted) == len(outcome) else outcome[wanted]

    def after(self, outcome: Outcome, done: int) -> "Resampler":
        tally, set_batch = self.tally.after(outcome, done), self.job.set_batch
        wanted = np.searchsorted(self.rows, tally.open)
        if not 0 < set_batch.listed.sizes[wanted].sum() <= _NARROW_AT * len(set_batch.listed.indices):
            return replace(self, tally=tally)
        return Resampler(tally, prepare(set_batch.take(wanted), self.job.test), tally.open)


def run(set_batch: SetBatch, test: Test) -> Table:
    """Take all the steps."""
    n_sets = len(set_batch.sets)
    step = (Schedule.of(test, set_batch.design).most_sets if test.has_null else None) or n_sets
    table = empty_table(n_sets)
    with single_threaded_blas():
        for rows in np.array_split(np.arange(n_sets), -(-n_sets // step)):
            job = prepare(set_batch.take(rows), test)
            fill(table, rows, conclude(job, draw(job) if job.null else None))
    return table


def run_all(set_batch: SetBatch, tests: Sequence[Test]) -> list[Table]:
    """Take all the steps for several tests. Those that count the same permutations share the products with them."""
    in_step: dict[Design, list[int]] = {}
    for number, test in enumerate(tests):
        design = test.design(set_batch.design)
        if test.shares_draws and test.permutes and not Schedule.of(test, design).keeps_scores:
            in_step.setdefault(design, []).append(number)
    tables: dict[int, Table] = {}
    for numbers in (numbers for numbers in in_step.values() if len(numbers) > 1):
        chosen = [tests[number] for number in numbers]
        tables.update(zip(numbers, _run_in_step(chosen[0].view(set_batch), chosen), strict=True))
    return [tables[number] if number in tables else run(set_batch, test) for number, test in enumerate(tests)]


def _run_in_step(set_batch: SetBatch, tests: Sequence[Test]) -> list[Table]:
    def jobs_sharing_products(batch: SetBatch) -> list[Job]:
        batch = replace(batch, shared={})
        return [prepare(batch, test) for test in tests]

    with single_threaded_blas():
        jobs = jobs_sharing_products(set_batch)
        resamplers = list(map(Resampler.start, jobs))
        for blocks in resamplers[0].tally.schedule.rounds:
            wanted = np.unique(np.concatenate([resampler.tally.open for resampler in resamplers]))
            if not len(wanted):
                break
            if set_batch.listed.sizes[wanted].sum() <= _NARROW_AT * len(resamplers[0].job.set_batch.listed.indices):
                narrowed = zip(resamplers, jobs_sharing_products(set_batch.take(wanted)), strict=True)
                resamplers = [Resampler(resampler.tally, job, wanted) for resampler, job in narrowed]
            outcomes = zip(
                *([resampler.outcome(range(block, block + 1)) for resampler in resamplers] for block in blocks),
                strict=True,
            )
            resamplers = [
                replace(resampler, tally=resampler.tally.after_all(outcome, blocks.stop))
                for resampler, outcome in zip(resamplers, outcomes, strict=True)
            ]
        return [conclude(job, resampler.tally) for job, resampler in zip(jobs, resamplers, strict=True)]


def prepare(set_batch: SetBatch, test: Test) -> Job:
    """Do the work that all draws have in common."""
    set_batch = test.view(set_batch)
    return Job(set_batch, test, test.null(set_batch))


def draw(job: Job) -> Tally:
    """Go through the rounds."""
    resampler = Resampler.start(job)
    schedule = resampler.tally.schedule
    for blocks in schedule.rounds if job.test.shares_draws else [schedule.draws.blocks]:
        if len(resampler.tally.open):
            resampler = resampler.after(resampler.outcome(blocks), blocks.stop)
    return resampler.tally


def conclude(job: Job, tally: Tally | None, share: slice = slice(None)) -> Table:
    """Give the results of one share of the sets. Without the job's null, the far tail is left to the caller."""
    set_batch, test = job.set_batch, job.test
    rows = np.arange(len(set_batch.sets))[share]
    table = describe(set_batch, rows, test)
    tested = np.flatnonzero(table["status"] == OK)
    statistic, pvalue, problems, effect = test.method.evaluate(set_batch, rows[tested], test)
    table["statistic"][tested], table["pvalue"][tested] = statistic, pvalue
    if effect is not None:
        table["effect"][tested] = effect
    add_drivers(table, set_batch, rows, tested, test)
    if isinstance(test.procedure, ExactRotation):
        table["pvalue"][tested] = test.procedure.pvalues(set_batch, rows[tested])
    if isinstance(test.procedure, Competitive):
        assert tally is not None and tally.digest is not None
        fill(table, tested, test.procedure.columns(set_batch, rows[tested], test, tally.digest[rows[tested]]))
    if tally is None or tally.digest is not None:
        table["pvalue"][tested] = np.maximum(table["pvalue"][tested], np.finfo(float).tiny)
        table["pvalue_source"][np.isfinite(table["pvalue"])] = "formula"
    else:
        fill(table, tested, _resampled(tally, rows[tested]))
        far = tested[tally.exceedances[rows[tested]] < REFINE_BELOW]
        if tally.schedule.bound and len(far):
            found = _without_sampling(set_batch, tally, rows[far])
            fill(table, far[found["place"]], found)
            far = np.delete(far, found["place"])
        far = far[tally.refinable[rows[far]]]
        found = _from_grams(set_batch, tally, rows[far])
        fill(table, far[found["place"]], found)
        far = np.delete(far, found["place"])
        if job.null is None:
            table["needs_refinement"] = np.isin(np.arange(len(rows)), far)
        else:
            found = tails(job.null, rows[far], tally.schedule)
            fill(table, far[found["place"]], found)
    for place, reason in problems.items():
        table["status"][tested[place]] = (
            reason if np.isnan(table["pvalue"][tested[place]]) else f"p-value only: {reason}"
        )
    return table


def pool(table: Table, test: Test, reference: Reference | None = None) -> Table:
    """Finish the table of all sets, if the test's p-values depend on one another."""
    if not isinstance(test.procedure, Competitive) or test.procedure.pooled is None:
        return table
    rows = np.flatnonzero(np.isfinite(table["effect"]) & np.isfinite(table["noise"]).all(axis=1))
    tested = {name: column[rows] for name, column in table.items()}
    for name, column in test.procedure.pooled(tested, test, reference and reference.take(rows)).items():
        table.setdefault(name, np.full(len(table["effect"]), np.nan))[rows] = column
    table["pvalue_source"][rows] = "formula"
    return table


def tails(null: Null, rows: Ints, schedule: Schedule) -> Table:
    """Estimate some sets' p-values again. `place` says for which of them that was possible."""
    found = {}
    for place, s in enumerate(rows.tolist()):
        stop_if_abandoned()
        if tail := null.tail(s):
            found[place] = _not_below_bounds(tail) if schedule.bound else tail
    return _tail_table(found, schedule)


def _without_sampling(set_batch: SetBatch, tally: Tally, rows: Ints) -> Table:
    """In a large study, give the sets that lie far out their bound, and maxima their formula where it holds."""
    schedule, bounds, formula = tally.schedule, tally.bounds[rows], np.full(len(rows), np.nan)
    assert schedule.bound is not None
    if schedule.bound.deviates and set_batch.design.plain:
        shaped = _shapes(set_batch)
        batches = np.cumsum(set_batch.listed.sizes[rows]) // _FORMULA_MEMBERSHIPS
        for places in np.split(np.arange(len(rows)), 1 + np.flatnonzero(np.diff(batches))):
            batch = replace(set_batch, listed=set_batch.listed.take(rows[places]))
            formula[places] = union_pvalues(batch, shaped, tally.tail_digest[rows[places]], schedule.bound)
    found = {}
    for place, (s, bound, pvalue) in enumerate(zip(rows, bounds, formula, strict=True)):
        if bound >= BOUND_BELOW and pvalue >= 0:
            found[place] = _not_below_bounds(Tail(pvalue, np.nan, "formula"))
        elif bound < (BOUND_BELOW if tally.refinable[s] else 1 / schedule.draws.count):
            found[place] = Tail(bound, np.nan, "upper bound")
    return _tail_table(found, schedule)


def _from_grams(set_batch: SetBatch, tally: Tally, rows: Ints) -> Table:
    """The formula's p-values that a sweep has kept, or that need the draws and so cannot come from the null."""
    schedule, found = tally.schedule, {}
    kept = (set_batch.summaries or {}).get("gram_tail")
    if (
        len(rows)
        and (formula := schedule.gram_tail)
        and (formula.standardized if set_batch.summaries is None else kept is not None)
    ):
        taken = formula.takes(set_batch.listed.sizes[rows])
        if formula.standardized:
            sets = set_batch.sets.take(rows)
            taken &= formula.is_steady(sets.sums(_shapes(set_batch)[:, 1]) / sets.sizes)
        for place in np.flatnonzero(taken).tolist():
            stop_if_abandoned()
            s = rows[place]
            if tail := formula.tail(formula.of_set(set_batch, s, tally.tail_digest[s]) if kept is None else kept[s]):
                found[place] = _not_below_bounds(tail) if schedule.bound else tail
    return _tail_table(found, schedule)


def _shapes(set_batch: SetBatch) -> Floats:
    return feature_shapes(set_batch) if set_batch.summaries is None else set_batch.summaries["shapes"]


def may_need_tail(tally: Tally) -> Mask:
    """After the first round of a sweep: the sets whose p-value may yet be sampled, or come from a Gram matrix."""
    far = (tally.exceedances < REFINE_BELOW) & tally.refinable
    return far & (tally.bounds >= BOUND_BELOW)


def _not_below_bounds(tail: Tail) -> Tail:
    """No estimate may rank before the bound of a stronger set."""
    return tail if tail.pvalue > BOUND_BELOW else Tail(BOUND_BELOW, np.nan, "upper bound")


def _tail_table(found: dict[int, Tail], schedule: Schedule) -> Table:
    # The draws have already shown that the p-value is small; a wild estimate must not overrule them.
    most = min(1, (16 if schedule.far_after else 4) * REFINE_BELOW / (1 + schedule.draws.count))
    pvalues = np.minimum([tail.pvalue for tail in found.values()], most)
    return {
        "place": np.array(list(found), dtype=np.int64),
        "pvalue": pvalues,
        "pvalue_error": pvalues * [tail.relative_error for tail in found.values()],
        "pvalue_source": np.array([tail.source for tail in found.values()], dtype=object),
    }


def _resampled(tally: Tally, rows: Ints) -> Table:
    schedule, drawn = tally.schedule, tally.drawn[rows]
    pvalue, exhaustive = (1 + tally.exceedances[rows]) / (1 + drawn), schedule.draws.exhaustive
    table: Table = {
        "pvalue": pvalue,
        "pvalue_error": np.zeros(len(rows)) if exhaustive else np.sqrt(pvalue * (1 - pvalue) / drawn),
        "pvalue_source": np.full(len(rows), "enumeration" if exhaustive else "resampling", dtype=object),
    }
    if schedule.procedure.ranks:
        table["statistic"] = tally.statistic[rows]
    if scale := schedule.critical_scale:
        table["critical_value"] = scale(tally.critical_score[rows])
    return table
