"""Which sets a dataset has, and which of them a test can take."""

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from scipy import sparse

from hdxr.analyses.comparison.compare import Comparison
from hdxr.errors import InputError, quantity, warn
from hdxr.inference.design import Design
from hdxr.inference.method import Test
from hdxr.inference.sets import Sets
from hdxr.kernels.arrays import Ints
from hdxr.labelled import variables as v
from hdxr.labelled.genome import positional_order
from hdxr.labelled.labels import as_text
from hdxr.labelled.membership import has_sets, membership, with_sets
from hdxr.methods.configure import check_design

WHOLE_DATASET = "all"


def with_set_dimension(ds: xr.Dataset) -> xr.Dataset:
    """Give a dataset without sets the one set of all its features."""
    if not has_sets(ds):
        others = "use `hdxr segments`" if v.CHROMOSOME in ds.variables else "give gene_sets= (--gene-sets)"
        ds = v.with_note(ds, f"No sets were given, so all features are tested as one set. To test parts, {others}.")
        return with_sets(ds, [WHOLE_DATASET], sparse.csr_array(np.ones((1, ds.sizes[v.FEATURE]), dtype=bool)))
    if v.SET in ds.dims:
        return ds
    # Selecting one set by its bare name leaves scalars behind.
    names = {v.SET, v.SET_KEY, v.DESCRIPTION, v.SET_CHROMOSOME, v.SET_START, v.SET_END} & set(ds.variables)
    return ds.drop_vars(names).assign_coords({name: (v.SET, np.atleast_1d(ds[name].to_numpy())) for name in names})


def ordered_sets(ds: xr.Dataset) -> Sets:
    """List each set's features by position along the genome where there is one, and otherwise as they come."""
    members, order = membership(ds), positional_order(ds)
    if order is None:
        return Sets(members.indptr.astype(np.int64), members.indices.astype(np.int64))
    members = members[:, order].sorted_indices()
    return Sets(members.indptr.astype(np.int64), order[members.indices].astype(np.int64))


def gene_numbers(ds: xr.Dataset) -> Ints | None:
    """Number the genes that the features measure. A feature without a symbol is a gene of its own."""
    if v.SYMBOL not in ds.variables or ds[v.SYMBOL].dims != (v.FEATURE,):
        return None
    symbols = as_text(ds[v.SYMBOL])
    numbers, named = pd.factorize(symbols)[0], symbols != ""
    return pd.factorize(np.where(named, numbers, -1 - np.arange(len(numbers))))[0]


def exclusions_of(
    test: Test, design: Design, n_features: int, sets: Sets, least: int, most: int | None
) -> NDArray[np.object_]:
    """Say for each set why it will not be tested; "" if it will."""
    sizes = sets.sizes
    problem = check_design(test, design, n_features)
    if problem:
        warn(f"No set was tested: {problem}, and the groups have {', '.join(map(str, design.group_sizes))}.")
    reasons = np.full(len(sets), problem or "", dtype=object)
    if not problem and (limit := test.most_features(design)) is not None:
        reasons[sizes > limit] = test.too_large(design, limit + 1)
    if most is not None:
        reasons[sizes > most] = f"too large: more than {most} features"
    reasons[sizes < least] = f"too small: fewer than {least} features"
    reasons[sizes == 0] = "empty: no member is in the data"
    return reasons


def refuse_gaps(x: xr.DataArray, comparison: Comparison, sets: Sets) -> None:
    """Raise if a compared sample lacks a value in any of the sets."""
    gaps = x.isnull().isel({v.SAMPLE: comparison.samples})
    used = np.unique(sets.indices)
    if len(flawed := used[gaps.any(v.SAMPLE).to_numpy()[used]]):
        first = gaps.isel({v.FEATURE: flawed[0]})
        raise InputError(
            f"{quantity(len(flawed), 'feature has', 'features have')} missing values, "
            f"the first being {x[v.FEATURE].to_numpy()[flawed[0]]} in sample "
            f"{first[v.SAMPLE].to_numpy()[first.to_numpy()][0]}. Fill them, "
            "or choose missing='mean' or 'drop' (--missing)."
        )
