"""Parse the rows of a matrix, block by block."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hdxr.errors import examples, quantity
from hdxr.io.matrix.collector import Collector
from hdxr.io.matrix.layout import Layout
from hdxr.io.notes import Notes
from hdxr.io.options import ReadOptions, flag
from hdxr.io.text.cells import clean, raw_cells
from hdxr.io.text.numbers import NumberStyle, find_number_style
from hdxr.io.text.source import Line
from hdxr.io.text.table import Table, outer_columns

_BLOCK_CHARACTERS = 2**21
_INSPECTED_CELLS = 15_000
_TOTALS = (
    *("total", "totals", "grand total", "subtotal", "column total", "total counts", "total reads", "sum", "colSums"),
    *("mean", "average", "median", "summe", "gesamt", "gesamtergebnis", "totale", "totaal", "total général"),
)
#: What a row of totals is called. pandas writes "All"; "ALL" is a leukemia.
TOTALS = frozenset(
    {"All"}
    | {
        case(name) + end
        for name in _TOTALS
        for case in (str, str.capitalize, str.title, str.upper)
        for end in ("", ":")
    }
)
#: Rows in which HTSeq and STAR count the reads that they gave to no gene.
UNASSIGNED = frozenset(
    {"__no_feature", "__ambiguous", "__too_low_aQual", "__not_aligned", "__alignment_not_unique"}
    | {"N_unmapped", "N_multimapping", "N_noFeature", "N_ambiguous"}
)
_SUMMARIES = TOTALS | UNASSIGNED


@dataclass
class Body:
    """The measurements, samples x features, and the cells of the other columns by column number."""

    values: Any
    labels: dict[int, NDArray[np.object_]]
    n_rows: int


def top_cells(table: Table) -> dict[int, list[str]]:
    """Peek at the top cells of the columns that decide the layout."""
    columns = outer_columns(len(table.header))
    top: dict[int, list[str]] = {i: [] for i in columns}
    head = table.lines.head()
    n_whole = max(_INSPECTED_CELLS // len(columns), 12)
    for line in head[:n_whole]:
        for i, cell in table.outer_cells(line).items():
            top[i].append(cell)
    # Ids are wanted in greater number than values.
    top[0] += [clean(raw_cells(text[:1000], table.delimiter)[0]) for _, text in head[n_whole:]]
    if not top[0]:
        raise table.notes.error("there is a header but no rows of data. Export the table again.", table.header_line)
    return top


def read_body(
    table: Table, layout: Layout, top: dict[int, list[str]], options: ReadOptions, scratch: Path | None
) -> Body:
    """Read the remaining lines of a table."""
    label_columns = layout.labels
    numbers = (cell for i in top.keys() - set(label_columns) for cell in top[i])
    parser = _RowParser(table, layout, find_number_style(numbers, table.delimiter, options, table.notes))
    collector = Collector(scratch, table.notes, features_in_rows=layout.features_in_rows)
    labels: dict[int, list[str]] = {i: [] for i in label_columns}
    measured = np.zeros(len(parser.value_columns), dtype=bool)
    n_rows = 0
    for block in _blocks(table):
        cells, values = parser.parse(block)
        new_labels = dict(zip(label_columns, zip(*cells, strict=True), strict=True))
        if summaries := summary_rows(new_labels, layout, table.notes):
            cells = [row for i, row in enumerate(cells) if i not in summaries]
            values = np.delete(values, summaries, axis=0)
        for column, new in zip(labels.values(), zip(*cells, strict=True), strict=False):
            shared: dict[str, str] = {}  # one string for each chromosome, not one for each row
            column.extend(shared.setdefault(cell, cell) for cell in new)
        measured |= ~np.isnan(values).all(axis=0)
        n_rows += len(values)
        collector.add(values)
    if not measured.any():
        raise table.notes.error("the table holds no measurements. Export it again.")
    if not measured.all():
        empty = examples(table.header[i] for i in parser.value_columns[~measured])
        table.notes.add(
            f"{quantity((~measured).sum(), 'column has', 'columns have')} no values ({empty}).",
            warning=layout.features_in_rows,
        )
    return Body(collector.finish(), {i: np.array(cells, dtype=object) for i, cells in labels.items()}, n_rows)


def _blocks(table: Table) -> Iterator[list[Line]]:
    block, size = [], 0
    for line in table.lines:
        block.append(line)
        size += len(line[1])
        if size >= _BLOCK_CHARACTERS:
            yield block
            block, size = [], 0
    if block:
        yield block


def summary_rows(labels: Mapping[int, Any], layout: Layout, notes: Notes) -> list[int]:
    """Find the totals and the counts of unassigned reads. A row without an id goes by its other labels."""
    ids = None if layout.id_column is None else labels[layout.id_column]
    rows = {
        i: name
        for cells in labels.values()
        if not _SUMMARIES.isdisjoint(cells)
        for i, name in enumerate(cells)
        if name in _SUMMARIES and name not in layout.listed and (ids is None or ids[i] in (name, ""))
    }
    if unassigned := [name for name in rows.values() if name in UNASSIGNED]:
        notes.add(f"dropped the counts of unassigned reads, {examples(unassigned)}.")
    if totals := [name for name in rows.values() if name in TOTALS]:
        notes.add(f"dropped the row {examples(totals)} as a summary. Rename it to keep it.", warning=True)
    return list(rows)


class _RowParser:
    """Cuts the labels off each line and parses what is left in one run, or cell by cell if anything is unusual."""

    def __init__(self, table: Table, layout: Layout, style: NumberStyle) -> None:
        self.table, self.style, self.label_columns = table, style, layout.labels
        self.value_columns = layout.values(len(table.header))
        self.n_before = int(self.value_columns[0])
        self.n_after = len(table.header) - 1 - int(self.value_columns[-1])
        self.contiguous = self.n_before + self.n_after == len(self.label_columns)

    def parse(self, block: list[Line]) -> tuple[list[list[str]], NDArray[np.float64]]:
        labels, runs = zip(*(self._cut(line) or self._split(line) for line in block), strict=True)
        try:
            values = self._parse_runs(runs)
        except ValueError:
            values = np.array([self._parse_cells(line) for line in block])
        return list(labels), values

    def _cut(self, line: Line) -> tuple[list[str], str] | None:
        """Separate labels from numbers without making a string of each number. None if the line is not that plain."""
        if not self.contiguous:
            return None
        text, delimiter, before = line[1], self.table.delimiter, []
        if '"' in text:
            end = text.find(delimiter, text.rfind('"'))
            before, text = raw_cells(text[:end], delimiter), text[end + 1 :]
            if end < 0 or len(before) > self.n_before:
                return None
        *plain, text = text.split(delimiter, self.n_before - len(before))
        extra = text.count(delimiter) + 1 - len(self.value_columns) - self.n_after
        if len(before) + len(plain) < self.n_before or extra < 0 or not text.endswith(delimiter * extra):
            return None
        run, *after = text[: len(text) - extra].rsplit(delimiter, self.n_after)
        return [clean(cell) for cell in (*before, *plain, *after)], run

    def _split(self, line: Line) -> tuple[list[str], str]:
        cells = self.table.cells(line)
        labels = [cells[i] for i in self.label_columns]
        for i in reversed(self.label_columns):
            del cells[i]
        return labels, self.table.delimiter.join(cells)

    def _parse_runs(self, runs: tuple[str, ...]) -> NDArray[np.float64]:
        delimiter = self.table.delimiter
        text = delimiter.join(runs) + delimiter
        pieces, start = [], 0
        while start < len(text):  # in pieces, since a single row can be very long
            end = text.find(delimiter, start + 2 * _BLOCK_CHARACTERS) + 1 or len(text)
            pieces.append(self.style.parse_run(text[start:end], delimiter))
            start = end
        # A quoted "1,5" in a CSV file has become two cells, and fails here.
        return np.concatenate(pieces).reshape(len(runs), len(self.value_columns))

    def _parse_cells(self, line: Line) -> NDArray[np.float64]:
        cells = self.table.cells(line)
        values = np.empty(len(self.value_columns))
        for i, column in enumerate(self.value_columns.tolist()):
            try:
                values[i] = self.style.parse(cells[column])
            except ValueError:
                raise self.table.notes.error(
                    f"{cells[column][:60]!r} in column {self.table.header[column][:60]!r} is not a number. "
                    f"{self.style.remedy(cells[column])} If the column is an annotation, name it with "
                    f"{flag('annotation_columns')}.",
                    line[0],
                ) from None
        return values
