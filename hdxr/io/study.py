"""Read a matrix of any format and join its sample table and gene sets to it."""

from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from hdxr.errors import InputError
from hdxr.io.files import data_files
from hdxr.io.formats import h5ad
from hdxr.io.gene_sets import join_sets
from hdxr.io.labels.feature_map import read_feature_map
from hdxr.io.labels.sample_join import join_samples
from hdxr.io.labels.samples import read_samples
from hdxr.io.matrices import MatrixReader
from hdxr.io.matrix.orientation import Companions
from hdxr.io.matrix.record import as_dataset, check_not_long
from hdxr.io.notes import Notes
from hdxr.io.options import ReadOptions
from hdxr.io.sets.collections import read_collections
from hdxr.io.store import is_store
from hdxr.io.text.source import is_path
from hdxr.labelled import variables as v
from hdxr.labelled.sample_kinds import with_sample_kinds


def read_study(
    data: Any, samples: Any, gene_sets: Any, feature_map: Any, ontology: Any, options: ReadOptions, scratch: Path | None
) -> xr.Dataset:
    """Read into memory, or with a `scratch` folder into a file there."""
    # The small files come first: their faults show before a long read, and they tell the matrix's orientation.
    table = None if samples is None else read_samples(samples, options)
    collections = read_collections(gene_sets, ontology, options)
    mapping = None if feature_map is None else read_feature_map(feature_map, options.encoding)

    data = data[0] if isinstance(data, list | tuple) and len(data) == 1 else data
    if isinstance(data, xr.Dataset):
        ds = data
    elif is_path(data) and is_store(data):
        from hdxr.io.store.foreign import read_store

        ds = read_store(data, options)
    else:
        known = {name for collection in collections for name in collection.names}
        known.update(mapping.columns[0][1] if mapping and mapping.columns else ())
        reader = MatrixReader(options, Companions(table, known), mapping, scratch)
        unread = Notes("The data")
        if isinstance(data, pd.DataFrame):
            matrix = reader.frame(data)
        elif h5ad.is_anndata(data):
            matrix = reader.anndata(data)
        elif is_path(data) or (isinstance(data, list | tuple) and all(map(is_path, data))):
            sets = gene_sets if isinstance(gene_sets, list | tuple) else [gene_sets]
            matrix = reader.files(data_files(data, [samples, feature_map, ontology, *sets], table, unread))
        else:
            raise InputError(
                f"Cannot read a {type(data).__name__}. Give one or more paths, a DataFrame, an AnnData or a Dataset; "
                "for an array, use hdxr.from_arrays."
            )
        check_not_long(matrix, options, table)
        ds, mapping = unread.record(as_dataset(matrix, options)), reader.feature_map
        ds = v.noting_gaps(ds)
    v.measurements(ds)
    ds = with_sample_kinds(ds)
    return join_sets(ds if table is None else join_samples(ds, table), collections, mapping, options.species)
