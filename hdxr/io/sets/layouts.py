"""Sets as lines (GMT), as columns (GMX), as a table or as a plain list. Where the data's genes stand tells which."""

from functools import partial

from hdxr.errors import examples, quantity
from hdxr.io import vocabulary as words
from hdxr.io.notes import Notes
from hdxr.io.options import SET_LAYOUTS, ReadOptions, flag
from hdxr.io.sets import tables
from hdxr.io.sets.columns import matching
from hdxr.io.sets.record import Matcher, SetCollection
from hdxr.io.sets.tables import NO_DESCRIPTION, Rows, description, has_named_columns
from hdxr.io.text.cells import SPACES, find_delimiter, split_cells, trimmed, whole_rows
from hdxr.io.text.source import Source
from hdxr.labelled.gene_sets import GeneSet

#: A column holds genes if its share of matches is this much of the best column's.
_GENIC = 0.3


def from_text(source: Source, stem: str, options: ReadOptions) -> SetCollection:
    notes, head, suffix = source.notes, source.lines.head(), source.suffix
    has_tabs = suffix in (".gmt", ".gmx") and any("\t" in text for _, text in head)
    delimiter = "\t" if has_tabs else find_delimiter(head)
    lines = source.lines if suffix == ".gmt" else whole_rows(source.lines, delimiter)
    known = _Stripped()
    rows = [(number, _cells(text, delimiter, known)) for number, text in lines if not _is_comment(text, delimiter)]
    if rows and all(len(trimmed(cells)) <= 1 for _, cells in rows) and suffix not in (".gmt", ".gmx"):
        notes.add(f"read as a single set, {stem!r}.")
        titled = words.word(rows[0][1][0]) in words.SET_MEMBER
        return SetCollection.of([GeneSet(stem, "", [cells[0] for _, cells in rows[titled:]])], notes)
    if rows and options.set_layout is None and (suffix == ".gmx" or not _is_header(trimmed(rows[0][1]))):
        if suffix == ".gmt":
            return SetCollection.of(_from_lines(rows, delimiter, notes), notes)
        if suffix == ".gmx" or (len(rows) > 2 and all(map(_is_placeholder, rows[1][1]))):
            return SetCollection.of(_from_columns(rows, notes, described=_follows(rows)), notes)
    return from_rows(rows, delimiter, options, notes, has_header=False)


def from_rows(rows: Rows, delimiter: str, options: ReadOptions, notes: Notes, *, has_header: bool) -> SetCollection:
    """A collection whose layout the data will tell."""
    if len(rows) <= has_header:
        return SetCollection.of([], notes)
    names = set().union(*(cells for _, cells in rows[1:]))
    return SetCollection(notes, names, partial(_resolved, rows, delimiter, options, notes, has_header))


def _resolved(
    rows: Rows, delimiter: str, options: ReadOptions, notes: Notes, has_header: bool, matcher: Matcher
) -> list[GeneSet]:
    below_titles = _below_titles(rows, notes)
    asked = "table" if {"set", "member"} & set(options.columns) else None
    layout = options.set_layout or asked or _layout(below_titles, matcher, notes, has_header=has_header)
    if layout == "table":
        return tables.from_table(below_titles, matcher, options, notes, has_header=has_header)
    if layout == "columns":
        second = trimmed(below_titles[1][1]) if len(below_titles) > 1 else []
        notes.add("read one set from each column.")
        return _from_columns(below_titles, notes, described=_is_prose(second) and not matcher(second))
    second = [cells[1] for _, cells in rows if len(cells) > 1 and cells[1] != cells[0]]
    rest = _cells_in([cells for _, cells in rows[:2000]], 2, 50)
    share = matching(second, matcher)[1]
    undescribed = bool(share) and share >= _GENIC * matching(rest, matcher)[1] and 2 * len(second) > len(rows)
    notes.add(f"read one set from each line{', which has no description' if undescribed else ''}.")
    rows = [(number, [cells[0], "", *cells[1:]]) for number, cells in rows] if undescribed else rows
    return _from_lines(rows, delimiter, notes)


def _below_titles(rows: Rows, notes: Notes) -> Rows:
    """Begin at a table's header, or else at the first row of several cells."""
    starts = [i for i, (_, cells) in enumerate(rows[:10]) if _is_header(trimmed(cells))]
    if starts and starts[0]:
        notes.add(f"skipped what stands above the header in line {rows[starts[0]][0]}.")
    return rows[starts[0] if starts else next((i for i, (_, cells) in enumerate(rows) if any(cells[1:])), 0) :]


def _layout(rows: Rows, matcher: Matcher, notes: Notes, *, has_header: bool) -> str:
    header, body, widths = trimmed(rows[0][1]), tables.spread(rows[1:]), [len(trimmed(cells)) for _, cells in rows]
    is_narrow, names_ids = max(widths) <= len(rows[0][1]) + 1, not words.SET_MEMBER.isdisjoint(map(words.word, header))
    if has_named_columns(header) and (is_narrow or _is_header(header)):
        return "table"
    first, second, rest = _cells_in(body, 0, 1), _cells_in(body, 1, 2), _cells_in(body[:2000], 2, 50)
    shares = [matching(cells, matcher)[1] for cells in (first, second, rest, header)]
    in_first, in_second, in_rest, in_header = (share > _GENIC * max(shares[:3]) for share in shares)
    repeats, everywhere = 5 * len(set(first)) <= 4 * len(first), all((in_first, in_second, in_rest or not rest))
    is_grouped = any((max(shares), 2 * len(set(first)) <= len(first), has_header))
    fits = {  # the first rule to hold decides
        "columns": everywhere and not any((in_header, repeats, names_ids)),
        "table": max(widths) == 2
        or all((is_narrow, is_grouped, any((repeats, names_ids, has_header, in_first > in_rest))))
        or (max(widths) == min(widths) <= 30 and in_second > in_rest),
        "lines": not (everywhere and in_rest) or widths != sorted(widths, reverse=True),
    }
    if not any(fits.values()):
        raise notes.error(
            f"genes stand in its first row and in its first column, so its sets could be lines or columns. Set "
            f"{flag('set_layout')} to one of {', '.join(SET_LAYOUTS)}."
        )
    return next(filter(fits.get, fits))


def _cells_in(rows: list[list[str]], start: int, end: int) -> list[str]:
    return [cell for cells in rows for cell in cells[start:end] if cell]


def _is_header(cells: list[str]) -> bool:
    """A line of GMT can hold a word such as "marker" and a gene such as TF, but is mostly other genes."""
    known = {*words.SET_NAME, *words.SET_MEMBER, *words.SET_DESCRIPTION, "weight"}
    names = [words.word(cell) for cell in cells[:60]]
    return has_named_columns(cells) and names[0] in known | {""} and 2 * sum(n in known for n in names) > len(names)


def _follows(rows: Rows) -> bool:
    """Whether a GMX has its row of descriptions. An empty one was dropped as blank, and shows in the line numbers."""
    return len(rows) > 1 and (rows[1][0] == rows[0][0] + 1 or all(map(_is_placeholder, rows[1][1])))


def _is_comment(text: str, delimiter: str) -> bool:
    return text.startswith("#") and (delimiter == SPACES or text.startswith("# ") or delimiter not in text.rstrip())


class _Stripped(dict[str, str]):
    """One string for each distinct cell. A million memberships name a few thousand genes."""

    def __missing__(self, cell: str) -> str:
        self[cell] = stripped = cell.strip()
        return stripped


def _cells(text: str, delimiter: str, known: _Stripped) -> list[str]:
    cells = split_cells(text, delimiter) if '"' in text or "'" in text or delimiter == SPACES else text.split(delimiter)
    return list(map(known.__getitem__, cells))


def _is_placeholder(cell: str) -> bool:
    return cell.lower() in NO_DESCRIPTION or cell.startswith("http")


def _is_prose(cells: list[str]) -> bool:
    return all(_is_placeholder(cell) or " " in cell or cell.islower() for cell in cells)


def _from_lines(rows: Rows, delimiter: str, notes: Notes) -> list[GeneSet]:
    sets, lone = [], []
    for number, (name, *rest) in rows:
        if not name:
            raise notes.error("the set has no name. Begin the line with one.", number)
        if rest:
            sets.append(GeneSet(name, description(rest[0]), list(filter(None, rest[1:]))))
        else:
            lone.append(name)
    if lone and sets:
        notes.add(f"skipped {quantity(len(lone), 'line')} of a single cell ({examples(lone, 3)}).", warning=True)
    if delimiter == SPACES:
        notes.add("it has no tabs, so spaces separate the name, a one-word description and the members.", warning=True)
    return sets


def _from_columns(rows: Rows, notes: Notes, *, described: bool) -> list[GeneSet]:
    (number, names), *below = rows
    sets = [GeneSet(name) for name in trimmed(names)]
    if below and described:
        for gene_set, cell in zip(sets, below.pop(0)[1], strict=False):
            gene_set.description = description(cell)
    for number, cells in below:
        for i, cell in enumerate(cells):
            if cell and (i >= len(sets) or not sets[i].name):
                raise notes.error(f"{cell[:60]!r} is in a column that has no set name. Name the column.", number)
            if cell:
                sets[i].members.append(cell)
    return [gene_set for gene_set in sets if gene_set.name]
