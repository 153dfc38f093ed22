"""Sample tables: read them, and find the column that holds the ids."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hdxr.errors import InputError, examples
from hdxr.io import vocabulary as words
from hdxr.io.formats.cls import is_cls, is_numeric_cls, read_cls, read_profiles
from hdxr.io.formats.parquet import is_parquet, read_parquet
from hdxr.io.labels.annotations import Columns, frame_columns, index_columns
from hdxr.io.labels.sample_ids import match_ids
from hdxr.io.notes import Notes
from hdxr.io.options import ReadOptions, flag
from hdxr.io.text.source import is_path, open_source
from hdxr.io.text.table import find_table
from hdxr.labelled.labels import as_text
from hdxr.system.paths import expanded

Ids = Sequence[str] | NDArray[Any]


@dataclass
class SampleTable:
    """A table whose id column is not known until there are samples to match it with.

    Attributes:
        columns: Every column, ids included.
        by_order: The labels of a CLS file, which has no ids.
        is_text: Whether the cells are still as a file spelled them.
        above: The cells of the line above the header.
        profiles: The numbers of a continuous CLS file, in place of its labels.
    """

    notes: Notes
    options: ReadOptions
    columns: Columns = field(default_factory=list)
    by_order: list[str] | None = None
    is_text: bool = False
    above: list[str] = field(default_factory=list)
    profiles: Columns = field(default_factory=list)

    @cached_property
    def candidates(self) -> dict[int, NDArray[np.object_]]:
        """The columns that could hold the ids."""
        names = [name for name, _ in self.columns]
        cells = [as_text(values) for _, values in self.columns]
        if (chosen := self.options.sample_column) is not None and self.columns:
            if chosen not in names:
                raise self.notes.error(
                    f"there is no column {chosen!r}. Set {flag('sample_column')} to one of {examples(names, 30)}."
                )
            return {names.index(chosen): cells[names.index(chosen)]}
        return {
            i: ids
            for i, ids in enumerate(cells)
            if i == 0
            or words.word(names[i]) in words.SAMPLE_ID | words.GDC_CASE_ID
            or len(set(ids)) > 0.8 * np.count_nonzero(ids != "") > 0
        }

    @property
    def names(self) -> set[str]:
        """Every cell, and so every id."""
        return {name for _, cells in self.columns for name in as_text(cells)}

    def face(self, *id_lists: Ids) -> None:
        """Turn a table that has its samples in columns: its header lists the ids of the data, and no column does."""
        header = [name for name, _ in self.columns]
        if not self.is_text or len(header) < 3:
            return
        in_header = max(np.count_nonzero(match_ids(ids, header[1:])[0] >= 0) for ids in id_lists)
        if 2 * in_header < len(header):
            return
        if not any((match_ids(ids, as_text(cells))[0] >= 0).sum() > 1 for ids in id_lists for _, cells in self.columns):
            rows = np.array([[name, *cells] for name, cells in self.columns], dtype=object).T
            self.columns = [(row[0], row[1:]) for row in rows]
            self.__dict__.pop("candidates", None)
            self.notes.add("its samples are in columns.")

    def id_column(self, ids: Ids) -> int | None:
        """Choose the column that names most of `ids`, favouring one that is called a sample id."""
        rows = {i: match_ids(ids, cells)[0] for i, cells in self.candidates.items()}
        counts = {i: int((found >= 0).sum()) for i, found in rows.items()}
        named = [i for i in counts if words.word(self.columns[i][0]) in words.SAMPLE_ID | {"id"}]
        # A few ages or row numbers equal a few numeric ids by chance.
        credible = [
            i
            for i, count in counts.items()
            if count
            and (i in named or len(counts) == 1 or i == 0 or 2 * count > min(len(ids), len(self.candidates[i])))
        ]
        if not credible:
            return None
        most = max(counts[i] for i in credible)
        return max(credible, key=lambda i: (i in named and 2 * counts[i] >= most, counts[i], bool(self.columns[i][0])))

    def rows_of(self, ids: Ids) -> NDArray[np.intp]:
        """Find each id's row, or -1."""
        column = self.id_column(ids)
        return np.full(len(ids), -1) if column is None else match_ids(ids, self.candidates[column])[0]

    def share_of(self, ids: Ids) -> float:
        """The share of `ids` that the table lists, or of the table if that is the shorter."""
        n_rows = len(self.columns[0][1]) if self.columns else 0
        return len(set(self.rows_of(ids).tolist()) - {-1}) / max(min(len(ids), n_rows), 1)

    def mismatch(self, ids: Ids, theirs: str) -> InputError:
        """Describe a table in which no column of ids lists the data's samples."""
        for name, cells in self.columns:
            if name and 2 * np.count_nonzero(match_ids(ids, as_text(cells))[0] >= 0) > len(ids):
                return self.notes.error(
                    f"the data's samples ({theirs}) are in column {name!r}, which was not taken for the ids. Name it "
                    f"with {flag('sample_column')}, and keep one row for each sample."
                )
        named = [i for i in self.candidates if words.word(self.columns[i][0]) in words.SAMPLE_ID]
        i = (named or list(self.candidates))[0]
        return self.notes.error(
            f"no sample id matches the data. The table has {examples(self.candidates[i], 3)}; the data have {theirs}. "
            f"Samples are matched by id, never by order: spell the ids alike, or name their column with "
            f"{flag('sample_column')}."
        )


def _names_ids(row: list[str]) -> bool:
    return any(words.word(cell) in {"sample", "sampleid", "samplename", "id"} for cell in row)


def read_samples(samples: Any, options: ReadOptions) -> SampleTable:
    """Read a sample table or CLS file, or take a DataFrame, or a Series or dict of labels by id."""
    if is_path(samples) and is_parquet(expanded(samples)):
        samples = read_parquet(expanded(samples))
    if isinstance(samples, Mapping):
        samples = pd.Series(samples)
    if isinstance(samples, pd.Series):
        samples = samples.to_frame("group" if samples.name is None else samples.name)
    if isinstance(samples, pd.DataFrame):
        return SampleTable(Notes("The sample table"), options, index_columns(samples) + frame_columns(samples))
    if not is_path(samples):
        raise InputError(
            f"samples must be a path, a DataFrame, or a Series indexed by sample id, not {type(samples).__name__}. "
            "For labels in the order of the samples, use hdxr.from_arrays."
        )
    with open_source(samples, options.encoding, sheet=options.sample_sheet, sheet_option="sample_sheet") as source:
        if is_numeric_cls(source):
            profiles = [(name, np.array(values)) for name, values in read_profiles(source).items()]
            return SampleTable(source.notes, options, by_order=list(as_text(profiles[0][1])), profiles=profiles)
        if is_cls(source):
            return SampleTable(source.notes, options, by_order=read_cls(source))
        table = find_table(source.lines, source.notes)
        rows = [cells for _, cells in table.rows(pad=True)]
    if not rows:
        raise source.notes.error("there is a header but no samples. Add a row for each.", table.header_line)
    header = table.header
    if len(rows) > 1 and _names_ids(rows[0]) and not _names_ids(header):
        source.notes.add(f"skipped line {table.header_line}, which stands above the column names.")
        header = rows.pop(0)
    columns = list(zip(header, np.array(rows, dtype=object).T, strict=True))
    return SampleTable(source.notes, options, columns, is_text=True, above=table.above)
