"""Match sets to features that name their genes in another way, or that are of the other species."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from hdxr.errors import examples
from hdxr.io.builtin.ids import KINDS, Naming, as_human, as_symbols, identify
from hdxr.io.labels.annotations import Columns
from hdxr.io.notes import Notes
from hdxr.io.options import OTHER_SPECIES, flag
from hdxr.io.sets.record import GeneSet
from hdxr.labelled import variables as v
from hdxr.labelled.gene_names import SEPARATOR, kind_of_names, match_names
from hdxr.labelled.gene_sets import matches_few

#: Coordinates: each feature's current symbol, if its own is out of date; and its orthologue.
CURRENT_SYMBOL, HUMAN_ORTHOLOGUE = "current_symbol", "human_orthologue"


class Translation:
    """The features' names in the vocabularies that some collections need."""

    def __init__(self, ds: xr.Dataset, columns: Columns, species: str | None, named: Columns) -> None:
        """`columns` may be translated, the likeliest first. Members are always looked for in those `named`."""
        self.ds, self.columns, self.species, self.named = ds, columns, species, named
        self.through: list[str] = []

    def of(self, sets: list[GeneSet], notes: Notes, *, builtin: bool) -> list[GeneSet]:
        """Translate a collection, unless it is the user's own and matches as it is."""
        members = np.array(sorted(set().union(*(one.members for one in sets))), dtype=object)
        before = match_names(members, *dict([*self.named, *self.columns]).values())
        n_matched = np.count_nonzero(np.diff(before.matrix.indptr))
        by_case = 2 * len(before.loose) > n_matched > 0
        if not (builtin or self.species or matches_few(before)):
            if (
                by_case
                and (theirs := identify(members))
                and (ours := self._features())
                and ours[0].species != theirs.species
            ):
                text = "the sets and the data are of different species, and their genes match by name alone."
                notes.add(f"{text} To use orthologues, give {flag('species', ours[0].species)}.", warning=True)
            return sets
        theirs = Naming("human", "symbol") if builtin else identify(members)
        if theirs is None or (ours := self._features()) is None:
            if builtin:
                names = (names := self.columns[0][1])[names != ""][:200]
                shown = f"{kind_of_names(names)} such as {examples(names, 3)}"
                notes.add(f"the features ({shown}) are no known human or mouse genes. {OTHER_SPECIES}", warning=True)
            return sets
        (naming, symbols), across = ours, ours[0].species != theirs.species
        ours_as_theirs = as_human(symbols) if across and naming.species == "mouse" else symbols
        listed = members if builtin else as_symbols(members, theirs)
        listed = as_human(listed) if across and theirs.species == "mouse" else listed
        if not (builtin or self.species) and matches_few(match_names(listed[listed != ""], ours_as_theirs)):
            return sets
        self._attach(naming, symbols, ours_as_theirs)
        how = " by their orthologues" if across else ""
        told = "" if self.species else f" If the species is wrong, give {flag('species')}."
        self.ds = v.with_step(self.ds, f"The features were taken as {naming}, and matched to {theirs}{how}.")
        if naming.kind == "entrez" or (across and naming.kind == "symbol"):
            notes.add(f"the species was told from the {KINDS[naming.kind]}.{told}")
        renamed = {old: (new or old).split(SEPARATOR) for old, new in zip(members, listed, strict=True)}
        return sets if builtin else [one.renamed(renamed) for one in sets]

    def _features(self) -> tuple[Naming, NDArray[np.object_]] | None:
        """What the features' names are, by the first column that shows it, and their symbols."""
        for _, cells in self.columns:
            if naming := identify(cells, self.species):
                return naming, as_symbols(cells, naming)
        return None

    def _attach(self, naming: Naming, symbols: NDArray[Any], as_theirs: NDArray[Any]) -> None:
        added = {HUMAN_ORTHOLOGUE: as_theirs} if as_theirs is not symbols else {}
        if naming.kind != "symbol" and v.SYMBOL not in self.ds.variables:
            added[v.SYMBOL] = symbols
        elif not added and not _is_among(symbols, [cells for _, cells in self.named]):
            added[CURRENT_SYMBOL] = symbols
        self.ds = self.ds.assign_coords({name: (v.FEATURE, cells) for name, cells in added.items()})
        self.through += [name for name in added if name not in (v.SYMBOL, *self.through)]


def _is_among(cells: NDArray[Any], others: Sequence[NDArray[Any]]) -> bool:
    return any(np.array_equal(cells, column) for column in others)
