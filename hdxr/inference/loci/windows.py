"""The windows of a chromosome, and the strips of data in which they are met.

At level j the features form blocks of 2^j. A window is two or three blocks long, or one feature, and starts at every
block: so the widths are 1, 2, 3, 4, 6, 8, 12, ... up to the whole chromosome. Each is looked at twice: its mean, and
its mean less that of its flanks, which shows a focal change through the broad ones that tumours have.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from hdxr.kernels.arrays import Floats, Ints, Mask
from hdxr.kernels.scores import windows as kernels

#: Blocks in each flank.
FLANK = 4

#: Levels that are scanned on the features themselves. The others are scanned on the sums of so many features.
_FINE_LEVELS = 4
COARSE = 2**_FINE_LEVELS

#: A window this much fainter than its rows, in sums of squares, is rounding error.
_FAINT = 1e-8


class Windows(NamedTuple):
    """See `hdxr.kernels.scores.windows` for `ends` and `weights`."""

    ends: Ints
    weights: Floats
    shapes: Ints  #: twice the rank of the width, and one more for a window with flanks

    def take(self, rows: Ints | Mask) -> "Windows":
        return Windows(self.ends[rows], self.weights[rows], self.shapes[rows])

    def values(self, rows: Floats) -> Floats:
        """Windows x columns, for rows with few columns."""
        lo, first, last, hi = running_sums(rows)[self.ends.T]
        return self.weights[:, :1] * (last - first) + self.weights[:, 1:] * (hi - lo)


class Strip(NamedTuple):
    """Rows of a chromosome, and the windows that start in them, weighted to have length 1 over the samples."""

    rows: Floats  #: rows x samples
    sums: Floats  #: their running sums
    windows: Windows
    origin: int  #: the first row's place on the chromosome
    step: int  #: features in a row


def n_shapes(n_features: int) -> int:
    """More than any `Windows.shapes` of a chromosome of this length."""
    return 2 + 4 * max(_FINE_LEVELS, n_features.bit_length())


def tile_width(n_samples: int) -> int:
    """Features in a strip. This depends on the samples alone, so that rounding is the same on any cluster."""
    return int(np.clip(2**21 // n_samples // COARSE * COARSE, 128, 1024))


def running_sums(rows: Floats) -> Floats:
    return kernels.running_sums(np.ascontiguousarray(rows), np.empty((len(rows) + 1, rows.shape[1])))


def strips(load: Callable[[int, int], tuple[Floats, Mask]], n_features: int, width: int) -> Iterator[Strip]:
    """Walk one chromosome. `load(lo, hi)` gives those features x samples, and which features have values."""
    halo, blocks, counts = (FLANK + 2) * COARSE // 2, [], []
    for start in range(0, n_features, width):
        end = min(start + width, n_features)
        lo, hi = max(0, start - halo), min(end + halo, n_features)
        rows, known = load(lo, hi)
        yield _strip(rows, known, range(start - lo, end - lo), range(_FINE_LEVELS), lo, 1)
        edges = np.arange(0, end - start, COARSE)
        blocks.append(np.add.reduceat(rows[start - lo : end - lo], edges))
        counts.append(np.add.reduceat(known[start - lo : end - lo].astype(float), edges))
    if n_features > COARSE:
        rows, levels = np.concatenate(blocks), range(_FINE_LEVELS, (n_features - 1).bit_length())
        blocks.clear()
        yield _strip(rows, np.concatenate(counts), range(len(rows)), levels, 0, COARSE)


def _strip(rows: Floats, counts: Floats | Mask, starts: range, levels: range, origin: int, step: int) -> Strip:
    ends, shapes = _listed(len(rows), starts, levels, step)
    lo, first, last, hi = np.r_[0, np.cumsum(counts)][ends.T]
    inside, beside, flanked = last - first, (hi - lo) - (last - first), shapes % 2 == 1
    outer = np.where(flanked, -1 / np.maximum(beside, 1), 0)
    weights = np.c_[1 / np.maximum(inside, 1) - outer, outer]

    sums = running_sums(rows)
    lengths = kernels.squared_lengths(sums, ends, weights)
    energy = np.r_[0, np.cumsum(np.einsum("ij,ij->i", rows, rows) / np.maximum(counts, 1))]
    usual = (energy[ends[:, 3]] - energy[ends[:, 0]]) / np.maximum(hi - lo, 1)
    kept = (inside > 0) & ((beside > 0) | ~flanked) & (usual > 0) & (lengths > _FAINT * usual)
    return Strip(
        rows, sums, Windows(ends[kept], weights[kept] / np.sqrt(lengths[kept, None]), shapes[kept]), origin, step
    )


def _listed(n_rows: int, starts: range, levels: range, step: int) -> tuple[Ints, Ints]:
    """The ends and shapes of the windows, by place, so that neighbours find their rows in the cache."""
    ends, shapes = [], []
    for level in levels:
        block = 2**level // step
        for length in (2, 3) if level else (1, 2, 3):
            first = np.arange(starts.start, min(starts.stop, n_rows - (length - 1) * block), block)
            last, flank = first + length * block, FLANK * block
            ends += [np.c_[first, first, last, last], np.c_[first - flank, first, last, last + flank]]
            shapes += [np.full(len(first), 2 * (2 * level + length - 1) + flanked) for flanked in (0, 1)]
    joined = np.clip(np.concatenate(ends), 0, n_rows)
    order = np.argsort(joined[:, 1], kind="stable")
    return joined[order], np.concatenate(shapes)[order]
