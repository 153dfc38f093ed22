"""Collections of gene sets: GMT, GMX, two-column tables, plain lists and dicts."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from hdxr.dataset.gene_sets import listed_members
from hdxr.dataset.labels import as_text, label_text
from hdxr.errors import InputError, examples
from hdxr.io import vocabulary as words
from hdxr.io.notes import Notes
from hdxr.io.text.cells import SPACES, clean, find_delimiter, split_cells, trimmed, whole_rows
from hdxr.io.text.numbers import MISSING_NUMBERS
from hdxr.io.text.source import Source, is_path, open_source

_NO_DESCRIPTION = MISSING_NUMBERS | {"-666"}
_Rows = list[tuple[int, list[str]]]


@dataclass
class GeneSet:
    """One set, as its file lists it."""

    name: str
    description: str = ""
    members: list[str] = field(default_factory=list)


@dataclass
class SetCollection:
    """The sets of one file or object. Names may repeat."""

    sets: list[GeneSet]
    notes: Notes


def read_collections(gene_sets: Any, encoding: str | None) -> list[SetCollection]:
    """Read a path, dict or DataFrame, or a list of these."""
    if gene_sets is None:
        return []
    return [_collection(one, encoding) for one in (gene_sets if isinstance(gene_sets, list | tuple) else [gene_sets])]


def _collection(given: Any, encoding: str | None) -> SetCollection:
    notes = Notes("The gene sets")
    if isinstance(given, Mapping):
        sets = [
            GeneSet(label_text(name), "", list(map(label_text, listed_members(name, members))))
            for name, members in given.items()
        ]
    elif isinstance(given, pd.DataFrame):
        cells = zip(*(as_text(column) for _, column in given.items()), strict=True)
        sets = _from_pairs(list(map(str, given.columns)), list(enumerate(map(list, cells), 1)), notes)
    elif is_path(given):
        with open_source(given, encoding) as source:
            sets, notes = _read_file(source, Path(given).name.split(".")[0]), source.notes
    else:
        raise InputError(
            f"gene_sets must be a path, a dict, a DataFrame or a list of these, not {type(given).__name__}."
        )
    if not sets:
        raise notes.error("there are no sets. Give a GMT file: a name, a description and the members on each line.")
    return SetCollection(sets, notes)


def _read_file(source: Source, stem: str) -> list[GeneSet]:
    notes = source.notes
    if source.lines.peek(1)[0][1].lstrip().startswith(("{", "<?xml")):
        raise notes.error("gene sets in JSON or XML are not read. Download them as GMT, or pass a dict.")
    head = source.lines.head()
    has_tabs = source.suffix in (".gmt", ".gmx") and any("\t" in text for _, text in head)
    delimiter = "\t" if has_tabs else find_delimiter(head)
    lines = source.lines if source.suffix == ".gmt" else whole_rows(source.lines, delimiter)
    rows = [(number, _cells(text, delimiter)) for number, text in lines if not _is_comment(text, delimiter)]
    if not rows:
        return []
    if all(len(trimmed(cells)) <= 1 for _, cells in rows) and source.suffix not in (".gmt", ".gmx"):
        notes.add(f"read as a single set, {stem!r}.")
        return [GeneSet(stem, "", [cells[0] for _, cells in rows])]
    if source.suffix == ".gmx":
        return _from_columns(rows, notes)
    titles = next((i for i, (_, cells) in enumerate(rows) if len(trimmed(cells)) > 1), 0)
    header = trimmed(rows[titles][1])
    if source.suffix != ".gmt" and len(rows) > 2 and all(map(_is_placeholder, rows[1][1])):
        return _from_columns(rows, notes)
    if _named_columns(header) or (source.suffix != ".gmt" and _is_pairs(rows[titles:])):
        return _from_pairs(header, rows[titles + 1 :], notes, rows[titles][0])
    if source.suffix != ".gmt":
        # Sets in columns under a row of names would look much the same, but get no longer further down.
        widths = [len(trimmed(cells)) for _, cells in rows]
        doubtful = widths == sorted(widths, reverse=True) and not all(_is_prose(cells[1:2]) for _, cells in rows)
        notes.add("read as GMT, one set on each line. If its sets are columns, name it *.gmx.", warning=doubtful)
    return _from_lines(rows, delimiter, notes)


def _is_comment(text: str, delimiter: str) -> bool:
    return text.startswith("#") and (delimiter == SPACES or text.startswith("# ") or delimiter not in text.rstrip())


def _cells(text: str, delimiter: str) -> list[str]:
    cells = split_cells(text, delimiter) if '"' in text or "'" in text or delimiter == SPACES else text.split(delimiter)
    return list(map(str.strip, cells))


def _is_placeholder(cell: str) -> bool:
    return cell.lower() in _NO_DESCRIPTION or cell.startswith("http")


def _is_prose(cells: list[str]) -> bool:
    return all(_is_placeholder(cell) or " " in cell or cell.islower() for cell in cells)


def _description(cell: str) -> str:
    return "" if cell.lower() in _NO_DESCRIPTION else clean(cell)


def _is_pairs(rows: _Rows) -> bool:
    widths = {len(trimmed(cells)) for _, cells in rows}
    return max(widths) == 2 or (len(widths) == 1 and 2 * len({cells[0] for _, cells in rows}) <= len(rows))


def _from_lines(rows: _Rows, delimiter: str, notes: Notes) -> list[GeneSet]:
    sets, lone = [], []
    for number, (name, *rest) in rows:
        if not name:
            raise notes.error("the set has no name. Begin the line with one.", number)
        if rest:
            sets.append(GeneSet(name, _description(rest[0]), [member for member in rest[1:] if member]))
        else:
            lone.append(name)
    if lone and sets:
        notes.add(f"skipped {len(lone):,} lines of a single cell ({examples(lone, 3)}).", warning=True)
    if delimiter == SPACES:
        notes.add("it has no tabs, so spaces separate the name, a one-word description and the members.", warning=True)
    return sets


def _from_columns(rows: _Rows, notes: Notes) -> list[GeneSet]:
    (number, names), *below = rows
    sets = [GeneSet(name) for name in trimmed(names)]
    # A row of empty descriptions was dropped as blank, and shows as a gap in the line numbers.
    if below and (below[0][0] == number + 1 or all(map(_is_placeholder, below[0][1]))):
        for gene_set, cell in zip(sets, below.pop(0)[1], strict=False):
            gene_set.description = _description(cell)
    for number, cells in below:
        for i, cell in enumerate(cells):
            if cell and (i >= len(sets) or not sets[i].name):
                raise notes.error(f"{cell[:60]!r} is in a column that has no set name. Name the column.", number)
            if cell:
                sets[i].members.append(cell)
    return [gene_set for gene_set in sets if gene_set.name]


def _named_columns(header: list[str]) -> tuple[int, int] | None:
    names = [words.word(name) for name in header[:30]]
    of_sets = [i for i, name in enumerate(names) if name in words.SET_NAME]
    of_members = [i for i, name in enumerate(names) if name in words.SET_MEMBER]
    if not of_sets or not of_members:
        return None
    return of_sets[0], min(of_members, key=lambda i: (names[i] != "target", names[i] not in words.SYMBOL))


def _from_pairs(header: list[str], rows: _Rows, notes: Notes, header_line: int | None = None) -> list[GeneSet]:
    """Group a table with one row for each member. `header_line` is given when the header may be such a row."""
    if len(header) < 2:
        raise notes.error("a table of sets needs two columns, the set and the member. Add the other.")
    if rows and all(len(cells) == len(header) + 1 and cells[-1] for _, cells in rows):
        header = ["", *header]  # R's row names
    names = [words.word(name) for name in header]
    if named := _named_columns(header):
        set_column, member_column = named
    else:
        swapped = names[0] in words.SET_MEMBER or names[1] in words.SET_NAME
        set_column, member_column = (1, 0) if swapped else (0, 1)
        if header_line and not (words.SET_NAME | words.SET_MEMBER).intersection(names):
            if any(cells[0] == header[0] or cells[1:2] == header[1:2] for _, cells in rows) or not rows:
                rows = [(header_line, header), *rows]
            else:
                notes.add(f"took line {header_line}, {examples(header)}, for a header.")
    notes.add(f"read set names from column {set_column + 1} and members from column {member_column + 1}.")
    if "weight" in names or "mor" in names:
        notes.add("weights are not used: every member counts alike.")
    described = next((i for i, name in enumerate(names) if name in words.SET_DESCRIPTION), len(header))
    sets: dict[str, GeneSet] = {}
    for number, cells in rows:
        if any(cells[len(header) :]):
            raise notes.error(f"found more than {len(header)} cells. Give one member on each line.", number)
        cells = cells + [""] * (len(header) + 1 - len(cells))
        name, member = cells[set_column], cells[member_column]
        if not name:
            raise notes.error(f"{member[:60]!r} has no set. Repeat the set's name on each of its rows.", number)
        if name not in sets:
            sets[name] = GeneSet(name, _description(cells[described]))
        sets[name].members += [member] if member else []
    return list(sets.values())
