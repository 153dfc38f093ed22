"""What every matrix reader returns, and the rules that turn it into a dataset."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from hdxr.errors import examples, quantity
from hdxr.io import vocabulary as words
from hdxr.io.labels.annotations import Columns, with_annotations
from hdxr.io.labels.feature_annotations import with_canonical_names
from hdxr.io.labels.samples import SampleTable
from hdxr.io.notes import Notes
from hdxr.io.options import FEATURES_IN_ROWS, ReadOptions, flag
from hdxr.labelled import variables as v
from hdxr.labelled.gene_names import ORIGINAL_ID, excel_dates, numbered_repeats
from hdxr.labelled.genome import numbering
from hdxr.labelled.sparse_rows import label_source

_IF_LONG = (
    "If it is a long table, name or number its columns: columns={'sample': 1, 'feature': 2, 'value': 3} "
    "(--column sample=1 and so on)."
)


@dataclass
class Matrix:
    """Measurements, samples x features, with their ids as text and their annotations already typed."""

    values: Any
    samples: NDArray[np.object_]
    features: NDArray[np.object_]
    notes: Notes
    sample_columns: Columns = field(default_factory=list)
    feature_columns: Columns = field(default_factory=list)
    attrs: dict[str, Any] = field(default_factory=dict)
    kept: NDArray[np.intp] | None = None  #: the features to keep, if not all


def as_dataset(matrix: Matrix, options: ReadOptions) -> xr.Dataset:
    """Check the ids, name the annotations and record the notes."""
    notes = matrix.notes
    check_sample_ids(matrix.samples, notes)
    features = _named(matrix.features, notes)
    warn_of_dates(features, notes)
    repeated, sex_numbers = pd.Index(features).duplicated(), matrix.attrs.get(v.SEX_NUMBERS, options.sex_numbers)
    ds = xr.Dataset({v.X: ((v.SAMPLE, v.FEATURE), matrix.values)}, {v.SAMPLE: matrix.samples, v.FEATURE: features})
    ds = with_annotations(ds, v.FEATURE, with_canonical_names(matrix.feature_columns, sex_numbers, notes), notes)
    ds = ds.assign_attrs(matrix.attrs | (numbering(ds[v.CHROMOSOME].to_numpy()) if v.CHROMOSOME in ds.coords else {}))
    ds = with_annotations(ds, v.SAMPLE, matrix.sample_columns, notes)
    if repeated.any():
        ds = _without_repeats(ds, repeated, options, notes)
    if ds.sizes[v.FEATURE] == len(features):
        label_source(ds)
    if matrix.kept is not None:
        ds = ds.isel({v.FEATURE: np.isin(np.flatnonzero(~repeated | (options.duplicates != "first")), matrix.kept)})
    notes.add(f"read {quantity(ds.sizes[v.SAMPLE], 'sample')} and {quantity(ds.sizes[v.FEATURE], 'feature')}.")
    return notes.record(ds)


def warn_of_dates(features: NDArray[np.object_], notes: Notes) -> None:
    if dates := excel_dates(features):
        notes.add(
            f"{len(dates)} feature ids look like symbols that Excel turned into dates ({examples(dates)}). Tables show "
            "them so, and some cannot be matched to gene sets. Restore them from the original export.",
            warning=True,
        )


def check_sample_ids(ids: Any, notes: Notes) -> None:
    """Refuse sample ids that are empty or repeat, since samples are matched by id."""
    index = pd.Index(ids)
    if "" in index:
        raise notes.error(f"sample number {list(index).index('') + 1} has no id. Give it one, or delete it.")
    if not index.is_unique:
        raise notes.error(
            f"the sample ids repeat {examples(index[index.duplicated()].unique())}. Give each sample its own id and "
            f"one row or column; if these are features, set {flag('orientation')}. {_IF_LONG}"
        )


def check_not_long(matrix: Matrix, options: ReadOptions, samples: SampleTable | None) -> None:
    """Where most ids repeat, a further column may say which sample a row is about."""
    if options.orientation or len(matrix.features) < max(2 * (n_ids := len(pd.unique(matrix.features))), 3):
        return
    if samples and samples.share_of(matrix.samples):
        return
    varying = [name for name, cells in matrix.feature_columns if len(pd.unique(cells)) > 1]
    text = f"its {len(matrix.features):,} rows have only {quantity(n_ids, 'distinct id')}."
    is_named = not (words.SAMPLE_ID | words.SUBJECT_ID).isdisjoint(map(words.word, varying))
    if is_named or (varying and (len(matrix.samples) == 1 or 100 * n_ids <= len(matrix.features))):
        raise matrix.notes.error(
            f"{text} {_IF_LONG} If each row is a feature, set {flag('orientation', FEATURES_IN_ROWS)}."
        )
    if varying:
        matrix.notes.add(f"{text} The samples were taken to be {examples(matrix.samples)}. {_IF_LONG}", warning=True)


def _named(features: NDArray[np.object_], notes: Notes) -> NDArray[np.object_]:
    empty = features == ""
    if not empty.any():
        return features
    notes.add(
        f"{quantity(empty.sum(), 'feature has no id, and is', 'features have no id, and are')} called 'unnamed'.",
        warning=True,
    )
    return np.where(empty, "unnamed", features)


def _without_repeats(ds: xr.Dataset, repeated: NDArray[np.bool_], options: ReadOptions, notes: Notes) -> xr.Dataset:
    ids = ds[v.FEATURE].to_numpy()
    these = quantity(repeated.sum(), "feature repeats", "features repeat")
    what = f"{these} an earlier id ({examples(pd.unique(ids[repeated]))})"
    if options.duplicates == "error":
        raise notes.error(f"{what}. Give each its own id, or set {flag('duplicates', 'keep')}.")
    if options.duplicates == "first":
        notes.add(f"{what}, and were dropped.")
        return ds.isel({v.FEATURE: np.flatnonzero(~repeated)})
    notes.add(f"{what}. All are kept, numbered as in 'id#2', and a set that lists the id gets them all.")
    return ds.assign_coords({v.FEATURE: numbered_repeats(ids), ORIGINAL_ID: (v.FEATURE, ids)})
