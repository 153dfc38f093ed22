"""Which features belong to which sets, held so that xarray's selections and sorts keep it right."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from hdxr.errors import InputError
from hdxr.labelled import variables as v


def without_sets(ds: xr.Dataset) -> xr.Dataset:
    """Drop the sets and their membership."""
    ds = ds.drop_dims([v.SET, v.MEMBERSHIP], errors="ignore")
    ds = ds.drop_vars([v.SET, v.SET_KEY, v.FEATURE_KEY], errors="ignore")
    ds.attrs = {name: value for name, value in ds.attrs.items() if name != v.SET_SOURCES}
    return ds


def with_sets(
    ds: xr.Dataset,
    names: Sequence[str] | NDArray[Any],
    members: sparse.sparray,
    annotations: Mapping[str, ArrayLike] | None = None,
    *,
    weighted: bool = False,
) -> xr.Dataset:
    """Replace the dataset's sets. `members` is sparse, sets x features, and non-zero for a member.

    With `weighted`, its values are kept as the members' weights.
    """
    matrix = sparse.csr_array(members, dtype=float if weighted else bool, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    pairs = matrix.tocoo()
    n_sets, n_features = pairs.shape
    return without_sets(ds).assign_coords(
        {
            v.SET: np.asarray(names, dtype=object),
            v.SET_KEY: (v.SET, np.arange(n_sets, dtype=np.int32)),
            v.FEATURE_KEY: (v.FEATURE, np.arange(n_features, dtype=np.int32)),
            v.MEMBER_SET: (v.MEMBERSHIP, pairs.row.astype(np.int32)),
            v.MEMBER_FEATURE: (v.MEMBERSHIP, pairs.col.astype(np.int32)),
            **({v.MEMBER_WEIGHT: (v.MEMBERSHIP, pairs.data)} if weighted else {}),
            **{name: (v.SET, np.asarray(values)) for name, values in (annotations or {}).items()},
        }
    )


def has_sets(ds: xr.Dataset) -> bool:
    """Tell whether the dataset defines sets."""
    return v.SET in ds.variables or v.SET in ds.dims


def membership(ds: xr.Dataset) -> sparse.csr_array:
    """Return the sparse, boolean sets x features matrix of the dataset as it now stands.

    Returns:
        A SciPy sparse array whose rows and columns are in the order of the dataset's sets and features.

    Examples:
        >>> import hdxr, numpy as np
        >>> ds = hdxr.from_arrays(np.eye(3), features=["a", "b", "c"], gene_sets={"s": ["a", "c"]})
        >>> hdxr.membership(ds.sel(feature=["c", "b"])).toarray()
        array([[ True, False]])
    """
    return _matrix(ds, None)


def member_weights(ds: xr.Dataset) -> sparse.csr_array:
    """The same matrix with the members' weights. They are all 1 unless the sets `have_weights`."""
    return _matrix(ds, ds[v.MEMBER_WEIGHT].to_numpy()) if have_weights(ds) else membership(ds).astype(float)


def have_weights(ds: xr.Dataset) -> bool:
    return v.MEMBER_WEIGHT in ds.variables


def _matrix(ds: xr.Dataset, values: NDArray[Any] | None) -> sparse.csr_array:
    needed = (v.SET_KEY, v.FEATURE_KEY, v.MEMBER_SET, v.MEMBER_FEATURE)
    if lost := [name for name in needed if name not in ds.variables]:
        raise InputError(
            f"The dataset lacks {', '.join(lost)}, which say what is in each set. Do not drop these coordinates, "
            "or attach the sets again with hdxr.add_gene_sets."
        )
    set_keys, feature_keys, member_set, member_feature = (np.atleast_1d(ds[name].to_numpy()) for name in needed)
    set_keys, feature_keys = _whole(set_keys), _whole(feature_keys)
    shape = (_key_count(set_keys, member_set), _key_count(feature_keys, member_feature))
    values = np.ones(len(member_set), dtype=bool) if values is None else values
    matrix = sparse.csr_array((values, (member_set, member_feature)), shape=shape)
    if not np.array_equal(set_keys, np.arange(shape[0] - 1)):
        matrix = matrix[set_keys]
    if not np.array_equal(feature_keys, np.arange(shape[1] - 1)):
        matrix = matrix[:, feature_keys]
    matrix.resize((len(set_keys), len(feature_keys)))
    matrix.sort_indices()
    return matrix


def _whole(keys: NDArray[Any]) -> NDArray[np.integer]:
    """Map the NaN keys that `reindex` leaves to -1, the spare key that has no members."""
    return np.nan_to_num(keys, nan=-1).astype(np.int64) if keys.dtype.kind == "f" else keys


def _key_count(keys: NDArray[np.integer], used: NDArray[np.integer]) -> int:
    return int(max(keys.max(initial=-1), used.max(initial=-1))) + 2


def averaged(weights: sparse.sparray, mapping: sparse.sparray) -> sparse.csr_array:
    """Carry sets x members weights over to what the members are mapped to, which gets the mean of its members'."""
    mapping, counts = mapping.astype(float), sparse.csr_array((weights != 0).astype(float) @ mapping.astype(float))
    counts.data = 1 / counts.data
    return sparse.csr_array(counts.multiply(weights @ mapping))
