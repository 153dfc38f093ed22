"""Long tables: a row for each sample and feature."""

from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hdxr.errors import examples, quantity
from hdxr.io import limits
from hdxr.io import vocabulary as words
from hdxr.io.labels.annotations import Columns, typed, typed_sample_columns
from hdxr.io.labels.samples import SampleTable
from hdxr.io.matrix.collector import Collector
from hdxr.io.matrix.record import Matrix
from hdxr.io.roles import Roles
from hdxr.io.text.numbers import find_number_style, looks_numeric, looks_textual
from hdxr.io.text.table import Table
from hdxr.labelled.labels import as_text

MOST_COLUMNS, _BLOCK_ROWS = 30, 100_000


class LongColumns(NamedTuple):
    sample: int
    feature: int
    value: int


def long_columns(roles: Roles, samples: SampleTable | None) -> LongColumns | None:
    """Find the columns of a long table; None if it is not one."""
    if {"sample", "feature", "value"} <= set(roles.options.columns):
        return LongColumns(*(roles.column(role, roles.options.columns[role]) for role in LongColumns._fields))

    def listed(cells: Iterable[str]) -> bool:
        return bool(samples and samples.columns and samples.share_of(sorted(set(cells))) > 0.5)

    def repeats(i: int) -> bool:
        return 2 * len(set(roles.cells(i))) <= len(roles.rows)

    columns, given = range(len(roles.header)), roles.given("sample")
    text = [i for i in columns if any(map(looks_textual, roles.cells(i)))]
    named = roles.called(words.SAMPLE_ID) or roles.called(words.SUBJECT_ID)
    of_samples = [i for i in sorted({*text, *named}) if listed(roles.cells(i))] or named
    of_samples = [given] if given is not None else [i for i in of_samples if i in named] or of_samples
    if not of_samples or listed(roles.header):
        return None
    features = [i for i in columns if roles.names[i] in words.FEATURE_ID and i not in of_samples]
    features = [roles.column("feature", name)] if (name := roles.options.columns.get("feature")) else features
    features = features or [i for i in text if i not in of_samples and _crosses(roles, i, of_samples[0])]
    numeric = [i for i in columns if i not in {*text, *of_samples, *features} and roles.header[i]]
    numeric = [i for i in numeric if any(map(looks_numeric, roles.cells(i)))]
    if not features or not numeric:
        return None
    features.sort(key=lambda i: (-len(set(roles.cells(i))), all(map(looks_numeric, roles.cells(i))), roles.names[i]))
    crossed, values = (
        repeats(of_samples[0]) and repeats(features[0]),
        [i for i in numeric if roles.names[i] in words.TOOL_VALUE]
        or [i for i in numeric if roles.names[i] in words.VALUE],
    )
    one_run = 1 in (len(set(roles.cells(i))) for i in (of_samples[0], features[0])) and len(roles.rows) > 1
    if not (crossed and (of_samples[0] in text or len(numeric) == 1 or values)) and not (
        one_run and (values or len(numeric) == 1 or "value" in roles.options.columns)
    ):
        return None
    feature = features[0] if roles.names[features[0]] in words.FEATURE_ID else roles.only("feature", features)
    if (value := roles.given("value")) is None:
        known = words.FEATURE_ANNOTATION | words.SAMPLE_ANNOTATION
        value = roles.only("value", values or [i for i in numeric if roles.names[i] not in known])
    return LongColumns(roles.only("sample", of_samples), feature, value)


def _crosses(roles: Roles, column: int, sample: int) -> bool:
    """Whether a column's values recur, but never within one sample."""
    cells = roles.cells(column)
    return len(set(zip(cells, roles.cells(sample), strict=True))) == len(cells) >= 2 * len(set(cells))


def read_long(table: Table, roles: Roles, columns: LongColumns, scratch: Path | None) -> Matrix:
    """Pivot a text file. Its first line is a row if the sample or feature that it names comes again below."""
    if any(roles.header[i] and roles.header[i] in roles.cells(i) for i in (columns.sample, columns.feature)):
        table = table.headed([f"column_{i + 1}" for i in range(len(table.header))])
        roles = Roles.of(table, roles.options)
    return pivot(roles, columns, _text_blocks(table), table.delimiter, scratch)


def _text_blocks(table: Table) -> Iterator[list[NDArray[Any]]]:
    rows = table.rows()
    while block := [cells for _, cells in islice(rows, _BLOCK_ROWS)]:
        yield list(np.array(block, dtype=object).T)


def pivot(
    roles: Roles, columns: LongColumns, blocks: Iterable[list[NDArray[Any]]], delimiter: str, scratch: Path | None
) -> Matrix:
    """Make the matrix. A column that has one value for each sample, or for each feature, becomes an annotation."""
    notes, options = roles.notes, roles.options
    labels, codes, values = _gathered(roles, columns, blocks, delimiter)
    sample, feature = codes.pop(columns.sample), codes.pop(columns.feature)
    samples, features = labels[columns.sample], labels[columns.feature]
    limits.check_fits_in_memory(notes.name, 8 * len(samples) * len(features), "Pivot it first, and convert that")
    if (again := pd.Index(sample.astype(np.int64) * len(features) + feature).duplicated()).any():
        raise notes.error(
            f"sample {samples[sample[again][0]]!r} has several rows for {features[feature[again][0]]!r}. Keep one, or "
            "name a column of distinct ids with columns={'feature': ...} (--column feature=NAME)."
        )
    matrix = np.full((len(samples), len(features)), np.nan)
    matrix[sample, feature] = values
    shown = (repr(roles.header[i]) for i in columns)
    notes.add("read as a long table, with samples in {}, features in {} and values in {}.".format(*shown))
    if absent := matrix.size - len(values):
        these = quantity(absent, "value has no row, and is", "values have no row, and are")
        notes.add(
            f"{these} missing. If they are zeros, list them.",
            warning=True,
        )

    def constant_by(owners: NDArray[Any], count: int) -> Columns:
        found = []
        for i in list(codes):
            (by_owner := np.zeros(count, dtype=np.int32))[owners] = codes[i]
            if roles.header[i] and np.array_equal(by_owner[owners], codes[i]):
                found.append((roles.header[i], labels[i][by_owner]))
                del codes[i]
        return found

    of_samples = typed_sample_columns(constant_by(sample, len(samples)), options, notes)
    of_features = [(name, typed(cells, options)) for name, cells in constant_by(feature, len(features))]
    others = [i for i in codes if 2 * sum(map(looks_numeric, labels[i][:50])) > len(labels[i][:50])]
    others = [i for i in others if roles.header[i] and not words.QUALITY_COLUMN.search(roles.names[i])]
    if others and "value" not in options.columns and roles.names[columns.value] not in words.TOOL_VALUE:
        notes.add(
            f"{examples(roles.header[i] for i in others)} could be the values as well. To be sure of the column, name "
            "it with columns={'value': ...} (--column value=NAME).",
            warning=True,
        )
    collector = Collector(scratch, notes, features_in_rows=False)
    collector.add(matrix)
    return Matrix(collector.finish(), samples, features, notes, of_samples, of_features)


def _gathered(
    roles: Roles, columns: LongColumns, blocks: Iterable[list[NDArray[Any]]], delimiter: str
) -> tuple[dict[int, NDArray[Any]], dict[int, NDArray[np.int32]], NDArray[np.float64]]:
    """The other columns' distinct cells and each row's place among them; and the values."""
    style = find_number_style(roles.cells(columns.value), delimiter, roles.options, roles.notes)
    seen: dict[int, dict[str, int]] = {i: {} for i in range(len(roles.header)) if i != columns.value}
    codes: dict[int, list[NDArray[Any]]] = {i: [] for i in seen}
    values = []
    for block in blocks:
        for i, known in seen.items():
            places, distinct = pd.factorize(as_text(block[i]))
            codes[i].append(np.array([known.setdefault(cell, len(known)) for cell in distinct], np.int32)[places])
        if (cells := block[columns.value]).dtype == object:
            places, distinct = pd.factorize(cells)
            try:
                cells = np.array([style.parse(cell := text) for text in distinct])[places]
            except ValueError:
                raise roles.notes.error(f"the value {cell[:60]!r} is not a number. {style.remedy(cell)}") from None
        values.append(cells.astype(float))
        size = sum(map(len, values)) * (8 + 4 * len(seen)) + 100 * sum(map(len, seen.values()))
        limits.check_fits_in_memory(roles.notes.name, size, "Pivot it first, and convert that")
    labels = {i: np.array(list(known), dtype=object) for i, known in seen.items()}
    return labels, {i: np.concatenate(parts) for i, parts in codes.items()}, np.concatenate(values)
