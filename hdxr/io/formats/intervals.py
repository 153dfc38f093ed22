"""BED and cytoband files. Both count from 0 and leave out the end; hdxr counts from 1 and includes it."""

import os
import re
from collections.abc import Iterator

import pandas as pd

from hdxr.errors import quantity
from hdxr.io import limits
from hdxr.io import vocabulary as words
from hdxr.io.notes import Notes
from hdxr.io.text.cells import SPACES, find_delimiter, split_cells
from hdxr.io.text.numbers import base_pairs, looks_numeric
from hdxr.io.text.source import Source, open_source
from hdxr.labelled.genome import chromosome_names
from hdxr.labelled.variables import NOTES

_NOT_A_REGION = re.compile(r"\s*(#|(track|browser)\s)")
_BAND = re.compile(r"(?:chr)?(?:\d+|[XY])?([pq][\d.]*)")


def read_bed(path: str | os.PathLike[str], *, encoding: str | None = None) -> pd.DataFrame:
    """Read the regions of a BED file, in file order.

    Returns:
        Columns `chromosome`, `start` and `end`, 1-based and closed, and `name`, which is "" when absent.
    """
    with open_source(path, encoding) as source:
        return read_regions(source)


def read_cytobands(path: str | os.PathLike[str], *, encoding: str | None = None) -> pd.DataFrame:
    """Read a table of chromosome bands in the form of UCSC's cytoBand.txt.

    Returns:
        Columns `chromosome`, `start` and `end`, 1-based and closed, and `band`, such as "p36.33". The band is ""
        for a contig that has none.
    """
    with open_source(path, encoding) as source:
        bands = read_regions(source).rename(columns={"name": "band"})
    found = [_BAND.fullmatch(name) for name in bands["band"]]
    if not any(found):
        raise source.notes.error("the fourth column names no band such as p36.33. Give UCSC's cytoBand.txt.")
    bands["band"] = [match[1] if match else name for match, name in zip(found, bands["band"], strict=True)]
    return bands


def parse_position(cell: str, line: int, notes: Notes) -> int:
    """Read a whole number of base pairs. 150.000 is refused: it is 150 or 150,000, by country."""
    try:
        position = int(cell) if cell.isdecimal() else base_pairs(cell)
    except ValueError:
        position = -1
    if not 0 <= position <= limits.POSITION or position != int(position) or (len(cell) < 8 and cell.endswith(".000")):
        raise notes.error(f"{cell[:60]!r} is not a position. Write a whole number of base pairs.", line)
    return int(position)


def read_regions(source: Source) -> pd.DataFrame:
    """`read_bed` for a file that is open."""
    notes, regions, n_empty = source.notes, [], 0
    for number, cells in _region_rows(source):
        if len(cells) < 3 or not cells[0]:
            raise notes.error("expected a chromosome, a start and an end. Correct or delete the line.", number)
        start, end = parse_position(cells[1], number, notes), parse_position(cells[2], number, notes)
        if end < start:
            raise notes.error(f"the region ends at {end:,}, before its start, {start:,}. Correct the line.", number)
        n_empty += start == end
        regions.append((cells[0], start + 1, end, cells[3] if len(cells) > 3 and cells[3] != "." else ""))
    if not regions:
        raise notes.error("there are no regions. Give lines of chromosome, start and end.")
    if n_empty:
        these = quantity(n_empty, "region ends where it starts, so holds", "regions end where they start, so hold")
        notes.add(f"{these} no base: BED counts from 0.", warning=True)
    frame = pd.DataFrame(regions, columns=["chromosome", "start", "end", "name"])
    frame["chromosome"] = chromosome_names(frame["chromosome"], False)  # the data say what 23 means
    frame.attrs[NOTES] = notes.issued()
    return frame


def _region_rows(source: Source) -> Iterator[tuple[int, list[str]]]:
    """Yield the rows below any header, as chromosome, start, end and name."""
    head = [line for line in source.lines.head() if not _NOT_A_REGION.match(line[1])]
    delimiter = find_delimiter(head or source.lines.head())
    order: list[int] | None = None
    started = False
    for number, text in source.lines:
        cells = split_cells(text, delimiter if delimiter in text else SPACES)
        if not started and (named := _column_order(cells)):
            order = named
        elif not _NOT_A_REGION.match(text) and (started or any(map(looks_numeric, cells[1:3]))):
            started = True
            yield number, cells if order is None else [cells[i] if i < len(cells) else "" for i in order]


def _column_order(header: list[str]) -> list[int] | None:
    names = [words.word(name) for name in header]
    places = (words.CHROMOSOME, words.START, words.END, {"name", "band", "cytoband", "region", "gene", "id"})
    found = [next((i for i, name in enumerate(names) if name in spellings), -1) for spellings in places]
    if min(found[:3]) < 0:
        return None
    return found if found[3] >= 0 else found[:3] + ([] if 3 in found else [3])
