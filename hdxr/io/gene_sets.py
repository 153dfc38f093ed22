"""Attach gene sets from files to a dataset, through a feature map if they name genes differently."""

from collections.abc import Mapping
from typing import Any, Literal

import xarray as xr

from hdxr.errors import examples, quantity
from hdxr.io.labels.feature_map import FeatureMap, genes_of_features, read_feature_map
from hdxr.io.notes import Notes
from hdxr.io.options import ReadOptions
from hdxr.io.sets.collections import read_collections
from hdxr.io.sets.features import FeatureNames
from hdxr.io.sets.record import SetCollection
from hdxr.labelled import variables as v
from hdxr.labelled.gene_sets import GeneSet, MatchedSets, distinct_members, with_matched_sets, with_single_members


def add_gene_sets(
    ds: xr.Dataset,
    gene_sets: Any,
    *,
    feature_map: Any = None,
    encoding: str | None = None,
    ontology: Any = None,
    columns: Mapping[str, str | int] | None = None,
    set_layout: Literal["lines", "columns", "table"] | None = None,
    species: str | None = None,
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
    mapped = None
    if feature_map is not None:
        (_, symbols), *mapped = genes_of_features(ds, feature_map)
        ds = feature_map.notes.record(ds.assign_coords({v.SYMBOL: (v.FEATURE, symbols)}))
    if not collections:
        return ds
    features, matched, by_name = FeatureNames(ds, mapped, species), [], dict[str, list[GeneSet]]()
    for collection in collections:
        notes, sets = collection.notes, collection.resolve(features.matcher(collection.names))
        _check_descriptions(sets, features, notes)
        sets = _new_sets(with_single_members(sets, features.index), by_name, notes)
        matches = features.completed(features.spelled(distinct_members(sets), notes), builtin=collection.builtin)
        matched += [MatchedSets(notes.name, sets, matches)] * bool(sets)
        features.ds = notes.record(features.ds)
    sources = [collection.source for collection in collections]
    return with_matched_sets(features.ds, matched).assign_attrs({v.SET_SOURCES: sources})


def _new_sets(sets: list[GeneSet], by_name: dict[str, list[GeneSet]], notes: Notes) -> list[GeneSet]:
    """Drop a set that repeats both the name and the members of an earlier one."""
    new, copies, namesakes = [], [], []
    for one in sets:
        earlier = by_name.setdefault(one.name, [])
        if any(set(one.weighted_members()) == set(other.weighted_members()) for other in earlier[:50]):
            copies.append(one.name)
            continue
        namesakes += [one.name] if earlier else []
        earlier.append(one)
        new.append(one)
    notes.add(f"read {quantity(len(sets), 'set')}.")
    if copies:
        notes.add(f"dropped {len(copies):,} exact copies of earlier sets ({examples(copies)}).")
    if namesakes:
        these = f"{quantity(len(namesakes), 'set has', 'sets have')} an earlier set's name but other members"
        notes.add(f"{these} ({examples(namesakes)}). They are kept, numbered as in 'name#2'.", warning=True)
    return new


def _check_descriptions(sets: list[GeneSet], features: FeatureNames, notes: Notes) -> None:
    """Warn of a file that lacks descriptions, whose first members were therefore taken for them."""
    described = {one.description for one in sets if one.description not in ("", one.name)}
    some = {text for text in described if " " not in text and ":" not in text}
    if 2 * len(some) > len(described) and 2 * len(found := features.matcher(some)(some)) > len(described):
        notes.add(
            f"the descriptions look like genes ({examples(sorted(found), 3)}), but are not members. If the file has "
            "no descriptions, insert 'na' after each set's name.",
            warning=True,
        )
