"""Attach gene sets from files to a dataset, through a feature map if they name genes differently."""

from collections.abc import Iterable, Mapping
from typing import Any, Literal

import numpy as np
import xarray as xr

from hdxr.errors import examples, quantity
from hdxr.io import vocabulary as words
from hdxr.io.labels.annotations import Columns, free_name
from hdxr.io.labels.feature_map import FeatureMap, genes_of_features, read_feature_map
from hdxr.io.notes import Notes
from hdxr.io.options import ReadOptions
from hdxr.io.sets.collections import read_collections
from hdxr.io.sets.record import GeneSet, SetCollection
from hdxr.io.sets.translation import Translation
from hdxr.labelled import variables as v
from hdxr.labelled.gene_names import kind_of_names, match_names, numbered_repeats
from hdxr.labelled.gene_sets import attach_gene_sets, naming_coordinates
from hdxr.labelled.labels import as_text


def add_gene_sets(
    ds: xr.Dataset,
    gene_sets: Any,
    *,
    feature_map: Any = None,
    encoding: str | None = None,
    ontology: Any = None,
    columns: Mapping[str, str | int] | None = None,
    set_layout: Literal["lines", "columns", "table"] | None = None,
    species: Literal["human", "mouse"] | None = None,
) -> xr.Dataset:
    """Replace a dataset's sets. The measurements are not touched, so a lazy dataset stays lazy.

    Args:
        ds: A dataset.
        gene_sets: See `read`, as for `ontology`, `columns`, `set_layout` and `species`. None keeps the sets as they
            are.
        feature_map: A file, DataFrame or dict from feature ids to genes. It sets the `symbol` coordinate.
        encoding: The encoding of text files that have no byte-order mark.

    Returns:
        The dataset with the new sets, and with notes on how their members were matched.

    Examples:
        >>> import hdxr, numpy as np
        >>> ds = hdxr.from_arrays(np.eye(3), features=["p1", "p2", "p3"])
        >>> ds = add_gene_sets(ds, {"s": ["TP53"]}, feature_map={"p1": "TP53", "p2": "MYC", "p3": "TP53"})
        >>> ds.member_feature.values.tolist()
        [0, 2]
    """
    v.measurements(ds)
    options = ReadOptions(encoding=encoding, columns=columns, set_layout=set_layout, species=species)  # type: ignore[arg-type]
    mapping = None if feature_map is None else read_feature_map(feature_map, encoding)
    return join_sets(ds, read_collections(gene_sets, ontology, options), mapping, options.species)


def join_sets(
    ds: xr.Dataset, collections: list[SetCollection], feature_map: FeatureMap | None, species: str | None
) -> xr.Dataset:
    """Attach collections and a map that have been read."""
    mapped: Columns = []
    if feature_map is not None:
        (_, symbols), *mapped = genes_of_features(ds, feature_map)
        ds = feature_map.notes.record(ds.assign_coords({v.SYMBOL: (v.FEATURE, symbols)}))
    if not collections:
        return ds
    others = mapped or _gene_annotations(ds)

    def matcher(names: Iterable[str]) -> set[str]:
        listed = np.array(list(names), dtype=object)
        namings = [*(as_text(ds[name]) for name in naming_coordinates(ds)), *(cells for _, cells in others)]
        return set(listed[np.diff(match_names(listed, *namings).matrix.indptr) > 0])

    resolved = [(collection.resolve(matcher), collection.notes) for collection in collections]
    # A feature map alone says which gene a feature is.
    named = [(name, as_text(ds[name])) for name in reversed(naming_coordinates(ds))]
    translation = Translation(ds, [*named[:1], *others] if feature_map else [*named, *others], species, named)
    resolved = [
        (translation.of(gene_sets, notes, builtin=collection.builtin), notes)
        for collection, (gene_sets, notes) in zip(collections, resolved, strict=True)
    ]
    ds, through, sets = translation.ds, translation.through, _distinct_sets(resolved)
    for gene_sets, notes in resolved:
        ds = _with_better_names(ds, gene_sets, notes, mapped or _gene_annotations(ds), through)
        _check_descriptions(ds, gene_sets, notes)
        ds = notes.record(ds)
    names = numbered_repeats(np.array([one.name for one in sets], dtype=object))
    members = {name: one.members for name, one in zip(names, sets, strict=True)}
    descriptions = {name: one.description for name, one in zip(names, sets, strict=True)}
    weights = {name: one.weights for name, one in zip(names, sets, strict=True) if one.weights}
    ds = attach_gene_sets(ds, members, descriptions, through=through, weights=weights)
    return ds.assign_attrs({v.SET_SOURCES: [collection.source for collection in collections]})


def _distinct_sets(collections: list[tuple[list[GeneSet], Notes]]) -> list[GeneSet]:
    """Drop a set that repeats both the name and the members of an earlier one."""
    by_name: dict[str, list[GeneSet]] = {}
    sets = []
    for gene_sets, notes in collections:
        copies, namesakes = [], []
        for one in gene_sets:
            earlier = by_name.setdefault(one.name, [])
            if any(set(one.members) == set(other.members) and one.weights == other.weights for other in earlier[:50]):
                copies.append(one.name)
                continue
            namesakes += [one.name] if earlier else []
            earlier.append(one)
            sets.append(one)
        notes.add(f"read {quantity(len(gene_sets), 'set')}.")
        if copies:
            notes.add(f"dropped {len(copies):,} exact copies of earlier sets ({examples(copies)}).")
        if namesakes:
            these = quantity(len(namesakes), "set has", "sets have")
            notes.add(
                f"{these} an earlier set's name but other members ({examples(namesakes)}). "
                "They are kept, numbered as in 'name#2'.",
                warning=True,
            )
    return sets


def _gene_annotations(ds: xr.Dataset) -> Columns:
    """The matrix's own columns of gene ids. GTEx and others keep the symbols under Description."""
    spellings = words.FEATURE_ID | {"description", "featuredescription", "name", "assay"}
    return [
        (str(name), as_text(coordinate))
        for name, coordinate in ds.coords.items()
        if coordinate.dims == (v.FEATURE,) and words.word(str(name)) in spellings and name not in naming_coordinates(ds)
    ]


def _with_better_names(
    ds: xr.Dataset, gene_sets: list[GeneSet], notes: Notes, columns: Columns, through: list[str]
) -> xr.Dataset:
    """Add to `through` the column that names more of the collection's members than the ids and symbols do."""
    if not columns:
        return ds
    members = np.array(list(set().union(*(one.members for one in gene_sets))), dtype=object)

    def count(names: Any) -> int:
        return int(np.count_nonzero(np.diff(match_names(members, names).matrix.indptr)))

    so_far = 0
    for naming in reversed([*naming_coordinates(ds), *through]):
        if (so_far := max(so_far, count(as_text(ds[naming])))) == len(members):
            return ds
    if max(counts := [count(cells) for _, cells in columns]) <= so_far:
        return ds
    name, cells = columns[counts.index(max(counts))]
    notes.add(f"members were matched through column {name!r}.")
    if name not in ds.coords or not np.array_equal(as_text(ds[name]), cells):
        name = free_name(name or "gene", v.FEATURE, {*v.RESERVED, *map(str, ds.variables)})
        ds = ds.assign_coords({name: (v.FEATURE, cells)})
    if v.SYMBOL not in ds.variables and kind_of_names(cells[:: 1 + len(cells) // 200]) == "gene symbols":
        ds = ds.assign_coords({v.SYMBOL: (v.FEATURE, cells)})
    through.append(name)
    return ds


def _check_descriptions(ds: xr.Dataset, gene_sets: list[GeneSet], notes: Notes) -> None:
    """Warn of a file that lacks descriptions, whose first members were therefore taken for them."""
    described = {one.description for one in gene_sets if one.description not in ("", one.name)}
    found = {name for key in naming_coordinates(ds) for name in described.intersection(ds[key].to_numpy())}
    if 2 * len(found) > len(described):
        notes.add(
            f"the descriptions look like genes ({examples(sorted(found), 3)}), but are not members. If the file has "
            "no descriptions, insert 'na' after each set's name.",
            warning=True,
        )
