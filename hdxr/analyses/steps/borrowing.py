"""Let a contrast of few samples borrow the residuals of the experiment's other groups."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from hdxr.analyses.comparison.compare import Comparison, compare
from hdxr.analyses.comparison.options import ComparisonOptions
from hdxr.errors import InputError, recorded_warnings
from hdxr.inference.assumptions.checks import sampled_columns
from hdxr.inference.designs.borrowing import Borrowed, may_borrow
from hdxr.inference.designs.counts import CountModel
from hdxr.inference.method import Test
from hdxr.kernels.arrays import Floats
from hdxr.labelled import variables as v
from hdxr.labelled.labels import as_text
from hdxr.methods.small_studies import FEW_ARRANGEMENTS, distinct_arrangements
from hdxr.preprocess.libraries import FAR_TOO_SMALL, MEASURABLE, read_features

#: More samples than this add little, and would slow every rotation.
_MOST_SAMPLES = 60


def for_tests(options: ComparisonOptions, tests: Sequence[Test], missing: str) -> ComparisonOptions:
    """Only rotation can use more residuals, and all tests of a run share one design."""
    rotate = all(test.calibration in ("auto", "rotation") and test.method.offers("rotation") for test in tests)
    return options if rotate and missing != "group_mean" else replace(options, borrows=False)


def other_groups(ds: xr.Dataset, options: ComparisonOptions, comparison: Comparison) -> Comparison | None:
    """The groups whose residuals the contrast may borrow, in a model like its own. Only small studies need them."""
    if not (options.other_levels and options.borrows) or comparison.design.hazards:
        return None
    design = comparison.tested_design
    if (
        not may_borrow(design, comparison.by_cells().design.group_sizes)
        or distinct_arrangements(design) > FEW_ARRANGEMENTS
    ):
        return None
    group = comparison.arguments["factor"] if options.weights else comparison.arguments["group"]
    labels = as_text(v.sample_annotation(ds, str(group).removeprefix("C(").removesuffix(")")))
    if options.stratum:
        labels = labels[as_text(v.sample_annotation(ds, options.stratum[0])) == options.stratum[1]]
    sizes = {level: size for level in options.other_levels if (size := np.count_nonzero(labels == level)) > 1}
    totals = np.cumsum(list(sizes.values()))
    if not (levels := [level for level, total in zip(sizes, totals, strict=True) if total <= _MOST_SAMPLES]):
        return None
    try:
        with recorded_warnings(silent=True):
            others = compare(ds, replace(options, levels=levels, weights=None, control=None))
    except InputError:  # as when one other group has no residuals within pairs
        return None
    return others if _within_subjects(others) == _within_subjects(comparison) else None


def _within_subjects(comparison: Comparison) -> bool:
    return comparison.design.paired or bool(comparison.subjects and comparison.subjects.within.size)


def with_borrowed(ds: xr.Dataset, comparison: Comparison, others: Comparison) -> Comparison:
    """Look at some features of a dataset that has the samples of both, and add what can be borrowed."""
    some = read_features(ds, sampled_columns(len(comparison.samples) + len(others.samples), ds.sizes[v.FEATURE]))
    if comparison.counts:
        factors = _size_factors(some[comparison.samples] / comparison.counts.factors[:, None], some[others.samples])
        if not factors.min() > FAR_TOO_SMALL * np.median(factors):
            return comparison
        others = replace(others, counts=_count_model(others, factors, comparison.counts))
    values = np.vstack([compared.tested_rows(some[compared.samples]) for compared in (comparison, others)])
    if (borrowed := Borrowed.fit(values, comparison.tested_design, others.tested_design)) is None:
        return comparison
    rows = others.summaries.first_samples if others.summaries else np.arange(len(others.samples))
    lending = others.levels
    if others.tested_design.plain:
        lending = [others.levels[group] for group in np.unique(others.design.labels[rows[borrowed.lending]])]
    arguments = {**comparison.arguments, "borrowed_from": lending, "borrowed_df": borrowed.df}
    note = f"The variances also use the residuals of {', '.join(lending)} ({borrowed.df} more degrees of freedom)."
    return replace(comparison, borrowed=borrowed, others=others, arguments=arguments, notes=[*comparison.notes, note])


def _size_factors(normalized: Floats, counts: Floats) -> Floats:
    """Put other samples on the scale of the compared ones, which they then leave as it is."""
    typical = np.nan_to_num(normalized).mean(axis=0)
    genes = typical >= min(MEASURABLE, typical.max())
    return np.median(np.nan_to_num(counts[:, genes]) / typical[genes], axis=1)


def _count_model(others: Comparison, factors: Floats, fitted: CountModel) -> CountModel:
    """With the groups among the nuisance, and with the compared samples' trend, so that the units agree."""
    design, subjects = others.design, others.subjects
    if design.plain and not _within_subjects(others):
        return replace(CountModel.of(factors, design, design.labels), trend=fitted.trend)
    strata = subjects.codes if subjects and subjects.within.size else design.strata
    adjusted = replace(design, covariates=np.c_[design.nuisance_columns, design.effect_columns])
    return replace(CountModel.of(factors, adjusted, strata), trend=fitted.trend)
