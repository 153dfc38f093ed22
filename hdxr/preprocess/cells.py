"""Single cells, summed into samples."""

from collections.abc import Sequence
from typing import Any

import dask
import numpy as np
import pandas as pd
import xarray as xr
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

#: Sparse blocks are summed in this many tasks, each with a total of its own.
_LANES = 8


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
    if 8 * _LANES * kept.sum() * x.shape[1] > job_limit():
        raise InputError(
            f"{kept.sum():,} samples would not fit in memory. Sum by fewer annotations than {examples(names)}."
        )
    n_unlabelled, owners = np.count_nonzero(owners < 0), np.r_[np.where(kept, np.cumsum(kept) - 1, -1), -1][owners]
    sums = _sums(ds, owners, int(kept.sum()))
    if not (sums >= 0).all():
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
    if np.mean(sums[sums > 0] != np.rint(sums[sums > 0])) > 0.5 if sums.any() else False:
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


def _sums(ds: xr.Dataset, owners: Ints, n_samples: int) -> Floats:
    x = v.measurements(ds).data
    if (found := sparse_selection(ds)) is None:
        if not dask.is_dask_collection(x):
            return _dense_sums(x, owners, n_samples)
        blocks, cuts = x.to_delayed(), np.cumsum(x.chunks[0])[:-1]
        rows = list(zip(blocks, np.split(owners, cuts), strict=True))
        columns = [
            sum(dask.delayed(_dense_sums)(row[j], sums, n_samples) for row, sums in rows)
            for j in range(blocks.shape[1])
        ]
        return np.hstack(dask.compute(*columns))
    source, cells, features = found
    stored = np.full(len(source.samples), -1)
    stored[cells] = owners
    starts = np.cumsum([0, *(block.n_rows for block in source.blocks)]).tolist()
    shape, lanes = (n_samples, len(source.features)), np.array_split(np.arange(len(source.blocks)), _LANES)
    tasks = [
        dask.delayed(_Lane([(starts[i], source.blocks[i]) for i in lane], stored, source.by_feature))(shape)
        for lane in lanes
        if len(lane)
    ]
    return dask.delayed(sum)(tasks).compute()[:, features]


def _dense_sums(values: Any, owners: Ints, n_samples: int) -> Floats:
    cells = np.flatnonzero(owners >= 0)
    members = sparse.csr_array((np.ones(len(cells)), (owners[cells], cells)), (n_samples, len(owners)))
    step = max(1, 2**22 // len(owners))
    return np.hstack(
        [members @ np.asarray(values[:, first : first + step]) for first in range(0, values.shape[1], step)]
    )


class _Lane:
    """Sums some blocks. An object, since Dask would search a plain list for more tasks."""

    def __init__(self, blocks: list[tuple[int, Block]], owners: Ints, by_feature: bool) -> None:
        self.blocks, self.owners, self.by_feature = blocks, owners, by_feature

    def __call__(self, shape: tuple[int, int]) -> Floats:
        sums, features = np.zeros(shape), np.arange(shape[1])
        for start, block in self.blocks:
            span = slice(start, start + block.n_rows)
            if self.by_feature or (self.owners[span] >= 0).any():
                rows = block.load(0, block.n_rows)
                places = (
                    (features[span], self.owners, sums.T) if self.by_feature else (self.owners[span], features, sums)
                )
                add_rows(rows.indptr, rows.indices, rows.data, *places)
        return sums
