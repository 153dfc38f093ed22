"""Single cells, summed into samples."""

from collections.abc import Sequence
from typing import Any

import dask
import numpy as np
import pandas as pd
import psutil
import xarray as xr
from dask.utils import format_bytes
from scipy import sparse

from hdxr.checks import check_whole_number
from hdxr.errors import InputError, examples, quantity
from hdxr.kernels.arrays import Floats, Ints
from hdxr.kernels.counts import add_rows
from hdxr.labelled import variables as v
from hdxr.labelled.labels import as_text, natural_key
from hdxr.labelled.sparse_rows import Block, sparse_selection
from hdxr.system.memory import job_limit

N_CELLS = "n_cells"

#: Sparse blocks are summed in up to this many tasks, each with a total of its own.
_LANES = 8

#: The most bytes that partial totals take at one time, beside the sums themselves.
_PARTIAL_BYTES = 2**29

_VALUES_AT_ONCE = 2**22


def pseudobulk(ds: xr.Dataset, by: str | Sequence[str], *, min_cells: int = 10) -> xr.Dataset:
    """Sum the raw counts of the cells that agree in some annotations, such as a donor and a condition.

    Cells of one donor are no replicates, so test these sums, with `counts=True`. A sparse file that `read` has
    left on disk (`lazy=True`) is summed without ever being dense.

    Args:
        ds: A dataset of counts whose samples are cells.
        by: The annotations that make a sample. Cells that lack one are left out.
        min_cells: A sample of fewer cells is left out.

    Returns:
        A dataset in memory, with `n_cells` and every annotation that has one value in each sample.

    Examples:
        >>> import hdxr, numpy as np
        >>> cells = hdxr.from_arrays(np.ones((30, 2)), annotations={"donor": ["a"] * 10 + ["b"] * 20})
        >>> pseudobulk(cells, "donor").X.values[:, 0].tolist()
        [10.0, 20.0]
    """
    x, names = v.measurements(ds), [by] if isinstance(by, str) else list(by)
    check_whole_number("min_cells", min_cells, least=1)
    if not names:
        raise InputError("by must name the annotations that make a sample, such as ['donor', 'condition'].")
    owners, labels = _samples(ds, names)
    counts = np.bincount(owners[owners >= 0], minlength=len(labels))
    if not (kept := counts >= min_cells).any():
        raise InputError(
            f"No combination of {', '.join(names)} has {min_cells} cells. Name the cells' donor or sample."
        )
    needed, room = (
        8 * int(kept.sum()) * x.shape[1],
        max(job_limit() - psutil.Process().memory_info().rss, job_limit() // 8),
    )
    if needed > room:
        raise InputError(
            f"The sums of {kept.sum():,} samples take {format_bytes(needed)}, and {format_bytes(room)} of memory is "
            f"left. Sum by fewer annotations than {examples(names)}, or select some cell types first."
        )
    n_unlabelled, owners = np.count_nonzero(owners < 0), np.r_[np.where(kept, np.cumsum(kept) - 1, -1), -1][owners]
    sums = _sums(ds, owners, int(kept.sum()), min(_PARTIAL_BYTES, (room - needed) // 4))
    if not sums.min(initial=0) >= 0:
        raise InputError(
            "Only counts can be summed, and these values are negative or missing. Read raw counts (--layer)."
        )

    first = np.unique(owners, return_index=True)[1][-int(kept.sum()) :]
    coords = {
        name: coordinate.variable[first]
        for name, coordinate in ds.coords.items()
        if coordinate.dims == (v.SAMPLE,) and _constant(coordinate, owners, first)
    }
    coords |= {v.SAMPLE: np.array(labels, dtype=object)[kept], N_CELLS: (v.SAMPLE, counts[kept])}  # type: ignore[dict-item]
    summed = ds.drop_dims(v.SAMPLE).assign_coords(coords).assign({v.X: ((v.SAMPLE, v.FEATURE), sums)})
    text = f"Summed {counts[kept].sum():,} cells into {kept.sum():,} samples by {', '.join(names)}"
    summed = v.with_step(summed, f"{text}, of {counts[kept].min():,} to {counts[kept].max():,} cells.")
    if n_unlabelled:
        summed = v.with_note(
            summed, f"Left out {quantity(n_unlabelled, 'cell that lacks', 'cells that lack')} one of those annotations."
        )
    if not kept.all():
        summed = v.with_note(
            summed, f"Left out {examples(np.array(labels)[~kept])}: under {min_cells} cells.", warning=True
        )
    if 2 * sum(np.count_nonzero(row != np.rint(row)) for row in sums) > np.count_nonzero(sums):
        warning = (
            "The cells' values are not whole numbers. Sums of normalized or logged values mislead: read raw counts."
        )
        summed = v.with_note(summed, warning, warning=True)
    return summed


def _samples(ds: xr.Dataset, names: list[str]) -> tuple[Ints, list[str]]:
    """Each cell's sample, or -1, and the samples' names in order."""
    columns = [pd.factorize(v.sample_annotation(ds, name).to_numpy(), use_na_sentinel=False) for name in names]
    combined, _ = pd.factorize(
        np.ravel_multi_index([codes for codes, _ in columns], [len(column) for _, column in columns])
    )
    firsts = np.unique(combined, return_index=True)[1]
    parts = list(zip(*(as_text(distinct)[codes[firsts]] for codes, distinct in columns), strict=True))
    order = sorted((i for i, part in enumerate(parts) if all(part)), key=lambda i: list(map(natural_key, parts[i])))
    places = np.full(len(parts), -1)
    places[order] = np.arange(len(order))
    labels = ["_".join(parts[i]) for i in order]
    return places[combined], labels if len(set(labels)) == len(labels) else [" / ".join(parts[i]) for i in order]


def _constant(annotation: xr.DataArray, owners: Ints, first: Ints) -> bool:
    values = annotation.to_numpy()
    for step in (1 + len(values) // 1000, 1):  # most fail at a glance
        cells = np.flatnonzero(owners[::step] >= 0) * step
        one, other = values[cells], values[first][owners[cells]]
        if not ((one == other) | ((one != one) & (other != other))).all():
            return False
    return annotation.name != v.SAMPLE


def _sums(ds: xr.Dataset, owners: Ints, n_samples: int, spare_bytes: int) -> Floats:
    """Add up the cells of each sample, with about `spare_bytes` of memory beside the result."""
    if (found := sparse_selection(ds)) is None:
        return _dense_sums(v.measurements(ds).data, owners, n_samples, spare_bytes)
    source, cells, features = found
    stored, columns = np.full(len(source.samples), -1), np.full(len(source.features), -1)
    stored[cells], columns[features] = owners, np.arange(len(features))
    starts = np.cumsum([0, *(block.n_rows for block in source.blocks)]).tolist()
    shape = (n_samples, len(features))
    n_lanes = max(1, min(_LANES, len(source.blocks), spare_bytes // max(1, 8 * n_samples * len(features))))
    lanes = [
        _Lane([(starts[i], source.blocks[i]) for i in lane], stored, columns, source.by_feature)
        for lane in np.array_split(np.arange(len(source.blocks)), n_lanes)
    ]
    # One lane runs here, where the sums are wanted, since a worker would have to hold them too.
    sums = (
        lanes[0](shape) if n_lanes == 1 else dask.delayed(sum)([dask.delayed(lane)(shape) for lane in lanes]).compute()
    )
    if len(repeats := np.flatnonzero(columns[features] != np.arange(len(features)))):  # selected more than once
        sums[:, repeats] = sums[:, columns[features[repeats]]]
    return sums


def _dense_sums(x: Any, owners: Ints, n_samples: int, spare_bytes: int) -> Floats:
    sums = np.zeros((n_samples, x.shape[1]))
    if not dask.is_dask_collection(x):
        members, step = _members(owners, np.arange(n_samples)), max(1, _VALUES_AT_ONCE // len(owners))
        for first in range(0, x.shape[1], step):
            sums[:, first : first + step] = members @ np.asarray(x[:, first : first + step])
        return sums
    rows, edges = np.split(owners, np.cumsum(x.chunks[0])[:-1]), np.cumsum([0, *x.chunks[1]])
    present = [np.unique(row[row >= 0]) for row in rows]
    blocks, members = x.to_delayed(), list(map(_members, rows, present))
    places = [(i, j) for i, j in np.ndindex(blocks.shape) if len(present[i])]
    at_once = max(1, spare_bytes // max(1, 8 * max(map(len, present)) * x.chunksize[1]))
    for first in range(0, len(places), at_once):
        batch = places[first : first + at_once]
        tasks = [dask.delayed(_product)(members[i], blocks[i, j]) for i, j in batch]
        for (i, j), part in zip(batch, dask.compute(*tasks), strict=True):
            sums[present[i], edges[j] : edges[j + 1]] += part
    return sums


def _members(owners: Ints, samples: Ints) -> sparse.csr_array:
    """Which cells belong to each of these ascending samples."""
    cells = np.flatnonzero(owners >= 0)
    places = np.searchsorted(samples, owners[cells]), cells
    return sparse.csr_array((np.ones(len(cells)), places), (len(samples), len(owners)))


def _product(members: sparse.csr_array, values: Any) -> Floats:
    step = max(1, _VALUES_AT_ONCE // len(values))
    return np.hstack([members @ np.asarray(values[:, i : i + step]) for i in range(0, max(1, values.shape[1]), step)])


class _Lane:
    """Sums some blocks. An object, since Dask would search a plain list for more tasks."""

    def __init__(self, blocks: list[tuple[int, Block]], owners: Ints, columns: Ints, by_feature: bool) -> None:
        self.blocks, self.owners, self.columns, self.by_feature = blocks, owners, columns, by_feature

    def __call__(self, shape: tuple[int, int]) -> Floats:
        sums = np.zeros(shape)
        of_rows, of_columns, out = (
            (self.columns, self.owners, sums.T) if self.by_feature else (self.owners, self.columns, sums)
        )
        for start, block in self.blocks:
            if ((places := of_rows[start : start + block.n_rows]) >= 0).any():
                rows = block.load(0, block.n_rows)
                add_rows(rows.indptr, rows.indices, rows.data, places, of_columns, out)
        return sums
