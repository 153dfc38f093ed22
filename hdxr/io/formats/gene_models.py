"""Where genes lie, from GTF, GFF3, refFlat or BED."""

import math
import os
import re
from collections.abc import Iterator

import pandas as pd

from hdxr.io.formats.intervals import parse_position, read_regions
from hdxr.io.notes import Notes
from hdxr.io.text.cells import find_delimiter, split_cells
from hdxr.io.text.source import Source, open_source
from hdxr.labelled.genome import chromosome_names
from hdxr.labelled.variables import NOTES

_COLUMNS = ["chromosome", "start", "end", "name"]
_STRANDS = ("+", "-", ".", "?")

#: `key "value";` in GTF, and `key=value;` in GFF3.
_ATTRIBUTE = re.compile(r'\b(gene_name|gene|Name|gene_id|gene_type|gene_biotype|biotype)(?:=|\s+)"*([^";]+)')


def read_genes(path: str | os.PathLike[str], *, encoding: str | None = None) -> pd.DataFrame:
    """Read genes as `chromosome`, `start` and `end`, 1-based and closed, and `name`. The columns tell the format.

    If the file gives gene types, only protein-coding genes are kept.
    """
    with open_source(path, encoding, size_limit=math.inf) as source:
        notes, head = source.notes, [line for line in source.lines.head() if line[1][0] != "#"]
        delimiter = find_delimiter(head or source.lines.head())
        cells = split_cells(head[-1][1], delimiter) if head else []
        if len(cells) >= 9 and cells[6] in _STRANDS and cells[3].isdecimal():
            genes = _from_gtf(_rows(source, delimiter, 9), notes)
        elif len(cells) >= 6 and cells[3] in _STRANDS and cells[4].isdecimal() and cells[5].isdecimal():
            genes = _from_refflat(_rows(source, delimiter, 6), notes)
        else:
            genes = read_regions(source)
    genes = genes[genes["name"] != ""]
    if genes.empty:
        raise notes.error("it names no gene. Give a GTF, a refFlat, or a BED file with names in its fourth column.")
    genes = merged_transcripts(genes.assign(chromosome=chromosome_names(genes["chromosome"], False)))
    genes.attrs[NOTES] = notes.issued()
    return genes


def merged_transcripts(transcripts: pd.DataFrame) -> pd.DataFrame:
    """Join the overlapping rows of one name. Copies of a gene that lie apart keep a row each."""
    table = transcripts.sort_values(["chromosome", "name", "start"], ignore_index=True)
    gene = table.groupby(["chromosome", "name"], sort=False).ngroup()
    reached = table["end"].groupby(gene).cummax().groupby(gene).shift(fill_value=-1)
    spans = table.groupby((table["start"] > reached).cumsum())
    return spans.agg({"chromosome": "first", "start": "min", "end": "max", "name": "first"}).reset_index(drop=True)


def _rows(source: Source, delimiter: str, width: int) -> Iterator[tuple[int, list[str]]]:
    for number, text in source.lines:
        if text.startswith("##FASTA"):
            return
        if text[0] != "#" and not text.startswith(("track ", "browser ")):
            cells = text.split("\t") if delimiter == "\t" and text[0] != '"' else split_cells(text, delimiter)
            if len(cells) < width:
                raise source.notes.error(f"expected {width} columns or more. Correct or delete the line.", number)
            yield number, [cell.strip() for cell in cells]


def _from_refflat(rows: Iterator[tuple[int, list[str]]], notes: Notes) -> pd.DataFrame:
    transcripts = [
        (cells[2], parse_position(cells[4], number, notes) + 1, parse_position(cells[5], number, notes), cells[0])
        for number, cells in rows
        if cells[4] != "txStart"
    ]
    return pd.DataFrame(transcripts, columns=_COLUMNS)


def _from_gtf(rows: Iterator[tuple[int, list[str]]], notes: Notes) -> pd.DataFrame:
    """Take the rows of genes. A file without any, as UCSC writes, gives each gene the span of its other rows."""
    spans: dict[tuple[bool, str, str, str, str], tuple[int, int]] = {}
    has_genes = False
    for number, cells in rows:
        has_genes |= (is_gene := cells[2] == "gene")
        if is_gene or not has_genes:
            found = dict(_ATTRIBUTE.findall(" ".join(cells[8:])))
            name = next((found[key] for key in ("gene_name", "gene", "Name", "gene_id") if key in found), "")
            kind = next((found[key] for key in ("gene_type", "gene_biotype", "biotype") if key in found), "")
            start, end = (parse_position(cell, number, notes) for cell in cells[3:5])
            key = (is_gene, cells[0], name, kind, str(number) if is_gene else found.get("gene_id", ""))
            least, most = spans.get(key, (start, end))
            spans[key] = min(start, least), max(end, most)
    listed = [(key[1], *span, *key[2:4]) for key, span in spans.items() if key[0] == has_genes]
    genes = pd.DataFrame(listed, columns=[*_COLUMNS, "kind"])
    if (coding := genes["kind"] == "protein_coding").any() and not coding.all():
        notes.add(f"kept the {coding.sum():,} protein-coding genes of {len(genes):,}.")
        genes = genes[coding]
    return genes[_COLUMNS]
