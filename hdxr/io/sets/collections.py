"""Tell the format of a collection of sets."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from hdxr.errors import InputError
from hdxr.io import builtin, limits
from hdxr.io.notes import Notes
from hdxr.io.options import ReadOptions, flag
from hdxr.io.sets import layouts
from hdxr.io.sets.ontology import GO_ID, Ontology, is_gaf, is_obo, read_gaf
from hdxr.io.sets.record import SetCollection
from hdxr.io.text.source import Source, is_path, open_source
from hdxr.labelled.gene_sets import GeneSet
from hdxr.labelled.labels import as_text
from hdxr.system.paths import expanded


def read_collections(gene_sets: Any, ontology: Any, options: ReadOptions) -> list[SetCollection]:
    """Read a name, path, dict or DataFrame, or a list of these. An ontology completes the sets that are its terms."""
    given = [] if gene_sets is None else gene_sets if isinstance(gene_sets, list | tuple) else [gene_sets]
    collections: list[SetCollection] = []
    for one in given:
        if isinstance(one, str) and not expanded(one).is_file() and (names := builtin.collections_named(one)):
            collections += map(_builtin, names)
        else:
            collections.append(_with_source(_collection(one, options, has_ontology=ontology is not None), one))
    if ontology is None:
        return collections
    if not is_path(ontology) or not collections:
        raise InputError(f"{flag('ontology')} takes an OBO file, and needs its annotations as {flag('gene_sets')}.")
    terms = Ontology.read(ontology, options.encoding)
    return [_completed(collection, terms) for collection in collections]


def _builtin(name: str) -> SetCollection:
    lines, about = (
        (line.split("\t") for line in builtin.unpacked(f"{name}.gmt").splitlines()),
        builtin.catalogue()[name],
    )
    collection = SetCollection.of([GeneSet(cells[0], cells[1], cells[2:]) for cells in lines], Notes(name))
    source = f"{about['title']}, in {about['version']} of {about['date']} [{about['citation']}]"
    return replace(collection, source=source, builtin=True)


def _with_source(collection: SetCollection, given: Any) -> SetCollection:
    if not is_path(given):
        return collection
    if not (path := expanded(given)).is_file():  # a pipe cannot be read again
        return replace(collection, source=path.name)
    return replace(collection, source=f"{path.name} (SHA-256 {hashlib.sha256(path.read_bytes()).hexdigest()[:12]})")


def _completed(collection: SetCollection, terms: Ontology) -> SetCollection:
    return replace(collection, resolve=lambda matcher: terms.carried_up(collection.resolve(matcher), collection.notes))


def _collection(given: Any, options: ReadOptions, *, has_ontology: bool) -> SetCollection:
    notes = Notes("The gene sets")
    if isinstance(given, Mapping):
        return SetCollection.of([GeneSet.of(name, members) for name, members in given.items()], notes)
    if isinstance(given, pd.DataFrame):
        cells = zip(*(as_text(column) for _, column in given.items()), strict=True)
        rows = list(enumerate([list(map(str, given.columns)), *map(list, cells)]))
        return layouts.from_rows(rows, "\t", options, notes, has_header=True)
    if not is_path(given):
        raise InputError(
            f"gene_sets must be a path, a dict, a DataFrame or a list of these, not {type(given).__name__}."
        )
    if isinstance(given, str) and given.isidentifier() and not expanded(given).exists():
        raise InputError(
            f"There is no file {given!r}, and no built-in collection of that name. Give a file of sets, or one of: "
            f"{', '.join(builtin.catalogue())}, go."
        )
    with open_source(given, options.encoding, size_limit=limits.SIDE_FILE_SIZE) as source:
        start = source.lines.peek(1)[0][1].lstrip()
        if start.startswith("{"):
            return _from_json(source)
        if start.startswith("<?xml"):
            raise source.notes.error("gene sets in XML are not read. Download them as GMT or JSON.")
        if is_obo(source):
            raise source.notes.error(f"an OBO file lists no genes. Give it as {flag('ontology')}, and a GAF here.")
        if not is_gaf(source):
            return layouts.from_text(source, Path(given).name.split(".")[0], options)
        if not has_ontology:
            text = "a term gets only the genes annotated to it directly. To add those of the terms below it, give"
            source.notes.add(f"{text} the OBO file as {flag('ontology')}.", warning=True)
        return read_gaf(source, options)


def _from_json(source: Source) -> SetCollection:
    """MSigDB's, or an object from each name to what `GeneSet.of` takes."""
    notes = source.notes
    try:
        entries = json.loads("\n".join(text for _, text in source.lines), object_pairs_hook=tuple)
    except (ValueError, RecursionError) as error:
        raise notes.error(f"it is not valid JSON ({error}). Download it again.") from error
    sets = []
    for name, entry in entries:
        fields = dict(entry) if isinstance(entry, tuple) else {"geneSymbols": entry}
        members, source_id = fields.get("geneSymbols", fields), str(fields.get("exactSource") or "")
        is_list = isinstance(members, list) and all(isinstance(member, str | int) for member in members)
        if not is_list and not (members is fields and GeneSet.of(name, fields).weights):
            raise notes.error(f"set {name[:60]!r} has no list of genes. Give MSigDB's JSON, or a list for each name.")
        sets.append(GeneSet.of(name, members, source_id if GO_ID.fullmatch(source_id) else ""))
    return SetCollection.of(sets, notes)
