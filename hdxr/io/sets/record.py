"""What every reader of sets returns."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass

from hdxr.io.notes import Notes
from hdxr.labelled.gene_sets import GeneSet

#: Gives those of some names that name a feature of the data.
Matcher = Callable[[Iterable[str]], set[str]]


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
