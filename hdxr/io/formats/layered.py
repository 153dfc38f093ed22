"""Matrices with several kinds of value for each sample, of which `layer` chooses: MaxQuant's, and GISTIC's peaks."""

import re
from dataclasses import replace

import numpy as np

from hdxr.errors import examples
from hdxr.io import vocabulary as words
from hdxr.io.formats.delimited import read_laid_out
from hdxr.io.labels.samples import SampleTable
from hdxr.io.matrix.layout import Layout
from hdxr.io.matrix.record import Matrix
from hdxr.io.matrix.values import top_cells
from hdxr.io.notes import Notes
from hdxr.io.options import ReadOptions, flag
from hdxr.io.text.numbers import looks_textual
from hdxr.io.text.table import Table
from hdxr.labelled import variables as v

#: A kind of value, and the sample. R turns the spaces into dots.
_KIND = re.compile(
    r"(LFQ.intensity|iBAQ(?!.peptides)|Reporter.intensity.corrected|Reporter.intensity(?!.count)|Intensity"
    r"|Ratio.[HM].[LM].normalized|Top3).(.+)",
    re.IGNORECASE,
)
_NOT_PROTEINS = {"reverse", "decoy", "potentialcontaminant", "contaminant", "onlyidentifiedbysite"}
_CN_VALUES = re.compile(r"\W+CN values$")
_OF_PEAKS = re.compile(r"uniquename|descriptor|limits$|qvalues|broadorfocal|amplitudethreshold|^$")


def is_maxquant(table: Table) -> bool:
    names = set(map(words.word, table.header[:2000]))
    return bool(names & {"proteinids", "majorityproteinids"}) and any(map(_KIND.fullmatch, table.header[:2000]))


def read_maxquant(table: Table, options: ReadOptions, samples: SampleTable | None) -> Matrix:
    """Read proteinGroups.txt, in which 0 is a protein that was not measured."""
    header, notes = table.header, table.notes
    chosen = _sample_columns(header, options, samples, notes)
    names = [words.word(name) for name in header]
    id_column = names.index("proteinids" if "proteinids" in names else "majorityproteinids")
    layout = Layout(True, id_column, [i for i in range(len(header)) if i not in chosen and i != id_column])
    table = replace(table, header=[chosen.get(i, name) for i, name in enumerate(header)])
    matrix = read_laid_out(table, layout, top_cells(table), [], options, None)

    marks = [
        own == "+" for name, own in matrix.feature_columns if words.word(name) in _NOT_PROTEINS and own.dtype == object
    ]
    marks.append(np.array([name.startswith("REV__") for name in matrix.features]))
    if (dropped := np.any(marks, axis=0)).any():
        notes.add(
            f"dropped {dropped.sum():,} of {len(dropped):,} rows: decoys, contaminants and those found by a site only."
        )
    columns = [column for column in matrix.feature_columns if not _KIND.fullmatch(column[0])]
    fasta = next((own for name, own in columns if words.word(name) == "fastaheaders" and own.dtype == object), None)
    if fasta is not None and not words.SYMBOL.intersection(names):
        genes = [";".join(dict.fromkeys(re.findall(r"\bGN=([^\s;]+)", text))) for text in fasta]
        columns.append((v.SYMBOL, np.array(genes, dtype=object)))
    matrix = _kept(replace(matrix, feature_columns=columns), ~dropped)
    if zeros := np.count_nonzero(matrix.values == 0):
        matrix.values[matrix.values == 0] = np.nan
        notes.add(f"{zeros:,} zeros are missing values.")
    return matrix


def _sample_columns(
    header: list[str], options: ReadOptions, samples: SampleTable | None, notes: Notes
) -> dict[int, str]:
    """The columns that the sample table lists, or else those of one kind; with each one's sample."""
    if samples and samples.columns and options.layer is None:
        samples.face(header)
        if (listed := samples.rows_of(header) >= 0).any():
            return {i: header[i] for i in np.flatnonzero(listed).tolist()}
    kinds: dict[str, dict[int, str]] = {}
    for i, name in enumerate(header):
        if found := _KIND.fullmatch(name):
            whole = samples and samples.columns and samples.share_of([name])
            kinds.setdefault(found[1], {})[i] = name if whole or not samples else found[2]
    fitting = [kind for kind in kinds if options.layer is None or words.word(kind) == words.word(options.layer)]
    if len(fitting) != 1:
        raise notes.error(
            f"it has these kinds of value: {examples(kinds, 10)}. Choose one with {flag('layer')}, or name the "
            "samples' columns in the sample table."
        )
    notes.add(f"read the columns of {fitting[0]!r}.")
    return kinds[fitting[0]]


def is_lesions(table: Table) -> bool:
    return {"uniquename", "amplitudethreshold"} <= set(map(words.word, table.header[:12] + table.header[-12:]))


def read_lesions(table: Table, options: ReadOptions) -> Matrix:
    """Read GISTIC's all_lesions, which lists each peak twice: as calls of 0, 1 or 2, and as the change in copies."""
    notes, names, top = table.notes, [words.word(name) for name in table.header], top_cells(table)
    described = {i for i in top if _OF_PEAKS.search(names[i]) or all(map(looks_textual, filter(None, top[i])))}
    layout = Layout(True, id_column := names.index("uniquename"), sorted(described - {id_column}))
    matrix = read_laid_out(table, layout, top, [], options, None)
    changes = np.array([bool(_CN_VALUES.search(name)) for name in matrix.features])
    layers = {name: rows for name, rows in (("values", changes), ("calls", ~changes)) if rows.any()}
    if (layer := options.layer or next(iter(layers))) not in layers:
        raise notes.error(f"there is no layer {layer!r}. Set {flag('layer')} to one of {examples(layers)}.")
    if len(layers) > 1:
        notes.add(f"each peak is listed twice. Read its {layer}; {flag('layer')} chooses from {examples(layers)}.")
    matrix = _kept(matrix, layers[layer])
    return replace(matrix, features=np.array([_CN_VALUES.sub("", name) for name in matrix.features], dtype=object))


def _kept(matrix: Matrix, rows: np.ndarray) -> Matrix:
    columns = [(name, own[rows]) for name, own in matrix.feature_columns]
    return replace(matrix, values=matrix.values[:, rows], features=matrix.features[rows], feature_columns=columns)
