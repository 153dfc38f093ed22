"""Turn probes into genes."""

from functools import partial
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr
from dask.base import is_dask_collection
from numpy.typing import NDArray
from scipy import sparse

from hdxr.checks import check_choice
from hdxr.errors import InputError, examples, quantity
from hdxr.kernels.arrays import Floats, Ints
from hdxr.labelled import variables as v
from hdxr.labelled.gene_names import split_names
from hdxr.labelled.labels import as_text
from hdxr.labelled.membership import averaged, has_sets, have_weights, member_weights, with_sets, without_sets
from hdxr.preprocess.blocks import FeatureBlocks, block_width, float_type, observed_mean, with_values

_METHODS = {
    "max_mean": "the probe with the highest mean",
    "max_variance": "the probe with the highest variance",
    "mean": "the mean of its probes",
}


def collapse_probes(
    ds: xr.Dataset, *, by: str = v.SYMBOL, method: Literal["max_mean", "max_variance", "mean"] = "max_mean"
) -> xr.Dataset:
    """Make one feature of each gene, so that a gene with many probes does not count many times.

    Probes with no gene are left out. So are probes with several ("A /// B"), which measure none of them alone. A gene
    belongs to every set that one of its remaining probes was in.

    Args:
        ds: The dataset.
        by: The feature annotation that names each probe's gene.
        method: "max_mean" or "max_variance" keeps one probe of each gene, the first in a tie, with its annotations
            and with its id as `probe`; choosing reads X once. "mean" averages the probes that each sample has, and
            keeps the annotations on which every gene's probes agree.

    Returns:
        A dataset with one feature for each gene. The sets follow their genes.

    Examples:
        >>> import hdxr, numpy as np
        >>> ds = hdxr.from_arrays(np.array([[1, 5, 2], [2, 6, 3]])).assign_coords(symbol=("feature", ["A", "A", "B"]))
        >>> collapse_probes(ds).X.sel(feature="A").values
        array([5, 6])
    """
    check_choice("method", method, _METHODS)
    n_probes = v.measurements(ds).shape[1]
    names, n_ambiguous = _gene_names(ds, by)
    probes = np.flatnonzero(names != "")
    gene, _ = pd.factorize(names[probes])
    # Each gene's probes side by side, the preferred one first.
    order = np.lexsort((-_merit(ds, method)[probes], gene))
    probes, gene = probes[order], gene[order]
    starts = np.flatnonzero(np.diff(gene, prepend=-1))

    bare = without_sets(ds).drop_vars(v.STORED_ID, errors="ignore")
    bare = bare if by == v.FEATURE else bare.assign_coords({by: (v.FEATURE, names)})
    collapsed = bare.isel({v.FEATURE: probes[starts]})
    if method == "mean":
        collapsed = collapsed.drop_vars(_disputed(bare, probes, probes[starts][gene]))
        collapsed = with_values(collapsed, _gene_means(v.measurements(ds).data[:, probes], starts))
    elif "probe" not in ds.variables:
        collapsed = collapsed.assign_coords(probe=(v.FEATURE, collapsed[v.FEATURE].to_numpy()))
    collapsed = collapsed.assign_coords({v.FEATURE: names[probes[starts]]})
    if has_sets(ds):
        genes = sparse.csr_array((np.ones(len(probes), dtype=bool), (probes, gene)), shape=(n_probes, len(starts)))
        collapsed = _with_same_sets(collapsed, ds, averaged(member_weights(ds), genes))
    note = (
        f"Collapsed {len(probes):,} probes to {len(starts):,} genes by {by}, each {_METHODS[method]}; left out "
        f"{quantity(n_probes - len(probes) - n_ambiguous, 'probe')} with no gene and {n_ambiguous:,} with several."
    )
    return v.with_step(collapsed, note)


def _gene_names(ds: xr.Dataset, by: str) -> tuple[NDArray[np.object_], int]:
    """Return each probe's one gene, or "", and the number of probes that have several."""
    if by not in ds.variables or ds[by].dims != (v.FEATURE,):
        known = [
            name for name, values in ds.variables.items() if values.dims == (v.FEATURE,) and name not in v.RESERVED
        ]
        choices = f", or choose from: {examples(known, 30)}" if known else ""
        raise InputError(
            f"The features have no annotation {by!r}. Add a probe-to-gene table (feature_map=, --feature-map){choices}."
        )
    # Array annotation files write "---" for no gene.
    genes = [set(split_names(text) or [text.strip()]) - {"", "---"} for text in as_text(ds[by])]
    names = np.array([min(found) if len(found) == 1 else "" for found in genes], dtype=object)
    if not (names != "").any():
        raise InputError(f"No feature has exactly one {by}. Check that the feature map uses the same probe ids as X.")
    return names, sum(len(found) > 1 for found in genes)


def _merit(ds: xr.Dataset, method: str) -> Floats:
    """What a gene's probes are ranked by. NaN sorts last."""
    if method == "mean":
        return np.zeros(ds.sizes[v.FEATURE])
    return FeatureBlocks(ds).per_feature(observed_mean if method == "max_mean" else _observed_variance)


def _observed_variance(block: Floats) -> Floats:
    degrees = np.maximum((~np.isnan(block)).sum(axis=0) - 1, 0)
    with np.errstate(invalid="ignore"):
        return np.nansum((block - observed_mean(block)) ** 2, axis=0) / degrees


def _disputed(ds: xr.Dataset, probes: Ints, first_of_gene: Ints) -> list[str]:
    """Name the variables that differ between the probes of some gene."""
    return [
        str(name)
        for name, values in ds.variables.items()
        if v.FEATURE in values.dims
        and name not in (v.X, v.FEATURE)
        and (values.ndim > 1 or not values[probes].equals(values[first_of_gene]))
    ]


def _gene_means(x: Any, starts: Ints) -> Any:
    """Average the runs of columns that begin at `starts`."""
    if not is_dask_collection(x):
        return _run_means(x, starts)
    # Chunks end where genes end, so that each mean needs one chunk.
    first_genes = np.flatnonzero(np.diff(starts // block_width(max(x.chunks[0])), prepend=-1))
    runs = [run - run[0] for run in np.split(starts, first_genes[1:])]
    x = x.rechunk({1: tuple(np.diff(starts[first_genes], append=x.shape[1]).tolist())})
    chunks = (x.chunks[0], tuple(map(len, runs)))
    return x.map_blocks(partial(_chunk_means, runs), chunks=chunks, meta=np.empty((0, 0), float_type(x)))


def _chunk_means(runs: list[Ints], block: NDArray[Any], block_id: tuple[int, int] = (0, 0)) -> Floats:
    return _run_means(block, runs[block_id[1]])


def _run_means(block: NDArray[Any], starts: Ints) -> Floats:
    observed = np.isfinite(block)
    sums = np.add.reduceat(np.where(observed, block, 0), starts, axis=1, dtype=np.float64)
    with np.errstate(invalid="ignore"):
        return (sums / np.add.reduceat(observed, starts, axis=1, dtype=np.int32)).astype(float_type(block), copy=False)


def _with_same_sets(collapsed: xr.Dataset, ds: xr.Dataset, members: sparse.sparray) -> xr.Dataset:
    annotations = {
        str(name): values.to_numpy()
        for name, values in ds.variables.items()
        if values.dims == (v.SET,) and name not in (v.SET, v.SET_KEY)
    }
    collapsed = with_sets(
        collapsed, np.atleast_1d(ds[v.SET].to_numpy()), members, annotations, weighted=have_weights(ds)
    )
    return collapsed.assign_attrs({name: value for name, value in ds.attrs.items() if name == v.SET_SOURCES})
