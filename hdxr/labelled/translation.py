"""Match members to features: by their spelling, then through the tables of ids, former symbols and orthologues."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import xarray as xr

from hdxr.errors import examples
from hdxr.labelled import variables as v
from hdxr.labelled.gene_names import ORIGINAL_ID, SEPARATOR, Matches, NameIndex, Names, as_names, plain_id
from hdxr.labelled.species import OTHER_SPECIES, SPECIES
from hdxr.labelled.species.ids import Naming, as_human, as_symbols, identify, symbols, with_orthologue

#: Coordinates: each feature's current symbol, if some are out of date; and its orthologue.
CURRENT_SYMBOL, HUMAN_ORTHOLOGUE = "current_symbol", "human_orthologue"


def naming_coordinates(ds: xr.Dataset) -> list[str]:
    """List the coordinates in which members are always looked for."""
    return [v.FEATURE, *(name for name in (ORIGINAL_ID, v.SYMBOL) if name in ds and ds[name].dims == (v.FEATURE,))]


class Translation:
    """The genes that a dataset's features stand for. `ds` gains coordinates and notes as members are matched."""

    def __init__(
        self, ds: xr.Dataset, species: str | None = None, further: Sequence[Names] = (), *, is_mapped: bool = False
    ) -> None:
        """`further` columns may name the genes too. If a feature map gave the symbols, the ids are not translated."""
        self.ds, self.species = ds, species
        self.index = NameIndex(*(as_names(ds[name]) for name in naming_coordinates(ds)), is_gene=self.is_gene)
        self.columns = [*self.index.namings[::-1][: 1 if is_mapped else None], *further]

    @cached_property
    def naming(self) -> Naming | None:
        """What the features' names are, by the first column that shows it."""
        return next(filter(None, (identify(cells, self.species) for cells in self.columns)), None)

    @cached_property
    def genes(self) -> Names:
        """Each feature's current symbol, by the first column that gives one."""
        genes = np.full(self.index.n_features, "", dtype=object)
        for cells in self.columns:
            if self.naming and not genes.all() and (naming := identify(cells, self.naming.species)):
                genes = np.where(genes == "", as_symbols(cells, naming), genes)
        return genes

    def is_gene(self, name: str) -> bool:
        return self.naming is not None and name in symbols(self.naming.species)

    def completed(self, spelled: Matches, *, builtin: bool = False) -> Matches:
        """Add what the tables find to the matches by spelling of one collection's members."""
        members, is_asked = spelled.genes, builtin or self.species is not None
        self._check_prefix(spelled)
        if spelled.found.all() and not is_asked:
            return spelled
        if (ours := self.naming) is None:
            if builtin:
                shown = examples(filter(None, self.columns[0]), 3)
                self._note(f"The features ({shown}) are no known genes. {OTHER_SPECIES}", warning=True)
            return spelled
        is_same = 2 * (spelled.found.sum() - len(spelled.inexact)) > len(members)
        theirs = Naming("human", "symbol") if builtin else identify(members, ours.species if is_same else None)
        theirs = theirs or Naming(ours.species, "symbol")  # they may all be former ones
        by_tables = self.by_tables(members, theirs, ours)
        matches = _combined(spelled, by_tables, {theirs.species, ours.species}, is_asked=is_asked)
        if not is_asked and (matches.matrix != spelled.matrix).nnz == 0:
            return spelled
        self._record(ours, theirs)
        return matches

    def by_tables(self, members: Names, theirs: Naming, ours: Naming) -> Matches:
        listed, genes, has_orthologue = as_symbols(members, theirs, repeats=True), self.genes, None
        if theirs.species != ours.species:
            listed, genes = as_human(listed, theirs.species), as_human(genes, ours.species)
            possible = with_orthologue(ours.species)
            has_orthologue = np.array([not possible.isdisjoint(own.split(SEPARATOR)) for own in listed], dtype=bool)
        matrix = NameIndex(genes).match_exactly(listed)
        rows = np.flatnonzero(np.diff(matrix.indptr)) if theirs == ours else np.arange(0)
        renamed = dict(zip(members[rows], self.columns[0][matrix.indices[matrix.indptr[rows]]], strict=True))
        return Matches(members, matrix, renamed, [], has_orthologue)

    def add(self, name: str, cells: Names) -> None:
        self.ds = self.ds.assign_coords({name: (v.FEATURE, cells)})

    def _check_prefix(self, spelled: Matches) -> None:
        """Warn if the prefix that was taken off belongs to one of several genomes."""
        prefix, names = self.index.affixes[-1][0] if spelled.inexact else "", self.index.namings[-1]
        if prefix and any(plain_id(name, prefix) != plain_id(name) for name in spelled.inexact.values()):
            others = [name for name in names if name and prefix not in name]
            if 10 * len(others) > len(names):
                text = f"The features that begin with {prefix!r} were matched without it, but {len(others):,} others"
                remedy = "If there are two genomes, keep only the rows of the one that you mean."
                self._note(f"{text} keep their names ({examples(others, 3)}). {remedy}", warning=True)

    def _record(self, ours: Naming, theirs: Naming) -> None:
        across = ours.species != theirs.species
        if ours.kind != "symbol" and v.SYMBOL not in self.ds.variables:
            self.add(v.SYMBOL, self.genes)
        elif not across and ((self.genes != "") & (self.genes != self.columns[0])).any():
            self.add(CURRENT_SYMBOL, np.where(self.genes == "", self.columns[0], self.genes))
        if across and ours.species != "human":
            self.add(HUMAN_ORTHOLOGUE, as_human(self.genes, ours.species))
        step = f"The features were taken as {ours}, and matched to {theirs}{' by their orthologues' * across}."
        self.ds = self.ds if step in self.ds.attrs.get(v.PREPARATION, []) else v.with_step(self.ds, step)
        if not self.species and (ours.kind == "entrez" or (across and ours.kind == "symbol")):
            self._note("The species was told from the features' names. If it is wrong, give species= (--species).")
        if not across and ours.kind != theirs.kind and not SPECIES[ours.species].is_vertebrate:
            self._note(
                f"hdxr knows the ids of only those {ours.species} genes that have a human orthologue. To match all, "
                "give sets with the data's kind of id, or feature_map= (--feature-map).",
                warning=True,
            )

    def _note(self, text: str, *, warning: bool = False) -> None:
        """Say it once, however many collections there are."""
        if v.WARNING * warning + text not in self.ds.attrs.get(v.NOTES, []):
            self.ds = v.with_note(self.ds, text, warning=warning)


def _combined(spelled: Matches, by_tables: Matches, species: set[str], *, is_asked: bool) -> Matches:
    """Orthologues go before names if they were asked for. In a distant species, the same name is often no relative."""
    if len(species) == 1:
        return spelled.or_else(by_tables)
    if all(SPECIES[one].is_vertebrate for one in species):
        return by_tables.or_else(spelled) if is_asked else spelled.or_else(by_tables)
    return by_tables if is_asked or by_tables.found.sum() > spelled.found.sum() else spelled
