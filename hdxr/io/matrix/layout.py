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
from hdxr.io.labels.samples import SampleTable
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
    samples, labels = companions.samples, {i: top[i] for i in [0, *text]}
    if samples:
        samples.face(header, *labels.values())
    given = options.orientation or (options.columns.get("feature") and FEATURES_IN_ROWS)
    features_in_rows = (given or find_orientation(header, labels, companions, notes)) == FEATURES_IN_ROWS
    roles = Roles(header, [], options, notes)
    layout = (_of_features if features_in_rows else _of_samples)(roles, top, text, samples)
    if len(layout.labels) == len(header):
        shown = examples(top[len(header) - 1], 3)
        raise notes.error(
            f"no column holds measurements: the last, {header[-1][:60]!r}, has {shown}. Give a table of numbers with "
            "tabs, commas or semicolons between its cells."
        )
    _report(layout, header, top, notes)
    return layout


def _of_features(roles: Roles, top: Top, text: list[int], samples: SampleTable | None) -> Layout:
    """The layout of a table with features in rows. A column that the sample table lists is a sample."""
    header, notes = roles.header, roles.notes
    listed = set(np.flatnonzero(samples.rows_of(header) >= 0).tolist() if samples else ())
    named = {i for i in top if _is_feature_annotation(words.word(header[i]))}
    if (id_column := roles.given("feature")) is None:
        id_column = _feature_id_column(header, top, text, listed)
        _warn_of_numbers_as_ids(roles, id_column, {*text, *named})
    else:
        named.add(id_column)
    annotations = ({*text} | named | _unnamed(header, top)) - listed | set(
        map(header.index, roles.options.annotation_columns)
    )
    annotations |= _among_annotations(header, annotations, listed, id_column, notes)
    annotations |= _beside_runs(header, annotations | {id_column}) - listed
    layout = Layout(True, id_column, sorted(i for i in annotations if i != id_column))
    if not listed:
        _warn_of_codes(layout, header, top, notes)
    return layout


def _of_samples(roles: Roles, top: Top, text: list[int], samples: SampleTable | None) -> Layout:
    header = roles.header
    named = {i for i in top if words.word(header[i]) in words.SAMPLE_ANNOTATION}
    if (id_column := roles.given("sample")) is None:
        id_column = _sample_id_column(header, top, text, roles.options, samples)
        if samples is None:
            _warn_of_numbers_as_ids(roles, id_column, {*text, *named})
    annotations = {*text, *named, *_unnamed(header, top), *map(header.index, roles.options.annotation_columns)}
    layout = Layout(
        False, id_column, sorted(i for i in annotations if i != id_column), samples.names if samples else ()
    )
    _warn_of_codes(layout, header, top, roles.notes)
    return layout


def _is_feature_annotation(name: str) -> bool:
    return name in words.FEATURE_ANNOTATION or words.QUALITY_COLUMN.search(name) is not None


def _unnamed(header: Sequence[str], top: Top) -> set[int]:
    """Spacers, and row numbers in front."""
    return {i for i in top if not header[i] and (not any(top[i]) or (i == 0 and not _has_fractions(top[i])))}


def _warn_of_numbers_as_ids(roles: Roles, id_column: int | None, labels: set[int]) -> None:
    if id_column == 0 and roles.header[0] and 0 not in labels:
        roles.notes.add(
            f"took the numbers in column {roles.header[0][:60]!r} for ids. If they are measurements, put a column of "
            "ids in front; if they are ids, call the column 'id'.",
            warning=True,
        )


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
    return next(iter(others), None) if _is_not_the_ids(header, top, 0 in text, 0 in listed, named, others) else 0


def _is_not_the_ids(
    header: Sequence[str], top: Top, is_words: bool, is_sample: bool, named: list[int], others: list[int]
) -> bool:
    """Whether the first column holds places, a class, row numbers or measurements. `others` could hold the ids."""
    first = top[0]
    if words.word(header[0]) in words.PLACE or not any(first):
        return True
    if is_words:
        return bool(named) and 2 * len(set(first)) <= len(first) and len(set(top[named[0]])) > 0.9 * len(top[named[0]])
    if not header[0]:
        # Rows that R or pandas numbered may since have been filtered. Beside symbols, they may be Entrez ids.
        beside_ids = named and words.word(header[named[0]]) not in words.SYMBOL and all(map(str.isdecimal, first))
        return bool(others and (beside_ids or _is_row_numbers(first)))
    return is_sample or _is_measured_first(header, top) or len(header) - 1 in named


def _sample_id_column(
    header: Sequence[str], top: Top, text: list[int], options: ReadOptions, samples: SampleTable | None
) -> int | None:
    if options.sample_column in header:
        return header.index(options.sample_column)
    names = {i: words.word(header[i]) for i in top}
    named = [i for i in top if names[i] in words.SAMPLE_ID] + [i for i in top if names[i] == "id"]
    subjects = [i for i in top if names[i] in words.SUBJECT_ID]
    first = [] if names[0] in words.SAMPLE_ANNOTATION or (0 not in text and _is_measured_first(header, top)) else [0]
    unique = [i for i in [*subjects, *text] if len(set(top[i])) == len(top[i]) and names[i] not in words.GROUP]
    candidates = [*named, *unique, *first] if _is_row_numbers(top[0]) and not header[0] else [*named, *first, *unique]
    if samples and candidates:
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
    if not values or 4 * len(whole) > len(values):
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
