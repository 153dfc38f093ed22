"""The Gene Ontology: annotations in GAF, and the terms' hierarchy in OBO."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from graphlib import CycleError, TopologicalSorter
from typing import Any

from hdxr.checks import check_choice
from hdxr.errors import examples, quantity
from hdxr.io.notes import Notes
from hdxr.io.options import ReadOptions
from hdxr.io.sets.record import Matcher, SetCollection
from hdxr.io.text.cells import find_delimiter, split_cells
from hdxr.io.text.source import Source, open_source
from hdxr.labelled.gene_sets import GeneSet

GO_ID = re.compile(r"GO:\d{7}")
_NAMINGS = ("symbol", "id", "synonym", "synonyms")


def is_gaf(source: Source) -> bool:
    head = source.lines.head()
    if source.suffix == ".gaf" or head[0][1].lower().lstrip('"').startswith("!gaf-version"):
        return True
    cells = head[-1][1].split("\t")
    return (
        source.suffix != ".gmt" and 15 <= len(cells) <= 17 and bool(GO_ID.fullmatch(cells[4])) and "taxon" in cells[12]
    )


def is_obo(source: Source) -> bool:
    return source.lines.peek(1)[0][1].lstrip().startswith("format-version:")


def read_gaf(source: Source, options: ReadOptions) -> SetCollection:
    """Read each term's genes, without the annotations that say NOT. The data choose which name a gene goes by."""
    notes, n_negated = source.notes, 0
    names: dict[str, tuple[str, list[str]]] = {}
    terms: dict[str, dict[str, None]] = {}
    for number, cells in _gaf_rows(source):
        if len(cells) < 5 or not cells[1] or ":" not in cells[4]:
            raise notes.error("a GAF has a gene's id in column 2, and a term in column 5. Download it again.", number)
        if "NOT" in cells[3].upper().split("|"):
            n_negated += 1
            continue
        if cells[1] not in names:
            names[cells[1]] = cells[2] or cells[1], [name for name in "".join(cells[10:11]).split("|") if name]
        terms.setdefault(cells[4], {})[cells[1]] = None
    if not terms:
        raise notes.error("the GAF has no annotations. Download it again.")
    notes.add(f"read the annotations of {len(names):,} genes, leaving out {n_negated:,} that say NOT.")
    listed = {name for gene, (symbol, synonyms) in names.items() for name in (gene, symbol, *synonyms)}

    def resolve(matcher: Matcher) -> list[GeneSet]:
        naming = _naming(names, matcher(listed), options, notes)
        return [GeneSet(term, "", list(dict.fromkeys(naming[gene] for gene in genes))) for term, genes in terms.items()]

    return SetCollection(notes, listed, resolve)


def _gaf_rows(source: Source) -> Iterator[tuple[int, list[str]]]:
    delimiter = find_delimiter([line for line in source.lines.head() if line[1][0] != "!"] or source.lines.head())
    for number, text in source.lines:
        if text.lstrip('" ')[:1] not in "!#":
            plain = delimiter == "\t" and text[0] != '"' and " \t" not in text and "\t " not in text
            yield number, text.split("\t") if plain else split_cells(text, delimiter)


def _naming(
    names: dict[str, tuple[str, list[str]]], known: set[str], options: ReadOptions, notes: Notes
) -> dict[str, str]:
    """Call all genes by their symbol, id, first synonym or any synonym: the first of those to match nearly best."""
    namings = [
        {gene: symbol for gene, (symbol, _) in names.items()},
        {gene: gene for gene in names},
        {gene: [*synonyms, symbol][0] for gene, (symbol, synonyms) in names.items()},
        {gene: next((n for n in synonyms if n in known), symbol) for gene, (symbol, synonyms) in names.items()},
    ]
    counts = [len(known.intersection(naming.values())) for naming in namings]
    chosen = options.columns.get("member") or _NAMINGS[next(i for i, n in enumerate(counts) if n >= 0.9 * max(counts))]
    check_choice("For a GAF, --column member", chosen, _NAMINGS)
    notes.add(f"genes are called by their {chosen}, which matches {counts[_NAMINGS.index(chosen)]:,} of them.")
    return namings[_NAMINGS.index(chosen)]


@dataclass
class Ontology:
    names: dict[str, str] = field(default_factory=dict)
    parents: dict[str, list[str]] = field(default_factory=dict)  #: by is_a and part_of
    current: dict[str, str] = field(default_factory=dict)  #: the term of each id, alternative ones too
    obsolete: set[str] = field(default_factory=set)

    @classmethod
    def read(cls, path: Any, encoding: str | None) -> "Ontology":
        found, term, in_term = cls(), "", False
        with open_source(path, encoding) as source:
            for _, text in source.lines:
                tag, _, value = text.strip().partition(":")
                if tag[:1] == "[":
                    in_term, term = tag == "[Term]", ""
                elif in_term and tag == "id" and value.split():
                    term = value.split()[0]
                    found.current[term], found.parents[term] = term, []
                elif term and tag in ("name", "alt_id", "is_a", "relationship", "is_obsolete") and value.split():
                    found._take(term, tag, value)
        if not found.current:
            raise source.notes.error("it has no [Term]. Give an OBO file, such as go-basic.obo.")
        return found

    def _take(self, term: str, tag: str, value: str) -> None:
        first, *rest = value.split()
        if tag == "name":
            self.names[term] = value.strip()
        elif tag == "alt_id":
            self.current.setdefault(first, term)
        elif tag == "is_a" or (first == "part_of" and rest):
            self.parents[term].append(first if tag == "is_a" else rest[0])
        elif tag == "is_obsolete" and first == "true":
            self.obsolete.add(term)

    def carried_up(self, sets: list[GeneSet], notes: Notes) -> list[GeneSet]:
        """Give each term the genes of the terms below it. A collection of other sets stays as it is."""
        if not any(one.name in self.current for one in sets):
            notes.add("none of its sets is a term of the ontology.", warning=any(GO_ID.match(s.name) for s in sets))
            return sets
        members: dict[str, dict[str, None]] = {}
        for one in sets:
            if (term := self.current.get(one.name)) and term not in self.obsolete:
                members.setdefault(term, {}).update(dict.fromkeys(one.members))
        if count := sum(self.current.get(one.name) in self.obsolete for one in sets):
            notes.add(f"left out {count:,} obsolete terms.")
        if unknown := [one.name for one in sets if one.name not in self.current]:
            text = f"left out {quantity(len(unknown), 'term')} that the ontology lacks ({examples(unknown, 3)})."
            notes.add(f"{text} Use files of one release.", warning=20 * len(unknown) > len(sets))
        try:
            downward = list(TopologicalSorter(self.parents).static_order())
        except CycleError as error:
            raise notes.error(f"the ontology has a cycle, {examples(error.args[1])}. Use go-basic.obo.") from error
        for term in reversed(downward):
            for parent in self.parents[term] if term in members else ():
                if parent in self.parents and parent not in self.obsolete:
                    members.setdefault(parent, {}).update(members[term])
        notes.add("annotations were carried up is_a and part_of.")
        return [GeneSet(term, self.names.get(term, ""), list(members[term])) for term in sorted(members)]
