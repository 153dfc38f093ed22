"""Give a column its role by the user's word or by a known name. Where two would do, stop and ask."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

from hdxr.errors import InputError, examples
from hdxr.io import vocabulary as words
from hdxr.io.notes import Notes
from hdxr.io.options import ReadOptions
from hdxr.io.text.numbers import is_text, looks_numeric
from hdxr.io.text.table import Table

TOP_CELLS = 30_000


@dataclass(frozen=True)
class Roles:
    """A table's header and top rows."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    options: ReadOptions
    notes: Notes

    @classmethod
    def of(cls, table: Table, options: ReadOptions) -> "Roles":
        top = table.lines.head()[: TOP_CELLS // len(table.header)]
        return cls(table.header, [table.cells(line, pad=True) for line in top], options, table.notes)

    @cached_property
    def names(self) -> list[str]:
        return [words.word(name) for name in self.header]

    def cells(self, column: int) -> list[str]:
        return [row[column] if column < len(row) else "" for row in self.rows]

    @cached_property
    def top(self) -> dict[int, list[str]]:
        return {i: self.cells(i) for i in range(len(self.header))}

    @cached_property
    def numeric(self) -> list[int]:
        """The columns that have a name, and numbers for the most part."""
        return [
            i
            for i, cells in self.top.items()
            if self.header[i] and any(map(looks_numeric, cells)) and not is_text(cells, self.options)
        ]

    def distinct(self, *columns: int) -> int:
        """Count the combinations of these columns' cells."""
        return len(set(zip(*map(self.cells, columns), strict=True)))

    def given(self, role: str) -> int | None:
        """The column that the user named, or numbered from 1."""
        return self.column(role, self.options.columns[role]) if role in self.options.columns else None

    def column(self, role: str, name: str) -> int:
        if name in self.header:
            return self.header.index(name)
        if name.isdecimal() and 1 <= int(name) <= len(self.header):
            return int(name) - 1
        raise self.notes.error(f"there is no column {name!r} for the {role}. Choose from: {examples(self.header, 30)}.")

    def called(self, spellings: Collection[str]) -> list[int]:
        """The columns with one of these names, whatever their order in the file."""
        return sorted((i for i, name in enumerate(self.names) if name in spellings), key=lambda i: self.header[i])

    def named(self, role: str, *tiers: Collection[str]) -> int | None:
        """The given column, or else the one that has a name of the first tier that any has."""
        if (given := self.given(role)) is not None:
            return given
        found = next(filter(None, map(self.called, tiers)), [])
        return self.only(role, found) if found else None

    def only(self, role: str, candidates: Sequence[int]) -> int:
        """The one candidate; columns that say the same count as one."""
        if len({tuple(self.cells(i)) for i in candidates}) != 1:
            raise self.undecided(role, candidates)
        return candidates[0]

    def undecided(self, role: str, candidates: Sequence[int]) -> InputError:
        shown = [f"{i + 1}: {self.header[i][:40]!r}" for i in (candidates or range(len(self.header)))[:20]]
        problem = f"the {role} could be in any of the columns" if candidates else f"no column is the {role} among"
        return self.notes.error(
            f"{problem} {', '.join(shown)}. Choose by name or number with columns={{{role!r}: ...}} "
            f"(--column {role}=NAME)."
        )
