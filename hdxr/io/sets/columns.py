"""Give each column of a table of sets its role, or name it as ignored."""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from hdxr.errors import examples
from hdxr.io import vocabulary as words
from hdxr.io.roles import Roles
from hdxr.io.sets.record import Matcher
from hdxr.labelled.signs import weight_of

SET_ID = re.compile(r"(GO|HP|MP|DOID):\d+|R-[A-Z]{3}-\d+|(path:)?[a-z]{2,4}\d{5}|WP\d+|HALLMARK_.+")

_WEIGHT = ({"weight", "weights"}, {"mor"}, {"coefficient", "coef", "beta", "loading"})
#: Columns whose numbers give a sign, but not a weight.
_SIGNED = re.compile(
    r"sign|dir|mode|effect|change|t|stat(istic)?|z|score|cor(relation)?|.*(direction|regulation|log2?(fc|fold)|lfc).*"
)
_OTHER_CONTENT = {*words.SET_MEMBER, *words.SET_DESCRIPTION}


class SetColumns(NamedTuple):
    member: int
    group: int | None  #: without one, the table is a single set
    description: int | None
    weight: int | None
    sign: int | None

    @classmethod
    def of(cls, roles: Roles, member: int, matcher: Matcher, *, by_order: bool) -> "SetColumns":
        free = [i for i in _columns(roles) if i not in (member, roles.given("set"))]
        weight = roles.named("weight", *_WEIGHT)
        signs = [i for i in free if i != weight and _gives_signs(roles, i, unnamed=by_order)]
        sign = min(signs, key=lambda i: _holds_fractions(roles.cells(i)), default=None)
        sign = None if weight is not None and _has_both_signs(roles.cells(weight)) else sign
        free = [i for i in free if i not in (weight, *signs) and _may_name_sets(roles, i, member)]
        is_first = by_order and member == 1 and (not matcher(roles.cells(0)) or _are_targets(roles))
        group = _set_column(roles, free, first=is_first)
        titles = ({name} for name in words.SET_DESCRIPTION if group is None or name != roles.names[group])
        return cls(member, group, roles.named("description", *titles), weight, sign)

    def explain(self, roles: Roles, matcher: Matcher, titles: Sequence[str]) -> None:
        """Name every column as used or as ignored. Warn of an ignored one that seems to hold signs or members."""
        names = ("members", "set names", "descriptions", "weights", "signs")
        used = [f"{name} from column {titles[i]}" for name, i in zip(names, self, strict=True) if i is not None]
        roles.notes.add(f"read {', '.join(used)}.")
        ignored = [i for i in _columns(roles) if i not in self and roles.names[i] != "qualifier"]
        if ignored:
            roles.notes.add(f"ignored the column{'s' * (len(ignored) > 1)} {', '.join(titles[i] for i in ignored)}.")
        for i in ignored:
            cells, is_signed = roles.cells(i), (self.weight, self.sign) != (None, None)
            if not is_signed and roles.names[i] != "strand" and (_has_both_signs(cells) or "inhibit" in roles.names[i]):
                text = f"If they are the members' signs, give columns={{'weight': ...}} (--column weight={i + 1})."
                roles.notes.add(f"ignored column {titles[i]} seems to hold signs. {text}", warning=True)
            elif roles.names[i] not in words.SET_MEMBER and _has_other_genes(cells, roles.cells(self.member), matcher):
                text = f"ignored column {titles[i]} holds genes ({examples(sorted(matcher(cells)), 3)})."
                roles.notes.add(f"{text} If they are members, give each a row of its own.", warning=True)


def matching(cells: Sequence[str], matcher: Matcher) -> tuple[int, float]:
    """How many distinct cells name a feature, and their share."""
    distinct = set(cells) - {""}
    count = len(matcher(distinct))
    return count, count / max(len(distinct), 1)


def member_column(roles: Roles, matcher: Matcher) -> int:
    """The column whose cells name the data's features. Known names choose among those that do about equally well."""
    if (given := roles.given("member")) is not None:
        return given
    columns = [i for i in _columns(roles) if roles.names[i] not in words.SET_NAME and i != roles.given("set")]
    named = {i: matching(roles.cells(i), matcher)[0] for i in roles.called(words.SET_MEMBER) if i in columns}
    counts = named if any(named.values()) else {i: matching(roles.cells(i), matcher)[0] for i in columns}
    counts = counts if any(counts.values()) else named or counts  # the warning that no member matches will follow
    good = [i for i, count in counts.items() if 2 * count >= max(counts.values())]
    if counts is named:
        return min(good, key=lambda i: (roles.names[i] != "target", roles.names[i] not in words.SYMBOL, -counts[i]))
    return 1 if good == [0, 1] and _are_targets(roles) else roles.only("member", good)


def _are_targets(roles: Roles) -> bool:
    """Whether the genes of the first column could be regulators, and those of the second their targets."""
    return len(set(roles.cells(0))) < len(set(roles.cells(1)))


def _may_name_sets(roles: Roles, column: int, member: int) -> bool:
    """Statistics do not, nor row names, nor ranks and ids: numbers that would leave each member alone in its set."""
    cells, is_index = roles.cells(column), column == 0 and not roles.names[0] and any(roles.names)
    is_listed = any(re.search(r"[,;/| ]", cell) for cell in roles.cells(member))
    is_alone = len(set(cells)) == len(cells) > 2 and not is_listed
    is_label = (is_index or all(map(str.isdecimal, cells))) and is_alone
    return roles.names[column] in words.SET_NAME or not (is_label or _holds_fractions(cells))


def _columns(roles: Roles) -> list[int]:
    """All but the empty ones, and the row numbers that R and pandas put first."""
    is_index = not roles.names[0] and all(map(str.isdecimal, roles.cells(0))) and len(roles.names) > 2
    return [i for i in range(is_index, len(roles.names)) if roles.names[i] or any(roles.cells(i))]


def _set_column(roles: Roles, free: list[int], *, first: bool) -> int | None:
    """`first` says that the first column will do, since a header would have had names to go by."""
    if (given := roles.given("set")) is not None:
        return given
    named = [i for name in words.SET_NAME for i in roles.called({name}) if i in free]
    # decoupler calls a set its source, and other tables the database that it is from.
    named = [i for i in named if roles.names[i] != "source"] or named
    if named and (_agree(roles, named) or roles.names[named[0]] in ("gsname", "gotermaccession")):
        return named[0]
    others = [i for i in free if len(roles.names) == 2 or roles.names[i] not in _OTHER_CONTENT]
    likely = named or [i for i in others if _holds_set_ids(roles.cells(i))] or [0] * first or others
    return roles.only("set", likely) if likely else None


def _agree(roles: Roles, columns: list[int]) -> bool:
    """Whether some columns group the rows alike."""
    pairs = set(zip(*map(roles.cells, columns), strict=True))
    return all(len(set(roles.cells(i))) == len(pairs) for i in columns)


def _holds_set_ids(cells: list[str]) -> bool:
    return any(cells) and all(SET_ID.fullmatch(re.split(r"[;,| ]", cell)[0]) for cell in cells if cell)


def _holds_fractions(cells: list[str]) -> bool:
    """Statistics, which name no sets. A cluster may be called 1.2, but then many rows have that name."""
    with suppress(ValueError):
        numbers = {float(cell.replace(",", ".").replace("\u2212", "-")) for cell in cells if cell not in ("", "NA")}
        return not all(map(float.is_integer, numbers)) and 4 * len(numbers) > len(cells)
    return False


def _has_other_genes(cells: list[str], members: list[str], matcher: Matcher) -> bool:
    """One value may be a gene by chance, as MSigDB's category C5 is."""
    others = {cell for cell, member in zip(cells, members, strict=True) if member not in cell}
    return 2 * len(matcher(others)) > max(len(set(cells)), 2)


def _has_both_signs(cells: list[str]) -> bool:
    weights = [weight for weight in map(weight_of, cells) if weight is not None]
    return 2 * len(weights) > len(list(filter(None, cells))) and min(weights) < 0 < max(weights)


def _gives_signs(roles: Roles, column: int, *, unnamed: bool) -> bool:
    """Words such as up and down do under any title, and so do 1 and -1. Other numbers need a known title, or none."""
    name, weights = roles.names[column], {cell: weight_of(cell) for cell in set(roles.cells(column)) if cell}
    if name in ("strand", *words.SET_NAME) or min(filter(None, weights.values()), default=0) >= 0:
        return False
    others = [cell for cell, weight in weights.items() if weight not in (-1, 1)]  # such as "Unknown"
    is_signed = {-1, 1} <= set(weights.values()) and len(others) <= 2
    return is_signed or bool(_SIGNED.fullmatch(name)) or (unnamed and None not in weights.values())
