"""Decide what each column of a matrix is: the ids, an annotation, or measurements."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hdxr.errors import examples
from hdxr.io import vocabulary as words
from hdxr.io.labels.annotations import Columns
from hdxr.io.labels.sample_ids import is_file_name
from hdxr.io.matrix.orientation import Companions, find_orientation
from hdxr.io.notes import Notes
from hdxr.io.options import FEATURES_IN_ROWS, ReadOptions, flag
from hdxr.io.roles import Roles
from hdxr.io.text.numbers import is_text, looks_numeric, looks_textual
from hdxr.labelled.gene_names import as_names
from hdxr.labelled.labels import as_text

#: The top cells of a table's columns, by column number. Of a very wide table, only the outer columns.
Top = Mapping[int, list[str]]


@dataclass(frozen=True)
class Layout:
    """Column numbers by role. Every column that is not the id or an annotation holds measurements."""

    features_in_rows: bool
    id_column: int | None
    annotations: list[int]
    listed: Collection[str] = ()  #: ids that are data whatever they are called

    @property
    def labels(self) -> list[int]:
        """The columns that do not hold measurements, in order."""
        return sorted(self.annotations if self.id_column is None else [self.id_column, *self.annotations])

    def values(self, width: int) -> NDArray[np.intp]:
        """The columns that hold measurements."""
        return np.delete(np.arange(width), self.labels)


def find_layout(header: Sequence[str], top: Top, options: ReadOptions, companions: Companions, notes: Notes) -> Layout:
    """Judge the columns by their names, their top cells and the sample table."""
    if absent := [name for name in options.annotation_columns if name not in header]:
        raise notes.error(
            f"there is no column {examples(absent)}. Give {flag('annotation_columns')} names from the header: "
            f"{examples(header, 10)}."
        )
    text = [i for i, cells in top.items() if is_text(cells, options)]
    if companions.samples:
        companions.samples.face(header, *(top[i] for i in {0, *text}))
    given = options.columns.get("feature") and FEATURES_IN_ROWS
    orientation = (
        options.orientation or given or find_orientation(header, {i: top[i] for i in [0, *text]}, companions, notes)
    )
    features_in_rows = orientation == FEATURES_IN_ROWS
    listed: set[int] = set()
    if features_in_rows and companions.samples:
        listed = {int(i) for i in np.flatnonzero(companions.samples.rows_of(header) >= 0)}
    roles = Roles(header, [], options, notes)
    if (id_column := roles.given("feature" if features_in_rows else "sample")) is not None:
        text.append(id_column)
    elif features_in_rows:
        id_column = _feature_id_column(header, top, text, listed)
    else:
        id_column = _sample_id_column(header, top, text, options, companions)

    known = words.FEATURE_ANNOTATION if features_in_rows else words.SAMPLE_ANNOTATION
    by_name = {i for i in top if words.word(header[i]) in known}
    if features_in_rows:
        by_name |= {i for i in top if words.QUALITY_COLUMN.search(words.word(header[i]))}
    unnamed = {i for i in top if not header[i] and (not any(top[i]) or (i == 0 and not _has_fractions(top[i])))}
    annotations = ({*text} | by_name | unnamed) - listed
    annotations |= {header.index(name) for name in options.annotation_columns}
    if features_in_rows:
        annotations |= _among_annotations(header, annotations, listed, id_column, notes)
        annotations |= _beside_runs(header, annotations | {id_column}) - listed
    ids = companions.samples.names if companions.samples and not features_in_rows else ()
    layout = Layout(features_in_rows, id_column, sorted(i for i in annotations if i != id_column), ids)
    if len(layout.labels) == len(header):
        shown = examples(top[len(header) - 1], 3)
        raise notes.error(
            f"no column holds measurements: the last, {header[-1][:60]!r}, has {shown}. Give a table of numbers with "
            "tabs, commas or semicolons between its cells."
        )
    _report(layout, header, top, notes)
    confirmed = not features_in_rows and companions.samples is not None
    if id_column == 0 and header[0] and not confirmed and 0 not in {*text, *by_name}:
        notes.add(
            f"took the numbers in column {header[0][:60]!r} for ids. If they are measurements, put a column of ids "
            "in front; if they are ids, call the column 'id'.",
            warning=True,
        )
    if not listed:
        _warn_of_codes(layout, header, top, notes)
    return layout


def row_ids(layout: Layout, labels: Mapping[int, NDArray[Any]], header: Sequence[str], n_rows: int) -> NDArray[Any]:
    """The id of each row: from the id column, else from the chromosome and position, else the row's number."""
    if layout.id_column is not None:
        return as_names(labels[layout.id_column])
    place: Columns = [(words.word(header[i]), labels[i]) for i in layout.annotations]
    chromosome = [cells for name, cells in place if name in words.CHROMOSOME]
    position = [cells for name, cells in place if name in words.POSITION | words.START]
    if layout.features_in_rows and chromosome and position:
        return as_text(chromosome[0]) + ":" + as_text(position[0])
    return as_text(np.arange(1, n_rows + 1))


def _is_row_numbers(cells: list[str]) -> bool:
    return any(cells == [str(i) for i in range(first, first + len(cells))] for first in (0, 1))


def _has_fractions(cells: list[str]) -> bool:
    return any(looks_numeric(cell) and not cell.removesuffix(".0").isdecimal() for cell in cells)


def _names_arms(cells: list[str]) -> bool:
    return len(set(cells)) == len(cells) and all(re.fullmatch(r"(chr)?(\d+|[XY])[pq]", cell) for cell in cells)


def _is_measured_first(header: Sequence[str], top: Top) -> bool:
    """Tell a numeric first column from ids: it has fractions, or is named like its neighbour, as s1 is like s2."""
    stems = {name.rstrip("0123456789") for name in header[:2]}
    return _has_fractions(top[0]) or (len(header) > 1 and bool(header[0]) and len(stems) == 1)


def _feature_id_column(header: Sequence[str], top: Top, text: list[int], listed: set[int]) -> int | None:
    names = {i: words.word(header[i]) for i in top}
    named = [i for i in top if names[i] in words.FEATURE_ID | {"id", "name"} and i not in listed]
    if 0 in named or (names[0] in words.ARM and not named and _names_arms(top[0])):
        return 0
    others = named or [i for i in text if names[i] not in words.FEATURE_ANNOTATION and i not in listed]
    other = others[0] if others else None
    if names[0] in words.PLACE or not any(top[0]):
        return other
    if 0 in text:
        is_class = 2 * len(set(top[0])) <= len(top[0]) and named and len(set(top[named[0]])) > 0.9 * len(top[named[0]])
        return other if is_class else 0
    if not header[0]:
        # Rows that R or pandas numbered may since have been filtered. Beside symbols, they may be Entrez ids.
        beside_ids = named and names[named[0]] not in words.SYMBOL and all(map(str.isdecimal, top[0]))
        return other if other is not None and (beside_ids or _is_row_numbers(top[0])) else 0
    return other if 0 in listed or _is_measured_first(header, top) or len(header) - 1 in named else 0


def _sample_id_column(
    header: Sequence[str], top: Top, text: list[int], options: ReadOptions, companions: Companions
) -> int | None:
    if options.sample_column in header:
        return header.index(options.sample_column)
    names = {i: words.word(header[i]) for i in top}
    named = [i for i in top if names[i] in words.SAMPLE_ID] + [i for i in top if names[i] == "id"]
    subjects = [i for i in top if names[i] in words.SUBJECT_ID]
    first = [] if names[0] in words.SAMPLE_ANNOTATION or (0 not in text and _is_measured_first(header, top)) else [0]
    unique = [i for i in [*subjects, *text] if len(set(top[i])) == len(top[i]) and names[i] not in words.GROUP]
    candidates = [*named, *unique, *first] if _is_row_numbers(top[0]) and not header[0] else [*named, *first, *unique]
    if (samples := companions.samples) and candidates:
        return max(candidates, key=lambda i: samples.share_of(top[i]))
    return candidates[0] if candidates else None


def _among_annotations(
    header: Sequence[str], annotations: set[int], listed: set[int], id_column: int | None, notes: Notes
) -> set[int]:
    """Find numeric columns of unknown name that stand among the annotations, before the samples begin."""
    leading = [i for i in annotations if header[i] and i < (min(listed) if listed else len(header) / 2)]
    found = set(range(max(leading, default=0))) - annotations - {id_column}
    if found and not listed:
        notes.add(
            f"took {examples(header[i] for i in sorted(found))} for annotations, since other annotations follow. "
            f"If they are samples, list them in a sample table, {flag('samples')}.",
            warning=True,
        )
    return found


def _beside_runs(header: Sequence[str], labels: set[int | None]) -> set[int]:
    """Where the samples are named by their files, the columns in front that are not so named are annotations."""
    if len(header) > 10_000 or not is_file_name(header[-1]):
        return set()
    first = next(i for i, name in enumerate(header) if is_file_name(name))
    front = set(range(first)) - labels
    return front if len(front) < len(header) - first and all(map(is_file_name, header[first:])) else set()


def _warn_of_codes(layout: Layout, header: Sequence[str], top: Top, notes: Notes) -> None:
    """Point out whole numbers at the edge of a table of fractions: likely a group code, an age or a length."""
    values = sorted(top.keys() - set(layout.labels))
    whole = [i for i in values if not _has_fractions(top[i])]
    if 4 * len(whole) > len(values):
        return
    suspects = [header[i] for i in whole if i in (values[0], values[-1]) and len(top[i]) > 5 and len(set(top[i])) > 1]
    if suspects:
        notes.add(
            f"{examples(suspects)} holds whole numbers, unlike the other columns, but was read as measurements. "
            f"If it is an annotation, name it with {flag('annotation_columns')}.",
            warning=True,
        )


def _report(layout: Layout, header: Sequence[str], top: Top, notes: Notes) -> None:
    row, column = ("feature", "sample") if layout.features_in_rows else ("sample", "feature")
    if layout.id_column is None:
        notes.add(f"no column holds {row} ids, so they are made from each row's place.")
    elif layout.id_column:
        notes.add(f"column {header[layout.id_column]!r} holds the {row} ids.")
    if named := [header[i] for i in layout.annotations if header[i]]:
        notes.add(f"read {examples(named, 12)} as {row} annotations.")
    # Counts or ratios that are mostly words, as in "<LOD", must not slip away unseen.
    values = layout.values(len(header))
    known = words.FEATURE_ANNOTATION | words.SAMPLE_ANNOTATION
    mostly_text = [
        header[i]
        for i in layout.annotations
        if header[i]
        and words.word(header[i]) not in known
        and any(map(looks_textual, top.get(i, [])))
        and (values[0] < i < values[-1] or (i >= values[0] - 1 and any(map(looks_numeric, top[i]))))
    ]
    if mostly_text:
        notes.add(
            f"{examples(mostly_text)} hold mostly text, so they are annotations and not {column}s. If that text means "
            f"missing, name it with {flag('na_values')}.",
            warning=True,
        )
