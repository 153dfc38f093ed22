"""Name each set's leading features, without putting millions of names into a graph."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import dask
import dask.array as da
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from hdxr.engine.packing import Packed
from hdxr.inference.method import Method
from hdxr.inference.steps.tables import Table
from hdxr.kernels.arrays import Ints
from hdxr.labelled import variables as v
from hdxr.labelled.labels import as_text


class _Unread:
    """A chunk of ids that the task which needs it reads. As a task of its own it would run first, and be held."""

    def __init__(self, ids: da.Array) -> None:
        (self.ids,) = dask.optimize(ids)

    def unpack(self) -> NDArray[Any]:
        return self.ids.compute(scheduler="synchronous")


def name_sources(ds: xr.Dataset, lazy: bool) -> list[tuple[int, Any, Any]]:
    """List runs of features as (first column, ids, symbols), in forms that a task can be given."""
    ids = ds[v.FEATURE].to_numpy()
    symbols = ds[v.SYMBOL].to_numpy() if v.SYMBOL in ds.variables and ds[v.SYMBOL].dims == (v.FEATURE,) else None
    runs: list[tuple[slice, Any]] = [(slice(0, len(ids)), Packed(ids))]
    if lazy and v.STORED_ID in ds.coords and isinstance(stored := ds[v.STORED_ID].data, da.Array):
        places = [slice(*ends) for ends in pairwise(np.cumsum([0, *stored.chunks[0]]).tolist())]
        # The store's ids serve only where the dataset has not renamed them.
        runs = [
            (
                block_places,
                unread if unread.unpack().tolist() == ids[block_places].tolist() else Packed(ids[block_places]),
            )
            for block_places, unread in zip(places, map(_Unread, stored.blocks), strict=True)
        ]
    return [
        (run_places.start, run, None if symbols is None else Packed(symbols[run_places])) for run_places, run in runs
    ]


class Names(NamedTuple):
    """Some features, by ascending column."""

    columns: Ints
    ids: NDArray[np.object_]
    genes: NDArray[np.object_]  #: the symbol, or else the id


def leading_columns(tables: Sequence[Table]) -> Ints:
    """The features that lead any set."""
    listed = np.concatenate(
        [features for table in tables for features in (table["leading"].ravel(), *table["edge"].tolist())]
    )
    return np.flatnonzero(np.bincount(listed + 1)[1:])


def look_up(columns: Ints, start: int, ids: Packed | _Unread, symbols: Packed | None) -> Names:
    """Name the wanted features of one run."""
    run = ids.unpack()
    inside = columns[(columns >= start) & (columns < start + len(run))]
    names = genes = np.array(list(map(str, run[inside - start])), dtype=object)
    if symbols is not None:
        genes = np.where((genes := as_text(symbols.unpack()[inside - start])) == "", names, genes)
    return Names(inside, names, genes)


def leading_names(ds: xr.Dataset, tables: Any, lazy: bool) -> list[Any]:
    """Name the leading features of the tables, at once or as delayed values."""
    step = dask.delayed if lazy else lambda function: function
    columns = step(leading_columns)(tables)
    return [step(look_up)(columns, *source) for source in name_sources(ds, lazy)]


def feature_name(name: str, gene: str) -> str:
    """Write "ABL1 [1636_g_at]", or the id alone."""
    return f"{gene} [{name}]" if gene and gene != name else name


def describe_leading(table: Table, names: Names, method: Method, levels: list[str]) -> NDArray[np.object_]:
    """Write each set's leading features as "name (direction); name (direction); ...". Without levels, none is said."""
    if method.leading == "variance":
        directions = [f"most variable in {level}" for level in levels]
    else:
        directions = ["up", "down"] if len(levels) <= 2 else [f"highest in {level}" for level in levels]
    columns, first, inverse = np.unique(table["leading"], return_index=True, return_inverse=True)
    groups = table["leading_group"].ravel()[first]
    places = np.searchsorted(names.columns, columns[columns >= 0])
    labels = [""] * int((columns < 0).sum()) + [
        feature_name(name, gene) + (f" ({directions[group]})" if levels else "")
        for name, gene, group in zip(names.ids[places], names.genes[places], groups[columns >= 0].tolist(), strict=True)
    ]
    rows = np.array(labels, dtype=object)[inverse.reshape(table["leading"].shape)].tolist()
    return np.array(["; ".join(filter(None, row)) for row in rows], dtype=object)


def describe_edges(table: Table, names: Names) -> NDArray[np.object_]:
    """Write each set's leading edge as "gene; gene; ...", each gene once."""
    genes = np.empty(int(names.columns.max(initial=-1)) + 1, dtype=object)
    genes[names.columns] = names.genes
    return np.array(["; ".join(dict.fromkeys(genes[edge].tolist())) for edge in table["edge"]], dtype=object)
