"""What every reader of sets returns."""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace

from hdxr.io.notes import Notes

#: Gives those of some names that name a feature of the data.
Matcher = Callable[[Iterable[str]], set[str]]


@dataclass
class GeneSet:
    """One set, as its file lists it."""

    name: str
    description: str = ""
    members: list[str] = field(default_factory=list)
    weights: list[float] | None = None  #: of the members

    def renamed(self, names: Mapping[str, list[str]]) -> "GeneSet":
        """Replace each member by those that it stands for."""
        weights = self.weights and [w for old, w in zip(self.members, self.weights, strict=True) for _ in names[old]]
        return replace(self, members=[new for old in self.members for new in names[old]], weights=weights)


@dataclass
class SetCollection:
    """The sets of one file or object, whose layout may not be known until there are features to match it with."""

    notes: Notes
    names: Collection[str]  #: whatever in it could be a gene
    resolve: Callable[[Matcher], list[GeneSet]]  #: names may repeat
    source: str = "sets that were given in Python"  #: with a version or a checksum
    builtin: bool = False

    @classmethod
    def of(cls, sets: list[GeneSet], notes: Notes) -> "SetCollection":
        if not sets:
            raise notes.error("there are no sets. Give a GMT file: a name, a description and the members on each line.")
        return cls(notes, set().union(*(one.members for one in sets)), lambda _: sets)
