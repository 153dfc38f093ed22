"""Read a matrix of any format and join its sample table and gene sets to it."""

import math
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from hdxr.dataset import variables as v
from hdxr.errors import InputError
from hdxr.io import store
from hdxr.io.formats import gct, geo, h5ad, seg
from hdxr.io.formats.delimited import read_delimited
from hdxr.io.formats.frames import read_frame
from hdxr.io.formats.set_files import read_collections
from hdxr.io.gene_sets import join_sets
from hdxr.io.labels.feature_map import read_feature_map
from hdxr.io.labels.sample_join import join_samples
from hdxr.io.labels.samples import read_samples
from hdxr.io.matrix.orientation import Companions
from hdxr.io.matrix.record import Matrix, as_dataset
from hdxr.io.options import FEATURES_IN_ROWS, SAMPLES_IN_ROWS, ReadOptions, flag
from hdxr.io.text.source import is_path, open_source
from hdxr.io.text.table import find_table
from hdxr.paths import expanded


def read_study(
    data: Any, samples: Any, gene_sets: Any, feature_map: Any, options: ReadOptions, scratch: Path | None
) -> xr.Dataset:
    """Read into memory, or with a `scratch` folder into a file there."""
    # The small files come first: their faults show before a long read, and they tell the matrix's orientation.
    table = None if samples is None else read_samples(samples, options)
    collections = read_collections(gene_sets, options.encoding)
    mapping = None if feature_map is None else read_feature_map(feature_map, options.encoding)

    if isinstance(data, xr.Dataset):
        ds = data
    elif is_path(data) and store.is_store(data):
        ds = store.open_dataset(data)
    else:
        known = {member for collection in collections for one in collection.sets for member in one.members}
        known.update(mapping.columns[0][1] if mapping and mapping.columns else ())
        ds = as_dataset(_read_matrix(data, options, Companions(table, known), scratch), options)
    v.measurements(ds)
    return join_sets(ds if table is None else join_samples(ds, table), collections, mapping)


def _read_matrix(data: Any, options: ReadOptions, companions: Companions, scratch: Path | None) -> Matrix:
    if isinstance(data, pd.DataFrame):
        return read_frame(data, options, companions, scratch)
    if h5ad.is_anndata(data):
        _check_orientation(options, SAMPLES_IN_ROWS, "An AnnData")
        return h5ad.read_anndata(data, options.layer, scratch)
    if not is_path(data):
        raise InputError(
            f"Cannot read a {type(data).__name__}. Give a path, a DataFrame, an AnnData or a Dataset; "
            "for an array, use hdxr.from_arrays."
        )
    path = expanded(data)
    if h5ad.is_hdf5(path):
        _check_orientation(options, SAMPLES_IN_ROWS, path.name)
        return h5ad.read_h5ad(path, options.layer, scratch)
    with open_source(data, options.encoding, sheet=options.sheet, sheet_option="sheet", size_limit=math.inf) as source:
        if options.layer is not None:
            raise source.notes.error(f"only h5ad files have layers. Leave out {flag('layer')}.")
        if gct.is_gct(source):
            _check_orientation(options, FEATURES_IN_ROWS, path.name)
            return gct.read_gct(source, options, scratch)
        if geo.is_series_matrix(source):
            _check_orientation(options, FEATURES_IN_ROWS, path.name)
            return geo.read_series_matrix(source, options, scratch)
        if source.suffix in (".gmt", ".gmx", ".cls"):
            option = flag("samples" if source.suffix == ".cls" else "gene_sets")
            raise source.notes.error(f"this is not a matrix. Give the matrix first, and this file as {option}.")
        table = find_table(source.lines, source.notes)
        if seg.is_seg(table, source.suffix):
            return seg.read_seg(table, options, scratch)
        return read_delimited(table, options, companions, scratch)


def _check_orientation(options: ReadOptions, fixed: str, name: str) -> None:
    if options.orientation not in (None, fixed):
        raise InputError(
            f"{name} has {fixed.replace('-', ' ')}, as its format requires. Leave out {flag('orientation')}."
        )
