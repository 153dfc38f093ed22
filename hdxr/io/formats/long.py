"""Pivot a long table into a matrix."""

from collections.abc import Iterable, Iterator
from itertools import islice, takewhile
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hdxr.errors import examples, quantity
from hdxr.io import limits
from hdxr.io import vocabulary as words
from hdxr.io.formats.layered import measured_proteins
from hdxr.io.formats.long_columns import LongColumns
from hdxr.io.labels.annotations import Columns, typed, typed_sample_columns
from hdxr.io.labels.samples import SampleTable
from hdxr.io.matrix.collector import Collector
from hdxr.io.matrix.record import Matrix
from hdxr.io.matrix.values import TOTALS
from hdxr.io.roles import Roles
from hdxr.io.text.numbers import NumberStyle, find_number_style, looks_numeric
from hdxr.io.text.table import Table
from hdxr.labelled.labels import as_text

BLOCK_CELLS = 1_000_000
_TOO_LARGE = "Pivot it first, and convert that"
#: Among the numbered columns of the rows, the one that tells a repeated feature's assays apart.
_ASSAY = -1
#: Annotations whose loss would change a test.
_NEEDED = words.GROUP | words.SYMBOL | {"rcondition", "gene", "genes", "pggenes", "assay"}

#: Some rows, as the cells of each column.
Block = list[NDArray[Any]]
#: The distinct cells of each column. The rows hold places among these.
Labels = dict[int, NDArray[Any]]


def read_long(table: Table, roles: Roles, columns: LongColumns, samples: SampleTable | None) -> Matrix:
    """Pivot a text file. Its first line is a row if the sample or feature that it names comes again below."""
    if any(roles.header[i] and roles.header[i] in roles.cells(i) for i in (columns.sample, columns.feature)):
        table = table.headed([f"column_{i + 1}" for i in range(len(table.header))])
        roles = Roles.of(table, roles.options)
    return pivot(roles, columns, _text_blocks(table), table.delimiter, samples)


def _text_blocks(table: Table) -> Iterator[Block]:
    rows = table.rows()
    while block := [cells for _, cells in islice(rows, BLOCK_CELLS // len(table.header))]:
        yield list(np.array(block, dtype=object).T)


def pivot(
    roles: Roles, columns: LongColumns, blocks: Iterable[Block], delimiter: str, table: SampleTable | None
) -> Matrix:
    """Make the matrix. A column that has one value for each sample, or for each feature, becomes an annotation."""
    notes, options = roles.notes, roles.options
    shown = (repr(roles.header[i]) for i in columns[:3])
    notes.add("read as a long table, with samples in {}, features in {} and values in {}.".format(*shown))
    labels, rows = _gathered(roles, columns, _data_rows(roles, columns, blocks, table), delimiter)
    rows = _without_conflicts(roles, columns, labels, rows, table)
    sample, feature = (
        rows.groupby(by, sort=False).ngroup().to_numpy() for by in (columns.sample, [columns.feature, _ASSAY])
    )
    del rows[_ASSAY]
    values = _values(roles, columns, rows.pop(columns.value).to_numpy(), sample, feature)

    def constant_by(owners: NDArray[Any], candidates: Iterable[int]) -> Columns:
        found = []
        for i in candidates:
            (by_owner := np.zeros(owners.max() + 1, dtype=np.int32))[owners] = rows[i]
            if np.array_equal(by_owner[owners], rows[i]):
                found.append((roles.header[i], labels[i][by_owner]))
                del rows[i]
        return found

    ((_, features),), ((_, samples),) = constant_by(feature, [columns.feature]), constant_by(sample, [columns.sample])
    of_samples = typed_sample_columns(constant_by(sample, list(rows)), options, notes)
    of_features = [(name, typed(cells, options)) for name, cells in constant_by(feature, list(rows))]
    _report_unused(
        roles, columns, [i for i, name in enumerate(roles.header) if name and (i in rows or i not in labels)]
    )
    matrix = Matrix(values, samples, features, notes, of_samples, of_features)
    return measured_proteins(matrix) if columns.are_intensities else matrix


def _report_unused(roles: Roles, columns: LongColumns, varying: list[int]) -> None:
    if not (unused := [i for i in varying if i != columns.value]):
        return
    needed = [roles.header[i] for i in unused if roles.names[i] in _NEEDED]
    remedy = f" If you need {examples(needed)}, spell each of its labels one way." if needed else ""
    names = examples((roles.header[i] for i in unused), 100)
    roles.notes.add(f"left out {names}, whose cells differ within samples and features.{remedy}", warning=bool(needed))
    others = [i for i in unused if i in roles.numeric and not words.QUALITY_COLUMN.search(roles.names[i])]
    if others and "value" not in roles.options.columns and not columns.tool:
        roles.notes.add(
            f"{examples(roles.header[i] for i in others)} could be the values as well. To be sure of the column, name "
            "it with columns={'value': ...} (--column value=NAME).",
            warning=True,
        )


def _data_rows(
    roles: Roles, columns: LongColumns, blocks: Iterable[Block], table: SampleTable | None
) -> Iterator[Block]:
    """Leave out the rows of units under the header, totals, and rows that name neither a sample nor a feature."""

    def is_units(row: Any) -> bool:
        names_data = any(row[i] and roles.cells(i).count(row[i]) > 1 for i in columns[:2])
        return not names_data and not looks_numeric(row[columns.value])

    n_units, dropped = len(list(takewhile(is_units, roles.rows[:3]))), []
    total_samples = TOTALS - (table.names if table else set())
    for block in blocks:
        samples, features = (pd.Index(as_text(block[i])) for i in columns[:2])
        odd = samples.isin(total_samples) | features.isin(TOTALS) | (np.arange(len(samples)) < n_units)
        for row in np.flatnonzero((samples == "") | (features == "")):  # a subtotal is called "S1 Total"
            name = (samples[row] + features[row]).split()
            odd[row] |= not name or not total_samples.isdisjoint(name)
        dropped += [" ".join(filter(None, as_text([cells[row] for cells in block]))) for row in np.flatnonzero(odd)]
        n_units = 0
        yield [cells[~odd] for cells in block]
    if dropped:
        these = quantity(len(dropped), "row")
        roles.notes.add(f"dropped {these} of totals, units or remarks ({examples(dropped, 3)}).", warning=True)


def _gathered(
    roles: Roles, columns: LongColumns, blocks: Iterable[Block], delimiter: str
) -> tuple[Labels, pd.DataFrame]:
    """Read the rows, and give up each column that has too many distinct cells to describe samples or features."""
    style = find_number_style(roles.cells(columns.value), delimiter, roles.options, roles.notes)
    keys = {columns.sample, columns.feature, *roles.called(words.ASSAY_ID)} - {columns.value}
    kept = [i for i, name in enumerate(roles.header) if i in keys or (name and i != columns.value)]
    seen: dict[int, dict[str, int]] = {i: {} for i in kept}
    parts = []
    for block in blocks:
        part = {columns.value: _numbers(roles, columns, block, style)}
        for i, known in seen.items():
            places, distinct = pd.factorize(block[i], use_na_sentinel=False)
            part[i] = np.array([known.setdefault(cell, len(known)) for cell in as_text(distinct)], np.int32)[places]
        parts.append(pd.DataFrame(part))
        most = sum(len(seen[i]) for i in keys)
        seen = {i: known for i, known in seen.items() if len(known) <= most}
        size = sum(map(len, parts)) * (8 + 4 * len(seen)) + 100 * sum(map(len, seen.values()))
        limits.check_fits_in_memory(roles.notes.name, size, _TOO_LARGE)
    if not any(map(len, parts)):
        raise roles.notes.error("there is a header but no rows of data. Export the table again.")
    labels = {i: np.array(list(known), dtype=object) for i, known in seen.items()}
    return labels, pd.concat(parts, join="inner", ignore_index=True)[[columns.value, *seen]]


def _numbers(roles: Roles, columns: LongColumns, block: Block, style: NumberStyle) -> NDArray[np.float64]:
    if (cells := block[columns.value]).dtype != object:
        return cells.astype(float)
    places, distinct = pd.factorize(cells)
    try:
        return np.array([style.parse(cell := text) for text in distinct], dtype=float)[places]
    except ValueError:
        sample, feature = (block[i][cells == cell][0] for i in columns[:2])
        raise roles.notes.error(
            f"the value {cell[:60]!r} of {feature} in sample {sample} is not a number. {style.remedy(cell)}"
        ) from None


def _without_conflicts(
    roles: Roles, columns: LongColumns, labels: Labels, rows: pd.DataFrame, table: SampleTable | None
) -> pd.DataFrame:
    """Leave one value for each sample and feature. A feature that has several is told apart by an assay's id."""
    names, keys = labels[columns.sample], [columns.sample, columns.feature, _ASSAY]
    is_listed = table.rows_of(names) >= 0 if table else np.zeros(len(names), dtype=bool)
    is_listed |= not is_listed.any()

    def conflicts() -> tuple[pd.DataFrame, pd.DataFrame]:
        distinct = rows[[*keys, columns.value]].dropna().drop_duplicates()
        again = distinct[distinct.duplicated(keys)]
        return again, again[is_listed[again[columns.sample]]]

    rows[_ASSAY] = -1
    again, fatal = conflicts()
    if len(fatal):
        sample, feature = (labels[i][fatal[i].iloc[0]] for i in columns[:2])
        is_repeated = rows[columns.feature].isin(fatal[columns.feature])
        for assay in (i for i in roles.called(words.ASSAY_ID) if i in labels):
            rows[_ASSAY] = rows[assay].where(is_repeated, -1)
            again, fatal = conflicts()
            if fatal.empty:
                roles.notes.add(f"column {roles.header[assay]!r} tells apart repeated features, such as {feature!r}.")
                break
        else:
            raise roles.notes.error(
                f"sample {sample!r} has several rows for {feature!r}, with different values. Keep one, name a finer "
                "column of samples or features with columns= (--column), or give a sample table that lacks the sample."
            )
    if len(unused := again[columns.sample].unique()):
        roles.notes.add(f"left out {examples(names[unused])}, which the sample table lacks and whose rows repeat.")
    return rows[~rows[columns.sample].isin(unused)]


def _values(
    roles: Roles, columns: LongColumns, values: NDArray[Any], sample: NDArray[Any], feature: NDArray[Any]
) -> Any:
    notes, shape = roles.notes, (sample.max() + 1, feature.max() + 1)
    limits.check_fits_in_memory(notes.name, 8 * shape[0] * shape[1], _TOO_LARGE)
    matrix, has_row, present = np.full(shape, np.nan), np.zeros(shape, dtype=bool), ~np.isnan(values)
    matrix[sample[present], feature[present]], has_row[sample, feature] = values[present], True
    if repeats := len(values) - has_row.sum():
        notes.add(
            f"{quantity(repeats, 'row repeats', 'rows repeat')} a sample's value for a feature, which counts once."
        )
    if absent := matrix.size - has_row.sum():
        these = quantity(absent, "value has no row, and is", "values have no row, and are")
        remedy = "" if columns.are_intensities else " If they are zeros, list them."
        notes.add(f"{these} missing.{remedy}", warning=bool(remedy))
    collector = Collector(None, notes, features_in_rows=False)
    collector.add(matrix)
    return collector.finish()
