"""Matrices in pandas DataFrames, laid out by the same rules as files."""

from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hdxr.io.labels.annotations import frame_columns, index_columns
from hdxr.io.matrix.collector import Collector
from hdxr.io.matrix.layout import find_layout, row_ids
from hdxr.io.matrix.orientation import Companions
from hdxr.io.matrix.record import Matrix
from hdxr.io.matrix.values import summary_rows
from hdxr.io.notes import Notes
from hdxr.io.options import ReadOptions, flag
from hdxr.io.text.numbers import NumberStyle
from hdxr.io.text.table import outer_columns
from hdxr.labelled.labels import as_text, label_text


def read_frame(
    frame: pd.DataFrame, notes: Notes, options: ReadOptions, companions: Companions, scratch: Path | None
) -> Matrix:
    """Read a DataFrame as the table that `to_csv` would write: the index first, then the columns."""
    if frame.empty or frame.columns.nlevels > 1:
        raise notes.error("it must have rows, columns, and one level of column names.")
    index = index_columns(frame)
    header = [name for name, _ in index] + list(as_text(frame.columns))

    def column(i: int, n_rows: int | None = None) -> NDArray:
        if i < len(index):
            return index[i][1][:n_rows]
        return frame_columns(frame.iloc[:n_rows, [i - len(index)]])[0][1]

    inspected = outer_columns(len(header))
    top = {i: list(as_text(column(i, max(20, 50_000 // len(inspected))))) for i in inspected}
    layout = find_layout(header, top, options, companions, notes)
    value_columns = layout.values(len(header))
    if value_columns[0] < len(index):
        raise notes.error(f"its index {header[value_columns[0]]!r} holds neither ids nor annotations. Reset it.")
    if summaries := summary_rows({i: column(i) for i in layout.labels}, layout, notes):
        frame = frame.iloc[np.delete(np.arange(len(frame)), summaries)]
        index = index_columns(frame)
    collector = Collector(scratch, notes, features_in_rows=layout.features_in_rows)
    collector.add(_numbers(frame.iloc[:, value_columns - len(index)], options, notes))
    labels = {i: column(i) for i in layout.labels}
    ids, column_ids = row_ids(layout, labels, header, len(frame)), np.array(header, dtype=object)[value_columns]
    annotations = [(header[i], labels[i]) for i in layout.annotations if header[i]]
    if layout.features_in_rows:
        return Matrix(collector.finish(), column_ids, ids, notes, feature_columns=annotations)
    return Matrix(collector.finish(), ids, column_ids, notes, sample_columns=annotations)


def _numbers(frame: pd.DataFrame, options: ReadOptions, notes: Notes) -> NDArray[np.float64]:
    if all(dtype.kind in "fiub" for dtype in frame.dtypes) and not options.na_values:
        return frame.to_numpy(dtype=float, na_value=np.nan)
    style = NumberStyle(options.decimal or ".", bool(options.decimal), options.na_values)
    values = np.empty(frame.shape)
    for j, (name, cells) in enumerate(frame_columns(frame)):
        for i, cell in enumerate(map(label_text, cells)):
            try:
                values[i, j] = style.parse(cell.strip())
            except ValueError:
                raise notes.error(
                    f"{cell[:60]!r} in row {frame.index[i]!r}, column {name!r} is not a number. {style.remedy(cell)} "
                    f"If the column is an annotation, name it with {flag('annotation_columns')}."
                ) from None
    return values
