"""Build a dataset from arrays in memory."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from hdxr.errors import InputError, examples
from hdxr.labelled import variables as v
from hdxr.labelled.gene_sets import attach_gene_sets
from hdxr.labelled.genome import chromosome_names, numbering
from hdxr.labelled.labels import as_text


def from_arrays(
    x: Any,
    *,
    group: ArrayLike | None = None,
    samples: ArrayLike | None = None,
    features: ArrayLike | None = None,
    gene_sets: Mapping[str, Iterable[Any]] | None = None,
    chromosome: ArrayLike | None = None,
    position: ArrayLike | None = None,
    annotations: Mapping[str, ArrayLike] | None = None,
) -> xr.Dataset:
    """Build a dataset from a samples x features array.

    Args:
        x: A NumPy, Dask or SciPy sparse array, or a DataFrame. NaN is missing. A Dask array stays lazy.
        group: Each sample's label. A pandas Series indexed by the sample ids is matched by id.
        samples: Sample ids. Default: a DataFrame's index, or 0, 1, 2, ...
        features: Feature ids. Default: a DataFrame's columns, or 0, 1, 2, ...
        gene_sets: Each set's name and the ids of its members.
        chromosome: Each feature's chromosome.
        position: Each feature's position in base pairs, 1-based.
        annotations: Further sample annotations by name, such as the subject or the batch.

    Returns:
        A dataset with the values as `X` on `sample` and `feature`.

    Examples:
        >>> import hdxr, numpy as np
        >>> ds = hdxr.from_arrays(np.eye(4), group=list("aabb"), features=list("pqrs"), gene_sets={"s": ["p", "q"]})
        >>> ds.X.dims, ds.sizes["set"]
        (('sample', 'feature'), 1)
    """
    if isinstance(x, pd.DataFrame):
        samples = x.index if samples is None else samples
        features = x.columns if features is None else features
    x = _numbers(x)
    n_samples, n_features = x.shape
    sample_ids = _ids("samples", samples, n_samples)
    coords: dict[str, Any] = {v.SAMPLE: sample_ids, v.FEATURE: _ids("features", features, n_features)}
    given = {**({} if group is None else {"group": group}), **dict({} if annotations is None else annotations)}
    for name, values in given.items():
        if name in v.RESERVED:
            raise InputError(f"An annotation cannot be called {name!r}: hdxr uses that name. Rename it.")
        coords[name] = (v.SAMPLE, _column(name, _by_id(name, values, samples), n_samples, "samples"))
    if chromosome is not None:
        coords[v.CHROMOSOME] = (v.FEATURE, chromosome_names(_column("chromosome", chromosome, n_features, "features")))
    if position is not None:
        coords[v.POSITION] = (v.FEATURE, _column("position", position, n_features, "features"))
    ds = xr.Dataset(
        {v.X: ((v.SAMPLE, v.FEATURE), x)}, coords, numbering(coords[v.CHROMOSOME][1]) if chromosome is not None else {}
    )
    return v.noting_gaps(ds if gene_sets is None else attach_gene_sets(ds, gene_sets))


def _numbers(x: Any) -> Any:
    if sparse.issparse(x):
        x = x.toarray()
    elif isinstance(x, xr.DataArray):
        x = x.data
    elif isinstance(x, np.ma.MaskedArray):
        x = np.ma.filled(x.astype(float), np.nan)
    try:
        if isinstance(x, pd.DataFrame):
            x = x.to_numpy(dtype=float, na_value=np.nan)
        elif not hasattr(x, "dask"):
            x = np.asarray(x)
        if x.dtype.kind not in "fiuc":
            x = x.astype(float)
    except (TypeError, ValueError) as error:
        raise InputError(f"x must hold numbers only ({error}). Pass labels as group= or annotations=.") from error
    if x.ndim != 2 or x.dtype.kind == "c":
        raise InputError(f"x must be real, with samples in rows and features in columns; it is {x.dtype} {x.shape}.")
    return x


def _by_id(name: str, values: Any, samples: Any) -> Any:
    """Put a Series in the order of the samples, unless one of the two has no ids."""
    if samples is None or not isinstance(values, pd.Series):
        return values
    ids, index = pd.Index(as_text(samples)), pd.Index(as_text(values.index))
    if index.is_unique and ids.isin(index).all():
        return values.iloc[index.get_indexer(ids)]
    if values.index.dtype.kind == "i" and not ids.isin(index).any():
        return values
    raise InputError(
        f"The index of {name} does not name each sample once ({examples(index, 3)} against {examples(ids, 3)}). "
        "Index it by sample id, or pass a plain list in the order of the samples."
    )


def _column(name: str, values: Any, length: int, what: str) -> NDArray[Any]:
    array = np.asarray(values)
    if array.shape != (length,):
        raise InputError(
            f"{name} has shape {array.shape}, but x has {length} {what}. Give one value for each; x must have "
            "samples in rows, so transpose it if its rows are features."
        )
    return array if array.dtype.kind in "fiub" else as_text(values)


def _ids(what: str, ids: Any, length: int) -> NDArray[Any]:
    if ids is None:
        return np.arange(length)
    index = pd.Index(_column(what, ids, length, what))
    if not index.is_unique:
        raise InputError(f"{what} repeats {examples(index[index.duplicated()].unique())}. Give each its own id.")
    return index.to_numpy()
