"""Annotation columns to coordinates: their types, their missing values and their names."""

import re
import unicodedata
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from hdxr.errors import examples
from hdxr.io.notes import Notes
from hdxr.io.options import ReadOptions
from hdxr.io.text.numbers import MISSING_LABELS, MISSING_NUMBERS
from hdxr.labelled import variables as v
from hdxr.labelled.labels import as_text, label_text

#: Named columns, in order. Names may repeat. Cells from a text file are Python strings.
Columns = list[tuple[str, NDArray[Any]]]

# No leading zeros, and no more digits than a float holds.
_NUMBER = re.compile(r"-?(?:(?:0|[1-9]\d{0,14})(?:\.\d+)?|\.\d+)(?:[eE][+-]\d{1,2})?", re.ASCII)
_WHOLE = re.compile(r"0|-?[1-9]\d{0,14}", re.ASCII)
_DECIMAL_COMMA = re.compile(r"-?\d+,\d+")
_THOUSANDS = re.compile(r"-?[1-9]\d{0,2},\d{3}")
_GROUPED = re.compile(r"-?[1-9]\d{0,2}(?:[. ]\d{3})+(?:,\d+)?")  # beside decimal commas
_NA_SPELLINGS = frozenset({"na", "n/a", "nan", "null"})
_WILD_TYPE = re.compile(r"(?i)wt|wild[-_ ]?type|het|\+/[+-]|flox\w*")
_FEATURE_NAMES = frozenset({v.CHROMOSOME, v.POSITION, v.SYMBOL, "arm", "bin_start", "bin_end", "original_id"})


def frame_columns(frame: pd.DataFrame) -> Columns:
    """Take a DataFrame's columns as numbers, or as text with "" for missing."""
    return [(str(name), _series_values(column)) for name, column in frame.items()]


def index_columns(frame: pd.DataFrame) -> Columns:
    """Take the levels of a DataFrame's index as columns. A level without a name is called by the empty string."""
    return [
        (label_text(name), _series_values(pd.Series(frame.index.get_level_values(level))))
        for level, name in enumerate(frame.index.names)
    ]


def _series_values(column: pd.Series) -> NDArray[Any]:
    if column.dtype.kind in "fiu":
        return column.to_numpy(dtype=float, na_value=np.nan) if column.hasnans else np.asarray(column.to_numpy())
    if isinstance(column.dtype, pd.CategoricalDtype):  # of a million cells, each label is spelled once
        return np.append(as_text(column.cat.categories), np.array([""], dtype=object))[column.cat.codes]
    return as_text(
        column.astype(object).map(lambda cell: str(cell) if isinstance(cell, list | set | dict | np.ndarray) else cell)
    )


def typed(cells: NDArray[Any], options: ReadOptions) -> NDArray[Any]:
    """Turn a column of text into numbers where that loses nothing, and mark what is missing."""
    if not options.na_values and all(map(_WHOLE.fullmatch, cells)):  # quick for millions of positions
        return cells.astype(np.int64)
    codes, distinct = pd.factorize(cells)
    not_numbers = MISSING_NUMBERS - {"none"} - (_NA_SPELLINGS if options.na_is_label else frozenset())
    present = np.array([cell.lower() not in not_numbers and cell not in options.na_values for cell in distinct], bool)
    numbers = _as_numbers(list(distinct[present]), options)
    if numbers is None:
        not_labels = MISSING_LABELS - (_NA_SPELLINGS if options.na_is_label else frozenset())
        if _null_is_a_level(distinct[present]):
            not_labels -= {"null"}
        labels = ["" if cell.lower() in not_labels or cell in options.na_values else cell for cell in distinct]
        return np.array(labels, dtype=object)[codes]
    values = np.full(len(distinct), np.nan)
    values[present] = numbers
    whole = present.all() and all(cell.lstrip("-").isdecimal() for cell in distinct)
    return (values.astype(np.int64) if whole else values)[codes]


def _null_is_a_level(labels: NDArray[Any]) -> bool:
    """Beside a wild type, null is a genotype."""
    return any(map(_WILD_TYPE.fullmatch, labels))


def _as_numbers(cells: list[str], options: ReadOptions) -> list[float] | None:
    commas = [cell for cell in cells if _DECIMAL_COMMA.fullmatch(cell)]
    if commas and (options.decimal == "," or not all(map(_THOUSANDS.fullmatch, commas))):
        cells = [re.sub("[. ]", "", cell) if _GROUPED.fullmatch(cell) else cell for cell in cells]
        cells = [cell.replace(",", ".") for cell in cells]
    if not cells or not all(map(_NUMBER.fullmatch, cells)):
        return None
    numbers = [float(cell) for cell in cells]
    # Labels such as 1.1 and 1.10 must stay apart, but 1 and 1.0 are one number typed twice.
    spellings = {re.sub(r"\.0+$", "", cell) for cell in cells}
    return numbers if len(set(numbers)) == len(spellings) else None


def typed_sample_columns(columns: Columns, options: ReadOptions, notes: Notes) -> Columns:
    """Type the sample annotations of a text file, and say where a label may have been misjudged."""
    result = [(name, typed(cells, options)) for name, cells in columns]
    with_na, spellings = [], set()
    for (name, cells), (_, values) in zip(columns, result, strict=True):
        if values.dtype != object:
            continue
        labels = sorted(set(values) - {""})
        if labels and (dropped := {cell for cell in cells[values == ""] if cell.lower() in _NA_SPELLINGS}):
            with_na.append(name)
            spellings |= dropped
        _check_labels(name, labels, notes)
    if with_na:
        remedy = "If it names a group, set na_is_label=True (--na-is-label)."
        notes.add(f"{' or '.join(sorted(spellings))} is missing in {examples(with_na)}. {remedy}")
    return result


def _check_labels(name: str, labels: list[str], notes: Notes) -> None:
    """Warn of slips that would split a group, or turn a number such as age into a category."""
    spelled = pd.Index(
        [unicodedata.normalize("NFKC", label).casefold().replace(" ", "").rstrip(".") for label in labels]
    )
    if len(labels) <= 20 and not spelled.is_unique:
        alike = examples(np.array(labels)[spelled.duplicated(keep=False)])
        notes.add(f"{alike} in column {name!r} look alike, but are kept apart. Spell them one way.", warning=True)
    odd = [label for label in labels if not _NUMBER.fullmatch(label)]
    if 0 < 4 * len(odd) <= len(labels) and not any(label.isascii() and label.isdecimal() for label in odd):
        notes.add(f"column {name!r} is text and not numbers, because of {examples(odd, 3)}.", warning=True)


def with_annotations(ds: xr.Dataset, dim: str, columns: Columns, notes: Notes) -> xr.Dataset:
    """Add columns as coordinates on `dim`. A name that is taken gets the dimension's name in front."""
    taken = set(v.RESERVED) | {str(name) for name, variable in ds.variables.items() if variable.dims != (dim,)}
    if dim == v.SAMPLE:
        taken |= _FEATURE_NAMES
    coords: dict[str, Any] = {}
    for position, (given, values) in enumerate(columns, 1):
        name = free_name(given or f"column_{position}", dim, taken, coords)
        if given and name != given:
            notes.add(f"column {given!r} is called {name!r}, since hdxr cannot use the name as it is.")
        if name in ds.variables and not np.array_equal(as_text(ds[name]), as_text(values)):
            notes.add(f"column {name!r} replaces a different annotation of that name in the data.", warning=True)
        coords[name] = (dim, values)
    return ds.assign_coords(coords)


def free_name(given: str, dim: str, taken: Collection[str], used: Collection[str] = ()) -> str:
    """Make a name for a coordinate: prefixed if it is `taken`, and numbered if a sibling has `used` it."""
    name = re.sub(r"[/\\]", "_", given)  # Zarr would take a slash for a folder
    if name in taken or name.startswith((".", "__")):
        name = f"{dim}_{name}"
    stem, count = name, 1
    while name in used or name in taken:
        count += 1
        name = f"{stem}_{count}"
    return name
