"""Look for a file's cells and members among the features: in their ids, their symbols and their other columns."""

from collections.abc import Collection, Iterable
from functools import cache

import numpy as np
import xarray as xr

from hdxr.io import vocabulary as words
from hdxr.io.labels.annotations import Columns, free_name
from hdxr.io.notes import Notes
from hdxr.io.sets.record import Matcher
from hdxr.labelled import variables as v
from hdxr.labelled.gene_names import Matches, NameIndex, Names, kind_of_names
from hdxr.labelled.gene_sets import matches_few
from hdxr.labelled.labels import as_text
from hdxr.labelled.signs import without_mark
from hdxr.labelled.species.ids import identify
from hdxr.labelled.translation import Translation, naming_coordinates

#: A matrix's columns that may name genes. GTEx and others keep the symbols under Description.
_GENE_COLUMNS = words.FEATURE_ID | {"description", "featuredescription", "name", "assay"}


class FeatureNames(Translation):
    """The features' genes, with the further columns of their matrix, or with those that a feature map gave them."""

    def __init__(self, ds: xr.Dataset, mapped: Columns | None, species: str | None) -> None:
        own = [name for name in map(str, ds.coords) if ds[name].dims == (v.FEATURE,)]
        own = [name for name in own if words.word(name) in _GENE_COLUMNS and name not in naming_coordinates(ds)]
        self.others = mapped or [(name, as_text(ds[name])) for name in own]
        self.other_indexes = [NameIndex(cells, is_gene=self.is_gene) for _, cells in self.others]
        super().__init__(ds, species, [cells for _, cells in self.others], is_mapped=mapped is not None)

    def matcher(self, names: Collection[str]) -> Matcher:
        """What tells the layout of a file with these names. The tables of ids help only if its spelling fits little."""
        listed, indexes = np.array(list(names), dtype=object), (self.index, *self.other_indexes)
        fits_little = cache(lambda: all(matches_few(index.match(listed, ("", ""))) for index in indexes))

        def matching(given: Iterable[str]) -> set[str]:
            cells = np.array(sorted(given), dtype=object)
            genes = np.array([cell if cell in self.index else without_mark(cell)[0] for cell in cells], dtype=object)
            found = np.any([index.match(genes, ("", "")).found for index in indexes], axis=0)
            if 2 * found.sum() < len(genes) and fits_little() and self.naming and (theirs := identify(genes)):
                found |= self.by_tables(genes, theirs, self.naming).found
            return set(cells[found])

        return matching

    def spelled(self, members: Names, notes: Notes) -> Matches:
        """Match the ids and symbols, and any other column that names more of the members than they do."""
        matches = self.index.match(members)
        counts = [index.match(members).found.sum() for index in self.other_indexes if not matches.found.all()]
        if max(counts, default=0) <= matches.found.sum():
            return matches
        name, cells = self.others[counts.index(max(counts))]
        notes.add(f"members were matched through column {name!r}.")
        if name not in self.ds.coords or not np.array_equal(as_text(self.ds[name]), cells):
            self.add(free_name(name or "gene", v.FEATURE, {*v.RESERVED, *map(str, self.ds.variables)}), cells)
        if v.SYMBOL not in self.ds.variables and kind_of_names(cells[:: 1 + len(cells) // 200]) == "gene symbols":
            self.add(v.SYMBOL, cells)
        return NameIndex(*self.index.namings, cells, is_gene=self.is_gene).match(members)
