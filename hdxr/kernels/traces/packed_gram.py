"""Gram matrices that grow as features arrive, in LAPACK's rectangular full packed form: half the memory, full speed."""

import ctypes
from functools import cache
from typing import Any

import numpy as np
from numba.extending import get_cython_function_address
from scipy.linalg import get_lapack_funcs

from hdxr.kernels.arrays import Floats


class PackedGrams:
    """For each set, the sum of `rows.T @ rows` over all the features x samples rows added."""

    def __init__(self, n_sets: int, n_samples: int, dtype: type[np.floating]) -> None:
        self.n_samples, self.packed = n_samples, np.zeros((n_sets, n_samples * (n_samples + 1) // 2), dtype)

    def add(self, s: int, rows: Floats) -> None:
        rows = np.ascontiguousarray(rows, dtype=self.packed.dtype)
        assert rows.shape[1] == self.n_samples
        n, k = (ctypes.byref(ctypes.c_int(size)) for size in (self.n_samples, len(rows)))
        ones = np.ones(1, rows.dtype)
        one, update = ones.ctypes.data, _rank_update("ssfrk" if rows.dtype == np.float32 else "dsfrk")
        update(b"N", b"U", b"N", n, k, one, rows.ctypes.data, n, one, self.packed[s].ctypes.data)

    def triangle(self, s: int) -> Floats:
        """One triangle with the diagonal, and zeros in the other."""
        return get_lapack_funcs("tfttr", [self.packed])(self.n_samples, self.packed[s])[0].T


@cache
def _rank_update(name: str) -> Any:
    """SciPy's Python wrapper of this routine holds the GIL, and ctypes does not."""
    address = get_cython_function_address("scipy.linalg.cython_lapack", name)
    return ctypes.CFUNCTYPE(None, *[ctypes.c_char_p] * 3, *[ctypes.c_void_p] * 7)(address)
