"""10x Genomics' cells x genes counts: Matrix Market with its two lists, and HDF5."""

import os
import re
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from hdxr.errors import InputError, examples
from hdxr.io import limits
from hdxr.io.formats.h5ad import is_hdf5
from hdxr.io.matrix.compressed import StoredRows, densified
from hdxr.io.matrix.record import Matrix
from hdxr.io.notes import Notes
from hdxr.io.options import ReadOptions, flag
from hdxr.io.text import compression
from hdxr.io.text.cells import find_delimiter, split_cells
from hdxr.io.text.source import open_source
from hdxr.labelled import variables as v
from hdxr.labelled.labels import as_text
from hdxr.labelled.sparse_rows import Block, blocks_of

_EXPRESSION = "Gene Expression"


class _Run(NamedTuple):
    blocks: list[Block]
    barcodes: NDArray[Any]
    features: list[NDArray[Any]]  #: the ids, and as far as given the symbols and the types


def is_tenx(path: Path) -> bool:
    """Tell 10x's HDF5 from an h5ad, or from a damaged file, which that reader reports."""
    if not is_hdf5(path):
        return False
    try:
        import h5py

        with h5py.File(path, "r") as file:
            return "obs" not in file and any(
                "barcodes" in group for group in file.values() if isinstance(group, h5py.Group)
            )
    except (ImportError, OSError):
        return False


def read_tenx(
    paths: Sequence[Path], names: Sequence[str], options: ReadOptions, scratch: Path | None, notes: Notes
) -> Matrix:
    """Read one run, or several with the same genes. Their cells then get the run's name, also as `library`."""
    runs = [_read_hdf5(path) if is_hdf5(path) else _read_market(path, options) for path in paths]
    ids, *described = runs[0].features
    for path, run in zip(paths, runs, strict=True):
        if not np.array_equal(run.features[0], ids):
            raise notes.error(f"{path} lists other features than the first. Count all runs against one reference.")
    types = list(dict.fromkeys(described[1])) if len(described) > 1 else [_EXPRESSION]
    if (layer := options.layer or (_EXPRESSION if _EXPRESSION in types else types[0])) not in types:
        raise notes.error(f"there is no layer {layer!r}. Set {flag('layer')} to one of {examples(types)}.")
    kept = np.flatnonzero(described[1] == layer) if len(types) > 1 else None
    if len(types) > 1:
        notes.add(f"read the features of type {layer!r}; {flag('layer')} chooses from {examples(types)}.")
    values = densified([block for run in runs for block in run.blocks], len(ids), np.float32, options, scratch, notes)
    cells, columns = np.concatenate([run.barcodes for run in runs]), []
    if len(runs) > 1:
        names = [re.sub(r"[._-]?(filtered_feature_bc_)?matrix$", "", name) or name for name in names]
        library = np.repeat(np.array(names, dtype=object), [len(run.barcodes) for run in runs])
        cells, columns = library + "_" + cells, [("library", library)]
    symbols = [(v.SYMBOL, column) for column in described[:1]]
    return Matrix(values, cells, ids, notes, columns, symbols, kept=kept)


def _read_hdf5(path: Path) -> _Run:
    import h5py

    notes = Notes(path.name)
    try:
        with h5py.File(path, "r") as file:
            genomes = [name for name, group in file.items() if isinstance(group, h5py.Group) and "barcodes" in group]
            if len(genomes) != 1:
                raise notes.error(f"it holds the genomes {examples(genomes)}. Give one genome's Matrix Market folder.")
            group = file[genomes[0]]
            lists = [name for name in ("features/id", "features/name", "features/feature_type") if name in group]
            features = [as_text(group[name][:]) for name in lists or ("genes", "gene_names")]
            rows, barcodes = StoredRows.of(path, group, len(features[0])), as_text(group["barcodes"][:])
    except (OSError, KeyError) as error:
        raise notes.error(f"cannot read it as a 10x file ({error}). Copy or download it again.") from error
    if len(rows.indptr) != len(barcodes) + 1:
        raise notes.error("its barcodes do not fit its matrix. Copy or download it again.")
    return _Run(rows.blocks(), barcodes, features)


def _read_market(path: Path, options: ReadOptions) -> _Run:
    from scipy.io import mmread

    notes, prefix = Notes(path.name), re.sub(r"(matrix)?\.mtx.*", "", path.name)
    (barcodes, *_), features = (
        _list_beside(path, prefix, stems, options) for stems in (["barcodes"], ["features", "genes"])
    )
    with ExitStack() as stack:
        try:
            file = stack.enter_context(path.open("rb"))
            content = compression.decompressed(file, os.fstat(file.fileno()).st_size, stack, notes)
            sizes = re.search(rb"^\s*\d+\s+\d+\s+(\d+)\s*$", content.peek(2**16), re.MULTILINE)
            limits.check_fits_in_memory(path.name, 12 * int(sizes[1]) if sizes else 0, "Give the run's .h5 file")
            counts = mmread(content)
        except InputError:
            raise
        except (OSError, ValueError, OverflowError, RuntimeError) as error:
            raise notes.error(f"cannot read it as Matrix Market ({error}). Copy or download it again.") from error
    shape = len(features[0]), len(barcodes)
    if counts.shape not in (shape, shape[::-1]) or counts.dtype.kind not in "fiu":
        raise notes.error(
            f"the matrix is {counts.dtype} {counts.shape}, for {shape[0]:,} features and {shape[1]:,} barcodes. Give "
            "the lists that were written with it, without a header."
        )
    return _Run(blocks_of(sparse.csr_array(counts.T if counts.shape == shape else counts)), barcodes, features[:3])


def _list_beside(path: Path, prefix: str, names: list[str], options: ReadOptions) -> list[NDArray[Any]]:
    """The columns of a list without a header."""
    candidates = [path.with_name(f"{prefix}{n}{e}{gz}") for n in names for e in (".tsv", ".txt") for gz in ("", ".gz")]
    if not (found := [candidate for candidate in candidates if candidate.is_file()]):
        raise InputError(f"{path.name} has no ids of its own. Put its {candidates[0].name} beside it.")
    with open_source(found[0], options.encoding) as source:
        delimiter = find_delimiter(source.lines.head())
        rows = [split_cells(text, delimiter) for _, text in source.lines]
    return [np.array(cells, dtype=object) for cells in zip(*rows, strict=False)]
