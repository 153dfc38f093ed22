"""Counts are tested as residuals, and reported as log2 fold changes."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from hdxr.analyses.comparison.compare import Comparison
from hdxr.analyses.steps.values import by_features
from hdxr.engine.packing import PlacedSets
from hdxr.inference.batches.set_batch import Piece, SetBatch
from hdxr.inference.batches.sets import Sets
from hdxr.inference.designs.counts import CountModel, as_counts
from hdxr.inference.designs.design import Design
from hdxr.inference.designs.subjects import Summaries
from hdxr.inference.method import Test
from hdxr.inference.steps.leading import mean_effects
from hdxr.inference.steps.tables import Table
from hdxr.kernels.arrays import Floats


def fold_changes(x: Any, comparison: Comparison) -> Any:
    """An array, lazy if X is, with a column for each gene and four rows.

    They are its log2 fold change (of more than two groups, the largest), the mean squared difference between two
    groups, the squared standard error of that difference, and for survival what a doubling adds to the tested values.
    """
    assert comparison.counts is not None
    return by_features(partial(_of_genes, comparison.counts, comparison.summaries), x, comparison.samples, 4)


def _of_genes(model: CountModel, summaries: Summaries | None, counts: Floats) -> Floats:
    values, design = model.log_values(as_counts(counts)).T, summaries.design if summaries else model.design
    values, genes = summaries.apply(values) if summaries else values, np.arange(counts.shape[1])
    set_batch = SetBatch.load([Piece.whole(values)], np.arange(len(values)), Sets.one(genes), design, "mean", genes)
    set_batch, k = set_batch.paired_differences() if design.differenced else set_batch, design.n_groups
    means, errors = set_batch.features.means, np.where(set_batch.features.usable, set_batch.squared_errors(), 0)
    change = design.unit * set_batch.differences if k == 2 else np.ptp(means, axis=1)
    squares = np.square(set_batch.differences) if k == 2 else 2 * means.var(axis=1, ddof=1)
    units = model.residual_units(as_counts(counts)) if design.hazards else np.ones(len(genes))
    return np.array([change, squares, errors, units])


def in_features(design: Design, table: Table, changes: Floats) -> Table:
    """Give the tests of single genes their fold changes, or for survival their log hazard ratios for a doubling."""
    difference = table["difference"] * changes[3] if design.hazards else changes[0]
    return {**table, "difference": np.where(np.isnan(table["difference"]), np.nan, difference)}


@dataclass(frozen=True)
class InSets:
    """A task that gives the tests of sets their mean fold changes, and the effects that have units."""

    design: Design
    tests: Sequence[Test]
    layout: PlacedSets

    def __call__(self, tables: list[Table], changes: Floats) -> list[Table]:
        sets, design = self.layout.sets(), self.design
        mean = sets.sums(changes[0]) / np.maximum(sets.sizes, 1)
        found = []
        for table, test in zip(tables, self.tests, strict=True):
            columns: Table = {"mean_difference": mean}
            if test.method.leading == "difference":
                columns["effect"] = mean_effects(changes[1], changes[2], design.differenced or design, sets, test)
            found.append(
                table | {name: np.where(np.isnan(table[name]), np.nan, column) for name, column in columns.items()}
            )
        return found
