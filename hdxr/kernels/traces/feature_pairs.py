"""What the trace estimators need of a set, as sums over pairs of its features. So they add up over pairs of blocks.

With C_r a group's features x features scatter matrix, and y the residuals,

    inner[r, s] = sum_jk C_r[j, k] C_s[j, k]          fourths[r] = sum_jk sum_(i in r) y_ij^2 y_ik^2
"""

from typing import Any, NamedTuple

import numpy as np

from hdxr.kernels.arrays import Floats, Ints
from hdxr.kernels.runtime.jit import kernel

#: Samples at a time: few enough that a set's rows stay in the cache, and that single precision can sum them.
_SAMPLES = 2048
_STRIP = 64


class FeatureBlock(NamedTuple):
    """Some features, and each set's members among them."""

    scaled: Floats  #: features x samples residuals, each divided by its scale
    scales: Floats
    squares: Floats  #: features x groups: the diagonals of the scatter matrices, in double precision
    indptr: Ints
    indices: Ints


@kernel(fastmath=True)
def add_pair_sums(
    left: FeatureBlock, right: FeatureBlock, same: bool, bounds: Ints, s: int, inner: Floats, fourths: Floats
) -> None:
    """Add the terms of set s that pair a feature of `left` with one of `right`, in either order."""
    rows = left.indices[left.indptr[s] : left.indptr[s + 1]]
    columns = right.indices[right.indptr[s] : right.indptr[s + 1]]
    n_groups, lengths = len(bounds) - 1, np.empty((2, _SAMPLES))
    for top in range(0, len(rows), _STRIP):
        strip = rows[top : top + _STRIP]
        scatter = np.zeros((n_groups, len(strip) + 3, len(columns) + 3))
        for r in range(n_groups):
            for first in range(bounds[r], bounds[r + 1], _SAMPLES):
                end = min(first + _SAMPLES, bounds[r + 1])
                if top == 0:
                    ours, theirs = lengths[0, : end - first], lengths[0 if same else 1, : end - first]
                    _lengths(left, rows, first, ours)
                    if not same:
                        _lengths(right, columns, first, theirs)
                    fourths[r] += (1 if same else 2) * (ours * theirs).sum()
                for j in range(0, len(strip), 4):
                    entries = _four(strip, j)
                    for k in range(top + j if same else 0, len(columns), 3):
                        products = _products(left.scaled, entries, right.scaled, _four(columns, k), first, end)
                        for place, product in enumerate(products):
                            scatter[r, j + place // 3, k + place % 3] += product
        for j, row in enumerate(strip):
            for k in range(top + j + 1 if same else 0, len(columns)):
                weight = 2 * (left.scales[row] * right.scales[columns[k]]) ** 2
                for r in range(n_groups):
                    for q in range(n_groups):
                        inner[r, q] += weight * scatter[r, j, k] * scatter[q, j, k]
            if same:
                for r in range(n_groups):
                    for q in range(n_groups):
                        inner[r, q] += left.squares[row, r] * left.squares[row, q]


@kernel(fastmath=True)
def _lengths(block: FeatureBlock, members: Ints, first: int, out: Floats) -> None:
    out[:], values, start = 0, block.scaled, np.uint64(first)
    for at in range(0, len(members), 4):
        a, b, c, d = _four(members, at)
        left = len(members) - at
        wa, wb = block.scales[a] ** 2, block.scales[b] ** 2 * (left > 1)
        wc, wd = block.scales[c] ** 2 * (left > 2), block.scales[d] ** 2 * (left > 3)
        for place in range(np.uint64(len(out))):
            i = start + place
            out[place] += (
                wa * values[a, i] ** 2 + wb * values[b, i] ** 2 + wc * values[c, i] ** 2 + wd * values[d, i] ** 2
            )


@kernel(inline="always")
def _four(members: Ints, at: int) -> Any:
    """Four members, unsigned, which spares a test for negative indices. The last member fills up."""
    last, u = len(members) - 1, np.uint64
    return u(members[at]), u(members[min(at + 1, last)]), u(members[min(at + 2, last)]), u(members[min(at + 3, last)])


@kernel(fastmath=True)
def _products(left: Floats, rows: Any, right: Floats, columns: Any, first: int, end: int) -> Any:
    """Twelve inner products at once, which stay in registers. BLAS would first copy the scattered rows."""
    ax = ay = az = bx = by = bz = cx = cy = cz = dx = dy = dz = left.dtype.type(0)
    for i in range(np.uint64(first), np.uint64(end)):
        x, y, z = right[columns[0], i], right[columns[1], i], right[columns[2], i]
        a = left[rows[0], i]
        ax, ay, az = ax + a * x, ay + a * y, az + a * z
        b = left[rows[1], i]
        bx, by, bz = bx + b * x, by + b * y, bz + b * z
        c = left[rows[2], i]
        cx, cy, cz = cx + c * x, cy + c * y, cz + c * z
        d = left[rows[3], i]
        dx, dy, dz = dx + d * x, dy + d * y, dz + d * z
    return ax, ay, az, bx, by, bz, cx, cy, cz, dx, dy, dz
