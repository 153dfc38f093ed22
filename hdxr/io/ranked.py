"""Tables with a row for each gene, as DESeq2, edgeR, limma, Seurat, scanpy and hdxr save them, and GSEA's .rnk."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from scipy.special import ndtri

from hdxr.errors import InputError, examples, quantity
from hdxr.io import vocabulary as words
from hdxr.io.labels.annotations import frame_columns, index_columns, with_annotations
from hdxr.io.labels.feature_annotations import with_canonical_names
from hdxr.io.matrix.record import warn_of_dates
from hdxr.io.notes import Notes
from hdxr.io.options import ReadOptions, flag
from hdxr.io.text.numbers import NumberStyle, find_number_style, looks_numeric, looks_textual
from hdxr.io.text.source import is_path, open_source
from hdxr.io.text.table import find_table
from hdxr.kernels.arrays import Floats, Ints, Mask
from hdxr.labelled import variables as v
from hdxr.labelled.gene_names import ORIGINAL_ID, numbered_repeats
from hdxr.labelled.labels import as_text

# Names are spelled as `vocabulary.word` gives them. limma's B is no effect, and edgeR's F and LR have no sign.
_STATISTIC = {
    "stat",
    "statistic",
    "t",
    "tstat",
    "tstatistic",
    "tvalue",
    "teststat",
    "waldstat",
    "z",
    "zscore",
    "scores",
}
_PVALUE = {"pvalue", "pvalues", "pval", "pvals", "p"}
_ADJUSTED = {"padj", "fdr", "adjpval", "adjpvalue", "qvalue", "qval", "pvaladj", "pvalsadj", "padjust"}
_LOG2_FOLD_CHANGE = {"log2foldchange", "logfoldchanges", "logfc", "log2fc", "avglog2fc"}
_FOLD_CHANGE = _LOG2_FOLD_CHANGE | {"logfoldchange", "lfc", "difference", "avglogfc", "avgdiff"}
_ID = words.FEATURE_ID | words.GENE_ID | {"id", "name", "names", "row", "rownames"}
_COMPARISON = {"contrast", "comparison", "cluster", "group", "celltype"}

#: Seurat and scanpy take cells as replicates, so the noise of their statistics is far above 1.
_OF_CELLS = {"scores", "logfoldchanges", "avglog2fc", "avglogfc", "avgdiff", "pct1"}

#: DESeq2 lists genes with hardly a read. Their statistics stay near 0, and would make every other gene stand out.
_MEAN_COUNT, _LEAST_MEAN_COUNT = "basemean", 5

#: Exact spellings only: the fruit fly has genes called na and nan.
_NO_GENE = {"", "NA", "<NA>", "NaN", "#N/A", "---", "Total", "TOTAL", "Grand Total", "Sum", "Mean", "Average"}

_LEAST_GENES = 20
_ALL_GENES = "Give the table of all tested genes, significant or not."


class RankedTable(NamedTuple):
    """The arrays run along the genes that have a score. They are NaN where the table has no such column."""

    listed: xr.Dataset  #: every gene, with its annotations and the notes; X has one row, of the scores
    rows: Ints  #: those of them that have a score
    scores: Floats  #: infinite for a p-value of 0
    is_normal: bool  #: the scores are z scores, whose noise has variance 1
    ranked_by: str  #: in words
    fold_changes: Floats
    pvalues: Floats
    qvalues: Floats


@dataclass(frozen=True)
class _Columns:
    header: list[str]
    cells: list[NDArray[Any]]
    notes: Notes
    style: NumberStyle
    lines: list[int] | None = None  #: of a file's rows

    @property
    def names(self) -> list[str]:
        return list(map(words.word, self.header))

    def given(self, name: str | int, option: str) -> int:
        """The column of this name, or of this number from 1."""
        if self.header.count(str(name)) == 1:
            return self.header.index(str(name))
        if str(name).isdecimal() and 1 <= int(name) <= len(self.header):
            return int(name) - 1
        raise self.notes.error(
            f"no single column is called {name!r}. For {flag(option)}, give a number from 1, or one of "
            f"{examples(self.header, 30)}."
        )

    def called(self, spellings: Collection[str]) -> list[int]:
        return [i for i, name in enumerate(self.names) if name in spellings]

    def only(self, spellings: Collection[str]) -> int | None:
        """The one column of a kind. Several may be of different comparisons."""
        if len(found := self.called(spellings)) > 1:
            raise self.notes.error(
                f"the columns {examples([self.header[i] for i in found])} are of one kind. Keep only one of them."
            )
        return found[0] if found else None

    def is_numeric(self, column: int) -> bool:
        top = as_text(self.cells[column][:1000])
        return sum(map(looks_numeric, top)) > sum(map(looks_textual, top))

    def numbers(self, column: int | None) -> Floats:
        if column is None:
            return np.full(len(self.cells[0]), np.nan)
        if (cells := self.cells[column]).dtype != object:
            return cells.astype(float)
        values = np.empty(len(cells))
        for row, cell in enumerate(cells):
            try:
                values[row] = self.style.parse(cell.strip())
            except ValueError:
                text = f"{cell[:60]!r} in column {self.header[column]!r} is not a number. {self.style.remedy(cell)}"
                raise self.notes.error(text, self.lines[row] if self.lines else None) from None
        return values

    def probabilities(self, column: int | None) -> Floats:
        values = self.numbers(column)
        if column is not None and (outside := (values < 0) | (values > 1)).any():
            raise self.notes.error(
                f"column {self.header[column]!r} holds {values[outside][0]:g}, which is no p-value. Correct the "
                "column, or rename it if it holds something else."
            )
        return values


def read_ranked(table: Any, column: str | int | None, id_column: str | int | None, options: ReadOptions) -> RankedTable:
    """Read a file, a DataFrame or a Series. The notes say which rows are left out."""
    columns = _of_file(table, options) if is_path(table) else _of_frame(table, options)
    notes, id_place = columns.notes, _id_column(columns, id_column)
    ids = as_text(columns.cells[id_place])
    _refuse_several_comparisons(columns, ids)
    scores, is_normal, ranked_by = _scores(columns, column, id_place)
    others = [columns.called(spellings) for spellings in (_FOLD_CHANGE, _PVALUE, _ADJUSTED)]
    changes, pvalues, qvalues = (columns.numbers(found[0] if len(found) == 1 else None) for found in others)
    kept, left_out = _measured(columns, ids, scores, changes)
    if kept.sum() < _LEAST_GENES:
        count = quantity(kept.sum(), "gene has", "genes have")
        raise notes.error(" ".join(filter(None, [f"only {count} a score in {ranked_by}.", left_out, _ALL_GENES])))
    _check_background(notes, scores, changes, pvalues, kept)
    named = ~pd.Index(ids).isin(_NO_GENE)
    ds, rows = _as_dataset(columns, id_place, named, scores[named]), np.flatnonzero(kept[named])
    ds = v.with_step(ds, left_out) if left_out else ds
    if len(others[0]) == 1 and columns.names[others[0][0]] in _LOG2_FOLD_CHANGE:
        ds = v.with_step(
            ds, f"The log2 fold changes are those of column {columns.header[others[0][0]]!r}.", code="log2"
        )
    is_normal &= not columns.called(_OF_CELLS)
    return RankedTable(ds, rows, scores[kept], is_normal, ranked_by, changes[kept], pvalues[kept], qvalues[kept])


def _of_file(path: Any, options: ReadOptions) -> _Columns:
    with open_source(path, options.encoding, sheet=options.sheet, sheet_option="sheet") as source:
        table = find_table(source.lines, source.notes)
        if len(table.header) == 2 and table.header[0] and not looks_textual(table.header[1]):  # as in a .rnk
            table = table.headed(["gene", "score"])
        rows = list(table.rows())
    if not rows or len(table.header) < 2:
        raise source.notes.error("it needs a row for each gene, with the gene's id and its score. Give such a table.")
    top = (cell for _, cells in rows[:: 1 + len(rows) // 1000] for cell in cells[1:])
    style = find_number_style(top, table.delimiter, options, source.notes)
    cells = list(np.array([cells for _, cells in rows], dtype=object).T)
    return _Columns(table.header, cells, source.notes, style, [number for number, _ in rows])


def _of_frame(table: Any, options: ReadOptions) -> _Columns:
    if isinstance(table, xr.Dataset) and v.FEATURE in table.dims and "pvalue" in table:
        table = table.drop_dims(set(table.dims) - set(table["pvalue"].dims)).to_dataframe()
    if isinstance(table, pd.Series):
        table = table.to_frame("score" if table.name is None else table.name)
    if not isinstance(table, pd.DataFrame) or table.empty:
        kind = "an empty table" if isinstance(table, pd.DataFrame) else f"a {type(table).__name__}"
        raise InputError(f"Cannot rank the genes of {kind}. Give a path, a DataFrame, or a Series indexed by gene.")
    header, cells = zip(*index_columns(table), *frame_columns(table), strict=True)
    style = NumberStyle(options.decimal or ".", bool(options.decimal), options.na_values)
    return _Columns(list(header), list(cells), Notes("The table"), style)


def _id_column(columns: _Columns, given: str | int | None) -> int:
    """Row names that are text; or else a column that is named as ids are; or else the first of text, or the first."""
    if given is not None:
        return columns.given(given, "id_column")
    text = [i for i in range(len(columns.header)) if not columns.is_numeric(i) and columns.names[i] not in _COMPARISON]
    row_names = [i for i in text[:1] if not columns.header[i]]
    named = sorted(columns.called(_ID), key=lambda i: columns.names[i] in ("row", "rownames") and i not in text)
    place = [*row_names, *named, *text, 0][0]
    ids = pd.to_numeric(pd.Series(columns.cells[place]), errors="coerce")
    if place not in (*named, *text) and ((ids % 1 != 0).any() or ids.max() <= len(ids)):
        raise columns.notes.error(
            f"no column names the genes, among {examples(columns.header, 30)}. Save the table with its row names, or "
            f"choose a column with {flag('id_column')}."
        )
    return place


def _refuse_several_comparisons(columns: _Columns, ids: NDArray[Any]) -> None:
    genes = [ids, *(as_text(columns.cells[i]) for i in columns.called({"gene", v.FEATURE}))]
    for place in columns.called(_COMPARISON):
        labels = as_text(columns.cells[place])
        if any(len(set(zip(labels, names, strict=True))) > len(set(names)) for names in genes):
            raise columns.notes.error(
                f"it holds several comparisons ({examples(pd.unique(labels))} in column {columns.header[place]!r}). "
                "Give the rows of one of them at a time."
            )


def _scores(columns: _Columns, given: str | int | None, id_place: int) -> tuple[Floats, bool, str]:
    """The scores, whether they are z scores, and what they are in words."""
    place = _best_column(columns, id_place) if given is None else columns.given(given, "column")
    name, label = columns.names[place], f"column {columns.header[place]!r}"
    if name in _PVALUE and (change := columns.only(_FOLD_CHANGE)) is not None:
        signs, sizes = np.sign(columns.numbers(change)), -ndtri(columns.probabilities(place) / 2)
        return signs * np.where(signs == 0, 0, sizes), True, f"{label}, with the sign of {columns.header[change]!r}"
    values = columns.numbers(place)
    if name in _STATISTIC and len(beside := columns.called(_PVALUE)) == 1:
        sizes = -ndtri(columns.probabilities(beside[0]) / 2)
        # A t statistic of few degrees of freedom has longer tails than a z score. Its p-value says how much longer.
        if pd.Series(np.abs(values)).rank().corr(pd.Series(sizes).rank()) > 0.95:
            return np.sign(values) * np.minimum(np.abs(values), sizes), True, label
    return values, name in _STATISTIC, label


def _best_column(columns: _Columns, id_place: int) -> int:
    """A signed statistic; or else a p-value that a fold change gives a sign; or else that; or the only numbers."""
    if (statistic := columns.only(_STATISTIC)) is not None and _has_both_signs(columns.numbers(statistic)):
        return statistic
    if (change := columns.only(_FOLD_CHANGE)) is not None:
        return change if (pvalue := columns.only(_PVALUE)) is None else pvalue
    others = [i for i, name in enumerate(columns.header) if name and i != id_place]
    numeric = list(filter(columns.is_numeric, others)) or others
    if statistic is not None or len(numeric) == 1:
        return numeric[0] if statistic is None else statistic
    raise columns.notes.error(
        f"no column is known as a test statistic or a log fold change, among {examples(columns.header, 30)}. Choose "
        f"one whose sign says up or down with {flag('column')}. For a matrix of samples, use `hdxr test`."
    )


def _has_both_signs(values: Floats) -> bool:
    return bool((values < 0).any() and (values > 0).any())


def _measured(columns: _Columns, ids: NDArray[Any], scores: Floats, changes: Floats) -> tuple[Mask, str]:
    """The rows that say something of a gene, and a sentence on any others."""
    counts, idle = columns.numbers(columns.only({_MEAN_COUNT})), (scores == 0) & ~(np.abs(changes) > 1e-12)
    reasons = {
        "no gene's id": pd.Index(ids).isin(_NO_GENE),
        f"a mean count below {_LEAST_MEAN_COUNT}": counts < _LEAST_MEAN_COUNT,
        "no score": np.isnan(scores),
        "no change at all, as unexpressed genes have": idle & (idle.mean() > 0.05),
    }
    kept, left_out = np.ones(len(ids), dtype=bool), []
    for reason, rows in reasons.items():
        if count := np.count_nonzero(kept & rows):
            left_out.append(f"{quantity(count, 'row')} with {reason}")
        kept &= ~rows
    return kept, f"Left out {'; '.join(left_out)}." if left_out else ""


def _check_background(notes: Notes, scores: Floats, changes: Floats, pvalues: Floats, kept: Mask) -> None:
    """A set is compared with the other genes, so those that did not change must be there too."""
    if not _has_both_signs(scores[kept]):
        raise notes.error(
            f"the scores do not have both signs, so they cannot say up from down. {_ALL_GENES} If that is the one, "
            f"choose a signed statistic or a log fold change with {flag('column')}."
        )
    gaps = [_gap_at_zero(values[~np.isnan(values)]) for values in (scores, changes)]
    largest = np.nanmax(pvalues) if np.isfinite(pvalues).any() else None
    if (gaps[0] > 0.25) if largest is None else (largest <= 0.1):
        raise notes.error(f"it has only genes that changed, so a set has nothing to be compared with. {_ALL_GENES}")
    if max(gaps) > 0:
        notes.add(
            "the genes that changed least seem to have been cut, so a set is compared with changed genes only, and "
            f"the p-values may not hold. {_ALL_GENES} In Seurat, set logfc.threshold = 0.",
            warning=True,
        )
    if (tied := pd.Series(scores[kept & np.isfinite(scores)]).value_counts().max()) > kept.sum() / 5:
        notes.add(
            f"{tied:,} genes have the same score, which makes the p-values of small sets unreliable. Give scores "
            "that were not rounded, or tested against a threshold.",
            warning=True,
        )


def _gap_at_zero(values: Floats) -> float:
    """The smallest size as a share of the median size, if chance cannot explain it, and otherwise 0."""
    sizes = np.abs(values[np.isfinite(values)])
    gap = float(sizes.min() / np.median(sizes)) if len(sizes) and sizes.min() > 0 else 0.0
    return gap if gap * len(sizes) > 30 else 0.0


def _as_dataset(columns: _Columns, id_place: int, kept: Mask, scores: Floats) -> xr.Dataset:
    notes, ids = columns.notes, as_text(columns.cells[id_place])[kept]
    warn_of_dates(ids, notes)
    ds = xr.Dataset({v.X: ((v.SAMPLE, v.FEATURE), scores[None])}, {v.FEATURE: numbered_repeats(ids)})
    names = [(columns.header[i], as_text(columns.cells[i])[kept]) for i in columns.called(_ID) if i != id_place]
    names = [(header, np.where(cells == "NA", "", cells)) for header, cells in names]
    ds = with_annotations(ds, v.FEATURE, with_canonical_names(names, None, notes), notes)
    if (repeated := pd.Index(ids).duplicated()).any():
        ds = ds.assign_coords({ORIGINAL_ID: (v.FEATURE, ids)})
        notes.add(
            f"{quantity(repeated.sum(), 'row repeats', 'rows repeat')} an earlier id "
            f"({examples(pd.unique(ids[repeated]))}). Each gene counts once, with the mean of its scores.",
            warning=2 * repeated.sum() >= len(ids),
        )
    notes.add(f"read {quantity(len(ids), 'gene')}.")
    return notes.record(ds)
