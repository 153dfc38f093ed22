"""Tables with a row for each set and member."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress

from hdxr.errors import examples, quantity
from hdxr.io import vocabulary as words
from hdxr.io.notes import Notes
from hdxr.io.options import ReadOptions
from hdxr.io.roles import Roles
from hdxr.io.sets.record import GeneSet, Matcher
from hdxr.io.text.cells import clean
from hdxr.io.text.numbers import MISSING_NUMBERS

Rows = list[tuple[int, list[str]]]

NO_DESCRIPTION = MISSING_NUMBERS | {"-666"}
_SET_ID = re.compile(r"(GO|HP|MP|DOID):\d+|R-[A-Z]{3}-\d+|(path:)?[a-z]{2,4}\d{5}|WP\d+|HALLMARK_.+")
_INSPECTED = 20_000


def description(cell: str) -> str:
    return "" if cell.lower() in NO_DESCRIPTION else clean(cell)


def spread(rows: Rows) -> list[list[str]]:
    """Rows from all over a table."""
    return [cells for _, cells in rows[:: 1 + len(rows) // _INSPECTED]]


def matching(cells: Sequence[str], matcher: Matcher) -> tuple[int, float]:
    """How many distinct cells name a feature, and their share."""
    distinct = set(cells) - {""}
    count = len(matcher(distinct))
    return count, count / max(len(distinct), 1)


def has_named_columns(header: list[str]) -> bool:
    names = set(map(words.word, header[:60]))
    return bool(names.intersection(words.SET_NAME) and names & words.SET_MEMBER)


def from_table(rows: Rows, matcher: Matcher, options: ReadOptions, notes: Notes, *, has_header: bool) -> list[GeneSet]:
    """Group the rows by set. Unless `has_header`, the first row may be one like the others."""
    (line, header), body = rows[0], rows[1:]
    header = header[: max((i + 1 for _, cells in rows[:1000] for i, cell in enumerate(cells) if cell), default=0)]
    if len(header) < 2:
        raise notes.error("a table of sets needs two columns, the set and the member. Add the other.")
    if body and all(len(cells) == len(header) + 1 and cells[-1] for _, cells in body):
        header = ["", *header]  # R's row names
    roles = Roles(header, spread(body or rows), options, notes)
    member = _member_column(roles, matcher)
    named = has_header or not {*words.SET_NAME, *words.SET_MEMBER}.isdisjoint(roles.names)
    named = named and (has_header or not matcher([header[member]]) or roles.names[member] in words.SET_MEMBER)
    like_the_rest = not named and (not body or bool(matcher([header[member]])) or header[0] in roles.cells(0))
    group = _set_column(roles, member, matcher, by_order=like_the_rest)
    recurs = any(header[i] in roles.cells(i) for i in (group, member))
    if like_the_rest or (not named and (recurs or _SET_ID.fullmatch(header[group]))):
        body = rows
    elif not named:
        notes.add(f"took line {line}, {examples(header)}, for a header.")
    notes.add(f"read set names from column {group + 1} and members from column {member + 1}.")
    if (weight := roles.named("weight", {"weight"}, {"mor"})) is not None:
        notes.add(f"read the members' weights from column {roles.header[weight]!r}.")
    described = roles.named("description", *({name} for name in words.SET_DESCRIPTION if name != roles.names[group]))
    return _grouped(roles, body, group, member, len(header) if described is None else described, weight)


def _member_column(roles: Roles, matcher: Matcher) -> int:
    """The column whose cells name the data's features. Known names choose among those that do about equally well."""
    if (given := roles.given("member")) is not None:
        return given
    columns = [
        i for i, name in enumerate(roles.names) if name not in words.SET_NAME and (name or i or len(roles.names) < 3)
    ]
    columns = [i for i in columns if i != roles.given("set")]
    named = [i for i in roles.called(words.SET_MEMBER) if i in columns]
    for candidates in (named, columns):
        counts = {i: matching(roles.cells(i), matcher)[0] for i in candidates}
        if most := max(counts.values(), default=0):
            break
    if named and (not most or candidates is named):
        counts = {i: counts.get(i, 0) for i in named}
        good = [i for i in named if 2 * counts[i] >= most]
        return min(good, key=lambda i: (roles.names[i] != "target", roles.names[i] not in words.SYMBOL, -counts[i]))
    if not most:  # the warning that no member matches will follow
        return roles.only("member", columns[-1:] if len(roles.header) == 2 else columns)
    good = [i for i in columns if 2 * counts[i] >= most]
    if len(roles.header) == 2 == len(good) and len(set(roles.cells(0))) < len(set(roles.cells(1))):
        return 1  # regulators and their targets
    return roles.only("member", good)


def _set_column(roles: Roles, member: int, matcher: Matcher, *, by_order: bool) -> int:
    if (given := roles.given("set")) is not None:
        return given

    def one_grouping(columns: list[int]) -> bool:
        pairs = set(zip(*map(roles.cells, columns), strict=True))
        return all(len(set(roles.cells(i))) == len(pairs) for i in columns)

    named = [i for name in words.SET_NAME for i in roles.called({name}) if i != member]
    # decoupler calls a set its source, and other tables the database that it is from.
    named = [i for i in named if roles.names[i] != "source"] or named
    if named and (one_grouping(named) or roles.names[named[0]] in ("gsname", "gotermaccession")):
        return named[0]
    others = [i for i, name in enumerate(roles.names) if i != member and (name or i or len(roles.names) < 3)]
    others = [
        i for i in others if len(others) == 1 or roles.names[i] not in {*words.SET_MEMBER, *words.SET_DESCRIPTION}
    ]
    ids = [
        i
        for i in others
        if all(_SET_ID.fullmatch(re.split(r"[;,| ]", cell)[0]) for cell in roles.cells(i) if cell)
        and any(roles.cells(i))
    ]
    if not named and not ids and by_order and member == 1 and not matching(roles.cells(0), matcher)[0]:
        return 0  # a header would have had names to go by
    return roles.only("set", named or ids or others)


def _grouped(roles: Roles, rows: Rows, group: int, member: int, described: int, weight: int | None) -> list[GeneSet]:
    width, qualifiers = len(roles.header), roles.called({"qualifier"})
    # BioMart lists the genes that have no term too. Elsewhere, an empty cell is what a merged one leaves.
    optional, n_skipped = "stableid" in "".join(roles.names) or roles.names[group].startswith(("go", "reactome")), 0
    sets: dict[str, GeneSet] = {}
    lists = _lists_of_sets({cells[group] for _, cells in rows if len(cells) > group}, roles.notes)
    for number, cells in rows:
        if any(cells[width:]):
            raise roles.notes.error(f"found more than {width} cells. Give one member on each line.", number)
        cells = cells + [""] * (width + 1 - len(cells))
        if not (name := cells[group]) and not optional:
            raise roles.notes.error(f"{cells[member][:60]!r} has no set. Repeat the set's name on each row.", number)
        if not name or any(cells[i].upper().startswith("NOT") for i in qualifiers):
            n_skipped += 1
            continue
        for set_name in lists.get(name, [name]):
            if set_name not in sets:
                text = "" if name in lists else description(cells[described])
                sets[set_name] = GeneSet(set_name, text, [], None if weight is None else [])
            if cells[member]:
                sets[set_name].members.append(cells[member])
                if weight is not None and (weights := sets[set_name].weights) is not None:
                    weights.append(_weight(cells[weight], roles.notes, number))
    if not sets:
        raise roles.notes.error("the table has no row with a set. Export it again.")
    if n_skipped:
        roles.notes.add(
            f"left out {quantity(n_skipped, 'row that has no set, or says', 'rows that have no set, or say')} NOT."
        )
    return list(sets.values())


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
        are_ids = [all(map(_SET_ID.fullmatch, listed)) for listed in lists.values()]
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


def _weight(cell: str, notes: Notes, line: int) -> float:
    with suppress(ValueError):
        if math.isfinite(weight := float(cell.replace(",", ".").replace("\N{MINUS SIGN}", "-"))):
            return weight
    raise notes.error(f"the weight {cell[:60]!r} is not a number. Correct it, or rename the column to ignore it.", line)
