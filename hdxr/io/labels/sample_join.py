"""Attach a sample table's columns to a dataset's samples."""

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from hdxr.errors import examples, quantity
from hdxr.io import vocabulary as words
from hdxr.io.labels.annotations import Columns, typed_sample_columns, with_annotations
from hdxr.io.labels.sample_ids import as_barcode, match_ids
from hdxr.io.labels.samples import SampleTable
from hdxr.io.notes import Notes
from hdxr.io.options import flag
from hdxr.labelled import variables as v
from hdxr.labelled.labels import as_text
from hdxr.labelled.sample_kinds import SAMPLE_KIND, TUMOUR, barcode_kinds


def join_samples(ds: xr.Dataset, table: SampleTable) -> xr.Dataset:
    """Add the table's columns as coordinates. A sample that it does not list stays, without labels."""
    ids = as_text(ds[v.SAMPLE])
    table.face(ids)
    columns = _by_id(ids, table) if table.by_order is None else _by_order(ids, table.by_order, table.notes)
    return table.notes.record(with_annotations(ds, v.SAMPLE, table.profiles or columns, table.notes))


def _by_order(ids: NDArray[Any], labels: list[str], notes: Notes) -> Columns:
    if len(labels) != len(ids):
        raise notes.error(
            f"it has {len(labels)} labels, but the data have {len(ids)} samples ({examples(ids, 3)}). Give the CLS "
            f"file made for this matrix, or name the columns that are not samples with {flag('annotation_columns')}."
        )
    notes.add("labels were given to the samples in order, since a CLS file has no ids.")
    return [("group", np.array(labels, dtype=object))]


def _by_id(ids: NDArray[Any], table: SampleTable) -> Columns:
    notes, id_column = table.notes, table.id_column(ids)
    if id_column is None:
        raise table.mismatch(ids, examples(ids, 3))
    if table.is_text and (restored := _with_header_as_row(table, id_column, ids)):
        table = restored
    listed = as_text(table.columns[id_column][1])
    rows, loose = match_ids(ids, listed)
    _check_unrivalled(table, id_column, ids, rows)
    columns = [column for i, column in enumerate(table.columns) if i != id_column and _is_annotation(i, *column)]
    if not columns:
        raise notes.error("it has ids but no other column. Add the groups, after a tab, comma or semicolon.")
    if not all(name for name, _ in columns):
        notes.add("a column has no name. If a cell holds the separator, put it in quotes.", warning=True)
    columns = _agreed(listed, rows, columns, notes, words.word(table.columns[id_column][0]) in words.GDC_CASE_ID)
    _report(ids, listed, rows, loose, notes)
    found = rows >= 0
    columns = [(name, _spread(values[rows], found)) for name, values in columns]
    return typed_sample_columns(columns, table.options, notes) if table.is_text else columns


def _is_annotation(i: int, name: str, values: NDArray[Any]) -> bool:
    """Leave out spacer columns, and the row numbers that R and pandas put first."""
    return bool(name) or (i > 0 and any(as_text(values)))


def _with_header_as_row(table: SampleTable, id_column: int, ids: NDArray[Any]) -> SampleTable | None:
    """Put the first line back if it names a sample, and so was no header."""
    first, cells = table.columns[id_column]
    if len(cells) not in match_ids(ids, [*cells, first])[0]:
        return None
    width = len(table.columns)
    if len(table.above) in (width, width - 1):
        names = ["", *table.above][-width:]
    else:
        names = ["group" if width == 2 else f"column_{i + 1}" for i in range(width)]
    shown = examples(name for i, name in enumerate(names) if i != id_column)
    table.notes.add(f"the first row is a sample, not a header. Its annotations are called {shown}.")
    columns = [
        (name, np.array([top, *rest], dtype=object)) for name, (top, rest) in zip(names, table.columns, strict=True)
    ]
    return replace(table, columns=columns, options=replace(table.options, sample_column=None))


def _check_unrivalled(table: SampleTable, id_column: int, ids: NDArray[Any], rows: NDArray[np.intp]) -> None:
    """Refuse to choose between columns that would label the same samples differently."""
    name = table.columns[id_column][0]
    if words.word(name) in words.SAMPLE_ID | {"id"}:
        return
    for i, cells in table.candidates.items():
        other = match_ids(ids, cells)[0]
        if table.columns[i][0] and (other >= 0).sum() >= (rows >= 0).sum() and not np.array_equal(other, rows):
            raise table.notes.error(
                f"both {name!r} and {table.columns[i][0]!r} could hold the sample ids. "
                f"Choose with {flag('sample_column')}."
            )


def _agreed(listed: NDArray[Any], rows: NDArray[np.intp], columns: Columns, notes: Notes, is_gdc: bool) -> Columns:
    """Keep the columns in which a sample's rows agree. Only rows for several lanes or runs, and GDC's, may differ."""
    index = pd.Index(listed)
    repeated = np.flatnonzero(index.duplicated(keep=False) & index.isin(listed[rows[rows >= 0]]))
    if not len(repeated):
        return columns
    conflicts = {}
    for name, values in columns:
        first: dict[str, str] = {}
        for sample, value in zip(listed[repeated], as_text(values[repeated]), strict=True):
            if first.setdefault(sample, value) != value:
                conflicts[name] = f"sample {sample!r} is listed twice, with {name!r} {first[sample]!r} and {value!r}."
                break
    others = [name for name in conflicts if not words.LANE.search(words.word(name))]
    fatal = [name for name in others if len(others) == len(conflicts) or words.word(name) in words.GROUP]
    if fatal and not is_gdc:
        raise notes.error(f"{conflicts[fatal[0]]} Keep one row.")
    how = f"rows that differ in {examples(conflicts)}, which are left out" if conflicts else "equal rows"
    notes.add(f"{examples(pd.unique(listed[repeated]))} are listed more than once, in {how}.", warning=bool(others))
    return [column for column in columns if column[0] not in conflicts]


def _report(
    ids: NDArray[Any], listed: NDArray[Any], rows: NDArray[np.intp], loose: dict[str, list[int]], notes: Notes
) -> None:
    found = rows >= 0
    notes.add(f"matched {found.sum():,} of the {len(ids):,} samples by id.")
    for rule, matched in loose.items():
        notes.add(
            f"matched {len(matched):,} ids {rule}, such as {ids[matched[0]]!r} with {listed[rows[matched[0]]]!r}."
        )
    used = {"", *listed[rows[found]]}
    if unused := [name for name in listed if name not in used]:
        notes.add(f"{len(unused):,} of its samples are not in the data ({examples(unused)}).")
    found = found | _report_kinds(ids, listed, found, notes)
    if not found.all():
        spare = f" Its unused ids are {examples(unused)}." if unused else ""
        these = quantity(
            (~found).sum(), "sample of the data is not listed, and has", "samples of the data are not listed, and have"
        )
        notes.add(
            f"{these} no labels ({examples(ids[~found])})."
            f"{spare} Add them to the table, or if they are not samples, name them with {flag('annotation_columns')}.",
            warning=True,
        )


def _report_kinds(ids: NDArray[Any], listed: NDArray[Any], found: NDArray[np.bool_], notes: Notes) -> NDArray[np.bool_]:
    """Say which of a listed patient's samples took the patient's row, and mark those that did not."""
    kinds, patients = barcode_kinds(ids), {as_barcode(name) for name in listed}
    of_patient = (kinds != "") & np.array([as_barcode(name)[:12] in patients for name in ids], dtype=bool)
    left = of_patient & ~found & (kinds != TUMOUR)
    if left.any() or (kinds[of_patient & found] != TUMOUR).any():
        kept, others = (
            ", ".join(f"{kind}: {count:,}" for kind, count in Counter(kinds[chosen]).items())
            for chosen in (of_patient & found, left)
        )
        rest = f" Their other samples have no labels ({others})." if others else ""
        notes.add(
            f"it lists patients, so each row went to one sample ({kept}).{rest} The annotation {SAMPLE_KIND} tells "
            "the kinds apart. To label samples otherwise, list them by their own barcodes.",
            warning=True,
        )
    return np.asarray(left)


def _spread(values: NDArray[Any], found: NDArray[np.bool_]) -> NDArray[Any]:
    return values if found.all() else np.where(found, values, "" if values.dtype == object else np.nan)
