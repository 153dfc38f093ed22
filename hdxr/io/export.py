"""A dataset as an AnnData, for scanpy."""

from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from hdxr.errors import InputError
from hdxr.io import limits
from hdxr.io.destinations import check_output
from hdxr.labelled import variables as v
from hdxr.labelled.labels import as_text, natural_key
from hdxr.labelled.membership import has_sets, member_weights
from hdxr.system.atomic import replacing
from hdxr.system.paths import Location


def to_anndata(ds: xr.Dataset) -> Any:
    """Copy a dataset, or the scores of `score_sets`, into an AnnData. It needs `pip install 'hdxr[anndata]'`.

    Args:
        ds: A dataset. A lazy one is read into memory.

    Returns:
        An AnnData with the samples' annotations in `obs` and the features' in `var`. Text with repeats is categorical,
        and a missing label is NaN. The notes are in `uns["hdxr"]`. Any sets are the columns of `varm["sets"]`, with
        their members' weights, and are named in `uns["hdxr"]["sets"]`.

    Examples:
        >>> import hdxr
        >>> adata = hdxr.to_anndata(hdxr.score_sets(hdxr.datasets.leukemia(), min_size=100))
        >>> adata.obs["subtype"].cat.categories.tolist()
        ['BCR/ABL', 'NEG']
    """
    anndata, x = _anndata(), v.measurements(ds)
    matrices = {str(name): ds[name].transpose(*x.dims) for name in ds.data_vars if set(ds[name].dims) == set(x.dims)}
    n_bytes = sum(matrix.nbytes for matrix in matrices.values())
    limits.check_fits_in_memory("The AnnData", n_bytes, "Select some samples or features first")
    layers = {name: np.array(matrix) for name, matrix in matrices.items()}
    recorded = {name: list(ds.attrs[name]) for name in (v.NOTES, v.PREPARATION, v.SET_SOURCES) if ds.attrs.get(name)}
    adata = anndata.AnnData(layers.pop(v.X), _table(ds, v.SAMPLE), _table(ds, v.FEATURE), layers=layers)
    if has_sets(ds):
        adata.varm["sets"] = sparse.csr_matrix(member_weights(ds).T)
        recorded["sets"] = list(as_text(np.atleast_1d(ds[v.SET])))
    adata.uns["hdxr"] = recorded
    return adata


def check_h5ad_path(path: Location) -> None:
    """Refuse what `write_h5ad` would, before any work is spent."""
    _anndata()
    check_output(path)


def write_h5ad(ds: xr.Dataset, path: Location) -> None:
    """Write a dataset for scanpy. A file is replaced only by a whole one."""
    adata = to_anndata(ds)
    with replacing(path) as draft:
        adata.write_h5ad(draft)


def _anndata() -> ModuleType:
    try:
        import anndata
    except ImportError as error:
        raise InputError("Making an AnnData needs an extra: pip install 'hdxr[anndata]'.") from error
    return anndata


def _table(ds: xr.Dataset, dim: str) -> pd.DataFrame:
    """HDF5 takes a slash in a column's name for a folder."""
    ids = pd.Index(as_text(ds[dim].to_numpy()), dtype=object)
    names = [name for name, variable in ds.variables.items() if variable.dims == (dim,) and name not in v.RESERVED]
    return pd.DataFrame({str(name).replace("/", "_"): _column(ds[name].to_numpy(), ids) for name in names}, ids)


def _column(values: Any, ids: pd.Index) -> pd.Series:
    if values.dtype.kind in "fiub":
        return pd.Series(values, ids, copy=True)
    text = as_text(values)
    labels = pd.Index(sorted(set(text) - {""}, key=natural_key), dtype=object)
    if len(labels) == len(text):
        return pd.Series(text, ids, dtype=object, copy=True)
    return pd.Series(pd.Categorical.from_codes(labels.get_indexer(text), labels), ids)
