"""Matrices with several kinds of value for each sample, of which `layer` chooses one."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from hdxr.errors import examples
from hdxr.io import vocabulary as words
from hdxr.io.formats.delimited import read_laid_out, take_header_rows
from hdxr.io.labels.samples import SampleTable
from hdxr.io.labels.value_kinds import DECISIVE, INTENSITY, kinds_of_value, of_samples
from hdxr.io.matrix.layout import Layout
from hdxr.io.matrix.record import Matrix
from hdxr.io.matrix.values import top_cells
from hdxr.io.notes import Notes
from hdxr.io.options import SAMPLES_IN_ROWS, ReadOptions, flag
from hdxr.io.roles import Roles
from hdxr.io.text.numbers import looks_textual
from hdxr.io.text.table import Table
from hdxr.labelled import variables as v

_NOT_PROTEINS = {"reverse", "decoy", "potentialcontaminant", "contaminant", "onlyidentifiedbysite"}
_CN_VALUES = re.compile(r"\W+CN values$")
_OF_PEAKS = re.compile(r"uniquename|descriptor|limits$|qvalues|broadorfocal|amplitudethreshold|^$")


def _is_maxquant(header: list[str]) -> bool:
    return not {"proteinids", "majorityproteinids"}.isdisjoint(map(words.word, header[:2000]))


def has_layers(table: Table, options: ReadOptions, samples: SampleTable | None) -> bool:
    """Whether the samples have several columns each, and the sample table has not picked some by their whole names."""
    header = table.header[:2000]
    if not (kinds := kinds_of_value(header)) or options.orientation == SAMPLES_IN_ROWS:
        return False
    if options.layer is not None or (_is_maxquant(header) and any(map(INTENSITY.search, map(words.word, kinds)))):
        return True
    if (most := max(map(len, kinds.values()))) < 2 or len(of_samples(header, kinds)) < 2 * most - 1:
        return False
    listed = samples.names if samples else set()
    first = {table.outer_cells(line, pad=True)[0] for line in table.lines.peek(5)} - {""}
    in_rows = words.word(header[0]) in words.SAMPLE_ID | words.SUBJECT_ID or first <= listed
    return not in_rows and listed.isdisjoint(header[i] for columns in kinds.values() for i in columns)


def read_layer(table: Table, options: ReadOptions, samples: SampleTable | None, scratch: Path | None) -> Matrix:
    """Read one kind of value. Among intensities, 0 is a protein that was not measured."""
    table, header_rows = take_header_rows(table, options)
    header, notes, kinds = table.header, table.notes, kinds_of_value(table.header)
    chosen = _sample_columns(header, kinds, options, samples, notes)
    roles = Roles(header, [], options, notes)
    names, described = roles.names, {header[i] for i in of_samples(header, kinds)}
    if (id_column := roles.named("feature", {"proteinids"}, {"majorityproteinids"})) is None:
        others = [i for i, name in enumerate(header) if name not in described and i not in chosen]
        if not others:
            raise notes.error("every column holds a sample's values. Add a column of ids.")
        id_column = (
            others[0] if others[0] == 0 else next((i for i in others if names[i] in words.FEATURE_ID), others[0])
        )
    layout = Layout(True, id_column, [i for i in range(len(header)) if i not in chosen and i != id_column])
    are_proteins = _is_maxquant(header) or any(
        INTENSITY.search(words.word(kind)) and not chosen.keys().isdisjoint(columns) for kind, columns in kinds.items()
    )
    table = replace(table, header=[chosen.get(i, name) for i, name in enumerate(header)])
    matrix = read_laid_out(table, layout, top_cells(table), header_rows, options, None if are_proteins else scratch)
    matrix = replace(
        matrix, feature_columns=[column for column in matrix.feature_columns if column[0] not in described]
    )
    return measured_proteins(matrix) if are_proteins else matrix


def measured_proteins(matrix: Matrix) -> Matrix:
    """Drop the decoys and contaminants, and make zeros missing."""
    notes, names = matrix.notes, [words.word(name) for name, _ in matrix.feature_columns]
    marks = [
        cells == "+"
        for name, cells in matrix.feature_columns
        if words.word(name) in _NOT_PROTEINS and cells.dtype == object
    ]
    marks.append(np.array([name.startswith(("REV__", "rev_", "contam_")) for name in matrix.features]))
    if (dropped := np.any(marks, axis=0)).any():
        notes.add(
            f"dropped {dropped.sum():,} of {len(dropped):,} rows: decoys, contaminants and those found by a site only."
        )
    columns = list(matrix.feature_columns)
    fasta = next(
        (cells for name, cells in columns if words.word(name) == "fastaheaders" and cells.dtype == object), None
    )
    if fasta is not None and not words.SYMBOL.intersection(names):
        genes = [";".join(dict.fromkeys(re.findall(r"\bGN=([^\s;]+)", text))) for text in fasta]
        columns.append((v.SYMBOL, np.array(genes, dtype=object)))
    matrix = _kept(replace(matrix, feature_columns=columns), ~dropped)
    if zeros := np.count_nonzero(matrix.values == 0):
        matrix.values[matrix.values == 0] = np.nan
        notes.add(f"{zeros:,} zeros are missing values.")
    return matrix


def _sample_columns(
    header: list[str], kinds: dict[str, dict[int, str]], options: ReadOptions, samples: SampleTable | None, notes: Notes
) -> dict[int, str]:
    """The columns that the sample table lists, or else those of one kind; with each one's sample."""
    if samples and samples.columns and options.layer is None and _is_maxquant(header):
        samples.face(header)
        if (listed := samples.rows_of(header) >= 0).any():
            return {i: header[i] for i in np.flatnonzero(listed).tolist()}
    wanted = DECISIVE if options.layer is None else {words.word(options.layer)}
    fitting = [kind for kind in kinds if words.word(kind) in wanted] or ([] if options.layer else list(kinds))
    if len(fitting) != 1:
        raise notes.error(
            f"it has these kinds of value: {examples(kinds, 10)}. Choose one with {flag('layer')}, or name the "
            "samples' columns in the sample table."
        )
    notes.add(f"read the columns of {fitting[0]!r}.")
    whole = {i: header[i] for i in kinds[fitting[0]]}
    if samples and samples.columns:
        samples.face(list(kinds[fitting[0]].values()), list(whole.values()))
        listed_names = set(map(words.word, samples.names))
        whole = {i: name if words.word(name) in listed_names else kinds[fitting[0]][i] for i, name in whole.items()}
    return whole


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
    columns = [(name, cells[rows]) for name, cells in matrix.feature_columns]
    return replace(matrix, values=matrix.values[:, rows], features=matrix.features[rows], feature_columns=columns)
