"""Find the chromosome, position, arm and symbol among a matrix's annotation columns."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hdxr.io import vocabulary as words
from hdxr.io.labels.annotations import Columns
from hdxr.io.notes import Notes
from hdxr.io.text.numbers import base_pairs
from hdxr.labelled import variables as v
from hdxr.labelled.genome import chromosome_names, has_sex_numbers
from hdxr.labelled.labels import as_text


def with_canonical_names(columns: Columns, sex_numbers: bool | None, notes: Notes) -> Columns:
    """Rename and respell the columns that hdxr gives a meaning. A start and an end give their midpoint."""
    columns = list(columns)
    for name, spellings in ((v.CHROMOSOME, words.CHROMOSOME), ("arm", words.ARM), (v.SYMBOL, words.SYMBOL)):
        if (i := _find(columns, spellings, name)) is not None:
            given, values = columns[i]
            columns[i] = (name, _chromosomes(values, sex_numbers, notes) if name == v.CHROMOSOME else as_text(values))
            if given != name:
                notes.add(f"column {given!r} is the {name}.")
    if (i := _find(columns, words.POSITION, v.POSITION)) is not None:
        given = columns[i][0]
        position = _positions(*columns[i], notes)
        columns[i] = (f"{given}_text", columns[i][1]) if position is None else (v.POSITION, position)
        if position is not None and given != v.POSITION:
            notes.add(f"column {given!r} is the position.")
    elif any(name == v.CHROMOSOME for name, _ in columns):
        columns += _midpoint(columns, notes)
    return columns


def _find(columns: Columns, spellings: Collection[str], canonical: str = "") -> int | None:
    found = [i for i, (name, _) in enumerate(columns) if words.word(name) in spellings]
    return min(found, key=lambda i: columns[i][0] != canonical, default=None)


def _chromosomes(values: NDArray[Any], sex_numbers: bool | None, notes: Notes) -> NDArray[np.object_]:
    """featureCounts lists a chromosome for each exon. A gene on several has no one place."""
    codes, distinct = pd.factorize(as_text(values))
    listed = [set(cell.split(";")) for cell in distinct]
    literal = chromosome_names([names.pop() if len(names) == 1 else "" for names in listed], False)
    sizes = pd.Series(np.bincount(codes)).groupby(literal).sum().to_dict()
    return chromosome_names(literal, noted_sex_numbers(sizes, sex_numbers, notes))[codes]


def noted_sex_numbers(sizes: Mapping[str, float], given: bool | None, notes: Notes) -> bool:
    """Decide whether 23 and 24 are X and Y, unless that is given, and say so."""
    if given is not None or not {"23", "24"} & set(sizes):
        return bool(given)
    if found := has_sex_numbers(sizes):
        text = (
            "chromosomes 23 and 24 are read as X and Y. For another species, set sex_numbers=False (--no-sex-numbers)."
        )
    else:
        text = "chromosomes 23 and 24 are not read as X and Y. If they are, set sex_numbers=True (--sex-numbers)."
    highest = max(int(name) for name in sizes if name.isdecimal())
    notes.add(text, warning=highest in (25, 26) or (not found and highest < 25))
    return found


def _midpoint(columns: Columns, notes: Notes) -> Columns:
    start, end = _find(columns, words.START), _find(columns, words.END)
    if start is None:
        return []
    first = _positions(*columns[start], notes)
    last = first if end is None else _positions(*columns[end], notes, pick=max)
    if first is None or last is None:
        return []
    notes.add("positions are the starts." if end is None else "positions are midway between start and end.")
    return [(v.POSITION, (first + last) // 2)]


def _positions(name: str, values: NDArray[Any], notes: Notes, pick: Any = min) -> NDArray[Any] | None:
    if values.dtype != object:
        numbers = values
    else:
        numbers = np.empty(len(values))
        for i, cell in enumerate(values):
            try:
                numbers[i] = pick(map(base_pairs, cell.split(";")))
            except ValueError:
                notes.add(f"column {name!r} holds {cell[:60]!r}, so it is not used for positions.", warning=True)
                return None
        numbers[np.isinf(numbers)] = np.nan
    whole = np.all((np.abs(numbers) < 2**53) & (numbers == np.floor(numbers)))
    return numbers.astype(np.int64) if whole else numbers
