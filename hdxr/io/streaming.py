"""Read a study that is larger than memory."""

from pathlib import Path
from typing import Any

import xarray as xr

from hdxr.io.options import ReadOptions
from hdxr.io.study import read_study
from hdxr.labelled import variables as v


def read_lazily(
    data: Any,
    scratch: Path,
    *,
    samples: Any = None,
    gene_sets: Any = None,
    feature_map: Any = None,
    ontology: Any = None,
    **options: Any,
) -> xr.Dataset:
    """Return what `hdxr.read` would, with `X` a Dask array over a file in `scratch`.

    The matrix is parsed once, block by block, and only its labels stay in memory.

    Args:
        data: As for `hdxr.read`.
        scratch: A folder with room for 8 bytes a value. Keep it until `X` has been saved, then delete it.
        samples: As for `hdxr.read`, like `gene_sets`, `feature_map` and `ontology`.
        **options: The other options of `hdxr.read`.
    """
    ds = read_study(data, samples, gene_sets, feature_map, ontology, ReadOptions(**options), Path(scratch))
    return ds if ds[v.X].chunks else ds.assign({v.X: ds[v.X].variable.chunk("auto")})
