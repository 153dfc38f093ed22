"""The table of one test's results, and the columns of it that need no draws."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hdxr.inference.batches.set_batch import SetBatch
from hdxr.inference.batches.sets import Sets
from hdxr.inference.method import OK, Test
from hdxr.inference.nulls.inflation import Noise
from hdxr.inference.steps.leading import N_LEADING, Ranking, effects, leading_edge, leading_features, ranking
from hdxr.kernels.arrays import Ints

#: Named arrays. In a table of results, each has one row for each set.
Table = dict[str, NDArray[Any]]


def empty_table(n_sets: int) -> Table:
    """Make the table of sets that were not tested."""
    numbers = ("statistic", "effect", "pvalue", "pvalue_error", "critical_value", "mean_difference")
    return {
        **{name: np.full(n_sets, np.nan) for name in numbers},
        **{name: np.full(n_sets, "", dtype=object) for name in ("status", "pvalue_source")},
        **{name: np.zeros(n_sets, dtype=np.int64) for name in ("tested_size", "n_missing")},
        **{name: np.full((n_sets, N_LEADING), -1, dtype=np.int64) for name in ("leading", "leading_group")},
        "noise": np.full((n_sets, len(Noise._fields)), np.nan),
        "edge": ragged([np.empty(0, dtype=np.int64)] * n_sets),
    }


def ragged(rows: Sequence[Ints]) -> NDArray[np.object_]:
    """Make a column with an array in each row."""
    return np.fromiter(rows, dtype=object, count=len(rows))


def fill(table: Table, rows: Ints, part: Table) -> None:
    """Write a smaller table, which may lack some columns, into some rows."""
    for name in table.keys() & part.keys():
        table[name][rows] = part[name]


def describe(set_batch: SetBatch, rows: Ints, test: Test) -> Table:
    """Start the table with all that needs no formula."""
    table, features, sets = empty_table(len(rows)), set_batch.features, set_batch.sets.take(rows)
    status = table["status"]
    status[:] = OK
    status[sets.sizes == 0] = "every feature is constant"
    if features.gaps.any() or features.infinite.any():
        gaps, infinite = set_batch.listed.take(rows).sums(np.column_stack([features.gaps, features.infinite]) * 1.0).T
        table["n_missing"][:] = gaps
        status[(sets.sizes == 0) & (gaps > 0)] = "every feature is constant or has missing values"
        status[infinite > 0] = "infinite values"
    tested = status == OK
    table["tested_size"][tested] = sets.sizes[tested]
    if set_batch.design.n_groups <= 2:
        table["mean_difference"][tested] = set_batch.design.unit * sets.means(set_batch.differences)[tested]
    table["effect"][tested] = effects(set_batch, sets, test)[tested]
    return table


def add_drivers(table: Table, set_batch: SetBatch, rows: Ints, tested: Ints, test: Test) -> None:
    """Add the leading features and edges of the tested ones among the rows."""
    sets, ranked, columns = set_batch.sets.take(rows[tested]), ranking(set_batch, test), set_batch.features.columns
    add_ranked_drivers(table, tested, sets, ranked, columns, signed=test.method.signed, edges=test.edges)


def add_ranked_drivers(
    table: Table, tested: Ints, sets: Sets, ranked: Ranking, columns: Ints, *, signed: bool, edges: bool
) -> None:
    """The same from a ranking of the features in `columns`. A signed effect says which end leads."""
    signs = np.where(signed & (table["effect"][tested] < 0), -1.0, 1.0)
    if signed and sets.weights is not None:  # each membership then ranks as a feature of its own
        strength, columns = ranked.strength[sets.indices] * sets.weights, columns[sets.indices]
        ranked, sets = (
            Ranking(strength, strength, ranked.highest[sets.indices]),
            Sets(sets.indptr, np.arange(len(columns))),
        )
    table["leading"][tested], table["leading_group"][tested] = leading_features(columns, sets, ranked, signs)
    if edges:
        found = leading_edge(columns, sets, ranked, signs)
        table["edge"][tested] = ragged([found.indices[first:end] for first, end in pairwise(found.indptr.tolist())])
