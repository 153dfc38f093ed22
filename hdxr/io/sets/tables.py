"""Tables with a row for each set and member."""

import re
from collections import Counter
from unicodedata import normalize

from hdxr.errors import examples, quantity
from hdxr.io import vocabulary as words
from hdxr.io.matrix.values import TOTALS
from hdxr.io.notes import Notes
from hdxr.io.options import ReadOptions
from hdxr.io.roles import Roles
from hdxr.io.sets.columns import SET_ID, SetColumns, matching, member_column
from hdxr.io.sets.record import Matcher
from hdxr.io.text.cells import clean
from hdxr.io.text.numbers import MISSING_NUMBERS
from hdxr.labelled.gene_sets import GeneSet
from hdxr.labelled.signs import sign_in_title, weight_of

Rows = list[tuple[int, list[str]]]

NO_DESCRIPTION = MISSING_NUMBERS | {"-666"}
#: A member in a cell that lists them with spaces or slashes, or as Python or R print a list.
_LISTED = re.compile(r"(?!c\()[^\s,;/|'\"()\[\]{}]+")


def description(cell: str) -> str:
    return "" if cell.lower() in NO_DESCRIPTION else clean(cell)


def spread(rows: Rows) -> list[list[str]]:
    """Rows from all over a table."""
    return [cells for _, cells in rows[:: 1 + len(rows) // 20_000]]


def has_named_columns(header: list[str]) -> bool:
    names = set(map(words.word, header[:60]))
    return bool(names.intersection(words.SET_NAME) and (names & words.SET_MEMBER or _signed_lists(header[:60])))


def from_table(rows: Rows, matcher: Matcher, options: ReadOptions, notes: Notes, *, has_header: bool) -> list[GeneSet]:
    """Group the rows by set. Unless `has_header`, the first row may be one like the others."""
    (line, header), *body = rows = _one_member_column(_even(rows, notes), matcher)
    roles = Roles(header, spread(body or rows), options, notes)
    member = member_column(roles, matcher)
    is_gene, is_named = bool(matcher([header[member]])), has_header or roles.names[member] in words.SET_MEMBER
    is_named |= not is_gene and not {*words.SET_NAME, *words.SET_MEMBER}.isdisjoint(roles.names)
    is_row = not is_named and (is_gene or header[0] in roles.cells(0))
    with_member = [cells for cells in spread(rows[not is_row :]) if cells[member]] or roles.rows
    roles = Roles([""] * len(header) if is_row else header, with_member, options, notes)
    columns = SetColumns.of(roles, member, matcher, by_order=is_row)
    if is_row or (not is_named and _recurs(header, roles, columns)):
        body = rows
    elif not is_named:
        notes.add(f"took line {line}, {examples(header)}, for a header.")
    columns.explain(roles, matcher, [str(i) if body is rows else repr(title) for i, title in enumerate(header, 1)])
    return _checked(_grouped(roles, _with_content(body, columns), columns, matcher), notes)


def _recurs(first: list[str], roles: Roles, columns: SetColumns) -> bool:
    """Whether the first row names a set or a member as the others do."""
    used = {columns.member, columns.group} - {None}
    return any(cell in roles.cells(i) or SET_ID.fullmatch(cell) for i, cell in enumerate(first) if i in used)


def _with_content(rows: Rows, columns: SetColumns) -> Rows:
    """A row without a member can still name an empty set. Rows of units and of totals do not."""
    no_set = {"", *TOTALS}
    return [row for row in rows if row[1][columns.member] or row[1][columns.group or 0] not in no_set]


def _checked(sets: list[GeneSet], notes: Notes) -> list[GeneSet]:
    """Warn of a name that was typed in two ways, which has split its set."""
    if not sets:
        raise notes.error("the table has no row with a set. Export it again.")
    names = [one.name for one in sets]
    keys = [normalize("NFKC", name).casefold().strip(" .") for name in names]
    counts = Counter(keys)
    if alike := [name for key, name in sorted(zip(keys, names, strict=True)) if counts[key] > 1]:
        notes.add(f"the sets {examples(alike, 6)} have nearly the same names. Spell each set one way.", warning=True)
    return sets


def _even(rows: Rows, notes: Notes) -> Rows:
    """Give each row a cell in every column, and drop the repeats of a header."""
    (line, header), *body = rows
    header = header[: max((i + 1 for _, cells in rows[:1000] for i, cell in enumerate(cells) if cell), default=0)]
    if len(header) < 2:
        raise notes.error("a table of sets needs two columns, the set and the member. Add the other.")
    if body and all(len(cells) == len(header) + 1 and cells[-1] for _, cells in body):
        header = ["", *header]  # R's row names
    if too_long := next((number for number, cells in body if any(cells[len(header) :])), None):
        raise notes.error(f"found more than {len(header)} cells. Give one member on each line.", too_long)
    return [
        (line, header),
        *((n, cells + [""] * (len(header) - len(cells))) for n, cells in body if cells != rows[0][1]),
    ]


def _signed_lists(header: list[str]) -> dict[int, float]:
    """The columns with titles such as "up" and "genes_down", if there are both kinds."""
    signs = {i: sign for i, title in enumerate(header) if (sign := sign_in_title(title))}
    return signs if set(signs.values()) == {-1, 1} else {}


def _one_member_column(rows: Rows, matcher: Matcher) -> Rows:
    """Turn a column of rising members and one of falling members into a column of members and one of signs."""
    (line, header), *body = rows
    signs = _signed_lists(header)
    if not signs or not matcher({name for cells in spread(body) for i in signs for name in _LISTED.findall(cells[i])}):
        return rows
    kept = [i for i in range(len(header)) if i not in signs]
    long = [(n, [*(cells[i] for i in kept), cells[j], f"{sign:g}"]) for n, cells in body for j, sign in signs.items()]
    return [(line, [*(header[i] for i in kept), "member", "sign"]), *long]


def _lists_members(cells: list[str], matcher: Matcher) -> bool:
    """Whether the cells name features only once they are split, which would harm a name such as "citric acid"."""
    (count, share), parts = matching(cells, matcher), [part for cell in set(cells) for part in _LISTED.findall(cell)]
    return share < 0.5 and (split := matching(parts, matcher))[0] > 2 * count and split[1] > 0.2


def _grouped(roles: Roles, rows: Rows, columns: SetColumns, matcher: Matcher) -> list[GeneSet]:
    notes, group, qualifiers = roles.notes, columns.group, roles.called({"qualifier"})
    # BioMart lists the genes that have no term too. Elsewhere, an empty cell is what a merged one leaves.
    optional = "stableid" in "".join(roles.names) or roles.names[group or 0].startswith(("go", "reactome"))
    names = [notes.name.split(".")[0] if group is None else cells[group] for _, cells in rows]
    sets, lists, n_skipped = dict[str, GeneSet](), _lists_of_sets(set(names), notes), 0
    lists_members = _lists_members(roles.cells(columns.member), matcher)
    for name, (number, cells), weight in zip(names, rows, _weights(rows, columns, notes), strict=True):
        if not name and not optional:
            raise notes.error(f"{cells[columns.member][:60]!r} has no set. Repeat the set's name on each row.", number)
        if not name or any(cells[i].upper().startswith("NOT") for i in qualifiers):
            n_skipped += 1
            continue
        members = _LISTED.findall(cells[columns.member]) if lists_members else [cells[columns.member]]
        for set_name in lists.get(name, [name]):
            if set_name not in sets:
                text = "" if name in lists or columns.description is None else description(cells[columns.description])
                sets[set_name] = GeneSet(set_name, text)
            sets[set_name].add(members, weight)
    if n_skipped:
        notes.add(f"left out {quantity(n_skipped, 'row')} without a set, or with the qualifier NOT.")
    return list(sets.values())


def _weights(rows: Rows, columns: SetColumns, notes: Notes) -> list[float | None]:
    """Each row's weight times its sign. A member whose sign is not known counts as rising."""
    weights: list[float | None] = [None] * len(rows)
    unsigned: list[str] = []
    for place, (number, cells) in enumerate(rows if (columns.weight, columns.sign) != (None, None) else ()):
        weight = 1.0 if columns.weight is None or not cells[columns.member] else weight_of(cells[columns.weight])
        if weight is None:
            text = f"the weight {cells[columns.weight or 0][:60]!r} is no number or sign."
            raise notes.error(f"{text} Correct it, or rename the column to ignore it.", number)
        sign = 1.0 if columns.sign is None else weight_of(cells[columns.sign])
        unsigned += [] if sign or not cells[columns.member] else [cells[columns.sign or 0]]
        weights[place] = -abs(weight) if sign and sign < 0 else weight
    if unsigned:
        these = f"{quantity(len(unsigned), 'member has', 'members have')} no sign ({examples(dict.fromkeys(unsigned))})"
        notes.add(f"{these}. Such a member counts as rising; delete its row to leave it out.", warning=True)
    return weights


def _lists_of_sets(names: set[str], notes: Notes) -> dict[str, list[str]]:
    """The cells that list several sets. A name can hold the same marks, so the parts must be ids, or recur alone."""
    for mark in (";", "///", "|", ","):
        outside_brackets = re.compile(re.escape(mark) + r"(?![^(]*\))")
        parts = {
            name: [part.strip() for part in outside_brackets.split(name) if part.strip()]
            for name in names
            if mark in name
        }
        lists = {name: listed for name, listed in parts.items() if listed != [name]}
        counts = Counter(part for name in names for part in lists.get(name, [name]))
        are_ids = [all(map(SET_ID.fullmatch, listed)) for listed in lists.values()]
        recur = [all(counts[part] > 1 for part in listed) and not names.isdisjoint(listed) for listed in lists.values()]
        if 2 * sum(are_ids) > len(lists) or (mark != "," and 4 * sum(recur) > len(lists)):
            notes.add(f"cells such as {min(lists)[:60]!r} list several sets, and were split at {mark!r}.")
            return lists
        if mark == ";" and 4 * len(lists) > len(names):
            notes.add(
                f"set names such as {min(lists)[:60]!r} were kept whole. If they list several sets, give a row for "
                "each.",
                warning=True,
            )
    return {}
