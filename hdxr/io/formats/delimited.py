"""Matrices in CSV, TSV and spreadsheets, featureCounts tables among them."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from hdxr.errors import InputError, examples, quantity
from hdxr.io import vocabulary as words
from hdxr.io.labels.annotations import Columns, typed, typed_sample_columns
from hdxr.io.matrix.layout import Layout, find_layout, row_ids
from hdxr.io.matrix.orientation import FEATURE_LIKE, Companions
from hdxr.io.matrix.record import Matrix, check_sample_ids
from hdxr.io.matrix.values import read_body, top_cells
from hdxr.io.options import ReadOptions
from hdxr.io.roles import Roles
from hdxr.io.text.numbers import MISSING_NUMBERS, NumberStyle, looks_numeric, looks_textual
from hdxr.io.text.table import Table, lacks_header

#: Rows that annotate the samples even when they hold numbers.
_ANNOTATION_ROWS = words.GROUP | {"batch", "age", "sex", "pair", "unit", "units"}


def read_delimited(table: Table, options: ReadOptions, companions: Companions, scratch: Path | None) -> Matrix:
    """Read a table whose layout has to be worked out."""
    table, header_rows = take_header_rows(table, options)
    top, roles = top_cells(table), Roles(table.header, [], options, table.notes)
    if table.header[0] not in options.columns.values():
        _check_has_header(table, top, companions)
    places = {roles.given(role): role for role in ("chromosome", "position", "start", "end")}
    table = replace(table, header=[places.get(i, name) for i, name in enumerate(table.header)])
    layout = find_layout(table.header, top, options, companions, table.notes)
    if header_rows:
        names = [row[0] for row in header_rows]
        expected = layout.features_in_rows and all(words.word(name) in words.SAMPLE_ANNOTATION for name in names)
        table.notes.add(
            f"read {quantity(len(names), 'row')} next to the header ({examples(names)}) as annotations of the columns.",
            warning=not expected,
        )
    return read_laid_out(table, layout, top, header_rows, options, scratch)


def read_laid_out(
    table: Table,
    layout: Layout,
    top: dict[int, list[str]],
    header_rows: list[list[str]],
    options: ReadOptions,
    scratch: Path | None,
) -> Matrix:
    """Read a table of known layout. Each of `header_rows` annotates the columns, and is named by its first cell."""
    header, notes = table.header, table.notes
    value_columns = layout.values(len(header))
    column_ids = np.array(header, dtype=object)[value_columns]
    if layout.features_in_rows:
        check_sample_ids(column_ids, notes)  # before a long read
    body = read_body(table, layout, top, options, scratch)
    ids = row_ids(layout, body.labels, header, body.n_rows)
    # Of the unnamed columns, leave out spacers and the row numbers in front.
    of_rows = [(header[i], body.labels[i]) for i in layout.annotations if header[i] or (i and any(body.labels[i]))]
    of_columns: Columns = [
        (row[0] if 0 in layout.labels else "", np.array(row, dtype=object)[value_columns]) for row in header_rows
    ]
    samples, features = (column_ids, ids) if layout.features_in_rows else (ids, column_ids)
    of_samples, of_features = (of_columns, of_rows) if layout.features_in_rows else (of_rows, of_columns)
    return Matrix(
        body.values,
        samples,
        features,
        notes,
        typed_sample_columns(of_samples, options, notes),
        [(name, typed(cells, options)) for name, cells in of_features],
    )


def take_header_rows(table: Table, options: ReadOptions) -> tuple[Table, list[list[str]]]:
    """Take the rows of groups or units between the header and the numbers. The ids may be in any of them."""
    head = table.lines.head()
    if len(head) < 2:
        return table, []
    numeric = [i for i, cell in table.outer_cells(head[-1], pad=True).items() if i and looks_numeric(cell)]
    rows = []
    for line in head[:-1][:30]:
        cells = table.outer_cells(line)
        under = [cells[i] for i in numeric if cells[i] not in options.na_values]
        n_words = sum(map(looks_textual, under))
        is_words = not any(map(looks_numeric, under)) and (not cells[0] or 2 * n_words > max(len(numeric), 2))
        if not numeric or not (is_words or words.word(cells[0]) in _ANNOTATION_ROWS):
            break
        rows.append(table.cells(line))
    if not rows:
        return table, []
    table.lines.skip(len(rows))

    def names_each_column(row: list[str]) -> bool:
        return len({row[i] for i in numeric} - {""}) == len(numeric)

    with_ids = [i for i, row in enumerate(rows) if names_each_column(row)]
    if with_ids and not names_each_column(table.header):
        i = with_ids[0]
        table, rows[i] = replace(table, header=rows[i], header_line=head[i][0]), table.header
    return table, rows


def _check_has_header(table: Table, top: dict[int, list[str]], companions: Companions) -> None:
    """Refuse a first line of measurements. Numbers can name columns: whole and distinct, or in order, like times."""
    names = [table.header[i] for i in top][1:]
    numbered = [i for i in top if i and looks_numeric(table.header[i])]
    numbers = [table.header[i] for i in numbered]
    mostly_numbers = 2 * len(numbers) > sum(name.lower() not in MISSING_NUMBERS for name in names)
    measured = [i for i in top if i and any(map(looks_numeric, top[i]))]
    if not lacks_header(table.header, numbered if mostly_numbers else measured):
        return
    if companions.samples and companions.samples.share_of(names) > 0.5:
        return
    if _is_a_feature(table.header[0], top[0], companions):
        raise _no_header(table)
    if all(map(str.isdecimal, numbers)) and len(set(numbers)) == len(numbers):
        table.notes.add(f"took line {table.header_line}, {examples(table.header, 4)}, for the header.", warning=True)
        return
    try:
        steps = np.diff([NumberStyle().parse(name.replace(",", ".")) for name in numbers])
    except ValueError:
        return
    if len(steps) < 5 or abs(np.sign(steps).sum()) != len(steps):
        raise _no_header(table)


def _is_a_feature(name: str, ids: list[str], companions: Companions) -> bool:
    """Whether a first cell is listed as a gene, or is spelled like the ids below it and unlike a column's name."""

    def shape(text: str) -> str:
        return re.sub(r"\d+", "0", text)

    if name in companions.feature_ids or FEATURE_LIKE.fullmatch(name):
        return True
    like_symbols = 2 * sum(map(str.isupper, ids)) > len(ids) and name.isupper() and shape(name) != name
    return like_symbols or 2 * sum(shape(other) == shape(name) for other in ids) > len(ids)


def _no_header(table: Table) -> InputError:
    return table.notes.error(
        f"the table begins with numbers ({examples(table.header, 4)}) and no header. Add a line of column names; if "
        "that is one, name its column of ids with columns={'feature': ...} (--column feature=NAME).",
        table.header_line,
    )
