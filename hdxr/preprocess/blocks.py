"""Run NumPy functions on blocks of X, in the same way whether it is in memory or a Dask array."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from dask.base import compute, is_dask_collection
from dask.delayed import delayed
from numpy.typing import NDArray

from hdxr.errors import InputError
from hdxr.kernels.arrays import Floats
from hdxr.labelled import variables as v

_BLOCK_VALUES = 2**21  # 16 MB as float64, which leaves a task room for several temporary copies.
_FAN_IN = 4


def block_width(n_samples: int) -> int:
    """How many features a block of all samples should have."""
    return max(1, _BLOCK_VALUES // max(1, n_samples))


class FeatureBlocks:
    """X as consecutive samples x features blocks, each with every sample, for summaries that are computed at once.

    The blocks depend on X's shape alone, so that sums and random draws do not change with its chunks. Functions get
    a float64 copy of a block, in which infinite values have become missing, and then their item of each `per_block`.
    """

    def __init__(self, ds: xr.Dataset) -> None:
        x = v.measurements(ds).data
        if not x.size:
            raise InputError(f"X is empty: {x.shape[0]} samples x {x.shape[1]} features. Check the steps before this.")
        width = block_width(len(x))
        self.slices = [slice(start, start + width) for start in range(0, x.shape[1], width)]
        self._lazy = is_dask_collection(x)
        self._blocks = x.rechunk((-1, width)).to_delayed()[0] if self._lazy else [x[:, part] for part in self.slices]

    def per_feature(self, function: Callable[..., NDArray[Any]], *per_block: Sequence[Any]) -> NDArray[Any]:
        """Join the function's results along their last axis."""
        results = list(self._map(function, *per_block))
        return np.concatenate(compute(*results) if self._lazy else results, axis=-1)

    def total(self, function: Callable[..., Floats], *per_block: Sequence[Any]) -> Floats:
        """Add up the function's results, holding only a few at a time."""
        if not self._lazy:
            return np.asarray(sum(self._map(function, *per_block)))
        return _tree_sum(list(self._map(function, *per_block))).compute()

    def total_and_per_feature(self, function: Callable[..., tuple[Floats, Floats]]) -> tuple[Floats, Floats]:
        """In one reading, add up the first of the function's two results and join the second."""
        if self._lazy:
            pairs = list(self._map(function))
            total, parts = compute(_tree_sum([pair[0] for pair in pairs]), [pair[1] for pair in pairs])
        else:
            total, parts = 0, []
            for term, part in self._map(function):
                total = total + term
                parts.append(part)
        return total, np.concatenate(parts, axis=-1)

    def _map(self, function: Callable[..., Any], *per_block: Sequence[Any]) -> Iterator[Any]:
        task: Callable[..., Any] = partial(_on_floats, function)
        return map(delayed(task) if self._lazy else task, self._blocks, *per_block)


def transformed(ds: xr.Dataset, function: Callable[[Floats], Floats], *, all_samples: bool = False) -> xr.Dataset:
    """Replace X by a function of its samples x features blocks, lazily if X is lazy.

    The function gets float64 copies, with every sample if `all_samples`, and keeps their shape.
    """
    x = v.measurements(ds).data
    dtype = float_type(x)
    task = partial(_in_float64, function, dtype)
    if not is_dask_collection(x):
        return with_values(ds, task(x))
    if all_samples and x.numblocks[0] > 1:
        x = x.rechunk((-1, block_width(len(x))))
    return with_values(ds, x.map_blocks(task, meta=np.empty((0, 0), dtype)))


def with_values(ds: xr.Dataset, values: Any) -> xr.Dataset:
    """Replace X by samples x features values. Its encoding goes, since a stored integer type would truncate them."""
    x = xr.Variable((v.SAMPLE, v.FEATURE), values, ds[v.X].attrs)
    return ds.assign({v.X: x.transpose(*ds[v.X].dims)})


def float_type(x: Any) -> type[np.floating[Any]]:
    """float32 stays float32, so that a large study does not double; everything else becomes float64."""
    return np.float32 if x.dtype == np.float32 else np.float64


def observed_mean(block: Floats) -> Floats:
    """Each feature's mean over the samples that have it; NaN, without a warning, if none has."""
    with np.errstate(invalid="ignore"):
        return np.nansum(block, axis=0) / (~np.isnan(block)).sum(axis=0)


def _tree_sum(terms: list[Any]) -> Any:
    while len(terms) > 1:
        terms = [delayed(sum)(terms[start : start + _FAN_IN]) for start in range(0, len(terms), _FAN_IN)]
    return terms[0]


def _on_floats(function: Callable[..., Any], block: NDArray[Any], *arguments: Any) -> Any:
    values = block.astype(np.float64, order="C")
    values[np.isinf(values)] = np.nan
    return function(values, *arguments)


def _in_float64(function: Callable[[Floats], Floats], dtype: type, block: NDArray[Any]) -> Floats:
    return function(block.astype(np.float64)).astype(dtype, copy=False)
