"""Products with the draws that give a feature the same bits, whichever other features share its batch."""

from functools import cache
from itertools import pairwise

import numpy as np

from hdxr.kernels.arrays import Floats

#: BLAS switches to kernels that round differently for a handful of rows.
_LEAST_ROWS = 16

#: OpenBLAS's single-precision kernel for AVX2 works in tiles of so many rows and columns. It adds in another order in
#: the rows that are left over, and in some rows of the first and last columns' tiles.
_TILE_ROWS, _TILE_COLUMNS = 12, 8
_STRIP_ROWS = 64 * _TILE_ROWS


@cache
def _rounds_by_place() -> bool:
    """Whether this machine's BLAS gives equal rows unequal products."""
    values = np.random.default_rng(0).standard_normal((257, 40), dtype=np.float32)
    product = np.tile(values[0], (2 * _TILE_ROWS, 1)) @ values[1:].T.copy()
    return bool((product != product[0]).any())


def padded(data: Floats, dtype: type[np.floating]) -> Floats:
    """Cast features x samples data, and add the rows of zeros that `times_draws` needs."""
    n_rows = max(len(data), _LEAST_ROWS)
    if dtype is np.float32 and _rounds_by_place():
        n_rows += -n_rows % _TILE_ROWS
    if n_rows == len(data):
        return np.ascontiguousarray(data, dtype=dtype)
    whole = np.empty((n_rows, data.shape[1]), dtype)
    whole[: len(data)], whole[len(data) :] = data, 0
    return whole


def times_draws(data: Floats, draws: Floats) -> Floats:
    """Multiply `padded` data with a block of samples x draws weights."""
    edge = _TILE_COLUMNS
    if np.result_type(data, draws) != np.float32 or draws.shape[1] < 2 * edge or not _rounds_by_place():
        return data @ draws
    # Spare columns on both sides make every real one an inner one. They are cut off while a strip is in the cache.
    wide = np.hstack([draws[:, :edge], draws, draws[:, :edge]])
    product = np.empty((len(data), draws.shape[1]), np.float32)
    starts = range(0, max(len(data) - _LEAST_ROWS, 1), _STRIP_ROWS)
    for start, stop in pairwise([*starts, len(data)]):
        product[start:stop] = (data[start:stop] @ wide)[:, edge:-edge]
    return product
