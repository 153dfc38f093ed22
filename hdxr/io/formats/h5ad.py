"""AnnData, in memory or in an h5ad file, dense or sparse."""

import sys
import warnings
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from hdxr.errors import InputError, examples
from hdxr.io import limits
from hdxr.io.labels.annotations import frame_columns
from hdxr.io.matrix.collector import BLOCK_VALUES, Collector
from hdxr.io.matrix.compressed import StoredRows, densified
from hdxr.io.matrix.record import Matrix
from hdxr.io.notes import Notes
from hdxr.io.options import ReadOptions, flag
from hdxr.io.text.source import begins_with
from hdxr.labelled.gene_names import as_names
from hdxr.labelled.sparse_rows import blocks_of

_HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"


def is_anndata(data: Any) -> bool:
    """Tell an AnnData without importing anndata, which is slow and may be absent."""
    return isinstance(data, getattr(sys.modules.get("anndata"), "AnnData", ()))


def is_hdf5(path: Path) -> bool:
    return begins_with(path, _HDF5_MAGIC)


def read_anndata(data: Any, options: ReadOptions, scratch: Path | None, notes: Notes | None = None) -> Matrix:
    """Read `X`, a layer, or with `layer="raw"` the raw matrix."""
    notes, layer = notes or Notes("The AnnData"), options.layer
    choices = [*filter(None, data.layers), *(["raw"] if data.raw is not None else [])]
    _check_layer(layer, choices, layer is None and data.X is not None, notes)
    if layer == "raw" and layer not in data.layers:
        return _matrix(data.raw.X, data.obs, data.raw.var, options, scratch, notes)
    return _matrix(data.X if layer is None else data.layers[layer], data.obs, data.var, options, scratch, notes)


def read_h5ad(path: Path, options: ReadOptions, scratch: Path | None) -> Matrix:
    """Read one matrix and its annotations, leaving the file's other layers and embeddings on disk."""
    notes, layer = Notes(path.name), options.layer
    try:
        import anndata
        import h5py
    except ImportError as error:
        raise notes.error("reading h5ad needs an extra: pip install 'hdxr[anndata]'.") from error
    try:
        with warnings.catch_warnings(), h5py.File(path, "r") as file:
            warnings.simplefilter("ignore")  # anndata's advice on older layouts is for those who write them
            if "obs" not in file or "var" not in file:
                raise notes.error(
                    "this HDF5 file is neither an h5ad nor from 10x. Load it with its own tool and save it as h5ad."
                )
            if isinstance(file["obs"], h5py.Dataset):  # written before anndata 0.7
                old = anndata.read_h5ad(path, backed="r")
                with closing(old.file):
                    return read_anndata(old, options, scratch, notes)
            matrix, var_name = chosen_matrix(file, layer, notes)
            x = file[matrix] if isinstance(file[matrix], h5py.Dataset) else anndata.io.sparse_dataset(file[matrix])
            obs, var = anndata.io.read_elem(file["obs"]), anndata.io.read_elem(file[var_name])
            return _matrix(x, obs, var, options, scratch, notes)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # h5py and anndata raise many kinds for a damaged file
        raise notes.error(f"cannot read it as h5ad ({error}). Copy it again, or save it again with anndata.") from error


def chosen_matrix(root: Any, layer: str | None, notes: Notes) -> tuple[str, str]:
    """The paths of the matrix and of its features' table, in an HDF5 file or a Zarr group."""
    layers = sorted(root["layers"]) if "layers" in root else []
    _check_layer(layer, [*layers, *(["raw"] if "raw/X" in root else [])], "X" in root, notes)
    folder = "raw/" if layer == "raw" and layer not in layers else ""
    return f"layers/{layer}" if layer in layers else f"{folder}X", f"{folder}var"


def _check_layer(layer: str | None, choices: list[str], has_x: bool, notes: Notes) -> None:
    if layer not in choices and not (layer is None and has_x):
        remedy = f"Set {flag('layer')} to one of {examples(choices, 20)}." if choices else "It has no layers."
        raise notes.error(f"there is no {'X' if layer is None else f'layer {layer!r}'}. {remedy}")
    if choices:
        notes.add(f"read {'X' if layer is None else repr(layer)}; {flag('layer')} chooses from {examples(choices)}.")


def labelled(x: Any, obs: pd.DataFrame, var: pd.DataFrame, notes: Notes) -> Matrix:
    """Join an AnnData's tables to its matrix, without reading that."""
    if tuple(x.shape) != (len(obs), len(var)) or 0 in x.shape or x.dtype.kind not in "fiub":
        raise notes.error(
            f"the matrix is {x.dtype} {tuple(x.shape)}, for {len(obs)} samples and {len(var)} features. "
            "Give an AnnData that holds a real number for each."
        )
    return Matrix(x, as_names(obs.index), as_names(var.index), notes, frame_columns(obs), frame_columns(var))


def _dense(block: Any, dtype: Any) -> Any:
    return np.asarray(block.toarray() if sparse.issparse(block) else block, dtype=dtype)


def _matrix(
    x: Any, obs: pd.DataFrame, var: pd.DataFrame, options: ReadOptions, scratch: Path | None, notes: Notes
) -> Matrix:
    matrix, shape, dtype = labelled(x, obs, var, notes), x.shape, np.promote_types(x.dtype, np.float32)
    if hasattr(x, "dask") and scratch is None:
        return replace(matrix, values=x.map_blocks(_dense, dtype, meta=np.empty((0, 0), dtype)))
    by_feature = getattr(x, "format", None) == "csc"  # the direction in which it is cheap to slice
    n_rows, width = shape[::-1] if by_feature else shape
    if (group := getattr(x, "group", None)) is not None or sparse.issparse(x):
        if group is None:
            blocks = blocks_of(sparse.csr_array(x.T if by_feature else x))
        else:
            blocks = StoredRows.of(Path(group.file.filename), group, width).blocks()
        return replace(
            matrix, values=densified(blocks, width, dtype, options, scratch, notes, features_in_rows=by_feature)
        )
    if scratch is None:
        limits.check_fits_in_memory(notes.name, shape[0] * shape[1] * dtype.itemsize)
    collector, step = Collector(scratch, notes, features_in_rows=False), max(BLOCK_VALUES // width, 1)
    for start in range(0, n_rows, step):
        block = x[start : min(start + step, n_rows)]
        block = block.compute() if hasattr(block, "compute") else block
        collector.add(_dense(block, dtype))
    return replace(matrix, values=collector.finish())
