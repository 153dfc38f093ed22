"""What the trace estimators need of a set, as sums over pairs of its features. So they add up over pairs of blocks.

With C_r a group's features x features scatter matrix, and y the residuals,

    inner[r, s] = sum_jk C_r[j, k] C_s[j, k]          fourths[r] = sum_jk sum_(i in r) y_ij^2 y_ik^2
"""

from typing import Any, NamedTuple

import numpy as np

from hdxr.kernels.arrays import Floats, Ints
from hdxr.kernels.jit import kernel

#: Samples at a time: few enough that a set's rows stay in the cache, and that single precision can sum them.
_SAMPLES = 1024
_STRIP = 64


class Block(NamedTuple):
    """Some features, and each set's members among them."""

    scaled: Floats  #: features x samples residuals, each divided by its scale
    scales: Floats
    squares: Floats  #: features x groups: the diagonals of the scatter matrices, in double precision
    indptr: Ints
    indices: Ints


@kernel(fastmath=True)
def add_pair_sums(left: Block, right: Block, same: bool, bounds: Ints, s: int, inner: Floats, fourths: Floats) -> None:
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
                    own = _four(left.scaled, strip, j, first, end)
                    for k in range(top + j if same else 0, len(columns), 4):
                        _add_products(own, _four(right.scaled, columns, k, first, end), scatter[r], j, k)
        for j, row in enumerate(strip):
            for k in range(top + j + 1 if same else 0, len(columns)):
                weight = 2 * (left.scales[row] * right.scales[columns[k]]) ** 2
                for r in range(n_groups):
                    for q in range(n_groups):
                        inner[r, q] += weight * scatter[r, j, k] * scatter[q, j, k]
            if same:
                inner += np.outer(left.squares[row], left.squares[row])


@kernel(fastmath=True)
def _lengths(block: Block, members: Ints, first: int, out: Floats) -> None:
    out[:] = 0
    for member in members:
        row, weight = block.scaled[member, first : first + len(out)], block.scales[member] ** 2
        for i in range(len(out)):
            out[i] += weight * (row[i] * row[i])


@kernel(inline="always")
def _four(values: Floats, members: Ints, at: int, first: int, end: int) -> Any:
    """Four members' rows; the last member fills up."""
    last = len(members) - 1
    a, b, c, d = members[at], members[min(at + 1, last)], members[min(at + 2, last)], members[min(at + 3, last)]
    return values[a, first:end], values[b, first:end], values[c, first:end], values[d, first:end]


@kernel(fastmath=True)
def _add_products(rows: Any, columns: Any, out: Floats, j: int, k: int) -> None:
    """Sixteen inner products at once, which stay in registers. BLAS would first copy the scattered rows."""
    (a, b, c, d), (w, x, y, z) = rows, columns
    aw = ax = ay = az = bw = bx = by = bz = cw = cx = cy = cz = dw = dx = dy = dz = a[0] - a[0]
    for i in range(len(a)):
        aw, ax, ay, az = aw + a[i] * w[i], ax + a[i] * x[i], ay + a[i] * y[i], az + a[i] * z[i]
        bw, bx, by, bz = bw + b[i] * w[i], bx + b[i] * x[i], by + b[i] * y[i], bz + b[i] * z[i]
        cw, cx, cy, cz = cw + c[i] * w[i], cx + c[i] * x[i], cy + c[i] * y[i], cz + c[i] * z[i]
        dw, dx, dy, dz = dw + d[i] * w[i], dx + d[i] * x[i], dy + d[i] * y[i], dz + d[i] * z[i]
    for place, product in enumerate((aw, ax, ay, az, bw, bx, by, bz, cw, cx, cy, cz, dw, dx, dy, dz)):
        out[j + place // 4, k + place % 4] += product
