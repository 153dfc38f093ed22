"""Feature maps: tables from probes, or any feature ids, to genes."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from hdxr.errors import InputError, examples
from hdxr.io import vocabulary as words
from hdxr.io.labels.annotations import Columns, frame_columns, index_columns
from hdxr.io.notes import Notes
from hdxr.io.options import ReadOptions
from hdxr.io.roles import Roles
from hdxr.io.text.numbers import looks_numeric
from hdxr.io.text.source import is_path, open_source
from hdxr.io.text.table import find_table
from hdxr.labelled import variables as v
from hdxr.labelled.gene_names import ORIGINAL_ID, SEPARATOR, NameIndex, split_names
from hdxr.labelled.labels import as_text

# Exact spellings only: the fruit fly has genes called na and nan.
_NO_GENE = frozenset({"", "NA", "N/A", "#N/A", "<NA>", "NaN", "NULL", "null", "None", "-", "--", "---", "."})


@dataclass
class FeatureMap:
    """A table whose id column is not known until there are features to match it with."""

    columns: Columns
    notes: Notes
    is_text: bool = False
    id_column: int | None = None


def read_feature_map(given: Any, encoding: str | None) -> FeatureMap:
    """Read a file, or take a DataFrame, or a dict or Series from each feature to its gene or genes."""
    notes = Notes("The feature map")
    if isinstance(given, Mapping | pd.Series):
        pairs = [(feature, gene) for feature, genes in given.items() for gene in _several(genes)]
        table = pd.DataFrame(pairs, columns=[v.FEATURE, v.SYMBOL], dtype=object)
        return FeatureMap(frame_columns(table), notes, id_column=0)
    if isinstance(given, pd.DataFrame):
        index = [] if isinstance(given.index, pd.RangeIndex) else index_columns(given)
        return FeatureMap([(name, as_text(cells)) for name, cells in index + frame_columns(given)], notes)
    if not is_path(given):
        raise InputError(f"feature_map must be a path, a dict or a DataFrame, not {type(given).__name__}.")
    with open_source(given, encoding) as source:
        table = find_table(source.lines, source.notes)
        rows = np.array([cells for _, cells in table.rows(pad=True)], dtype=object).reshape(-1, len(table.header))
    return FeatureMap(list(zip(table.header, rows.T, strict=True)), source.notes, is_text=True)


def _several(genes: Any) -> Iterable[Any]:
    return genes if isinstance(genes, Iterable) and not isinstance(genes, str | bytes) else [genes]


def _matched(ids: NDArray[Any], feature_map: FeatureMap) -> tuple[Columns, int, Any]:
    """The map's columns, the one that lists these ids, and the sparse matrix of its rows x the ids."""
    notes, columns = feature_map.notes, feature_map.columns
    if len(columns) < 2:
        raise notes.error("a feature map needs a column of feature ids and a column of genes. Add the other.")
    index, id_column = NameIndex(ids), feature_map.id_column
    if id_column is None:
        id_column = max(range(len(columns)), key=lambda i: _count_known(columns[i][1], index))
    if feature_map.is_text and _count_known(np.array([columns[id_column][0]], dtype=object), index):  # no header
        columns = [(f"column_{i}", np.array([top, *rest], dtype=object)) for i, (top, rest) in enumerate(columns, 1)]
    codes, distinct = pd.factorize(listed := columns[id_column][1])
    matches = index.match(distinct).matrix[codes].tocoo()
    if not matches.nnz:
        raise notes.error(
            f"no feature of the data is in the map. The map has {examples(listed, 3) or 'no rows'}; the data have "
            f"{examples(ids, 3)}. Give the map of this array or annotation."
        )
    return columns, id_column, matches


def genes_of_transcripts(
    ids: NDArray[Any], feature_map: FeatureMap, options: ReadOptions
) -> tuple[NDArray[np.object_], FeatureMap | None]:
    """Each transcript's gene, or "", and what is left of the map for naming those genes."""
    columns, id_column, matches = _matched(ids, feature_map)
    if words.word(columns[id_column][0]) in words.GENE_ID:  # the tool has summed them already
        return ids, feature_map
    others = [column for i, column in enumerate(columns) if i != id_column]
    roles = Roles(
        [name for name, _ in columns],
        list(zip(*(cells[:1000] for _, cells in columns), strict=True)),
        options,
        feature_map.notes,
    )
    if (gene := roles.named("gene", words.GENE_ID, words.SYMBOL | {"gene"})) is None:
        gene = max((i for i in range(len(columns)) if i != id_column), key=lambda i: _like_genes(columns[i][1]))
    genes = np.full(len(ids), "", dtype=object)
    genes[matches.col] = [name if name not in _NO_GENE else "" for name in columns[gene][1][matches.row]]
    feature_map.notes.add(f"transcripts were summed to the genes of column {columns[gene][0]!r}.")
    names = len(others) > 1 or words.word(columns[gene][0]) in words.SYMBOL
    rest = [columns[gene], *(column for column in others if column is not columns[gene] or len(others) == 1)]
    return genes, FeatureMap(rest, feature_map.notes, id_column=0) if names else None


def _like_genes(cells: NDArray[Any]) -> tuple[bool, int]:
    """Genes are the finest grouping of the transcripts."""
    count = len(set(cells))
    return count < len(cells) and not all(map(looks_numeric, cells[:200])), count


def genes_of_features(ds: xr.Dataset, feature_map: FeatureMap) -> Columns:
    """Return the map's other columns in the order of the features, the one most like gene symbols first."""
    notes, ids = feature_map.notes, as_text(ds[ORIGINAL_ID if ORIGINAL_ID in ds.variables else v.FEATURE])
    columns, id_column, matches = _matched(ids, feature_map)
    # Features that are already symbols keep them, and the map may still lead to other ids.
    others = [column for i, column in enumerate(columns) if i != id_column or words.word(column[0]) in words.SYMBOL]
    others.sort(key=lambda column: (_repeats_ids(column, columns[id_column][1]), _unlike_symbols(column)))
    mapped = [(name, _joined(cells[matches.row], matches.col, len(ids))) for name, cells in others]
    n_listed = len(set(matches.col.tolist()))
    notes.add(
        f"it lists {n_listed:,} of the {len(ids):,} features; column {mapped[0][0]!r} gives a symbol to "
        f"{np.count_nonzero(mapped[0][1] != ''):,}.",
        warning=5 * n_listed < min(len(ids), len(set(columns[id_column][1]))),
    )
    return mapped


def _count_known(cells: NDArray[Any], index: NameIndex) -> int:
    return int(index.match(pd.unique(cells[:: 1 + len(cells) // 20_000])).found.sum())


def _repeats_ids(column: tuple[str, NDArray[Any]], ids: NDArray[Any]) -> bool:
    """An Illumina manifest has each probe's id twice, perhaps once with a suffix."""
    name, cells = column
    return words.word(name) not in words.SYMBOL and all(
        cell and probe_id.startswith(cell) for cell, probe_id in zip(cells[:200], ids[:200], strict=True)
    )


def _unlike_symbols(column: tuple[str, NDArray[Any]]) -> tuple[bool, ...]:
    name, top = words.word(column[0]), [cell for cell in column[1][:200] if cell not in _NO_GENE]
    is_numbers = 2 * sum(map(looks_numeric, top)) >= len(top)
    is_prose = 2 * sum(" " in cell.replace(SEPARATOR, "") for cell in top) > len(top)
    return "symbol" not in name, is_prose, name not in words.SYMBOL, is_numbers, name not in words.FEATURE_ID


def _joined(cells: NDArray[Any], features: NDArray[Any], n_features: int) -> NDArray[np.object_]:
    """Join the genes that one or several rows give each feature."""
    joined = np.full(n_features, "", dtype=object)
    for feature, cell in zip(features.tolist(), cells, strict=True):
        if joined[feature] or ";" in cell or "///" in cell:
            genes = dict.fromkeys(split_names(f"{joined[feature]};{cell}"))
            joined[feature] = SEPARATOR.join(gene for gene in genes if gene not in _NO_GENE)
        elif cell not in _NO_GENE:
            joined[feature] = cell
    return joined
