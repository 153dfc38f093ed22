"""Counts and values with gaps are tested on scales of their own, and reported as fold changes."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from hdxr.design.model import Model
from hdxr.design.transforms import by_features
from hdxr.engine.packing import PlacedSets
from hdxr.inference.batches.set_batch import Piece, SetBatch
from hdxr.inference.batches.sets import Sets
from hdxr.inference.designs.counts import CountModel, as_counts
from hdxr.inference.designs.design import Design
from hdxr.inference.designs.gaps import GapModel
from hdxr.inference.designs.subjects import Summaries
from hdxr.inference.method import Test
from hdxr.inference.steps.leading import mean_effects
from hdxr.inference.steps.tables import Table
from hdxr.kernels.arrays import Floats


class FoldChanges(NamedTuple):
    """Each gene's effect on the log2 scale. They cross Dask as the rows of one array."""

    log2_fold_change: Floats  #: of more than two groups, the largest
    squared_difference: Floats  #: between two groups, on average
    squared_error: Floats  #: of that difference
    units_per_doubling: Floats  #: for survival: what a doubling adds to the tested values
    log_hazard_ratio: Floats  #: for survival with gaps; otherwise NaN
    n_missing: Floats


def fold_changes(x: Any, model: Model) -> Any:
    """An array of `FoldChanges`, lazy if X is."""
    fit = model.counts or model.gaps
    assert fit is not None
    return by_features(partial(_of_genes, fit, model.summaries), x, model.samples, len(FoldChanges._fields))


def _of_genes(fit: CountModel | GapModel, summaries: Summaries | None, given: Floats) -> Floats:
    if isinstance(fit, CountModel):
        values = fit.log_values(as_counts(given)).T
    else:
        values = fit.guessed(given) if fit.design.hazards else fit.completed(given)
    design = summaries.design if summaries else fit.design
    values, genes = summaries.apply(values) if summaries else values, np.arange(given.shape[1])
    set_batch = SetBatch.load([Piece.whole(values)], np.arange(len(values)), Sets.one(genes), design, "mean", genes)
    set_batch, k = set_batch.paired_differences() if design.differenced else set_batch, design.n_groups
    means, errors = set_batch.features.means, np.where(set_batch.features.usable, set_batch.squared_errors(), 0)
    change = design.unit * set_batch.differences if k == 2 else np.ptp(means, axis=1)
    squares = np.square(set_batch.differences) if k == 2 else 2 * means.var(axis=1, ddof=1)
    units: Floats = np.ones(len(genes))
    hazard = np.full(len(genes), np.nan)
    if design.hazards and isinstance(fit, CountModel):
        units = fit.residual_units(as_counts(given))
    elif design.hazards:
        scores, variances = set_batch.moments().cox.T
        np.divide(scores, variances, out=hazard, where=variances > 0)
    return np.array(FoldChanges(change, squares, errors, units, hazard, np.isnan(given).sum(axis=0)))


def in_features(design: Design, table: Table, rows: Floats) -> Table:
    """Give the tests of single genes their fold changes, or for survival their log hazard ratios for a doubling."""
    changes = FoldChanges(*rows)
    difference = table["difference"] * changes.units_per_doubling if design.hazards else changes.log2_fold_change
    difference = np.where(np.isnan(changes.log_hazard_ratio), difference, changes.log_hazard_ratio)
    return {**table, "difference": np.where(np.isnan(table["difference"]), np.nan, difference)}


@dataclass(frozen=True)
class InSets:
    """A task that gives the tests of sets their mean fold changes, and the effects that have units."""

    design: Design
    tests: Sequence[Test]
    has_gaps: bool  #: the tested values are in the data's units, and have had their gaps filled
    layout: PlacedSets

    def __call__(self, tables: list[Table], rows: Floats) -> list[Table]:
        sets, design, changes = self.layout.sets(), self.design.differenced or self.design, FoldChanges(*rows)
        measured = sets.where(changes.squared_error[sets.indices] > 0) if self.has_gaps else sets
        means, found = measured.means(changes.log2_fold_change), []
        for table, test in zip(tables, self.tests, strict=True):
            columns: Table = {"mean_difference": means}
            if self.has_gaps:
                was_read = (table["tested_size"] > 0) | (table["n_missing"] > 0)
                columns["n_missing"] = was_read * sets.sums(changes.n_missing).astype(np.int64)
            elif test.method.leading == "difference":
                columns["effect"] = mean_effects(changes.squared_difference, changes.squared_error, design, sets, test)
            found.append(
                table | {name: np.where(np.isnan(table[name]), table[name], column) for name, column in columns.items()}
            )
        return found
