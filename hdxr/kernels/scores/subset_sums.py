"""Each feature's sum over the samples that a draw picks, by table look-up (the method of the Four Russians).

With two classes, a product with the draws is such a sum. The sums of all 32 subsets of five samples go into a table
that every draw of a block uses, so one addition does the work of five multiplications. That is between two and three
times as fast as BLAS, and a feature's sum is rounded in the same way whichever features share its batch.
"""

import math
from functools import partial, reduce
from typing import Any

import numpy as np
from llvmlite import ir
from numba import void
from numba.extending import intrinsic

from hdxr.kernels.arrays import Floats, Ints
from hdxr.kernels.runtime.jit import kernel

#: The features in a row of a table, the samples of a table, and the tables in use at once: 24 kB, which stay in the
#: first-level cache.
_LANES, _BITS, _TABLES = 32, 5, 6
_STEP = _BITS * _TABLES


def as_panels(data: Floats) -> Floats:
    """Lay out single-precision features x samples data for `subset_sums`: panels x samples x features of a panel."""
    panels = _aligned(-(-len(data) // _LANES), -(-data.shape[1] // _STEP) * _STEP, _LANES)
    _fill_panels(data, panels)
    return panels


def subset_sums(panels: Floats, n_features: int, classes: Ints, *, squared: bool) -> Floats:
    """Features x draws sums of the values, or their squares, over the samples of class 0. Classes are 0 or 1."""
    sums = np.empty((len(panels) * _LANES, classes.shape[1]), np.float32)
    rows = _table_rows(np.ascontiguousarray(classes, dtype=np.uint8), panels.shape[1] // _BITS)
    scratch = _aligned(_TABLES << _BITS, _LANES), _aligned(1, _LANES), _aligned(classes.shape[1], _LANES)
    _subset_sums(panels, rows, squared, *scratch, sums)
    return sums[:n_features]


@kernel
def rescaled(sums: Floats, factor: float, offsets: Floats, out: Floats) -> Floats:
    """Multiply by the factor and add each feature's offset, in one pass."""
    for feature in range(len(sums)):
        row, result, offset = sums[feature], out[feature], np.float32(offsets[feature])
        for draw in range(len(row)):
            result[draw] = np.float32(factor) * row[draw] + offset
    return out


def _aligned(*shape: int) -> Floats:
    """Zeros that start on a cache line."""
    values = np.zeros((size := math.prod(shape)) + 16, np.float32)
    return values[-values.ctypes.data % 64 // 4 :][:size].reshape(shape)


@kernel
def _fill_panels(data: Floats, panels: Floats) -> None:
    u = np.uint64  # unsigned indices spare a test for negative ones
    for panel in range(len(panels)):
        for first in range(0, data.shape[1], 128):
            for lane in range(min(_LANES, len(data) - panel * _LANES)):
                for sample in range(first, min(first + 128, data.shape[1])):
                    panels[u(panel), u(sample), u(lane)] = data[u(panel * _LANES + lane), u(sample)]


@kernel
def _table_rows(classes: Ints, n_tables: int) -> Ints:
    """Tables x draws: the row that holds each draw's subset of the table's samples."""
    rows = np.empty((n_tables, classes.shape[1]), np.uint8)
    for table in range(n_tables):
        row = rows[table]
        for draw in range(len(row)):
            row[draw] = (table % _TABLES) << _BITS
        for bit in range(min(_BITS, len(classes) - table * _BITS)):
            of_sample, value = classes[table * _BITS + bit], np.uint8(1 << bit)
            for draw in range(len(row)):
                row[draw] |= np.uint8(0) if of_sample[draw] else value
    return rows


@kernel
def _subset_sums(
    panels: Floats, rows: Ints, squared: bool, tables: Floats, square: Floats, totals: Floats, sums: Floats
) -> None:
    u, i, n_draws = np.uint64, np.int64, len(totals)
    for panel in range(len(panels)):
        for draw in range(n_draws):
            for lane in range(_LANES):
                totals[draw, lane] = 0
        for step in range(panels.shape[1] // _STEP):
            for sample in range(_STEP):
                table, bit = divmod(sample, _BITS)
                place = (panel * panels.shape[1]) + step * _STEP + sample
                if squared:
                    _square_row(square, panels, place)
                for row in range(table << _BITS, (table << _BITS) + (1 << bit)):  # each sample doubles the subsets
                    if squared:
                        _add_rows(tables, row + (1 << bit), row, square, (0,))
                    else:
                        _add_rows(tables, row + (1 << bit), row, panels, (place,))
            t = u(step * _TABLES)
            for k in range(u(n_draws)):
                a, b, c = i(rows[t, k]), i(rows[t + u(1), k]), i(rows[t + u(2), k])
                d, e, f = i(rows[t + u(3), k]), i(rows[t + u(4), k]), i(rows[t + u(5), k])
                _add_rows(totals, k, k, tables, (a, b, c, d, e, f))
        for first in range(0, n_draws, 16):
            for lane in range(_LANES):
                for draw in range(first, min(first + 16, n_draws)):
                    sums[u(panel * _LANES + lane), u(draw)] = totals[u(draw), u(lane)]


def _row(context: Any, builder: Any, array_type: Any, array: Any, row: Any) -> Any:
    """The address of a row of `_LANES` values, counted through the whole array, as one vector."""
    data = context.make_array(array_type)(context, builder, array).data
    return builder.gep(builder.bitcast(data, ir.VectorType(ir.FloatType(), _LANES).as_pointer()), [row])


def _vector_sum(typing_context: Any, out: Any, target: Any, start: Any, table: Any, rows: Any) -> Any:
    """`out[target] = out[start] + table[rows].sum(axis=0)` in vector instructions. A loop takes twice as long."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        of_out, of_table = (partial(_row, context, builder, signature.args[k], values[k]) for k in (0, 3))
        addresses = [*(of_table(builder.extract_value(values[4], k)) for k in range(len(rows))), of_out(values[2])]
        total = reduce(builder.fadd, [builder.load(address, align=4) for address in addresses])
        builder.store(total, of_out(values[1]), align=4)

    return void(out, target, start, table, rows), generate


def _vector_square(typing_context: Any, out: Any, table: Any, row: Any) -> Any:
    """`out[0] = table[row] ** 2`, likewise."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        vector = builder.load(_row(context, builder, table, values[1], values[2]), align=4)
        builder.store(builder.fmul(vector, vector), _row(context, builder, out, values[0], values[2].type(0)), align=4)

    return void(out, table, row), generate


_add_rows: Any = intrinsic(_vector_sum)
_square_row: Any = intrinsic(_vector_square)
