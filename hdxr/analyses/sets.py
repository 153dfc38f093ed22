"""Test every set of a dataset."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from hdxr.analyses.comparison.compare import compare
from hdxr.analyses.steps.eligibility import exclusions_of, gene_numbers, ordered_sets, refuse_gaps, with_set_dimension
from hdxr.analyses.steps.result import labelled_result
from hdxr.analyses.steps.run import Run
from hdxr.checks import check_choice, check_whole_number
from hdxr.engine import graph, survey
from hdxr.errors import recorded_warnings
from hdxr.inference.method import Test
from hdxr.inference.missing import POLICIES
from hdxr.labelled import variables as v
from hdxr.labelled.membership import has_sets
from hdxr.methods.configure import configure
from hdxr.methods.multiplicity import ADJUSTMENTS
from hdxr.methods.small_studies import for_design, rotation_notes, warn_of_few_arrangements


def test_sets(
    ds: xr.Dataset,
    methods: str | Sequence[str] = "chen_qin",
    *,
    group: str | None = "group",
    levels: Sequence[Any] | None = None,
    pairs: str | None = None,
    calibration: str = "auto",
    resamples: int = 9999,
    seed: int = 0,
    adjust: str = "bh",
    min_size: int = 5,
    max_size: int | None = None,
    covariates: str | Sequence[str] | None = None,
    formula: str | None = None,
    term: str | None = None,
    survival: Sequence[str] | None = None,
    missing: str = "mean",
    mu: ArrayLike | None = None,
    refine: bool = True,
    critical_values: bool = False,
    alpha: float = 0.05,
    checkpoint: str | os.PathLike[str] | None = None,
    memory_limit: str | int | None = None,
    **options: Any,
) -> xr.Dataset:
    """Test, for every set, whether the groups differ.

    The work runs on Dask: on local threads, or on the active `distributed.Client`. The result is lazy when X is. It
    is computed when first looked at, and only then; warnings about the values join its notes at that time.

    Args:
        ds: A dataset from `read`, `from_arrays` or `open_dataset`. Without sets, it is tested as the one set "all",
            whatever its size.
        methods: One name or several; `hdxr methods` lists them.
        group: The sample annotation that holds the labels. None tests all samples as one group against `mu`.
        levels: The groups to compare, in order; differences are first minus second. One level is a one-sample test.
            Default: every value of `group`, sorted.
        pairs: The annotation that names each sample's subject, for paired samples or repeated measures.
        calibration: "auto" holds its level on real data, by "permutation" or, for few samples, by "rotation".
            "published" is the paper's procedure.
        resamples: The most random draws that a set gets, up to 100,000,000. If there are no more arrangements than
            this, all are tried.
        seed: Fixes the draws.
        adjust: How `qvalue` allows for the number of sets: "bh", "by", "storey", "holm", "bonferroni" or "none".
        min_size: Smaller sets are not tested.
        max_size: Larger sets are not tested.
        covariates: Sample annotations to adjust for, such as the batch or the age.
        formula: In place of `group`, a linear model of sample annotations, such as "~ batch + genotype * treatment".
        term: The term of `formula` to test, adjusted for the others: a slope, a factor or an interaction.
        survival: In place of `group`, the annotations of a censored time and of its event. Where the codes could mean
            either, say which is the event, as in ("days", "status=2").
        missing: "mean" fills gaps without looking at the labels; or "group_mean", "drop" (the feature), "error".
        mu: The mean under the null hypothesis, or for two groups the difference: one number, or one for each feature.
        refine: Stop drawing for a set once its p-value is settled, and estimate one that rests on under four
            exceedances again, more precisely. False gives every set all draws and no more, as "published" does.
        critical_values: Add `critical_value` for the maximum tests. It takes several times as long as the p-values.
        alpha: The level of the critical values, and of the printed screening threshold.
        checkpoint: A folder that keeps finished work, so that the same call resumes. The call then reads the data
            once, at once, to make sure that they are the same.
        memory_limit: Memory for each thread, such as "2GB". Default: what the workers or this job have.
        **options: The methods' own options, such as `variance` or `centring`; see `hdxr.stats`.

    Returns:
        A dataset on (method, set) with `statistic`, `pvalue`, `qvalue`, `status` and `leading_features`, and `size` on
        `set`; docs/results.md lists the rest. A set that cannot be tested keeps its row, with NaN and the reason in
        `status`, and stays out of the adjustment.

    Examples:
        >>> import hdxr
        >>> ds = hdxr.datasets.leukemia()
        >>> result = hdxr.test_sets(ds, "max_diff", group="subtype", levels=["BCR/ABL", "NEG"], min_size=20)
        >>> int(result.pvalue.count())
        2458
    """
    x = v.measurements(ds)
    drawing = {"calibration": calibration, "resamples": resamples, "seed": seed, "refine": refine, "alpha": alpha}
    settings = {**drawing, "critical_values": critical_values, "missing": missing}
    _check_options(adjust, missing, min_size, max_size)

    with recorded_warnings() as warned:  # choose the samples, the tests and the sets
        tests = configure(methods, options, critical_values=critical_values, **drawing)  # type: ignore[arg-type]
        comparison = compare(ds, group, levels, pairs, covariates, formula=formula, term=term, survival=survival)
        design, size_limits = comparison.design, (min_size, max_size) if has_sets(ds) else (0, None)
        tests = [replace(for_design(test, design), edges=v.SET_CHROMOSOME not in ds.variables) for test in tests]
        ds = with_set_dimension(ds)
        sets = ordered_sets(ds)
        exclusions = np.array([exclusions_of(test, design, x.shape[1], sets, *size_limits) for test in tests])
        wanted = exclusions == ""
        warn_of_few_arrangements(tests, design, wanted.sum(axis=1), adjust)
    if missing == "error":
        refuse_gaps(x, comparison, sets.take(np.flatnonzero(wanted.any(axis=0))))

    run = Run(ds, comparison, warned, missing=missing, mu=mu, memory_limit=memory_limit)  # plan the work
    running = [test for test, own in zip(tests, wanted, strict=True) if own.any()]
    run.notes.listed += rotation_notes(running, calibration)
    genes = gene_numbers(ds) if any(test.procedure.survey for test in running) else None
    if checkpoint is not None:
        chosen = [(test.method.name, _changed_options(test)) for test in tests]
        identity = {**settings, "methods": chosen, "sets": [sets.indptr, sets.indices, wanted]}
        run.keep_in(checkpoint, identity if genes is None else {**identity, "genes": genes})
    survey.add_background(run.builder, running, genes)
    tables = run.checked(graph.add_tests(run.builder, sets, tests, wanted), running)  # do it, unless X is lazy

    recorded = {
        "methods": [test.method.name for test in tests],
        **settings,
        "adjust": adjust,
        "min_size": min_size,
        "max_size": max_size,
        "mu": mu,
        **{name: value for test in tests for name, value in vars(test.options).items()},
    }
    return run.recorded(labelled_result(run, tables, tests, adjust, sets.sizes, exclusions), recorded)


test_sets.__test__ = False  # type: ignore[attr-defined]  # not for pytest to collect where it is imported


def _check_options(adjust: str, missing: str, min_size: int, max_size: int | None) -> None:
    check_choice("adjust", adjust, ADJUSTMENTS)
    check_choice("missing", missing, POLICIES)
    check_whole_number("min_size", min_size, least=0)
    if max_size is not None:
        check_whole_number("max_size", max_size, least=min_size)


def _changed_options(test: Test) -> dict[str, Any]:
    """Leave defaults out, so that an option added in a later version does not disown a checkpoint."""
    defaults = vars(test.method.options())
    return {name: value for name, value in vars(test.options).items() if not np.array_equal(value, defaults[name])}
